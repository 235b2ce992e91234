"""An accelerated share repurchase, from the bank's side."""

import math
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import PrivateAttr

from mc.contracts.account import Evidence, Timing
from mc.contracts.daily import AveragingContract, days_of, first_day_from
from mc.contracts.repurchase_steps import (
    LEAST_SHARE,
    Policy,
    Shocks,
    State,
    Terms,
    cost,
    on_closes,
    on_vwaps,
)
from mc.models.day_law import DayLaw
from mc.models.scenario import Days, Scenario
from mc.models.traits import is_brownian
from mc.reference.repurchase import CELLS, Problem, Solution, solve
from mc.reference.solver import Solver
from mc.reference.value import Value
from mc.validation.errors import JobError
from mc.validation.section import Amount, AnyCase, CountOrDay, Level, Rate
from paths.portable import Array, HostArray
from paths.rule import Rule

TRIAL = 0.005  # on either side of the likely fair discount


class Tuning(NamedTuple):
    """How a policy departs from that of the market with one state. Each is in a natural unit."""

    shift: float = 0.0
    volume: float = 0.0
    average: float = 0.0
    move: float = 0.0


class Repurchase(AveragingContract):
    """An accelerated share repurchase, from the bank's side.

    The bank holds `notional` in cash. At the close of a day that it chooses, it delivers
    notional / (A x (1 - discount) - discount_amount) shares, where A is the average of all fixings
    so far. That divisor is never below A / 2. The price is the notional less the shares' value.

    Parameters
    ----------
    notional : float
        1 by default.
    discount, discount_amount : float
        A fraction of the average, and an amount a share; 0 by default.
    earliest_day : int or date, optional
        On which the bank may deliver. The first fixing is day 1. By default the last day.
    average : str
        "mean", the default, or "pooled": weighted by the days' volumes.

    Examples
    --------
    >>> deal = mc.Repurchase(earliest_day=22, maturity=0.25)
    >>> job = mc.Job(contract=deal, market={"spot": 100, "rate": 0}, model={"volatility": 0.25})
    >>> round(mc.price(job).fair_discount, 3)
    0.019
    """

    _replays_exactly: ClassVar[bool] = True

    type: Annotated[Literal["repurchase"], AnyCase] = "repurchase"
    notional: Level = 1.0
    discount: Rate = 0.0
    discount_amount: Amount = 0.0
    earliest_day: CountOrDay | None = None
    _tuning: Tuning | None = PrivateAttr(None)  # once it is fitted

    # What it pays.

    def payoff(self, state: State, scenario: Scenario) -> Array:
        return self.notional * (1 - self._cost(state, self.discount))

    def _cost(self, state: State, discount: float) -> Array:
        return cost(state.close, state.average, 1 - discount, self.discount_amount)

    def _at_expiry(self, days: Days) -> tuple[float, bool]:
        average = np.average(days.fixings, weights=self._past_weights(days) + 1e-300)
        shares = cost(days.closes[-1], average, 1 - self.discount, self.discount_amount)
        return self.notional * (1 - float(shares)), False

    # When the bank delivers.

    def _may_deliver(self, days: Days) -> HostArray:
        """On each coming day."""
        numbers, first = days.numbers, self.earliest_day
        if isinstance(first, date):
            first = max(int(numbers[first_day_from(first, "earliest_day", days)]), 1)
        if (first or 0) > numbers[-1]:
            raise JobError(
                f"contract.earliest_day = {first}: the contract has only {numbers[-1]:,} days; "
                "lower it, or give contract.past_fixings"
            )
        return np.asarray(numbers[days.past :] >= (first or numbers[-1]))

    def rule(self, scenario: Scenario) -> Rule:
        days, solved = days_of(scenario), _solved(self._without_tuning(), scenario)
        weights = self._past_weights(days)
        start = State(weights @ days.fixings, weights.sum(), self._problem(scenario).gap)
        terms = Terms(
            counts=days.numbers[days.past :] >= 1,
            may_deliver=self._may_deliver(days),
            share=1 - self.discount,
            amount=self.discount_amount,
            policy=self._policy(scenario, solved),
            shocks=self._shocks(scenario),
            lowest=solved.lowest,
            cells_per_gap=(CELLS - 1) / solved.widths,
        )
        traits = scenario.between_dividends
        # Of the hedge's terms, only the stock keeps its mean of 0 under any martingale.
        known = np.array([traits.martingale, *[is_brownian(traits)] * 3])
        moves = np.diff(scenario.variance)[:, None, None] > 0
        hedges = solved.hedges.clip(-1e9, 1e9) * known[:, None] * moves / self._share(scenario)
        step = on_vwaps if self.fixing == "vwap" else on_closes
        return Rule(step, start, terms, hedges.reshape(len(hedges), -1))

    def _policy(self, scenario: Scenario, solved: Solution) -> Policy:
        tuning = Tuning() if self._has_one_state(scenario) else self._tuning or Tuning()
        left = np.sqrt(np.maximum(scenario.variance[-1] - scenario.variance[1:], 0))
        usual_volume = np.log(np.maximum(self._volumes(scenario), 1e-30))
        return Policy(
            threshold=solved.thresholds + left * (tuning.shift - tuning.volume * usual_volume),
            on_volume=left * tuning.volume,
            on_average=left * tuning.average / (scenario.deviation or 1),
            on_move=left * tuning.move / (math.sqrt(scenario.step_variance.max()) or 1),
        )

    def _shocks(self, scenario: Scenario) -> Shocks:
        law = DayLaw.of(scenario, self.fixing)
        per_deviation, per_spread = (
            np.where(size > 1e-9, 1 / np.maximum(size, 1e-9), 0)
            for size in (law.deviation, law.spread)
        )
        rest = law.centre, law.lean, per_spread, scenario.step_growth
        return Shocks(law.drift, per_deviation, *rest, is_brownian(scenario.between_dividends))

    def _volumes(self, scenario: Scenario) -> HostArray:
        """The mean weight that the average holds at each coming close."""
        days = days_of(scenario)
        coming = (days.numbers[days.past :] >= 1) * math.exp(days.dispersion**2 / 2)
        return np.asarray(self._past_weights(days).sum() + coming.cumsum())

    def _problem(self, scenario: Scenario) -> Problem:
        days, volumes = days_of(scenario), self._volumes(scenario)
        past = self._past_weights(days)
        gap = math.log(past @ days.fixings / past.sum() / scenario.spot) if past.any() else 0.0
        weights = np.diff(volumes, prepend=past.sum()) / np.maximum(volumes, 1e-300)
        return Problem(self.fixing, weights, self._may_deliver(days), gap)

    def _share(self, scenario: Scenario) -> float:
        """Of the average, that a share is now bought for."""
        return max(1 - self.discount - self.discount_amount / scenario.spot, LEAST_SHARE)

    def _has_one_state(self, scenario: Scenario) -> bool:
        plain = not (self.discount_amount or days_of(scenario).dispersion)
        return plain and is_brownian(scenario.traits)

    def _without_tuning(self) -> "Repurchase":
        return tuned(self, None)

    # A narrow and honest interval, and what goes beside it.

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        return [state.hedge]

    def _hedge_gains(self, state: State, scenario: Scenario) -> list[Array]:
        return [state.hedge]

    def reach(self, scenario: Scenario) -> float:
        return self.notional * min(scenario.deviation, 1)

    def heavy_tailed(self, scenario: Scenario) -> bool:
        return False  # a close is at most some days' volumes times the average

    def _exposure(self, scenario: Scenario) -> float:
        return self.notional

    def _account(self, scenario: Scenario) -> "Bounds":
        likely = 1 - _solved(self._without_tuning(), scenario).cost
        return Bounds(self, scenario, likely - self.discount_amount / scenario.spot)

    def reference(self, scenario: Scenario) -> Value | None:
        if not self._has_one_state(scenario):
            return None
        least = _solved(self._without_tuning(), scenario, fine=True).cost
        return Value(self.notional * (1 - least / self._share(scenario)), "backward induction")

    def on_mesh(self, scenario: Scenario, solver: Solver) -> Value | None:
        raise JobError("reference.method: a repurchase has only its own induction; remove the key")

    def nearest_reference(self) -> str:
        return (
            "the same repurchase with no discount_amount and no random volume, under a model "
            "without memory and with no cash dividends"
        )

    def check(self, scenario: Scenario) -> None:
        self._may_deliver(days_of(scenario))


@lru_cache(maxsize=32)
def _solved(contract: Repurchase, scenario: Scenario, fine: bool = False) -> Solution:
    return solve(contract._problem(scenario), scenario, fine)


def tuned(contract: Repurchase, tuning: Tuning | None) -> Repurchase:
    copy = contract.model_copy()
    copy._tuning = tuning
    return copy


def has_a_choice(contract: Repurchase, scenario: Scenario) -> bool:
    return int(contract._may_deliver(days_of(scenario)).sum()) > 1


def needs_tuning(contract: Repurchase, scenario: Scenario) -> bool:
    unfitted = contract._tuning is None and not contract._has_one_state(scenario)
    return unfitted and has_a_choice(contract, scenario) and scenario.deviation > 0


class Bounds(NamedTuple):
    """The fair discount, and what a bank that saw the future would gain over the hedge's cost.

    That gain bounds the policy's loss from above (Rogers 2002).
    """

    contract: Repurchase
    scenario: Scenario
    likely_discount: float

    def figures(self, state: State) -> list[Array]:
        cost_at = self.contract._cost
        foresight = cost_at(state, self.contract.discount) - state.hedge - state.cheapest
        trials = (cost_at(state, self.likely_discount + side * TRIAL) for side in (-1, 1))
        return [np.maximum(foresight, 0), *trials]

    def timings(self, state: State) -> list[Timing]:
        return []

    def findings(self, evidence: Evidence) -> dict[str, Any]:
        found: dict[str, Any] = {}
        reach = min(self.scenario.deviation, 1)
        low, high = (evidence.figure(place, reach) for place in (1, 2))
        # The shares that the cash buys are linear in the discount, or very nearly.
        if (slope := (1 / low.mean - 1 / high.mean) / (2 * TRIAL)) > 0.1:
            fair = self.likely_discount - TRIAL + (1 / low.mean - 1) / slope
            if fair + TRIAL < 1 - LEAST_SHARE:
                found = {"fair_discount": fair, "fair_discount_std_error": low.std_error / slope}
        return found | {"foresight": evidence.figure(0, 0.0)}
