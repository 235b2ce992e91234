"""Variance gamma (Madan, Carr and Chang 1998): a Brownian motion with drift, on a gamma clock.

The clock's step is Gamma(a) = Gamma(a + 1) x exp(-E / a), with E exponential. Both parts are
smooth functions of a normal, so a step needs no rejection and no branch, at any shape a.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import gammainccinv, gammaincinv, gammaln, log_ndtr, ndtr, poch

from paths.gbm import Move, Prices, check_market, walked
from paths.grid import Grid
from paths.philox import Shocks, fine_uniform
from paths.portable import Array, Real, exp, larger, like, portable
from paths.rule import Rule

DEGREE = 10  # of both polynomials, which match each moment to about 1e-6
NORMALS = np.linspace(-6.7, 6.7, 269)  # as far as a drawn one can go
SCALE = 0.25  # of a polynomial's argument
STILL = -20.0  # the log of a move that counts as none; any lower, and its square would be slow
NEAR_A_BARRIER = 0.4  # the step that decides a touch strays further than most; this is measured
LEAST_NU = 1e-9


class State(NamedTuple):
    noise: Real = 0.0


class Terms(NamedTuple):
    spot: Real
    trend: Real  # the log return, but for the noise, up to the step's start
    drift: Real  # and over the step
    skew: Real  # theta x the clock's scale
    deviation: Real  # volatility x the root of that scale
    per_shape: Real
    timing: Real  # 1 if the move is one jump at a uniform time, and 0 if it is spread out
    spread: Real  # the weight of the second normal in the mean over the step
    bridge: Real  # the share of the step's variance that a bridge takes
    gamma: tuple[Real, ...]  # gives log Gamma(a + 1), less the log of its mean


def _fitted(normals: Array, values: Array) -> tuple[float, ...]:
    weights = np.exp(-(normals**2) / 4) + 1e-4
    fit = Polynomial.fit(SCALE * normals, values, DEGREE, w=weights)
    return tuple(np.pad(found := fit.convert().coef, (0, DEGREE + 1 - len(found)))[::-1].tolist())


_SIZES = NORMALS[NORMALS > 0]
EXPONENTIAL = _fitted(_SIZES, -(math.log(2) + log_ndtr(-_SIZES)) / _SIZES)


@portable
def _polynomial(c: tuple[Real, ...], z: Real) -> Real:
    x = like(z, SCALE) * z
    high = (((like(z, c[0]) * x + like(z, c[1])) * x + like(z, c[2])) * x + like(z, c[3])) * x
    middle = (((high + like(z, c[4])) * x + like(z, c[5])) * x + like(z, c[6])) * x
    return (((middle + like(z, c[7])) * x + like(z, c[8])) * x + like(z, c[9])) * x + like(z, c[10])


@portable
def step(state: State, z: Shocks, terms: Terms) -> tuple[State, Move]:
    half, size = like(z.end, 0.5), abs(z.own[0])  # so a mirrored pair jumps at the same times
    log_clock = _polynomial(terms.gamma, z.own[1]) - terms.per_shape * size * _polynomial(
        EXPONENTIAL, size
    )
    root = exp(larger(half * log_clock, like(half, STILL)))
    deviation = terms.deviation * root
    jump, variance = terms.skew * root * root + deviation * z.end, deviation * deviation
    start = terms.trend + state.noise
    end = start + (terms.drift + jump)
    # The share of the step that comes after the jump. The more jumps, the more Brownian the mean.
    after = half + terms.timing * (fine_uniform(z.mean) - half)
    rest = start + half * terms.drift + terms.spread * deviation * z.mean
    convexity = terms.spread * terms.spread * (half * variance - jump * jump)
    average = terms.spot * exp(rest + convexity) * (like(half, 1) - after + after * exp(jump))
    # Between its ends, a path strays by its other jumps, and by a drift against its main one.
    skewed, against = terms.timing * terms.skew * root * root, -terms.drift * jump
    bridge = terms.bridge * (variance + skewed * skewed)
    bridge += terms.timing * terms.timing * larger(against, like(half, 0))
    return State(state.noise + jump), Move(
        end,
        start,
        rest + after * jump,
        bridge,
        terms.spot * exp(end),
        average,
    )


def compensator(volatility: float, theta: float, nu: float) -> float:
    """The yearly drift that makes the mean price the forward."""
    nu = max(nu, LEAST_NU)
    return math.log1p(-nu * (theta + volatility**2 / 2)) / nu


def jump_distribution(
    sizes: Array, years: float, volatility: float, theta: float, nu: float
) -> Array:
    """The chances that theta G + volatility W(G) lies below these sizes, which are clear of 0."""
    if (shape := years / nu) < 1e-12:
        return 1.0 * (sizes > 0)
    low, high = max(gammaincinv(shape, 1e-14), 1e-14), gammainccinv(shape + 1, 1e-14)
    logs, step = np.linspace(math.log(low), math.log(high), 250, retstep=True)
    exponents = shape * logs - np.exp(logs)
    weights = np.exp(exponents - exponents.max())
    # Below the first node, the clock as good as stands still.
    weights *= step * math.exp(exponents.max() - gammaln(shape)) if shape < 5 else 1 / weights.sum()
    clock = nu * np.exp(logs)[:, None]
    moved = weights @ ndtr((sizes - theta * clock) / (volatility * np.sqrt(clock)))
    return moved + (1 - weights.sum()) * (sizes > 0)


@lru_cache(maxsize=1024)
def _of_shape(shape: float) -> tuple[float, ...]:
    """The bridge's share, and the polynomial."""
    lower, upper = NORMALS[NORMALS <= 0], NORMALS[NORMALS > 0]
    quantiles = np.r_[gammaincinv(shape + 1, ndtr(lower)), gammainccinv(shape + 1, ndtr(-upper))]
    return _bridge_share(shape), *_fitted(NORMALS, np.log(quantiles / (shape + 1)))


def _bridge_share(shape: float) -> float:
    """That which gives a step with no drift its true mean maximum, by Spitzer's identity."""
    roots = np.linspace(0, 1, 2001)
    middles = (roots[1:] + roots[:-1]) / 2
    excess = np.mean(2 * poch(shape * middles**2, 0.5) / middles) / poch(shape, 0.5) - 1
    shares = np.geomspace(1e-12, 1 - 1e-12, 2000)
    rest = np.sqrt(1 - shares)
    share = float(np.interp(excess, shares * np.arctanh(rest) / rest, shares))
    return share + NEAR_A_BARRIER * share * (1 - share)


def variance_gamma_rule(
    spot: float, growth: Array, clock: Array, volatility: float, theta: float, nu: float
) -> Rule:
    """`growth` is the log of forward / spot, at each time of the `clock`."""
    nu, lengths = max(nu, LEAST_NU), np.diff(clock)
    moves = lengths > 1e-14
    shapes = np.where(moves, lengths / nu, 1)
    kinds, kind = np.unique(shapes.astype(np.float32), return_inverse=True)
    bridge, *gamma = np.array([_of_shape(shape) for shape in kinds.tolist()])[kind].T
    trend, scale = growth + compensator(volatility, theta, nu) * clock, moves * nu * (shapes + 1)
    terms = Terms(
        spot=spot,
        trend=trend[:-1],
        drift=np.diff(trend),
        skew=theta * scale,
        deviation=volatility * np.sqrt(scale),
        per_shape=1 / shapes,
        timing=1 / np.sqrt(1 + shapes),
        spread=np.sqrt(shapes / (1 + shapes) / 12),
        bridge=bridge,
        gamma=tuple(gamma),
    )
    return Rule(step, State(), terms)


def variance_gamma_paths(
    grid: Grid,
    count: int,
    *,
    spot: float,
    volatility: float,
    theta: float,
    nu: float,
    rate: float = 0.0,
    dividend_yield: float = 0.0,
    **draw: Any,
) -> Prices:
    """Risk-neutral paths whose log price is theta G + volatility W(G), as `Prices`.

    Parameters
    ----------
    grid, count, spot, rate, dividend_yield, **draw
        As for `gbm_paths`.
    volatility, theta : float
        Of the Brownian motion, and its drift.
    nu : float
        The gamma process G has the mean t and the variance nu t.

    Examples
    --------
    >>> keys = {"spot": 100, "volatility": 0.2, "theta": -0.1, "nu": 0.2}
    >>> prices = paths.variance_gamma_paths(paths.even_grid(1, 4), 100_000, **keys)
    >>> round(float(prices.spot[:, -1].mean()))
    100
    """
    check_market(spot, volatility, rate, dividend_yield)
    if not (nu >= 0 and nu * (theta + volatility**2 / 2) < 1):
        raise ValueError(f"nu (theta + volatility^2 / 2) must be below 1, and nu 0 or more: {nu}")
    growth = (rate - dividend_yield) * grid.times
    rule = variance_gamma_rule(spot, growth, grid.clock, volatility, theta, nu)
    return walked(rule, grid, count, draw, own=2)
