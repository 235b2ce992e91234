"""Random numbers as a pure function of (seed, path, step, stream)."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from paths.portable import Real, Word, like, log, portable, sincos, sqrt, where

i32, u32, u64 = np.int32, np.uint32, np.uint64
LOW, HALF = u64(0xFFFFFFFF), u64(32)


class Stream(IntEnum):
    """Each source of noise has its own stream, so that using one leaves the others unchanged."""

    END = 0  # where a step ends
    MEAN = 1  # its average, given both ends
    VOLUME = 2
    SPARE = 3  # for a contract's own use
    FRACTIONAL = 4  # this and the next are drawn for whole paths, not step by step
    FRACTIONAL_MEAN = 5
    LEAP = 6  # this and the next are drawn once for a run of steps
    VOLUME_LEAP = 7
    MODEL_1 = 8  # these three are for a model's own use, step by step
    MODEL_2 = 9
    MODEL_3 = 10


MODEL_STREAMS = (Stream.MODEL_1, Stream.MODEL_2, Stream.MODEL_3)
STEP_STREAMS = (Stream.END, Stream.MEAN, Stream.VOLUME, Stream.SPARE, *MODEL_STREAMS)


class Normals(NamedTuple):
    """One step's, from each of the `STEP_STREAMS`."""

    end: Real
    mean: Real
    volume: Real
    spare: Real
    model_1: Real
    model_2: Real
    model_3: Real


class Shocks(NamedTuple):
    """Those of a step's normals that a model's rule takes."""

    end: Real
    mean: Real
    own: tuple[Real, ...] = ()


@portable
def philox(c0: Word, c1: Word, c2: Word, c3: Word, k0: Word, k1: Word) -> tuple[Word, ...]:
    """Philox4x32-10 (Salmon et al. 2011): four random words from a counter and a key."""
    # The words ride in 64-bit lanes, whose low halves a CPU multiplies without any shuffle.
    c0, c1, c2, c3, k0, k1 = u64(c0), u64(c1), u64(c2), u64(c3), u64(k0), u64(k1)
    for _ in range(10):
        p, q = (c0 & LOW) * u64(0xD2511F53), (c2 & LOW) * u64(0xCD9E8D57)
        c0, c1, c2, c3 = (q >> HALF) ^ c1 ^ k0, q, (p >> HALF) ^ c3 ^ k1, p
        k0, k1 = k0 + u64(0x9E3779B9), k1 + u64(0xBB67AE85)
    return u32(c0 & LOW), u32(c1 & LOW), u32(c2 & LOW), u32(c3 & LOW)


@portable
def words(seed: int, path: int, group: int, stream: int) -> tuple[Word, ...]:
    """The bits for one stream of one path, in steps 4 x group to 4 x group + 3."""
    key, index = u64(seed), u64(path)
    return philox(index & LOW, index >> HALF, group, stream, key & LOW, key >> HALF)


@portable
def normal_pair(a: Word, b: Word, one: Real) -> tuple[Real, Real]:
    """Two standard normals by Box and Muller, in the precision of `one`."""
    # Numba widens integer arithmetic to 64 bits: each cast keeps the lanes narrow.
    uniform = (like(one, i32(a >> u32(1))) + like(one, 0.5)) * like(one, 2.0**-31)  # never 0
    radius = sqrt(abs(like(one, 2) * log(uniform)))
    sine, cosine = sincos(like(one, i32(b << u32(1))) * like(one, math.pi / 2**32))
    return radius * sine, radius * where(i32(b) >= 0, cosine, -cosine)


@portable
def fine_uniform(z: Real) -> Real:
    """A uniform from a normal's later digits. To a smooth function, the two are independent."""
    waves = like(z, 32) * abs(z)
    return abs(like(z, 2) * (waves - like(z, i32(waves))) - like(z, 1))


@portable
def four_normals(seed: int, path: int, group: int, stream: int, one: Real) -> tuple[Real, ...]:
    a, b, c, d = words(seed, path, group, stream)
    return normal_pair(a, b, one) + normal_pair(c, d, one)
