"""The walk on a GPU: a thread a path, with its state in registers."""

from functools import cache

import numpy as np
from numba import cuda

from mc.backends.tuples import load, onward, store
from mc.walk import Program
from paths.cuda import Source
from paths.philox import four_normals
from paths.portable import Array, Real, portable
from paths.rule import flatten


@portable
def rotated(z: tuple[Real, ...]) -> tuple[Real, ...]:
    """Brings the next step's normal to the front. A variable index would leave the registers."""
    return z[1], z[2], z[3], z[0]


@portable
def _four(noise: Array, step: int, steps: int, samples: int, sample: int) -> tuple[Real, ...]:
    here, last = step * samples + sample, (steps - 1) * samples + sample
    second, third = min(here + samples, last), min(here + 2 * samples, last)
    return noise[here], noise[second], noise[third], noise[min(here + 3 * samples, last)]


@cache
def source(program: Program) -> Source:
    advance, has_ended = program.advance(), program.has_ended()
    real, blank_state, blank_terms = np.dtype(program.real).type, program.state, program.terms
    has_means, has_volumes, has_spares = (stream in program.streams for stream in (1, 2, 3))
    fed = program.fed
    unused, plain = (real(np.nan),) * 4, len(flatten(blank_terms))
    columns = plain + program.curves

    def walk(
        out: Array,
        start: Array,
        table: Array,
        fed_ends: Array,
        fed_means: Array,
        seed: int,
        first: int,
        samples: int,
        sides: int,
    ) -> None:
        thread, steps, one = cuda.grid(1), len(table) // columns, real(1)
        if thread >= samples * sides:
            return
        mirrored = thread >= samples
        sample, sign = thread - mirrored * samples, -one if mirrored else one
        path = first + sample
        state = load(blank_state, start, 0, 1)
        for group in range((steps + 3) // 4):
            if fed:
                ends = _four(fed_ends, 4 * group, steps, samples, sample)
                means = _four(fed_means, 4 * group, steps, samples, sample) if has_means else unused
            else:
                ends = four_normals(seed, path, group, 0, one)
                means = four_normals(seed, path, group, 1, one) if has_means else unused
            volumes = four_normals(seed, path, group, 2, one) if has_volumes else unused
            spares = four_normals(seed, path, group, 3, one) if has_spares else unused
            for offset in range(4):
                if 4 * group + offset < steps:
                    row = (4 * group + offset) * columns
                    terms, curves = load(blank_terms, table, row, 1), onward(table, row + plain)
                    z = ends[0], means[0], volumes[0], spares[0]
                    state = advance(state, z, sign, terms, curves)
                ends, means = rotated(ends), rotated(means)
                volumes, spares = rotated(volumes), rotated(spares)
            if has_ended(state):
                break
        store(state[3], out, thread, samples * sides)

    row = f"{program.real}[::1]"
    signature = f"void({f'{row}, ' * 5}uint64, int64, int64, int64)"
    return Source(walk, signature, (*program.sources, load, *[_four] * fed))
