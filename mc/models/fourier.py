"""A vanilla option from the transform of the log price, by the integral of Lewis (2001)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from paths.portable import Array

LOWEST, HIGHEST = -28.0, 26.0  # of the log of the frequency
SETTLED = 1e-11  # of the forward
MOST_POINTS = 2**20


class Transform(NamedTuple):
    """`log(u)` is the log of the mean of (last spot / forward)^u, for complex u."""

    log: Callable[[Array], Array]
    # Given, the transform tends to exp(drift x u) times a power, and the path may leave the axis.
    drift: float | None = None


class Integral(NamedTuple):
    value: float
    error: float


def capped_mean(transform: Transform, log_strike: float, settled: float = SETTLED) -> Integral:
    """The mean of min(last spot, strike), where both are over the forward.

    A call is 1 less this, and a put the strike less this.
    """

    def terms(logs: Array, angle: float) -> Array:
        x = np.exp(logs + 1j * angle)
        with np.errstate(all="ignore"):
            exponent = transform.log(0.5 + 1j * x) + (0.5 - 1j * x) * log_strike
            return np.nan_to_num(np.exp(exponent) * x / (x * x + 0.25) / math.pi, nan=0, posinf=9e9)

    step, angle = 0.25, 0.0
    logs = np.arange(LOWEST, HIGHEST, step)
    if transform.drift is not None:  # off the axis, what would oscillate for ever dies out
        side = math.copysign(1, transform.drift - log_strike)
        tame = (x for x in (0.4, 0.1, 0.02) if np.abs(terms(logs, side * x)).max() < 10)
        angle = side * next(tame, 0.0)
    values = terms(logs, angle)
    logs = logs[: 2 + np.flatnonzero(np.abs(values) > 1e-18).max(initial=0)]
    total, error, calm = step * float(values.real.sum()), math.inf, 0
    while calm < 2 and len(logs) < MOST_POINTS:
        step /= 2
        finer = total / 2 + step * float(terms(logs + step, angle).real.sum())
        logs, error, total = np.r_[logs, logs + step], abs(finer - total), finer
        calm = calm + 1 if error < settled else 0
    return Integral(total, error)
