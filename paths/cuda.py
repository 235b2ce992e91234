"""Step functions on a GPU: numba-cuda compiles and launches them, and CuPy owns the memory."""

import math
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import cupy
import numpy as np
from numba import cuda

from paths import portable
from paths.jit import build, implement
from paths.philox import four_normals
from paths.portable import Array

THREADS = 128  # in a CUDA block

# The last launch of a run is small by design.
warnings.filterwarnings("ignore", r".*Grid size \d+ will likely result in GPU under-utilization")

# Under fast maths these are single instructions in single precision, good to about 2^-21.
implement(
    "cuda",
    {"fastmath": True},
    {
        portable.exp: lambda x: lambda x: math.exp(x),
        portable.log: lambda x: lambda x: math.log(x),
        portable.sincos: lambda angle: lambda angle: (math.sin(angle), math.cos(angle)),
    },
)


class Source(NamedTuple):
    """A kernel before it is compiled for a device."""

    function: Callable[..., None]
    signature: str
    uses: tuple[Callable[..., Any], ...] = ()


@cache
def compiled(source: Source, capability: str) -> Any:
    """For the current device, which has this capability: machine code is particular to one."""
    # Without link-time optimisation the device runs the very PTX that the tests inspect.
    return build(partial(cuda.jit, fastmath=True, lto=False), *source, f"cuda {capability}")


def launch(source: Source, threads: int, *arguments: Any, block: int = THREADS) -> None:
    """Queue a kernel on CuPy's current device and stream."""
    device, handle = cupy.cuda.Device(), cupy.cuda.get_current_stream().ptr
    with cuda.gpus[device.id]:
        kernel = compiled(source, device.compute_capability)
        # Views, not copies. Sharing CuPy's stream orders the work, so nothing need wait.
        views = [
            cuda.as_cuda_array(x, sync=False) if isinstance(x, cupy.ndarray) else x
            for x in arguments
        ]
        stream = cuda.external_stream(handle) if handle else 0
        kernel[-(-threads // block), block, stream](*views)


@cache
def draw_source(real: str) -> Source:
    one = np.dtype(real).type(1)

    def draw(out: Array, seed: int, first: int, stream: int) -> None:
        thread, count = cuda.grid(1), out.shape[2]
        group, path = thread // count, thread % count
        if group < out.shape[0]:
            a, b, c, d = four_normals(seed, first + path, group, stream, one)
            out[group, 0, path], out[group, 1, path] = a, b
            out[group, 2, path], out[group, 3, path] = c, d

    return Source(draw, f"void({real}[:, :, ::1], uint64, int64, int64)")


def draw(shape: tuple[int, int, int], real: str, seed: int, first: int, stream: int) -> Array:
    """Normals, as groups of four steps x 4 x paths."""
    out = cupy.empty(shape, real)
    launch(draw_source(real), shape[0] * shape[2], out, np.uint64(seed), first, stream)
    return out
