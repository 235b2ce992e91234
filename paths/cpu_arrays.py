"""CPU kernels over whole arrays. Their callers import this late, to start without Numba.

An intrinsic in a kernel's closure would give it a new cache key in each process, so here they are
globals.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import erfcx

from paths.cpu import MAX_EXPONENT, clamped, compiled, fit, horner, wide_vectors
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
def normal_terms() -> Callable[..., None]:
    """Adds the terms of `paths.normal` to the first of three rows. The others are x and t."""

    # In t = (z - 4) / (z + 4), the tail times (z + 4) exp(z^2 / 2) is nearly a polynomial.
    def scaled(t: Array) -> Array:
        return 4 / (1 - t) * erfcx(4 * (1 + t) / (1 - t) / np.sqrt(2))

    series = fit(scaled, -1, 1, DEGREE, np.float64)

    def add(rows: Array, terms: Array) -> None:
        wide_vectors()
        found, xs, ts = rows[0], rows[1], rows[2]
        for term in range(len(terms)):
            weight, power, growth = terms[term, 0], terms[term, 1], terms[term, 2]
            slope, offset, drift = terms[term, 3], terms[term, 4], terms[term, 5]
            for n in range(len(xs)):
                x, t = xs[n], ts[n]
                root, above = math.sqrt(t), clamped(slope * x + (offset + drift * t), 1e100)
                log_factor, size = power * x + growth * t, abs(above)
                inverse = 1 / ((size + 4 * root) * root)  # one division serves z and 1 / (z + 4)
                z, inverse = size * (size + 4 * root) * inverse, t * inverse
                exponent = log_factor - z * z / 2
                tail = exp(exponent) * inverse * horner(series, (z - 4) * inverse)
                tail = where(exponent < -MAX_EXPONENT, 0.0, tail)
                found[n] += weight * where(above > 0, exp(log_factor) - tail, tail)

    return compiled(add, "void(float64[:, ::1], float64[:, ::1])")
