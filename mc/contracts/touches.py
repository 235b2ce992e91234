"""A hurdle's controls: a share that is delivered at the first touch of a level.

Continued past the level, its value is a martingale, which is stopped on the day of vesting. It is
written on the clock of variance, so its mean is exact on any grid. Several levels a little above
the hurdle stand for the time that the price must stay there.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from mc.contracts.hurdle_steps import TrancheState
from mc.models.lognormal import FirstPassage, Lognormal
from mc.models.scenario import Scenario
from paths.portable import Array, at

ABOVE = (0.0, 0.3, 0.7, 1.2)  # the level, in deviations of the days that the price must stay up
NEAR, CALM = 1.1, 0.5  # of the spot, and a life's deviation; see `touch_controls`
LEAST_LEFT = 1e-12  # of the variance


def touch_controls(
    scenario: Scenario,
    level: float,
    lag: float,
    tranche: TrancheState,
    opening: int,
    opening_log_return: Array,
    delivery: str,
) -> list[Array]:
    """`lag` is in days. Touches count only after the step `opening`."""
    if not scenario.deviation:
        return []
    stock = np.exp(tranche.log_return - at(scenario.growth, tranche.step))
    weight = 1.0 if scenario.stock_numeraire else stock
    spread = scenario.deviation * math.sqrt(min(lag / scenario.grid.steps, 1))
    found = []
    for above in ABOVE:
        distance = math.log(level / scenario.spot) + above * spread
        claim = _claim(scenario, distance, delivery == "hit", opening)
        value = claim.value(tranche.step, tranche.log_return)
        if opening:
            value = np.where(claim.gap(opening, opening_log_return) > 0, value, claim.at_opening)
        found.append(weight * value - claim.mean)
    if not scenario.stock_numeraire:
        found.append(stock - 1)
    elif level < NEAR * scenario.spot or scenario.deviation < CALM:
        found.append(1 / stock - 1)  # on a path that sinks far, this has a heavy tail
    return found


class Claim:
    """In shares, and under the stock's own measure."""

    def __init__(self, scenario: Scenario, distance: float, at_hit: bool, opening: int) -> None:
        variance, total = scenario.variance, float(scenario.variance[-1])
        # Any drift gives a martingale. The nearer to the true one, the better a control.
        drift = float(
            np.clip(scenario.growth[-1] + total / 2, -(total**0.5), 10 * total**0.5 + total)
        )
        dividends = -math.log(scenario.discount[-1]) - scenario.growth[-1]
        self._law = Lognormal(drift, total, max(float(dividends), 0.0) if at_hit else 0.0)
        self._left = np.maximum(1 - variance / total, LEAST_LEFT)
        self._level = distance + scenario.growth + variance / 2 - drift * variance / total
        self._worth = np.exp(-self._law.interest * variance / total)
        self.at_opening = float(self._worth[opening])
        self.mean = self._mean(opening, float(variance[opening]), scenario.growth[opening])

    def gap(self, step: int, log_return: Array) -> Array:
        return self._level[step] - log_return

    def value(self, step: Array, log_return: Array) -> Array:
        passage = FirstPassage(
            self._law, 1, at(self._level, step) - log_return, at(self._left, step)
        )
        return at(self._worth, step) * passage.touch(discounted=True)

    def _mean(self, opening: int, variance: float, growth: float) -> float:
        steps = np.full(1, float(opening))
        if not opening:
            return float(self.value(steps, np.zeros(1))[0])
        centre, deviation = growth + variance / 2, max(math.sqrt(variance), 1e-12)
        edge = self.gap(opening, centre) / deviation
        # The claim fades within some deviations of what is left, which may be a short way.
        fades = 9 * math.sqrt(self._law.variance * self._left[opening]) + abs(self._law.drift)
        low, high = np.clip([edge - fades / deviation, edge], -9, 9)
        roots, weights = np.polynomial.legendre.leggauss(96)
        z = low + (high - low) * (roots + 1) / 2
        density = weights * (high - low) / 2 * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        below = density @ self.value(steps.repeat(len(z)), centre + deviation * z)
        return float(below + self.at_opening * ndtr(-edge))


_claim = lru_cache(maxsize=2048)(Claim)
