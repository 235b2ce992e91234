"""Controls with a known mean under any monitoring: claims on the spot at a period's end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from paths.portable import Array

SKEWED = 0.4  # past this deviation, a fit must not leave any of the stock in its residual
HEAVY = 1.5  # past this deviation, much of the stock's mean lies in paths too rare to draw
OVERSHOOT = 0.5  # in deviations: well above the mean by which a rare normal passes a level
# The mean by which the spot is past a barrier at a hit, in deviations of the move between looks.
PAST_ON_THE_SPOT = 0.5826  # Broadie, Glasserman and Kou 1997
PAST_ON_THE_WMA = 0.7  # times the root of a window's steps; measured


class LastWindow(NamedTuple):
    """Given the price when it opens, the last window's geometric mean is lognormal."""

    opens: int  # after this step
    drift: float  # of its mean log price
    variance: float


def usual_overshoot(scenario: Scenario) -> float:
    """In log price. A barrier that is looked at is like one this much further that is watched."""
    grid, size = scenario.grid, PAST_ON_THE_SPOT
    if scenario.past:
        size = PAST_ON_THE_WMA * math.sqrt(grid.behind.max() + 1)
    return size * scenario.deviation / math.sqrt(max(int(grid.publishes.sum()), 1))


def stock(law: Lognormal, log_return: Array) -> Array:
    return np.exp(log_return - (law.drift + law.variance / 2)) - 1


def stopped_stock(growth: Array, log_return: Array) -> Array:
    """The spot over its forward when it is sold, less 1. Its mean is 0 under any martingale."""
    return np.exp(log_return - growth) - 1


def vanilla(law: Lognormal, spot: Array, log_return: Array, sign: int, strike: float) -> Array:
    payoff = np.maximum(sign * (spot * np.exp(log_return) - strike), 0)
    return payoff - law.vanilla(sign, spot, strike)


def digital(law: Lognormal, spot: float, log_return: Array, level: float) -> Array:
    limit = math.log(level / spot)
    return (log_return > limit) - law.beyond(1, limit)


def at_expiry(scenario: Scenario, log_return: Array, levels: Sequence[float]) -> list[Array]:
    """All that is known of a path with memory: a put and a digital at each level, and the stock."""
    law, spot = Lognormal.of(scenario), scenario.spot
    found = [stock(law, log_return)] if scenario.deviation < HEAVY else []
    for level in levels or (spot,):
        found += [vanilla(law, spot, log_return, -1, level), digital(law, spot, log_return, level)]
    return found
