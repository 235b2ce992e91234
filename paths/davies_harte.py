"""Exact fractional Gaussian noise, by circulant embedding (Davies and Harte 1987)."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from paths.noise import Draw, in_batches
from paths.philox import Stream
from paths.portable import Array

SERIES_TERMS = 64  # at lag 2 each is half the last
MAX_LENGTH = 2**24


class Covariances(NamedTuple):
    """Over lags 0, 1, 2... A cell's bulge is the path's mean in it, less the mean of its ends."""

    increments: Array
    cross: Array  # of a bulge with an earlier increment
    bulges: Array


def covariances(hurst: float, count: int) -> Covariances:
    """Differences of lag^2H and its integrals. From lag 2 on those cancel, so a series serves."""
    power, near = 2 * hurst, np.arange(-1.0, 3.0)
    curve = np.abs(near) ** power
    once, twice = near * curve / (power + 1), near**2 * curve / (power + 1) / (power + 2)
    bend = np.diff(curve, 2)
    first = [
        bend / 2,
        np.diff(once, 2) / 2 - (curve[2:] - curve[:-2]) / 4,
        (once[2:] - once[:-2] - np.diff(twice, 2) - bend / 4 - curve[1:-1]) / 2,
    ]
    lags = np.arange(2.0, max(count, 2))
    rest, term = np.zeros((3, len(lags))), lags**power
    for j in range(1, SERIES_TERMS):
        term = (term * (power - j + 1) / j / lags[: len(term)])[: int(2 ** (4 + 60 / j))]
        if j % 2:
            rest[1, : len(term)] += term * (1 / (j + 1) - 1 / 2)
        else:
            rest[0, : len(term)] += term
            rest[2, : len(term)] += term * (1 / (j + 2) - 1 / 4)
    return Covariances(*np.concatenate([first, rest], axis=1)[:, :count])


class Embedding(NamedTuple):
    """The weights that colour white noise, frequency by frequency."""

    cells: int
    increments: Array
    cross: Array  # times the imaginary unit
    bulges: Array

    @property
    def size(self) -> int:
        """The normals that a path takes, and as many again for its bulges."""
        return len(self.increments)

    def colour(self, white: Array, more: Array | None = None) -> tuple[Array, Array | None]:
        """Increments and, given `more` normals, bulges: cells x paths, from size x paths.

        Two neighbouring paths are the real and imaginary parts of one transform. The normals are
        overwritten.
        """
        complex_type = np.result_type(white.dtype, np.complex64)

        def weighted(weights: Array, normals: Array) -> Array:
            normals *= np.asarray(weights[:, None].astype(white.dtype), like=white)
            return normals.view(complex_type)

        def transformed(spectrum: Array) -> Array:
            if isinstance(spectrum, np.ndarray):  # SciPy's is thrice as fast in single precision
                return scipy.fft.fft(spectrum, axis=0, overwrite_x=True)[: self.cells].view(
                    white.dtype
                )
            return np.fft.fft(spectrum, axis=0)[: self.cells].copy().view(white.dtype)

        bulges = None
        if more is not None:
            spectrum = weighted(self.cross, white.copy())
            spectrum *= 1j
            spectrum += weighted(self.bulges, more)
            bulges = transformed(spectrum)
        return transformed(weighted(self.increments, white)), bulges


@lru_cache(maxsize=8)
def embedding(cells: int, hurst: float) -> Embedding:
    if not 0 < hurst < 1:
        raise ValueError(f"hurst must lie between 0 and 1, ends excluded, not {hurst}")
    if not 1 <= cells <= MAX_LENGTH:
        raise ValueError(f"steps must be from 1 to {MAX_LENGTH:,}, not {cells:,}")
    half = scipy.fft.next_fast_len(cells)

    def spectrum(lags: Array, sign: int) -> Array:
        # The true covariance in the middle of the row keeps every eigenvalue positive.
        return scipy.fft.ifft(np.r_[lags[:-1], lags[-1] * (sign > 0), sign * lags[-2:0:-1]])

    known = covariances(hurst, half + 1)
    root = np.sqrt(np.maximum(spectrum(known.increments, 1).real, 0))
    cross = np.divide(spectrum(known.cross, -1).imag, root, out=0 * root, where=root > 0)
    own = np.sqrt(np.maximum(spectrum(known.bulges, 1).real - cross**2, 0))
    return Embedding(cells, root, cross, own)


def fractional_noise(count: int, steps: int, *, hurst: float, **draw: Any) -> Array:
    """Exact fractional Gaussian noise of variance 1, paths x steps (Davies and Harte 1987).

    Parameters
    ----------
    count, steps : int
        Of the paths, and in each.
    hurst : float
        H, between 0 and 1.
    **draw
        The keywords of `normals`, but for `stream`.

    Examples
    --------
    >>> paths.fractional_noise(2, 8, hurst=0.7).shape
    (2, 8)
    """
    weights = embedding(steps, hurst)

    def batch(normals: Draw) -> list[Array]:
        return [weights.colour(normals(weights.size, Stream.FRACTIONAL))[0]]

    return in_batches(batch, count, weights.size, **draw)[0].T


def fbm_paths(count: int, steps: int, *, hurst: float, length: float = 1.0, **draw: Any) -> Array:
    """Fractional Brownian motion from 0, with variance t^2H, as paths x (steps + 1).

    Parameters
    ----------
    count, steps : int
        Of the paths, and in each.
    hurst : float
        H, between 0 and 1.
    length : float
        The time of the last point; 1 by default.
    **draw
        The keywords of `normals`, but for `stream`.

    Examples
    --------
    >>> paths.fbm_paths(2, 8, hurst=0.7)[:, 0].tolist()
    [0.0, 0.0]
    """
    if not 0 <= length < math.inf:
        raise ValueError(f"length must be 0 or more, not {length}")
    noise = fractional_noise(count, steps, hurst=hurst, **draw)
    sums = noise.cumsum(axis=1, dtype=np.float64) * (length / steps) ** hurst
    return np.concatenate([np.zeros_like(noise[:, :1]), sums.astype(noise.dtype)], axis=1)
