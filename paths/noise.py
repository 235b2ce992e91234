"""Arrays of the normals that the engine draws."""

import operator
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from paths.devices import require_gpus, usable
from paths.portable import Array

Draw = Callable[[int, int], Array]  # from steps and a stream to normals, steps x paths
CACHED, HELD = 2**18, 2**23  # numbers in a batch: within a CPU's cache, and at most
NARROW, WIDE = 128, 1024  # paths in a batch: enough to fill a CPU's vectors, and at most


def normals(
    count: int,
    steps: int,
    *,
    seed: int = 0,
    stream: int = 0,
    first: int = 0,
    antithetic: bool = False,
    dtype: DTypeLike = np.float64,
    backend: str = "cpu",
) -> Array:
    """The standard normals that the engine draws, as paths x steps.

    Each is a pure function of its seed, path, step and stream.

    Parameters
    ----------
    count, steps : int
        Of the paths, and in each.
    seed, stream, first : int
        The last is the number of the first path. All are 0 by default.
    antithetic : bool
        Whether the second half of the rows mirrors the first.
    dtype : dtype
        float64, the default, or float32.
    backend : str
        "cpu", the default, or "cuda" for a CuPy array on the current device and stream.

    Examples
    --------
    >>> bool((paths.normals(5, 3)[4] == paths.normals(1, 3, first=4)[0]).all())
    True
    """
    kind = np.dtype(dtype)
    if kind not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {kind}")
    for name, value, bits in (("seed", seed, 64), ("first", first, 63), ("stream", stream, 32)):
        if not 0 <= operator.index(value) < 2**bits:
            raise ValueError(f"{name} must be a whole number from 0 to 2^{bits} - 1, not {value}")
    shape = -(-steps // 4), 4, _independent(count, steps, antithetic)
    if backend == "cpu":
        from paths import cpu_arrays

        drawn = np.empty(shape, kind)
        cpu_arrays.normals(kind.name)(drawn, np.uint64(seed), first, int(stream))
    elif backend == "cuda":
        drawn = _cuda().draw(shape, kind.name, seed, first, int(stream))
    else:
        raise ValueError(f'backend must be "cpu" or "cuda", not {backend!r}')
    rows = drawn.reshape(-1, drawn.shape[-1])[:steps]
    return (np.concatenate([rows, -rows], axis=1) if antithetic else rows).T


@cache
def _cuda() -> Any:
    """`paths.cuda`, once it is known that there is a GPU for it."""
    usable(require_gpus())
    from paths import cuda

    return cuda


def batch_width(size: int, backend: str) -> int:
    """How many paths of so many normals are made at once: a power of two."""
    wanted = WIDE if backend == "cuda" else min(max(CACHED // size, NARROW), WIDE)
    return 1 << (max(min(wanted, HELD // size), 2).bit_length() - 1)


def in_batches(
    make: Callable[[Draw], Iterable[Array]],
    count: int,
    size: int,
    *,
    first: int = 0,
    antithetic: bool = False,
    **draw: Any,
) -> list[Array]:
    """Arrays of steps x paths that `make` derives, linearly, from `size` normals a path.

    Batches are even, and fixed in advance, so a path's bits do not depend on who else is drawn.
    """
    drawn = _independent(count, size, antithetic)
    out: list[Array] = []
    width = batch_width(size, draw.get("backend", "cpu"))
    for start in range(first - first % width, first + drawn, width):

        def batch(steps: int, stream: int, start: int = start) -> Array:
            return normals(width, steps, stream=stream, first=start, **draw).T

        parts = list(make(batch))
        if (start, width) == (first, count) and not antithetic:
            return [part if part.flags.c_contiguous else part.copy() for part in parts]
        out = out or [np.empty((len(part), count), part.dtype, like=part) for part in parts]
        low, high = max(start, first), min(start + width, first + drawn)
        for whole, part in zip(out, parts, strict=True):
            whole[:, low - first : high - first] = part[:, low - start : high - start]
    for whole in out if antithetic else ():
        whole[:, drawn:] = -whole[:, :drawn]
    return out


def _independent(count: int, steps: int, antithetic: bool) -> int:
    if count < 1 or steps < 1:
        raise ValueError(f"count and steps must be at least 1, not {count} and {steps}")
    if antithetic and count % 2:
        raise ValueError(f"count must be even for mirrored pairs, not {count}")
    return count // 2 if antithetic else count
