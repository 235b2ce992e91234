"""What the exchange publishes: the WMA or, for comparison, the spot at the same times."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from paths.gbm import Prices
from paths.grid import Grid
from paths.hours import DAY
from paths.portable import Array, Real, like, portable, where
from paths.rule import Rule
from paths.volume import weights_by_minute


class State(NamedTuple):
    level: Real  # the last publication
    turnover: tuple[Real, ...]  # price x volume in the steps before, latest first
    volume: tuple[Real, ...]


class Terms(NamedTuple):
    publishes: Real
    held: tuple[Real, ...]  # whether the window holds each of those steps
    past_turnover: Real  # what it held before the grid's start
    past_volume: Real


class Past(NamedTuple):
    """What the exchange knows at the grid's start."""

    level: float  # the last publication
    turnover: Array = 0.0  # so far, in the window that each step publishes
    volume: Array = 0.0


class Publication(NamedTuple):
    level: Real
    fresh: Real  # false between publications, and when an empty window repeats the last one


@portable
def wma_step(
    state: State, spot: Real, average: Real, volume: Real, terms: Terms
) -> tuple[State, Publication]:
    turnover = average * volume
    paid, shares = turnover + terms.past_turnover, volume + terms.past_volume
    for back in range(len(terms.held)):
        paid = paid + terms.held[back] * state.turnover[back]
        shares = shares + terms.held[back] * state.volume[back]
    fresh = (terms.publishes > 0) & (shares > 0)
    level = where(fresh, paid / where(fresh, shares, like(shares, 1)), state.level)
    after = State(level, (turnover, *state.turnover[:-1]), (volume, *state.volume[:-1]))
    return after, Publication(level, fresh)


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
    """How much of each published window traded before the grid's start, by the profile."""
    weights, gone = weights_by_minute(profile, grid.hours), (1 - grid.traded) * grid.size
    total = weights[grid.slot] * gone
    for back in range(1, grid.behind.max() + 1):
        earlier = weights[(grid.slot - back * grid.hours.step) % DAY]
        total += (grid.behind >= back) * earlier * np.r_[np.ones(back), gone][: grid.steps]
    return grid.publishes * total


def wma_rule(grid: Grid, past: Past) -> Rule:
    backs = range(1, max(grid.hours.window // grid.hours.step, int(grid.behind.max()) + 1, 2))
    held, blank = tuple(grid.behind >= back for back in backs), (0.0,) * len(backs)
    terms = Terms(grid.publishes, held, past.turnover, past.volume)
    return Rule(wma_step, State(past.level, blank, blank), terms)


def spot_rule(grid: Grid, spot: float, constantly: bool) -> Rule:
    start, terms = State(spot, (0.0,), (0.0,)), Terms(grid.publishes, (0.0,), 0.0, 0.0)
    return Rule(constant_step if constantly else spot_step, start, terms)


def published_wma(grid: Grid, prices: Prices, volumes: Array | None = None) -> Array:
    """The WMAs, paths x publications, at `grid.times[1:][grid.publishes]`.

    A WMA is the sum of price x volume over its window, divided by the sum of volume. Only trades on
    the grid count: a window that opened before its start is cut short.

    Parameters
    ----------
    grid : Grid
        The steps.
    prices : Prices
        On that grid.
    volumes : array, optional
        Paths x steps, or one row for all. By default volume is flat.

    Examples
    --------
    >>> grid = paths.stylised_grid(1 / 252)
    >>> paths.published_wma(grid, paths.gbm_paths(grid, 4, spot=100, volatility=0.2)).shape
    (4, 17)
    """
    average = prices.average
    volumes = np.asarray(grid.traded * grid.size if volumes is None else volumes, like=average)
    if average.shape[1] != grid.steps or volumes.shape not in (average.shape, (grid.steps,)):
        raise ValueError(
            f"averages {average.shape} and volumes {volumes.shape} must be paths x {grid.steps}"
        )
    volumes = np.broadcast_to(volumes.astype(average.dtype, copy=False), average.shape)
    rule = wma_rule(grid, Past(prices.spot[:, 0]))
    outputs = zip(rule.run(prices.spot[:, 1:], average, volumes), grid.publishes, strict=True)
    return np.stack([output.level for output, publishes in outputs if publishes]).T
