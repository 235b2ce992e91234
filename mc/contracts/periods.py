"""Controls for a call or put on a stock that pays dividends, one period between two at a time.

Inside a period the price is lognormal, so a closed form that is started at its beginning and
stopped at the hit, or at its end, has a gain of 0 on average. Later dividends raise the strike.
"""

import math
from collections.abc import Sequence

import numpy as np

from mc.models.lognormal import NO_VARIANCE, FirstPassage, Lognormal
from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from paths.dividends import LEAST_KEPT
from paths.portable import Array, at

PAST = 4  # a step's deviations: a path that starts a period further past the barrier is left out


def period_controls(
    option: BarrierOption, scenario: Scenario, stop: Array, stopped: Array, ends: Sequence[Array]
) -> list[Array]:
    """`ends` are the log returns before each dividend and at expiry; `stopped`, that at `stop`."""
    drops = scenario.dividends
    assert drops
    found: list[Array] = []
    opening, first = 0 * stopped, 0
    often = option.always_watched and option.is_often_hit(scenario.proportional)
    for last, closing in zip([*drops.places.tolist(), scenario.grid.steps], ends, strict=True):
        if scenario.variance[last] - scenario.variance[first] > 1e6 * NO_VARIANCE:
            there = np.where(stop <= last, stopped, closing)
            gains = _gains(option, scenario, range(first, last), opening, stop, there, often)
            found += gains if often else [sum(gains)]
        if last < scenario.grid.steps:
            kept = 1 - drops.fraction[last] - drops.amount[last] / scenario.spot * np.exp(-closing)
            opening, first = closing + np.log(np.maximum(kept, LEAST_KEPT)), last
    return found


def _gains(
    option: BarrierOption,
    scenario: Scenario,
    steps: range,
    opening: Array,
    stop: Array,
    there: Array,
    often: bool,
) -> list[Array]:
    """Of the option, of its rebate, and of a unit that is paid at a touch in this period."""
    drops, first, last = scenario.dividends, steps.start, steps.stop
    assert drops
    variance, trend = scenario.variance - scenario.variance[first], scenario.trend
    trend = trend - trend[first] - scenario.log_drops[first]
    interest = math.log(scenario.discount[first] / scenario.discount[last])
    period = Lognormal(float(trend[last]), float(variance[last]), interest).with_a_real_root()
    rest = period.part(float(variance[-1] / variance[last]))
    later = (option.strike + drops.amount[last:].sum()) / np.prod(1 - drops.fraction[last:])
    option, barrier = option._replace(strike=float(later)), math.log(option.barrier / scenario.spot)
    tame = option.always_watched and period.is_calm(
        len(steps) * scenario.grid.days / scenario.grid.steps
    )
    near = option.side * (opening - barrier) < PAST * math.sqrt(scenario.step_variance.max())
    alive = np.flatnonzero((stop > first) & near if tame else stop > first)
    step = np.minimum(stop[alive], last)
    elapsed = at(variance / variance[last], step)
    steady = there[alive] - at(trend, step) + period.drift * elapsed

    def values(log_return: Array, elapsed: Array) -> list[Array]:
        share = elapsed * period.variance / rest.variance
        parts = option.formulas(rest, scenario.spot, log_return, share, tame)
        if tame and often and last < scenario.grid.steps:
            passage = FirstPassage(
                period, option.side, barrier - log_return, np.maximum(1 - elapsed, 1e-18)
            )
            parts.append(np.exp(-period.interest * elapsed) * passage.touch(discounted=True))
        return parts

    start = opening[alive] if first or scenario.log_drops[0] else 0.0
    gains = []
    for before, after in zip(values(start, 0.0), values(steady, elapsed), strict=True):
        gains.append(np.zeros_like(there))
        gains[-1][alive] = after - before
    return gains
