"""Geometric Brownian motion, with the average price inside each step."""

import math
from typing import Any, NamedTuple

import numpy as np

from paths.grid import Grid
from paths.noise import normals
from paths.philox import Stream
from paths.portable import Array, Real, exp, like, portable
from paths.rule import Rule


class State(NamedTuple):
    # The drift is added from a table: summed in single precision, its rounding would be a bias.
    noise: Real = 0.0


class Terms(NamedTuple):
    spot: Real
    trend: Real  # the mean log return up to the step's start
    drift: Real  # and over the step
    deviation: Real


class Move(NamedTuple):
    log_return: Real  # log(spot / first spot) at the step's end
    previous_log_return: Real
    log_average: Real  # the mean log return over the step
    variance: Real
    spot: Real
    average: Real  # of the price over the step


class Prices(NamedTuple):
    spot: Array  # paths x (steps + 1): at the start, and at the end of each step
    average: Array  # paths x steps


@portable
def step(state: State, z_end: Real, z_mean: Real, terms: Terms) -> tuple[State, Move]:
    """Given both ends, the mean log price is Gaussian; a second-order term makes it arithmetic."""
    shock = terms.deviation * z_end
    start, move = terms.trend + state.noise, terms.drift + shock
    mean = start + like(move, 0.5) * move + terms.deviation * like(move, 12**-0.5) * z_mean
    variance = terms.deviation * terms.deviation
    convexity = (move * move + variance) * like(move, 1 / 24)
    end = start + move
    average = terms.spot * exp(mean + convexity)
    return State(state.noise + shock), Move(
        end, start, mean, variance, terms.spot * exp(end), average
    )


def gbm_rule(spot: float, trend: Array, variance: Array) -> Rule:
    """`trend` and `variance` are those of the log return, at each time of a grid."""
    return Rule(step, State(), Terms(spot, trend[:-1], np.diff(trend), np.sqrt(np.diff(variance))))


def gbm_paths(
    grid: Grid,
    count: int,
    *,
    spot: float,
    volatility: float,
    rate: float = 0.0,
    dividend_yield: float = 0.0,
    **draw: Any,
) -> Prices:
    """Risk-neutral paths. `draw` takes the keywords of `normals`, but for `stream`."""
    if not (0 < spot < math.inf and 0 <= volatility < math.inf):
        raise ValueError(f"spot must be above 0 and volatility 0 or more, not {spot}, {volatility}")
    if not math.isfinite(rate - dividend_yield):
        raise ValueError(f"rate and dividend_yield must be finite, not {rate}, {dividend_yield}")
    variance = volatility**2 * grid.clock
    rule = gbm_rule(spot, (rate - dividend_yield) * grid.times - variance / 2, variance)
    noise = [normals(count, grid.steps, stream=s, **draw) for s in (Stream.END, Stream.MEAN)]
    ends, averages = zip(*((move.spot, move.average) for move in rule.run(*noise)), strict=True)
    return Prices(np.stack([np.full_like(ends[0], spot), *ends]).T, np.stack(averages).T)
