"""Single barriers watched continuously: all eight kinds, with rebates and a window."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mc.models.lognormal import NO_VARIANCE, FirstPassage, Lognormal
from mc.models.scenario import Scenario
from mc.reference.quadrature import density, panels
from paths.bridge import crossing
from paths.portable import Array, at

OFTEN = 0.02


class BarrierOption(NamedTuple):
    sign: int  # 1 for a call, -1 for a put
    strike: float
    side: int  # 1 for a barrier above, -1 for one below
    barrier: float
    knock_in: bool
    rebate: float  # a knock-out's on a hit, a knock-in's without one
    paid_at_hit: bool
    window: tuple[float, float] = (0.0, 1.0)  # shares of the life

    @property
    def always_watched(self) -> bool:
        return self.window == (0.0, 1.0)

    @classmethod
    def vanilla(cls, sign: int, strike: float) -> "BarrierOption":
        """With a barrier that is never watched."""
        return cls(sign, strike, sign, strike, False, 0.0, False, window=(0.0, 0.0))

    def intrinsic(self, price: Array) -> Array:
        return np.maximum(self.sign * (price - self.strike), 0)

    def value(self, scenario: Scenario) -> float:
        """For constant coefficients."""
        law, at_expiry = Lognormal.of(scenario), scenario.settlement_discount
        vanilla = law.vanilla(self.sign, scenario.spot, self.strike)
        if self.window[0] < self.window[1]:
            option, touch = self.in_window(law, scenario.spot)
        else:
            option, touch = vanilla, 0.0
        if self.knock_in:
            option, touch = vanilla - option, 1 - touch
        rebate = self.rebate * touch * (scenario.hit_delay(0.0) if self.paid_at_hit else at_expiry)
        return max(float(at_expiry * option + rebate), 0.0)

    def in_window(self, law: Lognormal, spot: float) -> tuple[float, float]:
        """The knock-out's mean payoff, and the value or probability of a touch."""
        (opens, closes), barrier = self.window, math.log(self.barrier / spot)
        strike = math.log(self.strike / spot)
        before, during, after = law.part(opens), law.part(closes - opens), law.part(1 - closes)
        safe = (-math.inf, barrier) if self.side > 0 else (barrier, math.inf)

        def spread(start: Array, over: Lognormal, *edges: float) -> tuple[Array, Array]:
            mean, deviation = np.asarray(start + over.drift), over.variance**0.5
            x, weights = panels(mean, deviation, deviation, *safe, (barrier, *edges))
            return x, weights * density(x, mean[..., None], over.variance)

        if opens:
            x, mass = spread(0.0, before, barrier - during.drift, strike - law.drift * (1 - opens))
            past = before.beyond(self.side, barrier)
        elif self.side * barrier > 0:
            x, mass, past = np.zeros(1), np.ones(1), 0.0
        else:
            return 0.0, 1.0
        distance = barrier - x[:, None]  # a flat array would make `cdf` wait for Numba
        passage = FirstPassage(during, self.side, distance)
        touch = past + mass @ passage.touch(self.paid_at_hit)[:, 0]
        if closes == 1:
            option = passage.option(self.sign, self.barrier, self.strike)[:, 0]
        else:
            y, weights = spread(x, during, strike - after.drift)
            gaps = self.side * distance, self.side * (barrier - y)
            weights = weights * (1 - crossing(*gaps, during.variance))
            option = (weights * after.vanilla(self.sign, spot * np.exp(y), self.strike)).sum(axis=1)
        return mass @ option, touch * math.exp(-before.interest * self.paid_at_hit)

    def stopped(
        self, scenario: Scenario, step: Array, log_return: Array, weights: Array = 1.0
    ) -> list[Array]:
        """Gains in discounted value up to a stopping time: controls with mean zero.

        Continued past the barrier the knock-out's formula still solves the pricing equation, so it
        is a martingale whatever rule stops it. It is evaluated on a steady spot that has the
        same noise but a constant drift, since interest and variance may run on different clocks.
        `weights` are those of paths that were drawn with another drift.
        """
        law, grid = Lognormal.of(scenario), scenario.grid
        if law.variance <= NO_VARIANCE:
            return []
        delay = scenario.settlement_discount * math.exp(law.interest)
        law = law.with_a_real_root()
        tame = self.always_watched and law.is_calm(min(grid.days, grid.steps))
        at_expiry, barrier = delay * math.exp(-law.interest), math.log(self.barrier / scenario.spot)
        elapsed = at(scenario.variance / law.variance, step)
        steady = log_return - at(scenario.trend, step) + law.drift * elapsed
        # The formulas are slow, and at expiry short of the barrier they only give the payoff.
        running = np.flatnonzero((elapsed < 1) | (self.side * (steady - barrier) > -1e-8))
        found = [at_expiry * self.intrinsic(scenario.spot * np.exp(steady)), np.zeros_like(steady)]
        parts = self.formulas(law, scenario.spot, steady[running], elapsed[running], tame, delay)
        for values, part in zip(found, parts, strict=False):
            values[running] = part
        start = _at_the_start(self, law, scenario.spot, tame, delay)
        option, *rebate = (weights * x - now for x, now in zip(found, start, strict=False))
        # A knock-in is the vanilla option less a knock-out, whose rebate counts against it.
        whole = option + sum(rebate) * (-1 if self.knock_in else 1)
        return [whole, *rebate] if self.is_often_hit(scenario) else [whole]

    def formulas(
        self,
        law: Lognormal,
        spot: float,
        log_return: Array,
        elapsed: Array,
        tame: bool,
        delay: float = 1.0,
    ) -> list[Array]:
        """The discounted values of a knock-out and of its rebate; unless `tame`, of the vanilla."""
        left, at_expiry = np.maximum(1 - elapsed, 1e-18), delay * math.exp(-law.interest)
        if not tame:
            return [
                at_expiry * law.vanilla(self.sign, spot * np.exp(log_return), self.strike, left)
            ]
        passage = FirstPassage(law, self.side, math.log(self.barrier / spot) - log_return, left)
        parts = [at_expiry * passage.option(self.sign, self.barrier, self.strike)]
        if self.rebate:
            paid = np.exp(-law.interest * elapsed) if self.paid_at_hit else at_expiry
            parts.append(self.rebate * paid * passage.touch(self.paid_at_hit))
        return parts

    def is_often_hit(self, scenario: Scenario) -> bool:
        """Whether even a small sample has hits enough to fit a control that moves only at one."""
        return self.chance_of_a_touch(scenario) > OFTEN

    def chance_of_a_touch(self, scenario: Scenario) -> float:
        """If it were always watched, and the coefficients were constant."""
        distance = math.log(self.barrier / scenario.spot)
        if self.side * distance <= 0:
            return 1.0
        return _chance_of_a_touch(Lognormal.of(scenario), self.side, distance)


# Every span of paths asks for these two again.


@lru_cache(maxsize=256)
def _at_the_start(
    option: BarrierOption, law: Lognormal, spot: float, tame: bool, delay: float
) -> tuple[float, ...]:
    return tuple(map(float, option.formulas(law, spot, 0.0, 0.0, tame, delay)))


@lru_cache(maxsize=256)
def _chance_of_a_touch(law: Lognormal, side: int, distance: float) -> float:
    return float(FirstPassage(law, side, distance).touch(False))
