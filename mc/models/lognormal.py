"""The lognormal law over one period, free or stopped at a barrier. Array code."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mc.models.scenario import Scenario
from mc.validation.errors import JobError
from paths.normal import Term, cdf, scaled, total
from paths.portable import Array

NO_VARIANCE = 1e-20  # stands in for zero, so that one formula serves that limit too


class Lognormal(NamedTuple):
    """Constant coefficients, as totals over the period."""

    drift: float  # of the log price
    variance: float
    interest: float

    @classmethod
    def of(cls, scenario: Scenario, start: int = 0, end: int = -1) -> "Lognormal":
        """Between two times of the grid."""
        if not scenario.traits.gaussian:
            raise JobError("this formula needs a lognormal price; simulate the job with price")
        drift, variance = (float(x[end] - x[start]) for x in (scenario.trend, scenario.variance))
        interest = scenario.curves.interest(*scenario.grid.times[[start, end]].tolist())
        return cls(drift, max(variance, NO_VARIANCE), interest)

    def part(self, share: float) -> "Lognormal":
        return Lognormal(share * self.drift, share * self.variance, share * self.interest)

    def with_a_real_root(self) -> "Lognormal":
        """Any rate gives a valid control; this one keeps a first passage's formula real."""
        return self._replace(interest=max(self.interest, -0.499 * self.drift**2 / self.variance))

    def is_calm(self, looks: float) -> bool:
        """Whether a barrier's formula may be stopped at one of so many looks.

        Past the barrier it grows like exp(2 x drift x overshoot / variance). Where the move between
        two looks makes that large, its mean would hang on paths that are never drawn.
        """
        return self.variance > self.drift**2 / looks

    def beyond(self, sign: int, limit: Array) -> Array:
        """The probability that the log return ends above `limit`, or below for `sign` = -1."""
        return cdf(sign * (self.drift - limit) / np.sqrt(self.variance))

    def forward(self, spot: Array) -> Array:
        return spot * np.exp(self.drift + self.variance / 2)

    def vanilla(self, sign: int, spot: Array, strike: float, left: Array = 1.0) -> Array:
        """Black and Scholes' mean payoff, undiscounted, with the share `left` still to run."""
        return total(self.vanilla_terms(sign, strike), np.log(spot / strike), left)

    def vanilla_terms(self, sign: int, strike: float) -> list[Term]:
        """In x = log(spot / strike)."""
        drift, variance, _ = self
        slope = sign / math.sqrt(variance)
        stock = Term(
            sign * strike, 1.0, drift + variance / 2, slope, 0.0, slope * (drift + variance)
        )
        return [stock, Term(-sign * strike, slope=slope, drift=slope * drift)]


class FirstPassage(NamedTuple):
    """The law beside a barrier. Past it, each formula continues as a solution of the same PDE."""

    law: Lognormal
    side: int  # 1 for a barrier above, -1 for one below
    distance: Array  # log(barrier / spot)
    left: Array = 1.0  # the share of the period that is still to run

    def safe(self, edge: float, tilt: int = 0) -> Array:
        """The probability of no touch, and of an end that stays short of barrier x exp(`edge`).

        `tilt` = 1 takes the stock as numeraire.
        """
        return total(self._safe(edge, tilt), self.distance, self.left)

    def touch(self, discounted: bool) -> Array:
        """The value of one unit at the first touch, or else its probability."""
        drift, variance, interest = self.law
        interest *= discounted
        square, scale = drift**2 + 2 * interest * variance, self.side / math.sqrt(variance)
        # The root is imaginary at some negative rates, and the two terms are then conjugate.
        root = math.copysign(square**0.5, drift) if square >= 0 else cmath.sqrt(square)
        both = drift + root
        slow = -2 * interest / both if both else 0.0  # (drift - root) / variance, stably
        direct = Term(power=slow, slope=-scale, drift=scale * root)
        image = Term(power=both / variance, slope=-scale, drift=-scale * root)
        return total([direct, image], self.distance, self.left)

    def option(self, sign: int, barrier: float, strike: float) -> Array:
        """The mean payoff of a call or put on the paths that never touch, undiscounted."""
        edge = self.side * min(self.side * math.log(strike / barrier), 0)

        def in_the_money(tilt: int) -> list[Term]:
            far = self._safe(edge, tilt)
            return self._safe(0.0, tilt) + scaled(far, -1) if sign == self.side else far

        growth = self.law.drift + self.law.variance / 2
        stock = scaled(in_the_money(1), sign * barrier, power=-1, growth=growth)
        return total(stock + scaled(in_the_money(0), -sign * strike), self.distance, self.left)

    def _safe(self, edge: float, tilt: int) -> list[Term]:
        """The free law, less its image in the barrier."""
        variance = self.law.variance
        drift, scale = self.law.drift + tilt * variance, self.side / math.sqrt(variance)
        free = Term(slope=scale, offset=scale * edge, drift=-scale * drift)
        return [free, Term(-1.0, 2 * drift / variance, 0.0, -scale, free.offset, free.drift)]


def drift_layer(scenario: Scenario) -> float:
    """How far, in log price, chance takes a path against its drift; without drift, infinity."""
    drift = abs(float(scenario.trend[-1]))
    return float(scenario.variance[-1]) / (2 * drift) if drift else math.inf
