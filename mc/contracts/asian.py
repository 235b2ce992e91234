"""A call or put on an average of daily fixings."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mc.contracts.base import Right
from mc.contracts.controls import HEAVY, OVERSHOOT, stopped_stock
from mc.contracts.daily import AveragingContract, days_of
from mc.contracts.now import Now
from mc.contracts.settlement import Settled
from mc.contracts.unseen import Sample, Unseen
from mc.models.day_law import DayLaw, fixing_forwards
from mc.models.scenario import Days, Scenario
from mc.models.traits import is_brownian
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Level, Whole
from paths.grid import MAX_DAYS
from paths.normal import cdf
from paths.portable import Array, HostArray, Real
from paths.rule import Rule

SHORT_WINDOW = 0.003  # a variance below which the two means differ by little more than rounding
LEAST_CHANCE = 1e-6  # that an interval allows for
TINY = 1e-30  # in the place of a volume or a variance of 0


class State(NamedTuple):
    """Sums over the coming fixings, each weighted by its volume."""

    volume: Real = 0.0
    surprise: Real = 0.0  # of the fixing less its forward
    carry: Real = 0.0  # of that forward less the spot
    # The rest is for the controls. Given the volumes, the sum of log prices is Gaussian.
    logs: Real = 0.0  # less their means
    log_mean: Real = 0.0
    variance: Real = 0.0  # of the sum of logs
    covariance: Real = 0.0  # of that and the log close
    log_return: Real = 0.0


class Terms(NamedTuple):
    counts: Real  # whether the day is in the average
    forward: Real  # of its fixing
    carry: Real
    log_mean: Real
    variance: Real  # of its log
    covariance: Real  # of that and the day's log close


def _with_day(state: State, now: Now, log_fixing: Real, terms: Terms) -> State:
    weight = terms.counts * now.volume
    return State(
        volume=state.volume + weight,
        surprise=state.surprise + weight * (now.level - terms.forward),
        carry=state.carry + weight * terms.carry,
        logs=state.logs + weight * (log_fixing - terms.log_mean),
        log_mean=state.log_mean + weight * terms.log_mean,
        variance=state.variance + weight * (2.0 * state.covariance + weight * terms.variance),
        covariance=state.covariance + weight * terms.covariance,
        log_return=now.log_return,
    )


def on_vwaps(state: State, now: Now, terms: Terms) -> State:
    return _with_day(state, now, now.log_average, terms)


def on_closes(state: State, now: Now, terms: Terms) -> State:
    return _with_day(state, now, now.log_return, terms)


class Asian(AveragingContract, Settled):
    """A call or put on the average A of daily fixings. At expiry a call pays max(A - strike, 0).

    Parameters
    ----------
    right : str
        "call" or "put".
    strike : float
        In the currency of the spot. There is none with `average_strike`.
    window_days : int, optional
        How many fixings are averaged. By default all, past ones included.
    lag_days : int
        The window ends so many days before the expiry day; 0 by default.
    average : str
        "mean", the default, or "pooled": weighted by the days' volumes.
    average_strike : bool
        If true, a call pays max(last close - A, 0), and a put the reverse.
    settlement_days : int, optional
        Trading days from the expiry until it pays.

    Examples
    --------
    >>> call = mc.Asian(right="call", strike=2, maturity=1)
    >>> job = mc.Job(contract=call, market={"spot": 2, "rate": 0.05}, model={"volatility": 0.5})
    >>> round(mc.price(job).price, 2)
    0.25
    """

    _replays_exactly: ClassVar[bool] = True

    type: Annotated[Literal["asian"], AnyCase] = "asian"
    right: Right
    strike: Level | None = None
    window_days: Annotated[Whole, Field(ge=1, le=2 * MAX_DAYS)] | None = None
    lag_days: Annotated[Whole, Field(ge=0, le=2 * MAX_DAYS)] = 0
    average_strike: bool = False

    # The average.

    def rule(self, scenario: Scenario) -> Rule:
        days, law = days_of(scenario), DayLaw.of(scenario, self.fixing)
        forwards, earlier = fixing_forwards(scenario, self.fixing), scenario.variance[:-1]
        terms = Terms(
            counts=self._window(days)[days.past :],
            forward=forwards,
            carry=forwards - scenario.spot,
            log_mean=scenario.trend[:-1] + scenario.log_drops + law.centre,
            variance=earlier + law.lean**2 + law.spread**2,
            covariance=earlier + law.lean * law.deviation,
        )
        return Rule(on_vwaps if self.fixing == "vwap" else on_closes, State(), terms)

    def _window(self, days: Days) -> HostArray:
        """Whether each day, past or not, is in the average."""
        count = int(days.numbers[-1])
        last = count - self.lag_days
        if last < 1:
            raise JobError(
                f"contract.lag_days = {self.lag_days}: the average would end before it starts, for "
                f"the contract has {count:,} fixings; lower it, or give contract.past_fixings"
            )
        if (self.window_days or 0) > last:
            raise JobError(
                f"contract.window_days = {self.window_days}: there are only {last:,} fixings to "
                "average; lower it, or give contract.past_fixings"
            )
        return np.asarray(
            (days.numbers > last - (self.window_days or last)) & (days.numbers <= last)
        )

    def _past_sums(self, days: Days) -> tuple[float, float]:
        """The turnover and the volume that the average holds already."""
        weights = self._past_weights(days) * self._window(days)[: days.past]
        return float(weights @ days.fixings), float(weights.sum())

    def _average(self, state: State, scenario: Scenario) -> Array:
        turnover, volume = self._past_sums(days_of(scenario))
        coming = scenario.spot * state.volume + state.carry + state.surprise
        return (turnover + coming) / (volume + state.volume)

    # What it pays.

    def payoff(self, state: State, scenario: Scenario) -> Array:
        close = scenario.spot * np.exp(state.log_return)
        return scenario.settlement_discount * self._pays(self._average(state, scenario), close)

    def _pays(self, average: Array, close: Array) -> Array:
        gain = close - average if self.strike is None else average - self.strike
        return np.maximum(self._sign * gain, 0)

    def _at_expiry(self, days: Days) -> tuple[float, bool]:
        turnover, volume = self._past_sums(days)
        return float(self._pays(turnover / volume, days.closes[-1])), True

    @property
    def _sign(self) -> int:
        return 1 if self.right == "call" else -1

    # A narrow and honest interval.

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        """The same option on the geometric mean, after Kemna and Vorst (1990), and both means."""
        turnover, volume = self._past_sums(days_of(scenario))
        coming, whole = state.volume + TINY, volume + state.volume
        share, variance = state.volume / whole, state.variance / coming**2
        centre = scenario.spot * np.exp(state.log_mean / coming)
        geometric, forward = centre * np.exp(state.logs / coming), centre * np.exp(variance / 2)
        if self.strike is not None:
            strike = np.maximum(self.strike - turnover / whole, TINY)
            option = self._exchange(
                share * geometric, strike, share * forward + TINY, strike, variance
            )
        else:
            past = turnover / volume if volume else 1.0
            mean = past ** (1 - share) * geometric**share
            mean_forward = past ** (1 - share) * centre**share * np.exp(share**2 * variance / 2)
            spread = scenario.variance[-1] + (state.variance / whole - 2 * state.covariance) / whole
            close, last = (
                scenario.spot * np.exp(x) for x in (state.log_return, scenario.growth[-1])
            )
            option = self._exchange(close, mean, last, mean_forward, spread)
        if scenario.deviation > HEAVY:
            return [option]
        days = days_of(scenario)
        if scenario.step_variance @ self._window(days)[days.past :] < SHORT_WINDOW:
            return [option, *self.martingale_controls(state, scenario)]
        return [option, geometric - forward, *self.martingale_controls(state, scenario)]

    def _exchange(self, long: Array, short: Array, *law: Array) -> Array:
        """An option on one lognormal price less another, less its mean (Margrabe 1978)."""
        long_forward, short_forward, variance = law
        sign, deviation = self._sign, np.sqrt(np.maximum(variance, TINY))
        middle = np.log(long_forward / short_forward) / deviation
        odds = (cdf(sign * (middle + side * deviation / 2)) for side in (1, -1))
        mean = sign * (long_forward * next(odds) - short_forward * next(odds))
        return np.maximum(sign * (long - short), 0) - mean

    def martingale_controls(self, state: State, scenario: Scenario) -> list[Array]:
        _, volume = self._past_sums(days_of(scenario))
        stock = stopped_stock(scenario.growth[-1], state.log_return)
        if self.fixing == "vwap" and not scenario.traits.gaussian:  # its mean is not promised
            return [stock]
        return [stock, state.surprise / (volume + state.volume)]

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        if self.strike is not None and self.right == "put":
            return 0.0, self.strike * scenario.settlement_discount
        return 0.0, math.inf

    def reach(self, scenario: Scenario) -> float:
        days = days_of(scenario)
        window = self._window(days)
        coming = 1.0 if self.strike is None else window[days.past :].sum() / window.sum()
        reach = float(2 * scenario.deviation * scenario.spot * coming)
        if self._is_near_the_money(scenario) and coming == 1 and is_brownian(scenario.traits):
            # Many paths pay, and the control misses only by the gap between the two means.
            return reach * min(2 * scenario.deviation, 1)
        return reach

    def _unseen(self, scenario: Scenario, sample: Sample) -> Unseen:
        level = max(1.0, (self.strike or 0) / scenario.spot)
        reach = self.reach(scenario) * min(level * OVERSHOOT / 2, 1)
        days = days_of(scenario)
        counts = self._window(days)[days.past :]
        if self._is_near_the_money(scenario) or self.average == "pooled" or not reach:
            return Unseen(reach, 0.0)
        felt = counts[::-1].cumsum()[::-1] / counts.sum()  # of each day's move, by the average
        deviation = math.sqrt(scenario.step_variance @ felt**2)
        chance = self._chance_to_pay(scenario, counts, deviation)
        if chance > 0.5:  # in the money, the controls miss a rare path by more
            return Unseen(reach, 0.0)
        # The control misses by more as the deviation grows, and the two means part.
        reach *= min(deviation / scenario.deviation + scenario.deviation, 1)
        return Unseen(sample.moved_by(reach, chance), 0.0)

    def _chance_to_pay(self, scenario: Scenario, counts: HostArray, deviation: float) -> float:
        """As if the coming fixings' mean were lognormal, which fails in the furthest tail."""
        turnover, volume = self._past_sums(days_of(scenario))
        needed = (self.strike or 0) * (volume + counts.sum()) - turnover
        if needed <= 0 or not deviation:
            return 1.0
        gap = math.log(counts @ fixing_forwards(scenario, self.fixing) / needed)
        return max(float(cdf(self._sign * gap / deviation + deviation / 2)), LEAST_CHANCE)

    def _is_near_the_money(self, scenario: Scenario) -> bool:
        if self.strike is None:
            return True
        return abs(math.log(self.strike / scenario.spot)) < scenario.deviation / 2

    def heavy_tailed(self, scenario: Scenario) -> bool:
        return scenario.deviation > HEAVY and self.bounds(scenario)[1] == math.inf

    def tail(self, state: State, scenario: Scenario) -> Array:
        stock, average = self.martingale_controls(state, scenario)
        if self.strike is None and self.right == "call":
            return scenario.delivery * stock
        return scenario.settlement_discount * average

    @property
    def kinks(self) -> tuple[float, ...]:
        return () if self.strike is None else (self.strike,)

    def nearest_reference(self) -> str:
        return "a vanilla contract, whose average is of one close"

    def check(self, scenario: Scenario) -> None:
        days = days_of(scenario)
        if not (self._window(days)[days.past :].any() or self._past_sums(days)[1]):
            raise JobError("contract.past_volumes are 0 throughout the average; correct them")

    @model_validator(mode="after")
    def _one_strike(self) -> Self:
        if self.average_strike and self.strike is not None:
            raise JobError("contract.strike and contract.average_strike are alternatives; keep one")
        if not self.average_strike and self.strike is None:
            raise JobError("contract.strike is missing; add it, or set average_strike = true")
        return self
