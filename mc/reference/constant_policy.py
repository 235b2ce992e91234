"""A knock-in that is exercised at a constant level, in closed form (Jun and Ku 2017).

A claim that stops at a level is worth as much as a European one with a reflected payoff. Each
payoff here is a sum of exponentials on intervals, and reflection keeps it so. Unlike the slides'
formula, that needs no case for a barrier inside the strike.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from mc.reference.quadrature import density, panels
from paths.portable import Array


class Piece(NamedTuple):
    """Pays exp(scale + power x y) if the last log return y lies between `low` and `high`."""

    scale: complex
    power: complex
    low: float
    high: float

    def within(self, side: int, limit: float) -> "Piece":
        low, high = (
            (max(self.low, limit), self.high) if side > 0 else (self.low, min(self.high, limit))
        )
        return self._replace(low=low, high=max(low, high))

    def negated(self) -> "Piece":
        return self._replace(scale=self.scale + 1j * math.pi)

    def reflected(self, law: Lognormal, mirror: float) -> "Piece":
        """The image, which is worth the same whenever the log return is at the mirror."""
        tilt = 2 * law.drift / law.variance
        scale, ends = self.scale + (2 * self.power + tilt) * mirror, (self.high, self.low)
        return Piece(scale, -self.power - tilt, *(2 * mirror - end for end in ends))

    def knocked_in(self, law: Lognormal, side: int, barrier: float) -> tuple["Piece", "Piece"]:
        """Together worth this piece at the barrier, and nothing if it is never reached."""
        return self.within(side, barrier), self.within(-side, barrier).reflected(law, barrier)

    def mean(self, law: Lognormal, start: Array) -> Array:
        if self.low >= self.high:
            return 0 * start
        centre = start + law.drift + self.power * law.variance
        size = self.scale + self.power * (centre - self.power * law.variance / 2)
        # In logs, and from the nearer tail: at low volatility a huge size meets a tiny probability.
        side = np.where(centre.real - self.low < self.high - centre.real, 1, -1)
        ends = (np.clip(end, -1e3, 1e3) for end in (self.low, self.high))
        low, high = (size + log_ndtr(side * (centre - end) / law.variance**0.5) for end in ends)
        return (side * (np.exp(low) - np.exp(high))).real


def has_closed_form(option: BarrierOption, level: float, scenario: Scenario) -> bool:
    """For an up-and-in put or a down-and-in call, watched until expiry."""
    apart = option.side * (option.barrier - level) > 0 and option.side == -option.sign
    calm = scenario.is_constant and not scenario.grid.lags
    calm = calm and abs(scenario.growth[-1]) + 1e-9 < 1e3 * scenario.variance[-1]
    return option.knock_in and apart and option.window[0] < option.window[1] == 1 and calm


def constant_policy(option: BarrierOption, level: float, scenario: Scenario) -> float:
    law, spot, side, opens = Lognormal.of(scenario), scenario.spot, option.side, option.window[0]
    barrier = math.log(option.barrier / spot)
    held = list(_held(option, level, law, spot))
    pending = [part for piece in held for part in piece.knocked_in(law, side, barrier)]
    x, mass, before, after = np.zeros(1), np.ones(1), law.part(opens), law.part(1 - opens)
    if opens:
        deviation = before.variance**0.5
        x, mass = panels(before.drift, deviation, deviation, -math.inf, math.inf, (barrier,))
        mass = mass * density(x, before.drift, before.variance)
    past = side * (x - barrier) >= 0
    mean = sum(
        mass[where] @ piece.mean(after, x[where])
        for pieces, where in ((held, past), (pending, ~past))
        for piece in pieces
    )
    never_in = option.value(scenario) - option._replace(rebate=0.0).value(scenario)
    return max(scenario.settlement_discount * float(mean) + never_in, 0.0)


def best_level(value: Callable[[float], float], option: BarrierOption, scenario: Scenario) -> float:
    """The level with the highest `value`. If exercise never pays, it lies out of reach."""
    from scipy.optimize import minimize_scalar

    def level(depth: float) -> float:
        return option.strike * math.exp(option.sign * depth)

    moneyness = max(option.sign * math.log(scenario.spot / option.strike), 0)
    far = moneyness + abs(scenario.growth[-1]) + min(6 * scenario.deviation, 20) + 1e-3
    depths = far * np.linspace(0, 1, 13) ** 1.5  # the value is flat far out, so a scan comes first
    best = 1 + int(np.argmax([value(level(depth)) for depth in depths[1:]]))
    bounds = depths[best - 1], depths[min(best + 1, len(depths) - 1)]
    found = minimize_scalar(lambda x: -value(level(x)), bounds=bounds, options={"xatol": far / 2e4})
    return float(f"{level(found.x):.6g}")


def _held(option: BarrierOption, level: float, law: Lognormal, spot: float) -> Iterator[Piece]:
    """The option once it has knocked in: a knock-out at the level, which pays there at once."""
    sign, stop = option.sign, math.log(level / spot)
    low, high = sorted((stop, math.log(option.strike / spot)))
    stock, cash = Piece(math.log(spot), 1, low, high), Piece(math.log(option.strike), 0, low, high)
    for piece in (stock, cash.negated()) if sign > 0 else (cash, stock.negated()):
        yield from (piece, piece.reflected(law, stop).negated())
    # This power of the price keeps its value in time, so once knocked in it pays 1 at the touch.
    power = (cmath.sqrt(law.drift**2 + 2 * law.interest * law.variance) - law.drift) / law.variance
    whole = Piece(math.log(option.intrinsic(level)) - power * stop, power, -math.inf, math.inf)
    yield from whole.knocked_in(law, sign, stop)
