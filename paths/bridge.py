"""The Brownian bridge: what the price did between two points of a grid.

`start` and `end` are distances from a barrier in log price, positive on the side where it has not
been reached. `variance` is that of the log price over the step. The drift does not matter.
"""

import numpy as np

from paths.gbm import Prices
from paths.grid import Grid
from paths.portable import Array, Real, exp, like, portable, sqrt, where

TINY = 1e-30  # keeps 0 / 0 out of a step without variance


@portable
def crossing(start: Real, end: Real, variance: Real) -> Real:
    """The probability that a Brownian bridge touched a barrier: exp(-2 start end / variance).

    Parameters
    ----------
    start, end : float
        Distances from the barrier in log price, positive on the side where it has not been
        reached.
    variance : float
        Of the log price over the step.

    Examples
    --------
    >>> round(float(paths.crossing(np.float64(0.1), np.float64(0.1), 0.02)), 4)
    0.3679
    """
    exponent = like(start, -2) * abs(start * end) / (variance + like(start, TINY))
    return where((start > 0) & (end > 0), exp(exponent), like(start, 1))


@portable
def hit_discount(start: Real, end: Real, variance: Real, interest: Real, z: Real) -> Real:
    """The discount from a step's start to the first touch, given that there was one.

    The time before the touch, divided by the time after, is inverse Gaussian. Michael, Schucany and
    Haas (1976) draw that as one of two roots; here both count, with their probabilities.

    Parameters
    ----------
    start, end, variance : float
        As for `crossing`.
    interest : float
        The rate times the step's length.
    z : float
        An independent standard normal. Over it, the mean is exact.

    Examples
    --------
    >>> round(float(paths.hit_discount(np.float64(0.1), -0.1, 0.02, 0.05, 0.0)), 4)
    0.9753
    """
    two = like(start, 2)
    near, far, noise = where(start > 0, start, like(start, 0)), abs(end), variance * z * z
    product = two * near * far
    root = product + noise + sqrt(noise * (noise + two * product)) + like(start, TINY)
    early = exp(-interest * two * near * near / (two * near * near + root))
    late = exp(-interest * root / (root + two * far * far))
    return early + (late - early) * product / (product + root)


def survival(
    grid: Grid, prices: Prices, *, barrier: float, direction: str, volatility: float
) -> Array:
    """Each path's probability of not having touched a barrier by each step's end.

    Parameters
    ----------
    barrier : float
        In the currency of the prices.
    direction : str
        "up" or "down".
    volatility : float
        A year's, with which the prices were drawn.

    Examples
    --------
    >>> grid = paths.even_grid(1, 4)
    >>> prices = paths.gbm_paths(grid, 10, spot=100, volatility=0.2)
    >>> paths.survival(grid, prices, barrier=120, direction="up", volatility=0.2).shape
    (10, 4)
    """
    if direction not in ("up", "down"):
        raise ValueError(f'direction must be "up" or "down", not {direction!r}')
    if not (0 < barrier < np.inf and 0 <= volatility < np.inf):
        raise ValueError(
            f"barrier must be above 0 and volatility 0 or more: {barrier}, {volatility}"
        )
    distance = np.log(barrier / prices.spot) * (1 if direction == "up" else -1)
    variance = np.asarray(volatility**2 * np.diff(grid.clock), distance.dtype, like=distance)
    return np.cumprod(1 - crossing(distance[:, :-1], distance[:, 1:], variance), axis=1)
