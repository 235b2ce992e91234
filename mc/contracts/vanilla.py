"""A call or put, settled on the spot or on the last WMA."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple

from mc.contracts import controls
from mc.contracts.base import Contract, Right, with_shares
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.leaps import LeapPlan, Seen
from mc.contracts.now import Now
from mc.models.fourier import capped_mean
from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from mc.reference.solver import Solver
from mc.reference.value import Value
from mc.validation.section import AnyCase, Level
from paths.portable import Array, Real, portable
from paths.rule import Rule


class State(NamedTuple):
    log_return: Real = 0.0
    level: Real = 0.0


@portable
def step(state: State, now: Now, terms: object) -> State:
    return State(now.log_return, now.level)


def _state_after_leaps(seen: Seen) -> State:
    return State(seen.log_return, seen.level)


class Vanilla(CallOrPut):
    """A call that pays max(S - K, 0), or a put that pays max(K - S, 0).

    Parameters
    ----------
    right : str
        "call" or "put".
    strike : float
        K, in the currency of the spot.
    maturity, expiry : float or date
        The life in years, or the last day; give one of them.
    monitoring : str
        S is the last "spot", by default, or the last "wma".
    exercise : str
        "european", the default, or "american"; `exercise_dates` limits that to so many even
        dates, or to those listed.
    expiry_time, settlement_days : optional
        The time of day at which it expires, and the trading days until it pays.

    Examples
    --------
    >>> option = mc.Vanilla(right="call", strike=100, maturity=1)
    >>> job = mc.Job(contract=option, market={"spot": 100, "rate": 0.05}, model={"volatility": 0.2})
    >>> round(mc.reference_price(job).price, 4)
    10.4506
    """

    _replays_exactly: ClassVar[bool] = True

    type: Annotated[Literal["vanilla"], AnyCase] = "vanilla"
    right: Right
    strike: Level
    monitoring: Annotated[Literal["wma", "spot", "continuous"], AnyCase] = "spot"

    @property
    def sign(self) -> int:
        return 1 if self.right == "call" else -1

    @property
    def option(self) -> BarrierOption:
        return BarrierOption.vanilla(self.sign, self.strike)

    @property
    def on_exchange(self) -> bool:
        return self.monitoring == "wma"

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.strike,)

    def rule(self, scenario: Scenario) -> Rule:
        return Rule(step, State())

    def leap_plan(self, scenario: Scenario) -> LeapPlan:
        return LeapPlan(_state_after_leaps)

    def payoff(self, state: State, scenario: Scenario) -> Array:
        return scenario.settlement_discount * self.option.intrinsic(state.level)

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        return 0.0, math.inf if self.sign > 0 else self.strike * scenario.settlement_discount

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        law = Lognormal.of(scenario)
        found = [controls.stock(law, state.log_return)]
        if self.monitoring == "wma":
            found.append(
                controls.vanilla(law, scenario.spot, state.log_return, self.sign, self.strike)
            )
        return found

    def martingale_controls(self, state: State, scenario: Scenario) -> list[Array]:
        return [controls.stopped_stock(scenario.growth[-1], state.log_return)]

    def tail(self, state: State, scenario: Scenario) -> Array:
        return scenario.delivery * controls.stock(Lognormal.of(scenario), state.log_return)

    def reference(self, scenario: Scenario) -> Value:
        if self.rights or not scenario.traits.gaussian:
            return self.on_mesh(scenario, Solver())
        return self._labelled(self._closed_form(scenario), scenario)

    def _by_transform(self, scenario: Scenario) -> Value | None:
        transform = scenario.model._transform(scenario)
        if self.rights or transform is None or not scenario.traits.martingale:
            return None
        strike = self.strike / (scenario.spot * math.exp(scenario.growth[-1]))
        capped, error = min(strike, 1), 0.0
        if scenario.deviation:
            capped, error = capped_mean(transform, math.log(strike))
        price = scenario.delivery * max((1 if self.sign > 0 else strike) - capped, 0)
        value = Value(price, "Fourier integral (Lewis 2001)")
        if error > 1e-8:
            value = value.approximating(f"coarse-integral (+- {error * scenario.delivery:.1g})")
        return self._labelled(value, scenario)

    def _closed_form(self, scenario: Scenario) -> Value:
        mean = Lognormal.of(scenario).vanilla(self.sign, scenario.spot, self.strike)
        price = max(scenario.settlement_discount * float(mean), 0.0)
        return Value(price, "closed form (Black and Scholes 1973)")

    def _labelled(self, value: Value, scenario: Scenario) -> Value:
        if self.monitoring == "wma":
            value = value.approximating("spot-settled")
        # Only the last spot's law counts, unless the holder may exercise before.
        if self.rights:
            return super()._labelled(value, scenario)
        return (
            value.approximating("Markov")
            if scenario.memory and scenario.traits_without_cash
            else value
        )


def without_barrier(contract: Contract) -> Vanilla:
    """What a knock-in is, once it is in."""
    keys = contract.model_dump(include=set(Vanilla.model_fields) - {"type", "monitoring_dates"})
    vanilla = Vanilla(**keys | ({"monitoring": "spot"} if contract.monitoring_dates else {}))
    return with_shares(vanilla, contract._shares_left) if contract._shares_left else vanilla
