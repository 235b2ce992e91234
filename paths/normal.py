"""The normal distribution function, times an exponential that may be far out of range by itself."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from paths.portable import Array, exp, where

DEGREE = 20  # gives 13 digits


def cdf(x: Array, log_weight: Array = None) -> Array:
    """exp(log_weight) x N(x). For a row of paths, vector code is ten times as fast as SciPy."""
    if (
        type(x) is np.ndarray
        and x.ndim == 1
        and np.result_type(x, 0.0 if log_weight is None else log_weight) == np.float64
    ):
        weights = np.zeros(len(x)) + (0 if log_weight is None else log_weight)
        _kernel()(weights, np.ascontiguousarray(x, np.float64))
        return weights
    return ndtr(x) if log_weight is None else np.exp(np.minimum(log_weight + log_ndtr(x), 200))


@cache
def _kernel() -> Callable[..., None]:
    from paths.cpu import MAX_EXPONENT, compiled, fit, horner, wide_vectors

    # In t = (z - 4) / (z + 4), the tail times (z + 4) exp(z^2 / 2) is nearly a polynomial.
    def scaled(t: Array) -> Array:
        return 4 / (1 - t) * erfcx(4 * (1 + t) / (1 - t) / np.sqrt(2))

    series = fit(scaled, -1, 1, DEGREE, np.float64)

    def weigh(weights: Array, x: Array) -> None:
        wide_vectors()
        for n in range(len(x)):
            z = min(abs(x[n]), 1e100)
            power, inverse = weights[n] - z * z / 2, 1 / (z + 4)
            tail = exp(power) * inverse * horner(series, (z - 4) * inverse)
            tail = where(power < -MAX_EXPONENT, 0.0, tail)
            weights[n] = where(x[n] > 0, exp(weights[n]) - tail, tail)

    return compiled(weigh, "void(float64[::1], float64[::1])")
