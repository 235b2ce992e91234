"""The joint law of a day's close and its fixing, read off the step that simulates them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mc.models.base import lognormal_rule, volume_weighted
from mc.models.scenario import Scenario
from mc.models.traits import MARKOV, is_brownian
from paths.daily import vwap_rule
from paths.gbm import Move
from paths.philox import Shocks
from paths.portable import Array


class DayLaw(NamedTuple):
    """Arrays over the days. With standard normals y and z, from the last close less any dividend:

    log close = drift + deviation y
    the fixing's mean log price = centre + lean y + spread z
    """

    drift: Array
    deviation: Array
    centre: Array
    lean: Array
    spread: Array

    @classmethod
    def of(cls, scenario: Scenario, fixing: str) -> "DayLaw":
        moves = day_moves(scenario, np.array([0.0, 1, 0]), np.array([0.0, 0, 1]))
        close = moves.log_return - moves.previous_log_return
        fixed = moves.log_average - moves.previous_log_return if fixing == "vwap" else close
        return cls(close[0], close[1] - close[0], fixed[0], *(fixed[1:] - fixed[0]))


def day_moves(scenario: Scenario, ends: Array, means: Array) -> Move:
    """Each day's move on each pair of normals, as pairs x days. Every day starts on the trend."""
    market = nearest_brownian(scenario).proportional
    rule = volume_weighted(lognormal_rule(market), market)
    move: Move = rule.step(rule.start, Shocks(ends[:, None], means[:, None]), rule.terms)[1]
    return move


def nearest_brownian(scenario: Scenario) -> Scenario:
    """The market itself, or else one with the same variance in each step."""
    if is_brownian(scenario.between_dividends):
        return scenario
    variance = np.r_[0, np.cumsum(scenario.step_variance)]
    gone: dict[str, Any] = dict.fromkeys(["mfbm", "memory", "model", "traits_without_cash"])
    return replace(scenario, variance=variance, traits=MARKOV, **gone)


def fixing_forwards(scenario: Scenario, fixing: str) -> Array:
    """The mean of each day's fixing, with what has traded already."""
    growth, weighting = scenario.growth, scenario.grid.weighting
    if fixing == "close":
        return scenario.spot * np.exp(growth[1:])
    lag = weighting.lag if weighting else 1 / 2
    ahead = scenario.spot * np.exp(scenario.opening_growth + lag * scenario.step_growth)
    return scenario.grid.traded * ahead + already_traded(scenario)


def already_traded(scenario: Scenario) -> Array:
    """What each day's VWAP holds at the valuation."""
    assert scenario.days
    return vwap_rule(scenario.grid, scenario.spot, scenario.days.today).terms.traded
