"""What a run returns."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

from mc.contracts.tranches import Tranche, Vesting
from mc.jobs import summary
from mc.jobs.display import Displayed
from mc.jobs.job import Job
from mc.reference.value import Value
from mc.validation.errors import JobError

Status = Literal["converged", "running", "time limit", "interrupted", "ended"]


@dataclass(frozen=True, kw_only=True)
class EarlyExercise:
    """What goes beside an American price. A figure is None if it was not asked for, or cut off."""

    interval_of: str  # what the result's price and interval refer to
    lower_bound: float
    upper_bound: float | None
    upper_std_error: float | None
    european: float | None
    premium: float | None  # the lower bound, less the European price
    premium_std_error: float | None
    fit_paths: int
    fit_seconds: float  # part of the result's `seconds`


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where the policy exercises, at each of the `times` when it may."""

    times: Any
    low: Any  # it does so while the spot lies between these two, which are NaN if it never does
    high: Any
    spots: Any
    levels: Any  # times x spots: the stale WMA past which it does so, if the spot has stood still


@dataclass(frozen=True)
class Outcome:
    """What real prices have done to a contract."""

    status: str  # "alive", "expired", or the name of the hit that ended it
    time: str  # of that, in ISO form and the exchange's zone
    level: float | None  # the WMA or spot then
    payoff: float | None
    knocked_in: str | None = None  # when


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer(Displayed):
    exercise: str
    outcome: Outcome | None  # since contract.start
    job: Job  # with all that the history and the series code supplied
    history: dict[str, Any] | None  # the file, and what was taken from it
    notes: tuple[str, ...]  # assumptions and warnings
    version: str

    def __post_init__(self) -> None:
        for name in self._headline:
            figure = getattr(self, name)
            figure = getattr(figure, "value", figure)  # of a Greek
            if isinstance(figure, float) and not math.isfinite(figure):
                raise JobError(
                    f"the {name} is {figure}: the method breaks down on these terms; check them, "
                    "or use another method"
                )

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        values = {k: asdict(v) if is_dataclass(type(v)) else v for k, v in values.items()}
        if "tranches" in values:
            values["tranches"] = [*map(asdict, values["tranches"])]
        job = self.job.model_dump(mode="json", exclude_none=True)
        return {"price": None} | values | {"job": job, "notes": list(self.notes)}


@dataclass(frozen=True, kw_only=True, repr=False)
class Reference(Value, Answer):
    """A job's value without simulation.

    Attributes
    ----------
    price : float
        Per share.
    method : str
        The formula or the solver.
    approximation : str or None
        How the contract that it prices differs from the job's, if it does.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> mc.reference_price(job).approximation
    'continuous-spot approximation'
    """

    _headline: ClassVar[tuple[str, ...]] = "price", "method", "approximation"
    __repr__ = Displayed.__repr__

    def _rows(self) -> list[summary.Row]:
        return [*summary.reference_rows(self), *summary.inputs(self)]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Answer):
    """A simulated price, per share, with its interval. docs/jobs.md lists every field.

    Attributes
    ----------
    price, std_error, ci_low, ci_high : float
        The estimate, its standard error, and its interval at `confidence`.
    converged : bool
        Whether the run met its target. If not, `status` says why.
    grid_bias : float
        The most that the grid is likely to add, outside the interval.
    probabilities : dict
        Of the contract's events.
    tranches : tuple
        Of a hurdle: each one's value, and the probability and the median time of its vesting.
    fair_discount : float or None
        Of a repurchase: the discount at which its price is 0.
    exact : float or None
        The price by quadrature, where there is one. The simulation does not use it.
    notes : tuple of str
        Assumptions and warnings.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> result = mc.price(job)
    >>> result.ci_low < result.price < result.ci_high, result.status
    (True, 'converged')
    """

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
    american: EarlyExercise | None = None
    boundary: Boundary | None = field(default=None, repr=False, compare=False)
    tranches: tuple[Tranche, ...] = ()  # of a hurdle
    vesting: Vesting | None = field(default=None, repr=False, compare=False)
    fair_discount: float | None = None  # of a repurchase
    fair_discount_std_error: float | None = None
    # It may take longer than the simulation did, so it is worked out only when it is read.
    _exact: Callable[[], float | None] | float | None = field(
        default=None, repr=False, compare=False
    )

    _headline: ClassVar[tuple[str, ...]] = "price", "std_error", "ci_low", "ci_high", "status"

    @property
    def half_width(self) -> float:
        return (self.ci_high - self.ci_low) / 2

    @cached_property
    def exact(self) -> float | None:
        return self._exact() if callable(self._exact) else self._exact

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return super().as_dict() | {"exact": self.exact}

    def _rows(self) -> list[summary.Row]:
        return [row for group in summary.result_rows(self) for row in group]
