"""The knock-out double-income note."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mc.contracts.base import MAX_YEARS, StockLike
from mc.contracts.now import Now
from mc.contracts.watch import Bridge, Survival, survive_or_pay
from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from mc.models.traits import jumps
from mc.reference.induction import kodi_problem
from mc.reference.kodi import kodi_value
from mc.reference.solver import Solver, solve
from mc.reference.value import Value
from mc.validation.errors import JobError
from mc.validation.section import Amount, AnyCase, Level, Number
from paths.portable import Array, Real, at, exp, portable, where
from paths.rule import Rule

MAX_DATES = 1000


class State(NamedTuple):
    ended: Real = 0.0  # the step of the knock-out, or 0
    alive: Real = 1.0  # this and the rest as in `Survival`
    paid: Real = 0.0
    held: Real = 0.0
    log_return: Real = 0.0
    delivered: Real = 0.0  # today's value of the stock that a touch has brought


class Terms(NamedTuple):
    upper: Real  # log(upper / first spot)
    is_date: Real
    lower: Bridge
    spot: Real  # the first
    jumps: Real  # whether the price can pass `lower` without a touch
    exact: Real  # whether the bridge is; if not, the control sells its stock at the step's end


@portable
def step(state: State, now: Now, terms: Terms) -> State:
    before = Survival(state.alive, state.paid, state.held, state.log_return, state.log_return)
    after = survive_or_pay(before, now, terms.lower)
    called = (terms.is_date > 0) & (now.log_return >= terms.upper)
    ended = where(called, now.step, state.ended)
    # A dividend may leave it below `lower`. After a jump, it is worth what it is at the step's end.
    touched = (
        (after.paid - state.paid)
        * terms.spot
        * exp(min(terms.lower.barrier, now.previous_log_return))
    )
    stock = (state.alive - after.alive) * now.spot
    delivered = state.delivered + where(terms.jumps > 0, stock * now.discount, touched)
    sold = stock / terms.spot * terms.lower.shrink * exp(-terms.lower.growth)
    held = where(terms.exact > 0, after.held, state.held + sold)
    return State(ended, after.alive, after.paid, held, after.log_return, delivered)


class Kodi(StockLike):
    """The knock-out double-income (KODI) note of Wang et al. (2010).

    On a date with the spot at or above `upper` it pays `rebate` and ends. Touching `lower` at any
    time delivers the stock. Otherwise the last date pays the larger of the spot and `principal`.

    Parameters
    ----------
    dates : sequence of float
        In years, in rising order. The last is the maturity.
    upper, lower, rebate, principal : float
        In the currency of the spot.

    Examples
    --------
    >>> mc.Kodi(dates=[0.5, 1], upper=110, lower=70, rebate=108, principal=100).life
    1.0
    """

    default_steps: ClassVar[int] = 1  # the bridge is exact

    type: Annotated[Literal["kodi"], AnyCase] = "kodi"
    dates: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_DATES)]  # in years
    upper: Level
    lower: Level
    rebate: Amount
    principal: Level
    monitoring: Annotated[Literal["continuous"], AnyCase] = "continuous"

    @property
    def life(self) -> float:
        return self.dates[-1]

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.lower, self.principal, self.upper

    @property
    def barriers(self) -> tuple[float, ...]:
        return (self.lower,)

    def aged(self, years: float) -> Self:
        return self.model_copy(update={"dates": tuple(date - years for date in self.dates)})

    def grid_dates(self) -> tuple[float, ...]:
        return self.dates

    def rule(self, scenario: Scenario) -> Rule:
        is_date = np.isin(scenario.grid.times[1:], self.dates)
        upper = math.log(self.upper / scenario.spot)
        lower, traits = Bridge.of(scenario, -1, self.lower), scenario.traits
        terms = Terms(upper, is_date, lower, scenario.spot, jumps(traits), traits.gaussian)
        return Rule(step, State(), terms)

    def payoff(self, state: State, scenario: Scenario) -> Array:
        called = self.rebate * at(scenario.discount, state.ended)
        last = np.maximum(scenario.spot * np.exp(state.log_return), self.principal)
        matured = last * scenario.settlement_discount
        return state.delivered + state.alive * np.where(state.ended > 0, called, matured)

    def events(self, state: State, scenario: Scenario) -> dict[str, Array]:
        steps = np.searchsorted(scenario.grid.times, self.dates).tolist()
        calls = {f"knock_out_{n}": state.alive * (state.ended == s) for n, s in enumerate(steps, 1)}
        return calls | {"knock_in": 1 - state.alive, "neither": state.alive * (state.ended == 0)}

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        """The stock, sold when the note ends: the note is that, plus a little."""
        stop = np.where(state.ended > 0, state.ended, scenario.grid.steps)
        return [state.held + state.alive * np.exp(state.log_return - at(scenario.growth, stop)) - 1]

    def martingale_controls(self, state: State, scenario: Scenario) -> list[Array]:
        return self.controls(state, scenario)

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        most = max(self.rebate, self.upper, self.principal)
        return 0.0, most * max(1.0, scenario.settlement_discount)

    def reach(self, scenario: Scenario) -> float:
        return self.jump(scenario) or super().reach(scenario)

    def jump(self, scenario: Scenario) -> float:
        near = scenario.near(self.lower) or scenario.near(self.upper)
        return max(self._amounts) - min(self._amounts) if near else 0.0

    def reference(self, scenario: Scenario) -> Value | None:
        return (
            self._by_quadrature(scenario)
            if scenario.is_constant
            else self.on_mesh(scenario, Solver())
        )

    def on_mesh(self, scenario: Scenario, solver: Solver) -> Value | None:
        value = solve(kodi_problem(scenario, self.dates, *self._amounts), scenario, solver)
        if value is None:
            if scenario.spot <= self.lower or (scenario.curves.flat and not scenario.dividends):
                return self._by_quadrature(scenario.proportional)
            return None
        return (
            value
            if scenario.between_dividends.independent_increments
            else value.approximating("Markov")
        )

    def _by_quadrature(self, scenario: Scenario) -> Value | None:
        value = kodi_value(Lognormal.of(scenario), scenario.spot, self.dates, *self._amounts)
        return None if value is None else Value(value, "quadrature (after Wang et al. 2010)")

    @property
    def _amounts(self) -> tuple[float, float, float, float]:
        return self.upper, self.lower, self.rebate, self.principal

    def nearest_reference(self) -> str:
        return "the same note with its closest dates merged, since they defeat the quadrature"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.maturity is not None or self.expiry:
            key = "expiry" if self.expiry else "maturity"
            raise JobError(f"contract.{key}: a KODI ends on the last of its dates; remove the key")
        if min(np.diff(self.dates, prepend=0)) < 1e-9 or self.life > MAX_YEARS:
            raise JobError(
                f"contract.dates must be years above 0 and up to {MAX_YEARS}, in rising order "
                "and each given once; sort them"
            )
        if self.lower >= self.upper:
            raise JobError(
                f"contract.lower = {self.lower:g}: must lie below contract.upper = {self.upper:g}"
            )
        return self
