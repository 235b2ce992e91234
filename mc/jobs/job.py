"""A job as plain data: one class for each section of the job file."""

import re
from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from mc.contracts import CONTRACTS, Contract, Repurchase
from mc.contracts.exercisable import has_own_exercise
from mc.jobs.clock import DatedClock, moment_of
from mc.jobs.market import Market as Market
from mc.jobs.market import times_paid
from mc.jobs.schedule import Schedule
from mc.models import GBM, MODELS, Model
from mc.models.curves import Curves, FlatCurves, ZeroCurves, coming_points
from mc.models.volume import Volume
from mc.reference.solver import Solver
from mc.tables.options import Reader
from mc.validation.dated import check_clock, times_of
from mc.validation.errors import JobError
from mc.validation.section import (
    AnyCase,
    Number,
    Section,
    Whole,
    fraction,
    nearest,
)
from paths.volume import weights_by_minute

MAX_FIT_PATHS = 2**17


class Simulation(Section):
    """How far a job is simulated, and where. docs/jobs.md lists every key.

    Parameters
    ----------
    tolerance : float, optional
        The half-width to reach, in the currency of the spot. By default 0.1 % of the price.
    paths : int, optional
        A fixed number, in its place.
    seed : int
        0 by default. The same seed gives the same bits.
    confidence : float
        Of the interval; 0.95 by default.
    backend : str
        "auto", the default, "cpu" or "cuda".
    max_seconds : float
        After so long, 300 by default, the estimate so far is returned.

    Examples
    --------
    >>> mc.Simulation(tolerance=0.01, seed=7).confidence
    0.95
    """

    section: ClassVar[str] = "simulation"

    tolerance: Annotated[Number, Field(gt=0)] | None = None
    paths: Annotated[Whole, Field(ge=4, le=10**15)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 0
    confidence: Annotated[Number, Field(ge=0.5), fraction(1)] = 0.95
    antithetic: bool = True
    control_variates: bool = True
    leaps: bool = True
    sampler: Annotated[Literal["random", "sobol"], AnyCase] = "random"
    precision: Annotated[Literal["single", "double"], AnyCase] | None = None
    backend: Annotated[Literal["auto", "cpu", "cuda"], AnyCase] = "auto"
    threads: Annotated[Whole, Field(ge=1, le=1024)] | None = None
    devices: Annotated[tuple[Annotated[Whole, Field(ge=0)], ...], Field(min_length=1)] | None = None
    scheduler: str | None = None
    max_seconds: Annotated[Number, Field(gt=0)] = 300.0
    upper_bound: bool = False
    fit_paths: Annotated[Whole, Field(ge=2, le=MAX_FIT_PATHS)] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.tolerance and self.paths:
            raise JobError("simulation.tolerance and simulation.paths are alternatives; keep one")
        if self.devices and self.backend == "cpu":
            raise JobError(
                'simulation.devices lists GPUs, but backend is "cpu"; remove one of them'
            )
        if self.devices and len(set(self.devices)) < len(self.devices):
            raise JobError("simulation.devices lists a GPU twice; list each once")
        return self

    @field_validator("scheduler")
    @classmethod
    def _is_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"(\w+://)?[^\s/]+:\d{1,5}/?", address):
            raise ValueError('must be a Dask scheduler\'s address, such as "tcp://127.0.0.1:8786"')
        return address and address.rstrip("/")


class Sweeping(Section):
    """The job's `[sweep]`, which only that command reads."""

    section: ClassVar[str] = "sweep"

    over: dict[str, Any] = Field(default_factory=dict)
    simulate: bool = True
    label: str | None = None
    compare: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)


class Job(Section):
    """All that a price depends on. It is immutable; `replace` makes a changed copy.

    Each section is given as its class, or as a dictionary of its keys.

    Parameters
    ----------
    contract, market
        Required: a `Contract` and a `Market`.
    model, schedule, volume, simulation, reference, reader : optional
        A `Model`, `Schedule`, `Volume`, `Simulation`, `Solver` and `Reader`.
    sweep : dict, optional
        The job's own sweep.

    Examples
    --------
    >>> job = mc.Job(
    ...     contract={"type": "indonesian", "right": "call", "strike": 1000, "maturity": 0.25},
    ...     market=mc.Market(spot=1000, rate=0.05),
    ...     model=mc.GBM(volatility=0.3),
    ... )
    >>> job.replace(market={"spot": 1010}).market.spot
    1010.0
    """

    contract: SerializeAsAny[Contract]
    market: Market
    model: SerializeAsAny[Model] = Field(default_factory=GBM)
    schedule: Schedule = Field(default_factory=Schedule)
    volume: Volume = Field(default_factory=Volume)
    simulation: Simulation = Field(default_factory=Simulation)
    reference: Solver = Field(default_factory=Solver)
    reader: Reader = Field(default_factory=Reader)
    sweep: Sweeping | None = None

    @field_validator("contract", "model", mode="before")
    @classmethod
    def _of_its_type(cls, keys: Any, info: ValidationInfo) -> Any:
        if not isinstance(keys, dict):
            return keys
        if isinstance(kind := keys.get("type"), type):  # a user's own class
            return kind(**{key: value for key, value in keys.items() if key != "type"})
        section = info.field_name
        kinds: dict[str, Any] = MODELS if section == "model" else CONTRACTS
        if "type" not in keys and section == "contract":
            raise JobError(f"contract.type is missing; use one of {', '.join(CONTRACTS)}")
        name = str(keys.get("type", "gbm")).strip().lower()
        if name not in kinds:
            raise JobError(f'{section}.type = "{name}": unknown; {nearest(name, list(kinds))}')
        return kinds[name].model_validate(keys)

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        try:
            weights = weights_by_minute(self.volume.profile or {}, self.schedule.week)
        except ValueError as error:
            raise JobError(f"volume.profile: {error}") from None
        if not weights[self.schedule.week.slots()].any():
            raise JobError("volume.profile leaves no volume at all; give some weight above 0")
        contract = self.contract
        if self.schedule.steps and not contract.free_grid:
            raise JobError(
                "schedule.steps applies only under continuous monitoring on the stylised clock; "
                "this contract's own dates set its grid, so remove it"
            )
        if self.model.overnight_share and self.schedule.week.never_closes:
            raise JobError("model.overnight_share: these hours have no night; remove the key")
        chooses = contract.exercise == "american" and not getattr(contract, "exercise_level", None)
        chooses |= isinstance(contract, Repurchase)
        if self.simulation.upper_bound and has_own_exercise(contract):
            raise JobError("simulation.upper_bound: a contract of your own has none; remove it")
        for key in ("upper_bound", "fit_paths"):
            if getattr(self.simulation, key) and not chooses:
                raise JobError(
                    f'simulation.{key} applies only with contract.exercise = "american", and no '
                    "exercise_level; remove it"
                )
        if contract.life is None:
            idle = {"schedule.days": self.schedule.days}
            cause = "only with contract.maturity: a dated contract takes its days from the calendar"
        else:
            idle = {
                "schedule.holidays": bool(self.schedule.holidays),
                "model.overnight_share": bool(self.model.overnight_share),
            }
            cause = "only to a dated contract, which has an expiry or series and no maturity"
        for key, given in idle.items():
            if given:
                raise JobError(f"{key} applies {cause}; remove it")
        return self

    @model_validator(mode="after")
    def _on_one_clock(self) -> Self:
        times = {
            "market.rate": times_of(self.market.rate),
            "market.dividend_yield": times_of(self.market.dividend_yield),
            "market.dividends": times_paid(self.market.dividends),
            "model.volatility": times_of(self.model.volatility),
        }
        if self.contract.life is not None or self.contract.expiry or self.market.time:
            for key, each in times.items():
                check_clock(key, each, dated=self.contract.life is None)
        return self

    def replace(self, **sections: dict[str, Any]) -> "Job":
        """A copy with some keys changed; None unsets one."""
        parts: dict[str, Any] = dict(self)
        for name, changes in with_displaced(sections).items():
            old = parts.get(name)
            if old is None:
                raise JobError(self._unknown(name))
            if name == "simulation" and changes.keys() & {"tolerance", "paths"}:
                changes = {"tolerance": None, "paths": None} | changes
            keys = old.model_dump(exclude_unset=True) | changes
            keys = {
                k: v for k, v in keys.items() if v is not None or k not in type(old).model_fields
            }
            parts[name] = keys if "type" in changes else type(old)(**keys)
        return Job(**parts)


def valuation_of(job: Job) -> datetime:
    """For a dated job whose time is known."""
    assert job.market.time
    return moment_of(job.market.time, job.schedule)


def clock_of(job: Job) -> DatedClock:
    return DatedClock(valuation_of(job), job.schedule, job.model.overnight_share or 0.0)


def curves_of(job: Job) -> Curves:
    """The one place where the market's keys become discount and forward curves."""
    rate, dividend_yield = job.market.rate, job.market.dividend_yield
    if not (isinstance(rate, tuple) or isinstance(dividend_yield, tuple)):
        return FlatCurves(rate, dividend_yield)

    def points(curve: Any) -> tuple[tuple[float, float], ...]:
        if not isinstance(curve, tuple):
            return ((1.0, curve),)
        times: Any = times_of(curve)
        dated = job.contract.life is None
        return coming_points(clock_of(job).to_closes(times).tolist() if dated else times, curve)

    return ZeroCurves(points(rate), points(dividend_yield))


def with_displaced(changes: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The changes, and None for the keys of the other clock if they set an expiry or a maturity."""
    terms, gone = changes.get("contract", {}), {}
    if terms.get("expiry") is not None and terms.get("maturity") is None:
        gone = {"contract": ["maturity"], "schedule": ["days", "steps"]}
    elif terms.get("maturity") is not None and terms.get("expiry") is None:
        gone = {"contract": ["expiry"], "schedule": ["holidays"], "model": ["overnight_share"]}
    return changes | {name: dict.fromkeys(gone[name]) | changes.get(name, {}) for name in gone}


def changed(section: str, keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Keys with changes applied. A new target for the run displaces the old one."""
    targets = {"tolerance", "paths"} if section == "simulation" else set()
    displaced = targets if any(changes.get(key) is not None for key in targets) else set()
    return {key: value for key, value in keys.items() if key not in displaced} | changes


def with_keys(job: Job, section: str, **keys: Any) -> Job:
    """Unchecked, for a bump may pass a limit."""
    return job.model_copy(update={section: getattr(job, section).model_copy(update=keys)})
