"""CPU kernels over whole arrays. Their callers import this late, to start without Numba.

An intrinsic in a kernel's closure would give it a new cache key in each process, so here they are
globals.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import erfcx

from paths.cpu import MAX_EXPONENT, compiled, fit, horner, wide_vectors
from paths.philox import four_normals
from paths.portable import Array, exp, where

DEGREE = 20  # gives 13 digits


@cache
def normals(real: str) -> Callable[..., None]:
    one = np.dtype(real).type(1)

    def draw(out: Array, seed: int, first: int, stream: int) -> None:
        wide_vectors()
        for group in range(len(out)):
            for path in range(out.shape[2]):
                a, b, c, d = four_normals(seed, first + path, group, stream, one)
                out[group, 0, path], out[group, 1, path] = a, b
                out[group, 2, path], out[group, 3, path] = c, d

    return compiled(draw, f"void({real}[:, :, ::1], uint64, int64, int64)")


@cache
def weighted_cdf() -> Callable[..., None]:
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
