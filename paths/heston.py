"""Heston's (1993) model, by the integrated-variance scheme of Abi Jaber (2024).

A step's integrated variance is inverse Gaussian: the time at which the variance's own Brownian
motion meets a line. So the variance stays positive with or without Feller's condition, the price is
an exact martingale, and the scheme has a transform of its own, which gives its bias.
"""

from typing import Any, NamedTuple

import numpy as np

from paths.gbm import Move, Prices, check_market, walked
from paths.grid import Grid
from paths.philox import Shocks, fine_uniform
from paths.portable import Array, Real, exp, larger, like, portable, sqrt, where
from paths.rule import Rule

TINY = 1e-24  # keeps 0 / 0 out of a step without variance
LEAST_KAPPA = 1e-7


class Dynamics(NamedTuple):
    """dv = kappa (theta - v) dt + xi sqrt(v) dZ, with correlation rho to the price."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def felt(self, years: Array) -> Array:
        """What a unit of variance now adds to that of so many years."""
        kappa = max(self.kappa, LEAST_KAPPA)
        return -np.expm1(-kappa * years) / kappa

    def mean(self, years: Array) -> Array:
        return self.theta + (self.v0 - self.theta) * np.exp(-self.kappa * years)

    def integral(self, years: Array) -> Array:
        """Of that mean."""
        return self.v0 * self.felt(years) + self.theta * np.maximum(years - self.felt(years), 0)

    def level(self, years: float) -> float:
        """The variance that is usual over a life."""
        return max(float(self.integral(years) / years) if years else self.v0, 1e-12)

    def step_xi(self, clock: Array) -> Array:
        """The scheme lets a shock act from its step's start. This makes it act from the middle."""
        lengths, left = np.diff(clock), clock[-1] - clock[:-1]
        xi = self.xi * self.felt(left - lengths / 2) / np.maximum(self.felt(left), TINY)
        # Past this, a long step with a positive correlation would lose its mean.
        return np.minimum(xi, 0.9 / np.maximum(self.rho * self.felt(lengths), TINY))


class State(NamedTuple):
    noise: Real
    variance: Real
    factor: Real = 0.0  # the variance less its mean, over its usual level


class Terms(NamedTuple):
    spot: Real
    growth: Real  # of the forward, up to the step's start
    drift: Real  # and over the step
    felt: Real  # the step's mean integrated variance is felt x variance + least
    least: Real
    inflow: Real  # kappa x theta x the step's length
    kappa: Real
    xi: Real
    rho: Real
    apart: Real  # the root of 1 - rho^2
    usual: Real  # the mean variance at the step's end
    per_level: Real


@portable
def step(state: State, z: Shocks, terms: Terms) -> tuple[State, Move]:
    zero, half, one, size = like(z.end, 0), like(z.end, 0.5), like(z.end, 1), abs(z.own[0])
    centre = sqrt(terms.felt * state.variance + terms.least + like(one, TINY))
    # Of the two roots of Michael, Schucany and Haas (1976), the normal's sign nearly always picks.
    lean = half * terms.xi * terms.felt * size / centre
    ratio = lean + sqrt(one + lean * lean)
    rises = (z.own[0] > 0) & (half * fine_uniform(z.end) * (one + ratio * ratio) < one)
    deviation = where(rises, centre * ratio, centre / ratio)
    integral, shock = deviation * deviation, deviation * where(rises, size, -size)
    variance = state.variance + (terms.inflow - terms.kappa * integral + terms.xi * shock)
    variance = larger(variance, zero)  # but for rounding, it is
    noise = terms.rho * shock + terms.apart * deviation * z.end - half * integral
    start, move = terms.growth + state.noise, terms.drift + noise
    end, mean = start + move, start + half * move + like(one, 12**-0.5) * deviation * z.mean
    factor = (variance - terms.usual) * terms.per_level
    return State(state.noise + noise, variance, factor), Move(
        end,
        start,
        mean,
        integral,
        terms.spot * exp(end),
        terms.spot * exp(mean + (integral + move * move) * like(one, 1 / 24)),
    )


def heston_rule(spot: float, growth: Array, clock: Array, dynamics: Dynamics) -> Rule:
    """`growth` is the log of forward / spot, at each time of the `clock`."""
    lengths = np.diff(clock)
    terms = Terms(
        spot=spot,
        growth=growth[:-1],
        drift=np.diff(growth),
        felt=dynamics.felt(lengths),
        least=dynamics._replace(v0=0.0).integral(lengths),
        inflow=dynamics.kappa * dynamics.theta * lengths,
        kappa=dynamics.kappa,
        xi=dynamics.step_xi(clock),
        rho=dynamics.rho,
        apart=(1 - dynamics.rho**2) ** 0.5,
        usual=dynamics.mean(clock[1:]),
        per_level=1 / dynamics.level(clock[-1]),
    )
    return Rule(step, State(0.0, dynamics.v0), terms)


def scheme_transform(u: Array, dynamics: Dynamics, clock: Array, xi: Array) -> Array:
    """The log of the mean of (last spot / forward)^u on these steps, each with its own `xi`."""
    v0, kappa, theta, _, rho = dynamics
    constant, weight = 0 * u, 0 * u  # and that of the variance
    for length, own in zip(np.diff(clock)[::-1], xi[::-1], strict=True):
        felt = dynamics.felt(length)
        on_integral, on_shock = (
            (u * (1 - rho**2) - 1) * u / 2 - kappa * weight,
            u * rho + own * weight,
        )
        both = own * felt * on_integral + on_shock
        root = 1 + np.sqrt(1 - 2 * own * felt * both)
        on_mean = 2 * (on_integral + on_shock * both / root) / root
        constant = constant + theta * (on_mean * (length - felt) + weight * kappa * length)
        weight = weight + on_mean * felt
    return constant + weight * v0


def heston_paths(
    grid: Grid,
    count: int,
    *,
    spot: float,
    v0: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
    rate: float = 0.0,
    dividend_yield: float = 0.0,
    **draw: Any,
) -> Prices:
    """Risk-neutral paths of Heston's model, as `Prices`. Their bias falls with the steps' length.

    Parameters
    ----------
    grid, count, spot, rate, dividend_yield, **draw
        As for `gbm_paths`.
    v0, kappa, theta, xi, rho : float
        The variance starts at v0, and follows dv = kappa (theta - v) dt + xi sqrt(v) dZ, with
        correlation rho to the price.

    Examples
    --------
    >>> keys = {"v0": 0.04, "kappa": 2, "theta": 0.04, "xi": 0.5, "rho": -0.7}
    >>> prices = paths.heston_paths(paths.even_grid(1, 12), 100_000, spot=100, **keys)
    >>> round(float(prices.spot[:, -1].mean()))
    100
    """
    check_market(spot, 0, rate, dividend_yield)
    dynamics = Dynamics(v0, kappa, theta, xi, rho)
    if not (all(0 <= each < np.inf for each in dynamics[:4]) and -1 <= rho <= 1):
        raise ValueError(f"rho must lie in [-1, 1], and the others be 0 or more: {dynamics}")
    rule = heston_rule(spot, (rate - dividend_yield) * grid.times, grid.clock, dynamics)
    return walked(rule, grid, count, draw, own=1)
