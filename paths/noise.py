"""Arrays of the normals that the engine draws."""

import operator
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from paths.philox import four_normals
from paths.portable import Array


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
    """Standard normals, paths x steps, for the paths numbered from `first` on.

    With `antithetic`, the second half of the rows mirrors the first. With `backend="cuda"` they
    come as a CuPy array, on the current device and stream.
    """
    kind = np.dtype(dtype)
    if kind not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {kind}")
    for name, value, bits in (("seed", seed, 64), ("first", first, 63), ("stream", stream, 32)):
        if not 0 <= operator.index(value) < 2**bits:
            raise ValueError(f"{name} must be a whole number from 0 to 2^{bits} - 1, not {value}")
    if count < 1 or steps < 1:
        raise ValueError(f"count and steps must be at least 1, not {count} and {steps}")
    if antithetic and count % 2:
        raise ValueError(f"count must be even for mirrored pairs, not {count}")
    shape = -(-steps // 4), 4, count // 2 if antithetic else count
    if backend == "cpu":
        drawn = np.empty(shape, kind)
        _kernel(kind.name)(drawn, np.uint64(seed), first, int(stream))
    elif backend == "cuda":
        from paths.devices import require_gpus

        require_gpus()
        from paths import cuda

        drawn = cuda.draw(shape, kind.name, seed, first, int(stream))
    else:
        raise ValueError(f'backend must be "cpu" or "cuda", not {backend!r}')
    rows = drawn.reshape(-1, drawn.shape[-1])[:steps]
    return (np.concatenate([rows, -rows], axis=1) if antithetic else rows).T


@cache
def _kernel(real: str) -> Callable[..., None]:
    from paths.cpu import compiled, wide_vectors

    one = np.dtype(real).type(1)

    def draw(out: Array, seed: int, first: int, stream: int) -> None:
        wide_vectors()
        for group in range(len(out)):
            for path in range(out.shape[2]):
                a, b, c, d = four_normals(seed, first + path, group, stream, one)
                out[group, 0, path], out[group, 1, path] = a, b
                out[group, 2, path], out[group, 3, path] = c, d

    return compiled(draw, f"void({real}[:, :, ::1], uint64, int64, int64)")
