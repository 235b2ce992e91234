"""Scrambled Sobol points that set a path's broad shape, through a Brownian bridge.

Sample n is point n // STRANDS of scramble n % STRANDS, so the strands of an estimate are
independent. Inside the bridge's finest parts, the steps keep their usual random numbers.
"""

from collections import deque
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from paths.noise import normals
from paths.portable import Array

DIMENSIONS, BITS = 32, 32


class Sobol(NamedTuple):
    deviations: Array  # of each step
    stream: int
    scrambles: int
    seed: int
    real: str

    def normals(self, span: range, backend: str) -> Array:
        """Steps x samples, each standard normal."""
        steps = len(self.deviations)
        width = -(-steps // DIMENSIONS)
        variances = np.pad(self.deviations**2, (0, -steps % width)).reshape(-1, width)
        own = self.usual(variances.size, span, backend, self.stream)
        if backend == "cuda":
            from paths import cuda_sobol

            return cuda_sobol.shaped(own, span, variances, self.scrambles, self.seed)[:steps]
        points = ndtri((_points(len(variances), span, self.scrambles, self.seed) + 0.5) / 2**BITS)
        parts = bridged(points, variances.sum(axis=1)).astype(self.real)
        share = shares(variances)[..., None].astype(self.real)
        own = own.reshape(*variances.shape, -1)
        own = own + share * (parts - (share * own).sum(axis=1))[:, None]
        return own.reshape(-1, len(span))[:steps]

    def usual(self, steps: int, span: range, backend: str, stream: int) -> Array:
        keys: dict[str, Any] = {"seed": self.seed, "first": span.start, "dtype": self.real}
        return normals(len(span), steps, stream=stream, backend=backend, **keys).T


def shares(variances: Array) -> Array:
    """Each step's weight in its part's normal, from their variances as parts x steps."""
    totals = variances.sum(axis=1, keepdims=True)
    return np.sqrt(variances / np.where(totals > 0, totals, 1))


def bridged(points: Array, variances: Array) -> Array:
    """Each part's normal. The first row sets their sum, and each further one halves a stretch."""
    found, rows = np.empty_like(points), iter(points)
    stretches = deque([(0, len(variances), next(rows))])
    while stretches:
        first, stop, z = stretches.popleft()
        if stop - first == 1:
            found[first] = z
            continue
        middle, new = (first + stop) // 2, next(rows)
        angle = np.arctan2(
            variances[middle:stop].sum() ** 0.5, variances[first:middle].sum() ** 0.5
        )
        stretches.append((first, middle, np.cos(angle) * z + np.sin(angle) * new))
        stretches.append((middle, stop, np.sin(angle) * z - np.cos(angle) * new))
    return found


def _points(dimensions: int, span: range, scrambles: int, seed: int) -> Array:
    """Dimensions x samples, as integers."""
    numbers = np.arange(span.start // scrambles, -(-span.stop // scrambles))
    points = np.repeat(shifts(dimensions, scrambles, seed)[None], len(numbers), axis=0)
    for bit in range(bits_of(span, scrambles)):
        points[numbers >> bit & 1 > 0] ^= scrambled(bit, dimensions, scrambles, seed)
    first = span.start % scrambles
    return points.swapaxes(0, 1).reshape(dimensions, -1)[:, first : first + len(span)]


def bits_of(span: range, scrambles: int) -> int:
    """How many the numbers of these samples' points take."""
    return min((span[-1] // scrambles).bit_length(), BITS - 1)


def shifts(dimensions: int, scrambles: int, seed: int) -> Array:
    return _scramble(dimensions, scrambles, seed)[-1]


@lru_cache(maxsize=4)
def _scramble(dimensions: int, scrambles: int, seed: int) -> Array:
    """The columns of random triangular matrices (Matousek 1998), and then a digital shift."""
    words = np.random.default_rng(seed).integers(
        2**BITS, size=(BITS + 1, dimensions, scrambles), dtype=np.uint32
    )
    diagonal = (1 << np.arange(BITS, dtype=np.uint32))[:, None, None]
    words[:-1] = diagonal | (words[:-1] & (diagonal - 1))
    return words


@lru_cache(maxsize=4 * BITS)
def scrambled(bit: int, dimensions: int, scrambles: int, seed: int) -> Array:
    """What one bit of its number does to a point, as dimensions x scrambles."""
    digits = _direction(bit)[:dimensions] >> np.arange(BITS, dtype=np.uint32)[:, None] & 1
    return np.bitwise_xor.reduce(_scramble(dimensions, scrambles, seed)[:-1] * digits[..., None])


@cache
def _direction(bit: int) -> Array:
    """SciPy's direction numbers. Its own scrambles would have to be drawn in order."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(DIMENSIONS, scramble=False, bits=BITS)
    sequence.fast_forward(2 ** (bit + 1) - 1)  # the point whose Gray code has this bit alone
    return (sequence.random(1)[0] * 2**BITS).astype(np.uint32)
