"""What a knock-out is worth one step before its expiry, in closed form."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mc.reference.exact.steps import Step
from paths.dividends import share_kept
from paths.portable import Array, HostArray

MOVES = np.linspace(-7.2, 7.2, 37)  # deviations
TABLED = np.linspace(-8, 8, 1601)  # of the average


class Claim(NamedTuple):
    """A barrier at 1 ends it with that step's rebate. Otherwise it pays the option, less `less`."""

    sign: int
    strike: float
    side: int
    less: float
    discount: float  # on that
    rebates: tuple[float, ...]


class LastStep:
    def __init__(self, step: Step, claim: Claim) -> None:
        self._step, self._claim, self.deviation = step, claim, step.deviation

    def at(self, logs: Array, last_logs: Array) -> HostArray:
        """By the logs of the spot, and of the average over the step before."""
        step, claim = self._step, self._claim
        if drop := step.drop:
            logs = logs + np.log(share_kept(np.exp(logs), drop))
        last = np.exp(last_logs) if step.before else 0.0
        known = step.past + step.before * last

        def below(level: float) -> HostArray:
            """The chance that it settles below the level, and its mean value there."""
            cut = step.cut(level, last) if step.own else math.log(max(level, 1e-300))
            chance, mean = self._law(cut - logs)
            return np.array([chance, known * chance + (step.own or 1) * np.exp(logs) * mean])

        low, high = 0.0, 1e300
        if step.looks:
            low, high = (low, 1.0) if claim.side > 0 else (1.0, high)
        ends = {x: below(x) for x in (low, high, min(max(claim.strike, low), high))}
        strike, alive = ends[min(max(claim.strike, low), high)], (ends[high] - ends[low])[0]
        chance, mean = ends[high] - strike if claim.sign > 0 else strike - ends[low]
        paid = claim.sign * (mean - claim.strike * chance) - claim.less * alive
        return np.asarray(claim.discount * paid + claim.rebates[-1] * (1 - alive))

    def _law(self, cuts: Array) -> tuple[Array, Array]:
        """The chance that the last log price or average is below these, and the mean there."""
        step = self._step
        if not step.own:
            return _lognormal(cuts, step.drift, step.deviation)
        if np.size(cuts) < len(TABLED):
            return self._of_the_average(cuts)
        points, *table = self._table
        return np.interp(cuts, points, table[0]), np.interp(cuts, points, table[1])

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        step = self._step
        points = step.centre + TABLED * math.hypot(step.lean, step.spread)
        return points, *self._of_the_average(points)

    def _of_the_average(self, cuts: Array) -> tuple[Array, Array]:
        step, odds = self._step, np.exp(-(MOVES**2) / 2)
        means = step.mean_log_average(step.drift + step.deviation * MOVES)
        chance, mean = _lognormal(np.asarray(cuts)[..., None], means, step.spread)
        return chance @ odds / odds.sum(), mean @ odds / odds.sum()


def _lognormal(cuts: Array, mean: Array, deviation: float) -> tuple[Array, Array]:
    z = (cuts - mean) / deviation
    return ndtr(z), np.exp(mean + deviation**2 / 2) * ndtr(z - deviation)
