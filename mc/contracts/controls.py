"""Controls with a known mean under any monitoring: claims on the spot at a period's end."""

import math

import numpy as np

from mc.reference.law import Law
from paths.portable import Array


def stock(law: Law, log_return: Array) -> Array:
    return np.exp(log_return - (law.drift + law.variance / 2)) - 1


def vanilla(law: Law, spot: Array, log_return: Array, sign: int, strike: float) -> Array:
    payoff = np.maximum(sign * (spot * np.exp(log_return) - strike), 0)
    return payoff - law.vanilla(sign, spot, strike)


def digital(law: Law, spot: float, log_return: Array, level: float) -> Array:
    limit = math.log(level / spot)
    return (log_return > limit) - law.beyond(1, limit)
