"""The walk on a GPU: a thread a path, with its state in registers."""

from functools import cache

import numpy as np
from numba import cuda

from mc.backends.tuples import load, store
from mc.contracts.base import Now
from mc.walk import Program
from paths.cuda import Source
from paths.philox import four_normals
from paths.portable import Array, Real, portable


@portable
def _rotated(z: tuple[Real, ...]) -> tuple[Real, ...]:
    """Brings the next step's normal to the front. A variable index would leave the registers."""
    return z[1], z[2], z[3], z[0]


@cache
def source(program: Program) -> Source:
    advance, has_ended, streams = program.advance(), program.has_ended(), program.streams
    blank_state, _, blank_terms = program.blanks()
    real = np.dtype(program.real).type
    unused = (real(0),) * 4
    columns = sum(map(len, blank_terms[:-1])) + 1

    def walk(
        out: Array, start: Array, table: Array, seed: int, first: int, samples: int, sides: int
    ) -> None:
        thread, steps, one = cuda.grid(1), len(table) // columns, real(1)
        if thread >= samples * sides:
            return
        mirrored = thread >= samples
        path, sign = first + thread - mirrored * samples, -one if mirrored else one
        state = load(blank_state, start, 0, 1)
        for group in range((steps + 3) // 4):
            ends, means, volumes = four_normals(seed, path, group, 0, one), unused, unused
            if streams > 1:
                means = four_normals(seed, path, group, 1, one)
            if streams > 2:
                volumes = four_normals(seed, path, group, 2, one)
            for offset in range(4):
                if 4 * group + offset < steps:
                    terms = load(blank_terms, table, (4 * group + offset) * columns, 1)
                    state = advance(state, (ends[0], means[0], volumes[0]), sign, terms)
                ends, means, volumes = _rotated(ends), _rotated(means), _rotated(volumes)
            if has_ended(state):
                break
        store(state[3], out, thread, samples * sides)

    row = f"{program.real}[::1]"
    signature = f"void({row}, {row}, {row}, uint64, int64, int64, int64)"
    return Source(walk, signature, (*program.steps, advance, load, Now))
