"""Controls for a barrier that is watched continuously, but only inside a window.

When the window closes the option is worth a smooth function of the spot, if it lives. A few options
that expire then, behind the same barrier, span that function closely. None has its own strike.
"""

import math
from functools import lru_cache

import numpy as np

from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from mc.reference.barrier import OFTEN, BarrierOption
from paths.portable import Array

STRIKES = -1.5, -0.5, 0.5, 1.5  # about its own, in deviations of the life after the window
LEAST_SPREAD = 0.25  # of the whole life's deviation, where little is left after it
SELDOM = 1e-3  # of the spot's usual move: a claim worth less pays on too few paths to be fitted


def window_controls(
    option: BarrierOption, scenario: Scenario, end: int, alive: Array, closing: Array
) -> list[Array]:
    """`end` is the last time of the grid in the window, and `closing` the log return then."""
    (opens, closes), grid = option.window, scenario.grid
    even = scenario.is_constant and np.array_equal(grid.times, grid.clock)
    if option.always_watched or opens == closes or not even or not scenario.deviation:
        return []
    law, spot = Lognormal.of(scenario, end=end), scenario.spot
    shorter = option._replace(window=(opens / closes, 1.0), paid_at_hit=False)
    chance = _means(shorter, law, spot)[1]
    if not OFTEN < chance < 1 - OFTEN:
        return []
    living, price = 1 - alive if option.knock_in else alive, spot * np.exp(closing)
    spread = scenario.deviation * max(math.sqrt(1 - closes), LEAST_SPREAD)
    found = [living - chance]
    for distance in STRIKES:
        claim = shorter._replace(strike=option.strike * math.exp(distance * spread))
        if (mean := _means(claim, law, spot)[0]) > SELDOM * spot * scenario.deviation:
            found.append(living * claim.intrinsic(price) - mean)
    return found


@lru_cache(maxsize=1024)
def _means(option: BarrierOption, law: Lognormal, spot: float) -> tuple[float, float]:
    """The mean payoff without a rebate, and the probability that the option lives at the end."""
    knock_out, touch = option.in_window(law, spot)
    if option.knock_in:
        return float(law.vanilla(option.sign, spot, option.strike) - knock_out), float(touch)
    return float(knock_out), float(1 - touch)
