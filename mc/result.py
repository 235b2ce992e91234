"""What a run returns."""

from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from mc.job import Job

Status = Literal["converged", "running", "time limit", "interrupted"]


@dataclass(frozen=True)
class Value:
    """A price that needs no simulation."""

    price: float
    method: str
    approximation: str | None = None  # how the priced contract differs from the job's, if it does

    def approximating(self, kind: str) -> "Value":
        earlier = self.approximation and self.approximation.removesuffix(" approximation")
        kinds = f"{earlier}, {kind}" if earlier else kind
        return Value(self.price, self.method, f"{kinds} approximation")


@dataclass(frozen=True, kw_only=True)
class _Answer:
    exercise: str
    job: "Job"  # with all that the history and the series code supplied
    history: dict[str, Any] | None  # the file, and what was taken from it
    notes: tuple[str, ...]  # assumptions and warnings
    version: str

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values = {k: asdict(v) if isinstance(v, Value) else v for k, v in values.items()}
        job = self.job.model_dump(mode="json", exclude_none=True)
        return {"price": None} | values | {"job": job, "notes": list(self.notes)}


@dataclass(frozen=True, kw_only=True)
class Reference(Value, _Answer):
    """A closed form's value for a job."""


@dataclass(frozen=True, kw_only=True)
class Result(_Answer):
    """A simulated price, per share."""

    price: float
    std_error: float
    ci_low: float
    ci_high: float
    confidence: float
    paths: int  # mirror paths count
    seed: int
    backend: str
    precision: str
    converged: bool
    status: Status
    seconds: float  # without start-up and compiling
    tolerance: float | None  # the half-width aimed at; None in a run to a number of paths
    grid_bias: float  # the most that the grid is likely to add, outside the interval
    variance_reduction: float | None  # per path, against plain simulation
    probabilities: dict[str, float]  # of the contract's events
    reference: Value | None
    days: int
    steps: int

    @property
    def half_width(self) -> float:
        return (self.ci_high - self.ci_low) / 2
