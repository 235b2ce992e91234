"""A lognormal price, with its average inside each step."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from paths.grid import Grid
from paths.noise import normals
from paths.philox import MODEL_STREAMS, Shocks, Stream
from paths.portable import Array, Real, exp, like, portable
from paths.rule import Rule


class State(NamedTuple):
    # The drift is added from a table: summed in single precision, its rounding would be a bias.
    noise: Real = 0.0


class Terms(NamedTuple):
    spot: Real
    trend: Real  # the mean log return up to the step's start
    drift: Real  # and over the step
    centre: Real  # and on average inside it
    deviation: Real  # this and the rest come from a `Shape`
    lean: Real
    spread: Real
    convexity: Real
    bridge: Real


class Shape(NamedTuple):
    """How the log price moves inside each step, given the step's two random numbers."""

    deviation: Array  # the first one's weight in the move
    lean: Array  # and in the mean over the step
    spread: Array  # the second one's weight in that mean
    sag: Array  # the trend's mean, less the mean of its ends
    wiggle: Array  # 12 x the path's scatter about its mean, less the move's variance
    bridge: Array  # the variance of the Brownian bridge that stands for the path between the ends

    @classmethod
    def brownian(cls, variance: Array) -> "Shape":
        """`variance` is that of the log return, at each time of a grid."""
        step = np.diff(variance)
        return cls(np.sqrt(step), np.sqrt(step) / 2, np.sqrt(step / 12), 0.0, step, step)


class Move(NamedTuple):
    """What a model's step says of the price. Log returns are counted from the first spot.

    Attributes
    ----------
    log_return, previous_log_return : float
        At the step's end, and at its start.
    log_average : float
        The mean log return over the step.
    variance : float
        Of the Brownian bridge that stands for the path between the two ends.
    spot, average : float
        The price at the step's end, and its mean over the step.

    Examples
    --------
    >>> mc.Move(0.01, 0.0, 0.005, 1e-4, 101.005, 100.501).spot
    101.005
    """

    log_return: Real  # log(spot / first spot) at the step's end
    previous_log_return: Real
    log_average: Real  # the mean log return over the step
    variance: Real
    spot: Real
    average: Real  # of the price over the step


class Prices(NamedTuple):
    """Stored paths of a price: the `spot` at each time, and its `average` over each step.

    Examples
    --------
    >>> grid = paths.even_grid(1, 4)
    >>> prices = paths.gbm_paths(grid, 10, spot=100, volatility=0.2)
    >>> prices.spot.shape, prices.average.shape
    ((10, 5), (10, 4))
    """

    spot: Array  # paths x (steps + 1): at the start, and at the end of each step
    average: Array  # paths x steps


@portable
def step(state: State, z: Shocks, terms: Terms) -> tuple[State, Move]:
    """Given both ends, the mean log price is Gaussian; a second-order term makes it arithmetic."""
    shock = terms.deviation * z.end
    start, move = terms.trend + state.noise, terms.drift + shock
    mean = start + terms.centre + terms.lean * z.end + terms.spread * z.mean
    end = start + move
    average = terms.spot * exp(mean + terms.convexity + move * move * like(move, 1 / 24))
    return State(state.noise + shock), Move(
        end, start, mean, terms.bridge, terms.spot * exp(end), average
    )


def gbm_rule(spot: float, trend: Array, shape: Shape, drops: Array = 0.0) -> Rule:
    """`trend` is the mean log return at each time. `drops` of it come at once, as a step starts."""
    drift = np.diff(trend) - drops
    weights = shape.deviation, shape.lean, shape.spread
    terms = drift, drift / 2 + shape.sag, *weights, shape.wiggle / 24, shape.bridge
    return Rule(step, State(), Terms(spot, trend[:-1] + drops, *terms))


def under_the_stock(terms: Terms) -> Terms:
    """With the stock as numeraire, each step's first normal has its deviation as its mean."""
    variance = terms.deviation**2
    return terms._replace(
        trend=terms.trend + variance.cumsum() - variance,
        drift=terms.drift + variance,
        centre=terms.centre + terms.lean * terms.deviation,
    )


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
    """Risk-neutral paths of geometric Brownian motion, as `Prices`.

    Parameters
    ----------
    grid : Grid
        The steps.
    count : int
        Of the paths.
    spot, volatility : float
        The first price, and a year's volatility.
    rate, dividend_yield : float
        Continuously compounded; 0 by default.
    **draw
        The keywords of `normals`, but for `stream`.

    Examples
    --------
    >>> grid = paths.even_grid(1, 4)
    >>> prices = paths.gbm_paths(grid, 100_000, spot=100, volatility=0.2, antithetic=True)
    >>> round(float(prices.spot[:, -1].mean()))
    100
    """
    check_market(spot, volatility, rate, dividend_yield)
    variance = volatility**2 * grid.clock
    trend = (rate - dividend_yield) * grid.times - variance / 2
    return walked(gbm_rule(spot, trend, Shape.brownian(variance)), grid, count, draw)


def check_market(spot: float, volatility: float, rate: float, dividend_yield: float) -> None:
    if not (0 < spot < math.inf and 0 <= volatility < math.inf):
        raise ValueError(f"spot must be above 0 and volatility 0 or more, not {spot}, {volatility}")
    if not math.isfinite(rate - dividend_yield):
        raise ValueError(f"rate and dividend_yield must be finite, not {rate}, {dividend_yield}")


def walked(
    rule: Rule,
    grid: Grid,
    count: int,
    draw: dict[str, Any],
    noise: Sequence[Array] = (),
    own: int = 0,
) -> Prices:
    """The rule's paths, on this noise or else on standard normals. The model takes `own` more."""
    streams = Stream.END, Stream.MEAN
    noise = noise or [normals(count, grid.steps, stream=stream, **draw) for stream in streams]
    more = tuple(normals(count, grid.steps, stream=x, **draw) for x in MODEL_STREAMS[:own])
    moves = rule.run(Shocks(noise[0], noise[1], more))
    ends, averages = zip(*((move.spot, move.average) for move in moves), strict=True)
    first = np.full_like(ends[0], rule.terms.spot)
    return Prices(np.stack([first, *ends]).T, np.stack(averages).T)
