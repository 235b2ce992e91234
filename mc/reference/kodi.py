"""The KODI note, by carrying the density of the living paths from date to date.

This evaluates the multivariate normal integrals of Wang et al. (2010), for any number of dates.
"""

import math
from collections.abc import Sequence

import numpy as np

from mc.models.lognormal import FirstPassage, Lognormal
from mc.reference.quadrature import TAIL, density, panels
from paths.bridge import crossing

MAX_PANELS = 200  # the work of a date grows with their square


def kodi_value(
    law: Lognormal,
    spot: float,
    dates: Sequence[float],
    upper: float,
    lower: float,
    rebate: float,
    principal: float,
) -> float | None:
    """The price; None if two dates are too close together for the quadrature."""
    if spot <= lower:
        return spot
    high, low = math.log(upper / spot), math.log(lower / spot)
    shares = np.diff(dates, prepend=0) / dates[-1]
    x, mass, value = np.zeros(1), np.ones(1), 0.0  # the mass is discounted
    for index, share in enumerate(shares):
        period = law.part(share)
        passage = FirstPassage(period, -1, low - x)
        value += lower * mass @ passage.touch(discounted=True)
        mass = mass * math.exp(-period.interest)
        called = passage.safe(high - low)
        value += rebate * mass @ called
        if index == len(dates) - 1:
            break
        so_far = law.part(dates[index] / dates[-1])
        width = 2.5 * math.sqrt(law.variance * min(share, shares[index + 1]))
        if min(high - low, 2 * TAIL * so_far.variance**0.5) > MAX_PANELS * width:
            return None
        steep = [low] if period.drift**2 > period.variance else []  # a thin layer at the barrier
        y, weights = panels(so_far.drift, so_far.variance**0.5, width, low, high, steep)
        alive = 1 - crossing(x[:, None] - low, y - low, period.variance)
        x, mass = (
            y,
            weights * (mass @ (alive * density(y, x[:, None] + period.drift, period.variance))),
        )

    # The last date pays the principal up to it, and the stock from there to the upper level.
    kink = min(max(math.log(principal / spot), low), high) - low
    floor = principal * (passage.safe(0.0) - passage.safe(kink))
    stock = period.forward(spot * np.exp(x)) * (passage.safe(kink, 1) - passage.safe(high - low, 1))
    return float(value + mass @ (floor + stock))
