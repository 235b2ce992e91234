"""What the exchange publishes: the WMA or, for comparison, the spot at the same times."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from paths.gbm import Prices
from paths.grid import Grid
from paths.portable import Array, Real, like, portable, where
from paths.rule import Rule
from paths.volume import weights_by_minute


class State(NamedTuple):
    level: Real  # the last publication
    turnover: Real = 0.0  # price x volume, in the last step
    volume: Real = 0.0


class Terms(NamedTuple):
    publishes: Real
    joined: Real
    past_turnover: Real = 0.0  # what the window held before the grid's start
    past_volume: Real = 0.0


class Publication(NamedTuple):
    level: Real
    fresh: Real  # false between publications, and when an empty window repeats the last one


@portable
def wma_step(
    state: State, spot: Real, average: Real, volume: Real, terms: Terms
) -> tuple[State, Publication]:
    turnover = average * volume
    paid = terms.joined * state.turnover + turnover + terms.past_turnover
    shares = terms.joined * state.volume + volume + terms.past_volume
    fresh = (terms.publishes > 0) & (shares > 0)
    level = where(fresh, paid / where(fresh, shares, like(shares, 1)), state.level)
    return State(level, turnover, volume), Publication(level, fresh)


@portable
def spot_step(
    state: State, spot: Real, average: Real, volume: Real, terms: Terms
) -> tuple[State, Publication]:
    fresh = terms.publishes > 0
    level = where(fresh, spot, state.level)
    return State(level, state.turnover, state.volume), Publication(level, fresh)


@portable
def constant_step(
    state: State, spot: Real, average: Real, volume: Real, terms: Terms
) -> tuple[State, Publication]:
    """The spot at every step. With no state to keep, it costs nothing unless it is used."""
    return state, Publication(spot, terms.publishes > 0)


def past_volume(grid: Grid, profile: Mapping[str, float]) -> Array:
    """How much of each published window traded before the grid's start."""
    weights = weights_by_minute(profile, grid.hours)
    gone = 1 - grid.traded
    own, earlier = weights[grid.slot], weights[grid.slot - grid.hours.interval]
    return grid.publishes * (own * gone + grid.joined * earlier * np.r_[1, gone[:-1]])


def wma_rule(grid: Grid, spot: float, past: Array = 0.0) -> Rule:
    """The `past` volume of a window that is already open counts at the spot."""
    return Rule(wma_step, State(spot), Terms(grid.publishes, grid.joined, past * spot, past))


def spot_rule(grid: Grid, spot: float, constantly: bool) -> Rule:
    return wma_rule(grid, spot)._replace(step=constant_step if constantly else spot_step)


def published_wma(grid: Grid, prices: Prices, volumes: Array | None = None) -> Array:
    """The WMAs, paths x publications, at `grid.times[1:][grid.publishes]`.

    Volume is flat by default. Only trades on the grid count: a window that opened before its
    start is cut short.
    """
    average = prices.average
    volumes = np.asarray(grid.traded if volumes is None else volumes, like=average)
    if average.shape[1] != grid.steps or volumes.shape not in (average.shape, (grid.steps,)):
        raise ValueError(
            f"averages {average.shape} and volumes {volumes.shape} must be paths x {grid.steps}"
        )
    volumes = np.broadcast_to(volumes.astype(average.dtype, copy=False), average.shape)
    rule = wma_rule(grid, 0.0)._replace(start=State(prices.spot[:, 0]))
    outputs = zip(rule.run(prices.spot[:, 1:], average, volumes), grid.publishes, strict=True)
    return np.stack([output.level for output, publishes in outputs if publishes]).T
