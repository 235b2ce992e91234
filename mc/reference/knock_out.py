"""The closed form of an option that a barrier beyond its strike ends, with a rebate."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from mc.scenario import Scenario
from paths.portable import Array, at

NO_VARIANCE = 1e-18


class Law(NamedTuple):
    """Constant coefficients, as totals over the contract's life."""

    drift: float  # of the log price
    variance: float
    interest: float
    delay: float  # the further discount on a payoff at expiry

    @classmethod
    def of(cls, scenario: Scenario) -> "Law":
        interest = scenario.rate * float(scenario.grid.times[-1])
        delay = scenario.settlement_discount * math.exp(interest)
        return cls(float(scenario.trend[-1]), float(scenario.variance[-1]), interest, delay)


@dataclass(frozen=True)
class KnockOut:
    sign: int  # 1 for a call with a barrier above, -1 for a put with one below
    strike: float
    barrier: float
    rebate: float
    paid_at_hit: bool

    def value(self, scenario: Scenario) -> float:
        """The price, with the spot watched continuously."""
        law, distance = Law.of(scenario), math.log(self.barrier / scenario.spot)
        at_expiry = scenario.settlement_discount
        if self.sign * distance <= 0:
            return self.rebate * (1 if self.paid_at_hit else at_expiry)
        if law.variance > NO_VARIANCE:
            return max(float(self._continued(law, distance, 1.0)), 0.0)
        if self.sign * law.drift >= self.sign * distance:
            at_hit = math.exp(-law.interest * distance / law.drift)
            return self.rebate * (at_hit if self.paid_at_hit else at_expiry)
        return max(self.sign * (scenario.spot * math.exp(law.drift) - self.strike), 0) * at_expiry

    def stopped(self, scenario: Scenario, step: Array, log_return: Array) -> list[Array]:
        """The gain in discounted value up to a stopping time: a control with mean zero.

        Continued past the barrier the formula still solves the pricing equation, so it is a
        martingale whatever rule stops it. It is evaluated on a twin of the spot that has the same
        noise but a constant drift, since interest and variance may run on different clocks.
        """
        law = Law.of(scenario)
        # Past the barrier the formula grows like exp(2 x drift x overshoot / variance). Where a
        # day's move makes that large, its mean would hang on paths that are never drawn.
        if law.variance <= max(NO_VARIANCE, law.drift**2 / scenario.grid.days):
            return []
        # Any rate gives a valid control; this one keeps the formula real.
        law = law._replace(interest=max(law.interest, -0.499 * law.drift**2 / law.variance))
        elapsed = at(scenario.variance / law.variance, step)
        twin = log_return - at(scenario.trend, step) + law.drift * elapsed
        distance = math.log(self.barrier / scenario.spot)
        later = self._continued(law, distance - twin, np.maximum(1 - elapsed, 1e-18))
        return [
            np.exp(-law.interest * elapsed) * later - float(self._continued(law, distance, 1.0))
        ]

    def _continued(self, law: Law, distance: Array, left: Array) -> Array:
        """The formula at `distance` = log(barrier / spot), with the share `left` of the life."""
        scale = self.sign / np.sqrt(law.variance * left)
        strike = distance + math.log(self.strike / self.barrier)

        def weighted(power: complex, limit: Array) -> Array:
            # In logs: at low volatility the power overflows while the probability underflows.
            exponent = power * distance + log_ndtr(scale * limit)
            return np.exp(np.minimum(exponent, 200))

        def survives_in_the_money(drift: float) -> Array:
            move, power = drift * left, 2 * drift / law.variance
            free = ndtr(scale * (distance - move)) - ndtr(scale * (strike - move))
            image = weighted(power, -distance - move) - weighted(
                power, strike - 2 * distance - move
            )
            return free - image

        def touch(interest: float) -> Array:
            square = law.drift**2 + 2 * interest * law.variance
            # The root is imaginary at some negative rates, and the two terms are then conjugate.
            root = math.copysign(square**0.5, law.drift) if square >= 0 else cmath.sqrt(square)
            total = law.drift + root
            slow = -2 * interest / total if total else 0.0  # (drift - root) / variance, stably
            direct = weighted(slow, root * left - distance)
            return (direct + weighted(total / law.variance, -root * left - distance)).real

        forward = self.barrier * np.exp((law.drift + law.variance / 2) * left - distance)
        option = self.sign * (
            forward * survives_in_the_money(law.drift + law.variance)
            - self.strike * survives_in_the_money(law.drift)
        )
        at_expiry = law.delay * np.exp(-law.interest * left)
        hit = touch(law.interest) if self.paid_at_hit else at_expiry * touch(0.0)
        return at_expiry * option + self.rebate * hit
