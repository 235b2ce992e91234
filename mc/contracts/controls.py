"""Controls with a known mean under any monitoring: claims on the spot at one date."""

import math

import numpy as np

from mc.reference.law import Law
from mc.scenario import Scenario
from paths.portable import Array


def stock(scenario: Scenario, log_return: Array) -> Array:
    return np.exp(log_return - float(scenario.growth[-1])) - 1


def vanilla(scenario: Scenario, log_return: Array, sign: int, strike: float) -> Array:
    payoff = np.maximum(sign * (scenario.spot * np.exp(log_return) - strike), 0)
    return payoff - float(Law.of(scenario).vanilla(sign, scenario.spot, strike))


def digital(scenario: Scenario, log_return: Array, level: float) -> Array:
    limit = math.log(level / scenario.spot)
    return (log_return > limit) - float(Law.of(scenario).beyond(1, limit))
