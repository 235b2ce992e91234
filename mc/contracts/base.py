"""The base of a contract: what it must and may define, and its dates."""

import math
from abc import abstractmethod
from datetime import date
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Self,
    TypeVar,
)

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from mc.contracts.controls import HEAVY, LastWindow
from mc.contracts.leaps import LeapNoise, LeapPlan
from mc.contracts.rules import check_shape, names_used
from mc.contracts.unseen import Sample, Unseen
from mc.models.scenario import Scenario
from mc.reference.rights import even_shares
from mc.reference.solver import Solver
from mc.reference.value import Value
from mc.validation.dated import SAME_TIME, CountOrTimes, check_clock, count_or_times, times_of
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Day, Instant, Number, Section
from paths.grid import MAX_STEPS
from paths.portable import Array
from paths.rule import Rule

MAX_YEARS = 39
Right = Annotated[Literal["call", "put"], AnyCase]
Monitoring = Annotated[Literal["wma", "spot", "continuous", "discrete"], AnyCase]


class Shares(NamedTuple):
    """A dated contract's coming dates, as shares of the life that is left."""

    window: tuple[float, float] | None
    monitoring: tuple[float, ...]
    exercise: tuple[float, ...]
    years: float  # that life


class Contract(Section):
    """The base of a contract. A subclass adds its terms as annotated fields.

    It must define `rule`, a step that sums each path up in a few numbers, and `payoff`, array code
    that values those. The other methods are optional; docs/custom.md explains them.

    Parameters
    ----------
    maturity, expiry : float or date
        The life in years, or the last day; give one of them.
    start : datetime, optional
        Of a contract that is already running. Its rule then runs over `market.history` first.
    monitoring : str
        What `now.level` is, and so the grid: "wma", the default, "spot", "continuous", or
        "discrete" with `monitoring_dates`: a count, or a list of years or dates.

    Examples
    --------
    >>> class Last(NamedTuple):
    ...     spot: float = 0.0
    >>> def look(state, now, terms):
    ...     return Last(now.spot)
    >>> class Digital(mc.Contract):
    ...     strike: float
    ...     def rule(self, scenario):
    ...         return mc.Rule(look, Last())
    ...     def payoff(self, state, scenario):
    ...         return scenario.settlement_discount * (state.spot > self.strike)
    >>> digital = Digital(strike=100, maturity=1, monitoring="continuous")
    >>> job = mc.Job(contract=digital, market={"spot": 100, "rate": 0}, model={"volatility": 0.2})
    >>> round(mc.price(job).price, 2)
    0.46
    """

    section: ClassVar[str] = "contract"
    default_steps: ClassVar[int] = 100  # under continuous monitoring
    early_exercise: ClassVar[bool] = False  # whether it may be American
    regressors: ClassVar[tuple[str, ...]] = ()  # fields of the state that its holder then goes by
    _reads_the_factor: ClassVar[bool] = False  # whether its step takes a `NowWithFactor`

    maturity: Annotated[Number, Field(ge=0, le=MAX_YEARS)] | None = None
    expiry: Day | None = None
    start: Instant | None = None  # of a live contract
    monitoring: Monitoring = "wma"
    monitoring_dates: Annotated[CountOrTimes, count_or_times(MAX_STEPS)] = None
    exercise: Annotated[Literal["european", "american"], AnyCase] = "european"
    # Counted dates stay put while the contract ages. This share of the life that they span is gone.
    _gone: float = PrivateAttr(0.0)
    _shares_left: Shares | None = PrivateAttr(None)  # once a calendar has placed them
    _policy: Any = PrivateAttr(None)  # of early exercise, once it is fitted

    @model_validator(mode="after")
    def _is_priced(self) -> Self:
        if self.maturity is not None and self.expiry:
            raise JobError("contract.maturity and contract.expiry are alternatives; keep one")
        if self.exercise == "american" and not self.early_exercise:
            raise JobError(
                'contract.exercise = "american" is for the types indonesian, vanilla and barrier, '
                'and for a class of your own that sets early_exercise; use "european"'
            )
        if (self.monitoring == "discrete") != bool(self.monitoring_dates):
            raise JobError(
                'contract.monitoring_dates and contract.monitoring = "discrete" go together; '
                "give both or neither"
            )
        if isinstance(self.monitoring_dates, int) and self.maturity is None:
            raise JobError(
                "contract.monitoring_dates, as a count, needs contract.maturity, in years; give "
                "that, or list the dates"
            )
        check_within_life(self, "monitoring_dates")
        return self

    # What every contract must define.

    @abstractmethod
    def rule(self, scenario: Scenario) -> Rule:
        """The rule whose `step(state, now, terms)` returns the next state.

        If the state has a field `ended`, it stays as it is once that field is not zero.
        """

    @abstractmethod
    def payoff(self, state: Any, scenario: Scenario) -> Array:
        """Each path's discounted payoff, from arrays of the final state."""

    # A narrower interval, sooner.

    def controls(self, state: Any, scenario: Scenario) -> list[Array]:
        """Quantities that move with the payoff, and whose mean is exactly zero.

        They are asked for only under a Gaussian model with independent increments.
        """
        return []

    def martingale_controls(self, state: Any, scenario: Scenario) -> list[Array]:
        """Their stand-ins under a model that is not Gaussian, but has the forward as its mean."""
        return []

    def _hedge_gains(self, state: Any, scenario: Scenario) -> list[Array] | None:
        """Controls that need a martingale only inside each step, and so hold with any dividends."""
        return None

    def leap_plan(self, scenario: Scenario) -> LeapPlan | None:
        """Given, it lets paths leap. A subclass with a rule of its own must give it anew."""
        return None

    def leap_controls(
        self, state: Any, scenario: Scenario, noise: LeapNoise, window: LastWindow | None
    ) -> list[Array]:
        """Further controls, from what only a path that leaps gathers."""
        return []

    # An honest interval where the outcomes that matter are rare.

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        """The least and the most that a discounted payoff can be."""
        return -math.inf, math.inf

    def reach(self, scenario: Scenario) -> float:
        """How far from the price a payoff too rare to be drawn might lie, within the bounds."""
        return math.inf

    def _unseen(self, scenario: Scenario, sample: Sample) -> Unseen:
        """For the interval alone, where the model's tails are known to be thin."""
        return Unseen(self.reach(scenario), self.jump(scenario))

    def jump(self, scenario: Scenario) -> float:
        """How much the payoff can change at once when one of the `events` happens."""
        return 0.0

    def heavy_tailed(self, scenario: Scenario) -> bool:
        """Whether much of the price lies in paths too rare to draw."""
        return False

    def tail(self, state: Any, scenario: Scenario) -> Array | None:
        """A claim with mean zero that leaves a heavy-tailed payoff bounded, once subtracted."""
        return None

    # What a result shows beside the price.

    def events(self, state: Any, scenario: Scenario) -> dict[str, Array]:
        """Whether each named event happened; the result gives their probabilities."""
        return {}

    def reference(self, scenario: Scenario) -> Value | None:
        """A price without simulation, where there is one."""
        return None

    def on_mesh(self, scenario: Scenario, solver: Solver) -> Value | None:
        """The same by finite differences."""
        return None

    def _by_transform(self, scenario: Scenario) -> Value | None:
        """Under a model that is not Gaussian."""
        return None

    def nearest_reference(self) -> str:
        """What to turn to where there is no `reference`."""
        return "a vanilla or barrier contract on the same terms"

    def terms_shown(self) -> dict[str, Any]:
        """The terms that a result prints."""
        terms = self.model_dump(exclude={"exercise"}, exclude_none=True)
        shared = {key: terms.pop(key) for key in Contract.model_fields if key in terms}
        return {"type": type(self).__name__} | terms | shared

    # Its life and its grid.

    @property
    def life(self) -> float | None:
        """Years on the stylised clock, or None for a dated contract."""
        return self.maturity

    @property
    def on_exchange(self) -> bool:
        """Whether the contract needs the exchange's quarter-hours."""
        return self.monitoring in ("wma", "spot")

    @property
    def free_grid(self) -> bool:
        """Whether any number of steps will do."""
        return not (self.on_exchange or self.monitoring_dates or self.life is None)

    def grid_dates(self) -> tuple[float, ...]:
        """Years that must fall on the grid under continuous monitoring."""
        return ()

    def bridges(self, scenario: Scenario) -> bool:
        """Whether the rule asks what happened between the ends of a step."""
        rule = self.rule(scenario)
        check_shape(rule, scenario.grid.steps)
        return "variance" in names_used(rule.step)

    def expires_by(self, today: date) -> date:
        """A dated contract expires on the last trading day up to this date."""
        if self.expiry is None:
            raise JobError(
                "contract.maturity is missing; give it in years, or give contract.expiry"
            )
        return self.expiry

    # For Greeks.

    @property
    def kinks(self) -> tuple[float, ...]:
        """Prices at which the payoff bends or jumps."""
        return ()

    @property
    def barriers(self) -> tuple[float, ...]:
        """Prices that are watched from the start. Greeks keep their bumps clear of them."""
        return ()

    def aged(self, years: float) -> Self:
        """The same contract so much later, on the stylised clock."""
        life = self.maturity or 0
        later = after_share(self, years / life if life else 0)
        dates = earlier_by(self.monitoring_dates, years)
        return later.model_copy(update={"maturity": life - years, "monitoring_dates": dates})

    # Its terms against the market.

    def completed(self, scenario: Scenario) -> Self:
        """The contract with any term worked out that the job left to the market."""
        return self

    def check_spot(self, spot: float) -> None:
        """Raise a JobError if the terms make no sense at this price."""

    def check(self, scenario: Scenario) -> None:
        """Raise a JobError if the terms make no sense in this market."""


AnyContract = TypeVar("AnyContract", bound=Contract)


def is_unbounded(contract: Contract, scenario: Scenario) -> bool:
    _, most = contract.bounds(scenario)
    return most == math.inf


def after_share(contract: AnyContract, share: float) -> AnyContract:
    """The contract once this share of the life that is now left has passed."""
    later = contract.model_copy()
    later._gone += (1 - contract._gone) * share
    return later


def with_shares(contract: AnyContract, shares: Shares) -> AnyContract:
    placed = contract.model_copy()
    placed._shares_left = shares
    return placed


def shares_of(contract: Contract, kind: str) -> Array:
    """The coming "monitoring" or "exercise" dates, as shares of the life."""
    dates, life = getattr(contract, f"{kind}_dates", None), contract.life
    if not isinstance(dates, tuple):
        return even_shares(dates or 0, contract._gone)
    if life is None:
        return np.array(getattr(contract._shares_left, kind, ()))
    return np.minimum(np.divide(dates, life), 1) if life else np.ones(1)


def counted_shares(contract: Contract) -> Array:
    """Both kinds, in order."""
    return np.union1d(shares_of(contract, "monitoring"), shares_of(contract, "exercise"))


def counted_dates(contract: Contract) -> Array:
    """The same in years, on the stylised clock."""
    return (contract.life or 0) * counted_shares(contract)


def earlier_by(dates: Any, years: float) -> Any:
    """A list of years, once so many have passed. What is due stays due; a count stays as it is."""
    if not isinstance(dates, tuple):
        return dates
    return tuple(date and max(date - years, 0.0) for date in dates)


def check_within_life(contract: Contract, key: str) -> None:
    times: Any = times_of(getattr(contract, key))
    check_clock(f"contract.{key}", times, dated=contract.maturity is None)
    if times and contract.maturity is not None and times[-1] > contract.maturity + SAME_TIME:
        raise JobError(
            f"contract.{key} has {times[-1]:g}, after the maturity of {contract.maturity:g}; "
            "remove it"
        )


class StockLike(Contract):
    """A payoff that moves at most one for one with the spot. That bounds what rare paths add."""

    def reach(self, scenario: Scenario) -> float:
        # Where the payoff has no jump, a rare move overshoots the common ones by little.
        return 2 * scenario.deviation * scenario.spot

    def heavy_tailed(self, scenario: Scenario) -> bool:
        return scenario.deviation > HEAVY and is_unbounded(self, scenario)
