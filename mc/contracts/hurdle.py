"""Earn-outs and share awards, which vest when the daily fixings pass a level."""

import math
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from mc.contracts import hurdle_steps, tranches
from mc.contracts.controls import HEAVY, stopped_stock
from mc.contracts.daily import AveragingContract, days_of, first_day_from
from mc.contracts.hurdle_steps import State, Terms, TrancheState
from mc.contracts.touches import touch_controls
from mc.models.scenario import Days, Scenario
from mc.models.traits import is_brownian
from mc.validation.errors import JobError
from mc.validation.section import Amount, AnyCase, Level, Whole, YearsOrDay
from paths.normal import cdf
from paths.portable import Array, HostArray, at
from paths.rule import Rule
from paths.window import MAX_WINDOW, Window

MAX_TRANCHES = 16
OVERFIT = 1.5  # of a share: with few paths, so many controls fit the near misses too well
ROUNDING = 1e-12  # of an average of past fixings
DayCount = Annotated[Whole, Field(ge=1, le=MAX_WINDOW)]
OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value)


class Hurdle(AveragingContract):
    """An earn-out or a share award, in tranches that each vest at a level of the price.

    Each tranche is tested at each day's close, on the last `window_days` fixings with that day's
    included, and vests the first time it passes. The price is the sum of shares x value.

    Parameters
    ----------
    levels : sequence of float
        A price for each tranche, up to 16 of them.
    shares : sequence of float, optional
        Of each tranche; 1 each by default.
    window_days : int
        1 to 250.
    required_days : int, optional
        A tranche passes when so many fixings are at or above its level. Without it, it passes when
        the window is full and its average is.
    average : str
        "mean", the default, or "pooled": weighted by the days' volumes.
    test_from : float or date, optional
        There is no test before the first close at or after these years, or this date.
    delivery : str
        "hit", the default: at the close of the day it vests. Or "expiry": at the last close.
    strike : float
        A vested share is worth max(close - strike, 0) at delivery; 0 by default.

    Examples
    --------
    >>> award = mc.Hurdle(levels=[120], window_days=30, required_days=20, maturity=1)
    >>> job = mc.Job(contract=award, market={"spot": 100, "rate": 0}, model={"volatility": 0.4})
    >>> round(mc.price(job).tranches[0].probability, 1)
    0.4
    """

    _replays_exactly: ClassVar[bool] = True
    _suits_stock_numeraire: ClassVar[bool] = True  # a share is then worth the spot x a probability

    type: Annotated[Literal["hurdle"], AnyCase] = "hurdle"
    levels: Annotated[tuple[Level, ...], Field(min_length=1, max_length=MAX_TRANCHES), OneOrMore]
    shares: Annotated[tuple[Amount, ...], OneOrMore] | None = None
    window_days: DayCount
    required_days: DayCount | None = None
    test_from: YearsOrDay | None = None
    delivery: Annotated[Literal["hit", "expiry"], AnyCase] = "hit"
    strike: Amount = 0.0

    # The test.

    def rule(self, scenario: Scenario) -> Rule:
        days = days_of(scenario)
        start = State(tranches=tuple(self._so_far(level, days) for level in self.levels))
        terms = Terms(
            counts=days.numbers[days.past :] >= 1,
            tested=self._tested(days)[days.past :],
            opening=np.arange(scenario.grid.steps) < self._opening(days),
            may_end=self.delivery == "hit" or is_brownian(scenario.traits),
            window=self.window_days,
            required=self.required_days or 0,
            levels=self.levels,
        )
        if self.required_days:
            # Each past fixing stands as the highest level that it reached, which no rounding moves.
            levels = np.sort([0, *self.levels])
            reached = levels[np.searchsorted(levels, days.fixings, "right") - 1]
            step = hurdle_steps.on_count(len(self.levels))
            return Rule(step, start, terms, window=Window(self.window_days, ["paid"], reached))
        weights = self._past_weights(days)
        past = np.column_stack([weights * days.fixings, weights])[-self.window_days :]
        start = start._replace(turnover=past[:, 0].sum(), volume=past[:, 1].sum())
        step = hurdle_steps.on_average(len(self.levels))
        return Rule(step, start, terms, window=Window(self.window_days, ["paid", "weight"], past))

    def _tested(self, days: Days) -> HostArray:
        """For each day, past or not."""
        tested = days.numbers >= (self.required_days or self.window_days)
        if self.test_from is not None:
            tested[: first_day_from(self.test_from, "test_from", days)] = False
        return np.asarray(tested)

    def _opening(self, days: Days) -> int:
        """The steps until the middle of the first window that is tested, if that is far off."""
        first = int(self._tested(days)[days.past :].argmax())
        return first - self.window_days // 2 if first > self.window_days else 0

    def _vested_on(self, level: float, days: Days) -> int | None:
        """The place of the past day on which a tranche vested."""

        def sums(values: HostArray) -> HostArray:
            return np.convolve(np.r_[values, 0], np.ones(self.window_days))[: days.past]

        if self.required_days:
            passes = sums(days.fixings >= level) >= self.required_days
        else:
            weights = self._past_weights(days)
            volume = sums(weights)
            passes = (sums(weights * days.fixings) >= level * volume * (1 - ROUNDING)) & (
                volume > 0
            )
        places = np.flatnonzero(passes & self._tested(days)[: days.past])
        return int(places[0]) if len(places) else None

    def _events_so_far(self, days: Days) -> list[str]:
        notes = []
        for level in self.levels:
            if (place := self._vested_on(level, days)) is not None:
                day = days.dates[place] if days.dates else f"past fixing {place + 1:,}"
                fate = "has been delivered" if self.delivery == "hit" else "is due at expiry"
                notes.append(f"The tranche at {level:,.10g} vested on {day}, and {fate}.")
        return notes

    def _so_far(self, level: float, days: Days) -> TrancheState:
        waiting = self._vested_on(level, days) is None
        return TrancheState(waiting, np.sum(days.fixings[-self.window_days :] >= level))

    # What it pays.

    def payoff(self, state: State, scenario: Scenario) -> Array:
        values = zip(self._shares, self._values(state, scenario), strict=True)
        return sum(shares * value for shares, value in values)

    def _values(self, state: State, scenario: Scenario) -> list[Array]:
        """Of one share of each tranche."""
        return [
            tranches.vested(each, scenario) * self._delivered(each, state, scenario)
            for each in state.tranches
        ]

    def _delivered(self, tranche: TrancheState, state: State, scenario: Scenario) -> Array:
        """Today's value of a share that has vested."""
        close = scenario.spot * np.exp(tranche.log_return)
        if self.delivery == "hit":
            discount = at(np.r_[0, scenario.discount[1:]], tranche.step)  # the past is delivered
            return discount * np.maximum(close - self.strike, 0)
        if not is_brownian(scenario.traits):
            last = scenario.spot * np.exp(state.log_return)
            return scenario.discount[-1] * np.maximum(last - self.strike, 0)
        forward = close * at(np.exp(scenario.growth[-1] - scenario.growth), tranche.step)
        if not self.strike:
            return scenario.discount[-1] * forward
        left = at(np.sqrt(scenario.variance[-1] - scenario.variance) + 1e-12, tranche.step)
        moneyness = np.log(forward / self.strike) / left
        call = forward * cdf(moneyness + left / 2) - self.strike * cdf(moneyness - left / 2)
        return scenario.discount[-1] * call

    def _at_expiry(self, days: Days) -> tuple[float, bool]:
        total = 0.0
        for level, shares in zip(self.levels, self._shares, strict=True):
            if (day := self._vested_on(level, days)) is not None:
                close = days.closes[day if self.delivery == "hit" else -1]
                total += shares * max(close - self.strike, 0)
        return float(total), False

    @property
    def _shares(self) -> tuple[float, ...]:
        return self.shares or (1.0,) * len(self.levels)

    # A narrow and honest interval.

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        days, found = days_of(scenario), []
        lag = self.required_days or self.window_days / 2  # about how long a price must stay up
        for level, tranche in zip(self.levels, state.tranches, strict=True):
            if self._vested_on(level, days) is None:
                marks = self._opening(days), state.opening_log_return
                found += touch_controls(scenario, level, lag, tranche, *marks, self.delivery)
        return found

    def martingale_controls(self, state: State, scenario: Scenario) -> list[Array]:
        stops = [(each.step, each.log_return) for each in state.tranches]
        if self.delivery == "expiry":
            stops.append((0 * state.log_return + scenario.grid.steps, state.log_return))
        return [stopped_stock(at(scenario.growth, step), there) for step, there in stops]

    def events(self, state: State, scenario: Scenario) -> dict[str, Array]:
        days, numbered = (
            days_of(scenario),
            enumerate(zip(self.levels, state.tranches, strict=True), 1),
        )
        return {
            f"tranche_{number}_vests": tranches.vested(each, scenario)
            for number, (level, each) in numbered
            if self._vested_on(level, days) is None
        }

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        return 0.0, math.inf

    def reach(self, scenario: Scenario) -> float:
        return float(np.dot(self._shares, self._reaches(scenario)))

    def _reaches(self, scenario: Scenario) -> list[float]:
        """What a rare path could add to a share of each tranche."""
        days, reaches = days_of(scenario), []
        for level in self.levels:
            out_of_reach = level > scenario.spot * math.exp(
                scenario.growth.max() + 10 * scenario.deviation
            )
            if self._vested_on(level, days) is not None:
                moves = self.delivery == "expiry" and not is_brownian(scenario.traits)
                reaches.append(2 * scenario.deviation * scenario.spot if moves else 0.0)
            elif not scenario.deviation or (out_of_reach and not days.past):
                reaches.append(0.0)
            else:
                reaches.append(
                    scenario.spot if scenario.stock_numeraire else max(level, scenario.spot)
                )
        return [OVERFIT * reach for reach in reaches]

    def jump(self, scenario: Scenario) -> float:
        return self.reach(scenario)

    def heavy_tailed(self, scenario: Scenario) -> bool:
        runs_on = self.delivery == "expiry" and not is_brownian(scenario.traits)
        return runs_on and scenario.deviation > HEAVY

    def _exposure(self, scenario: Scenario) -> float:
        return scenario.spot * sum(self._shares)

    # What a valuer reports.

    def _account(self, scenario: Scenario) -> tranches.Tranches:
        days = days_of(scenario)
        return tranches.Tranches(
            scenario=scenario,
            levels=self.levels,
            shares=self._shares,
            has_vested=[self._vested_on(level, days) is not None for level in self.levels],
            reaches=self._reaches(scenario),
            values=partial(self._values, scenario=scenario),
        )

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.levels

    @property
    def barriers(self) -> tuple[float, ...]:
        return self.levels

    def nearest_reference(self) -> str:
        return "an up-and-in barrier contract under continuous monitoring, which vests far sooner"

    def check(self, scenario: Scenario) -> None:
        self._tested(days_of(scenario))

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        if (self.required_days or 0) > self.window_days:
            raise JobError(
                f"contract.required_days = {self.required_days} is more than the "
                f"{self.window_days} of contract.window_days; lower it, or widen the window"
            )
        if self.shares is not None and len(self.shares) != len(self.levels):
            raise JobError(
                f"contract.shares has {len(self.shares)} entries, and contract.levels "
                f"{len(self.levels)}; give a number of shares for each level"
            )
        if not any(self._shares):
            raise JobError("contract.shares are all 0; give some tranche a share")
        if self.required_days and self.average == "pooled":
            raise JobError(
                'contract.average = "pooled" has no part in a count of contract.required_days; '
                "remove one of them"
            )
        return self
