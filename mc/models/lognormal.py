"""The lognormal law over one period, free or stopped at a barrier. Array code."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mc.models.scenario import Scenario
from mc.validation.errors import JobError
from paths.normal import cdf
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

    def beyond(self, sign: int, limit: Array, left: Array = 1.0, tilt: int = 0) -> Array:
        """The probability that the log return ends above `limit`, or below for `sign` = -1.

        `left` is the share of the period still to run; `tilt` = 1 takes the stock as numeraire.
        """
        move = (self.drift + tilt * self.variance) * left
        return cdf(sign * (move - limit) / np.sqrt(self.variance * left))

    def forward(self, spot: Array, left: Array = 1.0) -> Array:
        return spot * np.exp((self.drift + self.variance / 2) * left)

    def vanilla(self, sign: int, spot: Array, strike: float, left: Array = 1.0) -> Array:
        """Black and Scholes' mean payoff, undiscounted."""
        limit = np.log(strike / spot)
        stock = self.forward(spot, left) * self.beyond(sign, limit, left, tilt=1)
        return sign * (stock - strike * self.beyond(sign, limit, left))


class FirstPassage(NamedTuple):
    """The law beside a barrier. Past it, each formula continues as a solution of the same PDE."""

    law: Lognormal
    side: int  # 1 for a barrier above, -1 for one below
    distance: Array  # log(barrier / spot)
    left: Array = 1.0

    def safe(self, limit: Array, tilt: int = 0) -> Array:
        """The probability of no touch, and of a log return that stays short of `limit`."""
        drift = self.law.drift + tilt * self.law.variance
        image = limit - 2 * self.distance - drift * self.left
        free = self.law.beyond(-self.side, limit, self.left, tilt)
        return free - self._weighted(2 * drift / self.law.variance, image)

    def touch(self, discounted: bool) -> Array:
        """The value of one unit at the first touch, or else its probability."""
        drift, variance, interest = self.law
        interest *= discounted
        square = drift**2 + 2 * interest * variance
        # The root is imaginary at some negative rates, and the two terms are then conjugate.
        root = math.copysign(square**0.5, drift) if square >= 0 else cmath.sqrt(square)
        total = drift + root
        slow = -2 * interest / total if total else 0.0  # (drift - root) / variance, stably
        direct = self._weighted(slow, root * self.left - self.distance)
        return (direct + self._weighted(total / variance, -root * self.left - self.distance)).real

    def option(self, sign: int, barrier: float, strike: float) -> Array:
        """The mean payoff of a call or put on the paths that never touch, undiscounted."""
        edge = self.distance + self.side * min(self.side * math.log(strike / barrier), 0)

        def in_the_money(tilt: int) -> Array:
            far = self.safe(edge, tilt)
            return self.safe(self.distance, tilt) - far if sign == self.side else far

        forward = self.law.forward(barrier * np.exp(-self.distance), self.left)
        return sign * (forward * in_the_money(1) - strike * in_the_money(0))

    def _weighted(self, power: complex, limit: Array) -> Array:
        # In logs: at low volatility the power overflows while the probability underflows.
        scaled = self.side * limit / np.sqrt(self.law.variance * self.left)
        return cdf(scaled, power * self.distance)


def drift_layer(scenario: Scenario) -> float:
    """How far, in log price, chance takes a path against its drift; without drift, infinity."""
    drift = abs(float(scenario.trend[-1]))
    return float(scenario.variance[-1]) / (2 * drift) if drift else math.inf
