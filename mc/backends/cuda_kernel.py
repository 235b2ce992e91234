"""A path generator on a GPU: a thread a path, with its state in registers."""

from functools import cache

import cupy
import numpy as np
from numba import cuda

from mc.backends.tuples import load, onward, picker, store
from mc.simulation.generator import KernelSpec, PathGenerator
from mc.simulation.stored import Series, StoredPaths
from paths.cuda import Source, launch
from paths.philox import STEP_STREAMS, Normals, four_normals
from paths.portable import Array, Real, portable
from paths.rule import flatten
from paths.window import Recent


@portable
def rotated(z: tuple[Real, ...]) -> tuple[Real, ...]:
    """Brings the next step's normal to the front. A variable index would leave the registers."""
    return z[1], z[2], z[3], z[0]


@portable
def _four(noise: Array, step: int, steps: int, samples: int, sample: int) -> tuple[Real, ...]:
    here, last = step * samples + sample, (steps - 1) * samples + sample
    second, third = min(here + samples, last), min(here + 2 * samples, last)
    return noise[here], noise[second], noise[third], noise[min(here + 3 * samples, last)]


def outcomes(generator: PathGenerator, span: range, tables: list[Array], fed: list[Array]) -> Array:
    """Rows x sides x samples: the contract's final state, or the series of stored paths."""
    stores, sides = isinstance(generator, StoredPaths), generator.sides
    rows = len(Series._fields) * len(generator.table) if stores else generator.outcomes
    out = cupy.empty(rows * sides * len(span), generator.spec.real)
    ring = cupy.empty(max(generator.ring_size * sides * len(span), 1), out.dtype)
    numbers = np.uint64(generator.seed), span.start, len(span), sides
    launch(source(generator.spec, stores), sides * len(span), out, ring, *tables, *fed, *numbers)
    return out.reshape(rows, sides, len(span))


@cache
def source(spec: KernelSpec, stores: bool = False) -> Source:
    advance, observe, has_ended = spec.advance(), spec.observe(), spec.has_ended()
    real, blank_state, blank_terms = np.dtype(spec.real).type, spec.state, spec.terms
    has, stream = (
        Normals._make(x)
        for x in ([s in spec.streams for s in STEP_STREAMS], map(int, STEP_STREAMS))
    )
    has_means, has_volumes, has_spares = has.mean, has.volume, has.spare
    has_first, has_second, has_third = has.model_1, has.model_2, has.model_3
    fed, spares_are_fed = spec.fed, spec.fed_spares
    unused, plain = (real(np.nan),) * 4, len(flatten(blank_terms))
    columns, width = plain + spec.curves, len(flatten(blank_state))
    keep, fields = picker(spec.kept_rows), len(spec.kept)

    def walk(
        out: Array,
        ring: Array,
        start: Array,
        table: Array,
        fed_ends: Array,
        fed_means: Array,
        fed_spares: Array,
        seed: int,
        first: int,
        samples: int,
        sides: int,
    ) -> None:
        thread, steps, one = cuda.grid(1), len(table) // columns, real(1)
        paths = samples * sides
        if thread >= paths:
            return
        mirrored = thread >= samples
        sample, sign = thread - mirrored * samples, -one if mirrored else one
        path = first + sample
        ring_size = len(start) - width if fields else 0
        slots, head = max(ring_size // max(fields, 1), 1), 0
        for cell in range(ring_size):
            ring[cell * paths + thread] = start[cell]
        state = load(blank_state, start, ring_size, 1)
        for group in range((steps + 3) // 4):
            if fed:
                ends = _four(fed_ends, 4 * group, steps, samples, sample)
                means = _four(fed_means, 4 * group, steps, samples, sample) if has_means else unused
            else:
                ends = four_normals(seed, path, group, stream.end, one)
                means = four_normals(seed, path, group, stream.mean, one) if has_means else unused
            volumes = four_normals(seed, path, group, stream.volume, one) if has_volumes else unused
            if spares_are_fed:
                spares = _four(fed_spares, 4 * group, steps, samples, sample)
            else:
                spares = (
                    four_normals(seed, path, group, stream.spare, one) if has_spares else unused
                )
            firsts = four_normals(seed, path, group, stream.model_1, one) if has_first else unused
            seconds = four_normals(seed, path, group, stream.model_2, one) if has_second else unused
            thirds = four_normals(seed, path, group, stream.model_3, one) if has_third else unused
            for offset in range(4):
                if 4 * group + offset < steps:
                    row = (4 * group + offset) * columns
                    terms, curves = load(blank_terms, table, row, 1), onward(table, row + plain)
                    z = Normals(
                        ends[0], means[0], volumes[0], spares[0], firsts[0], seconds[0], thirds[0]
                    )
                    if stores:
                        state, now = observe(state, z, sign, terms)
                        series = Series(now.spot, now.average, now.volume, now.level)
                        store(series, out, (4 * group + offset) * paths + thread, steps * paths)
                    else:
                        window = Recent(onward(ring, thread), paths, head, slots, fields)
                        state = advance(state, z, sign, terms, curves, window)
                        if fields:
                            store(keep(state), ring, head * fields * paths + thread, paths)
                            head = 0 if head + 1 == slots else head + 1
                ends, means = rotated(ends), rotated(means)
                volumes, spares = rotated(volumes), rotated(spares)
                firsts, seconds, thirds = rotated(firsts), rotated(seconds), rotated(thirds)
            if has_ended(state):
                break
        if not stores:
            store(state.contract, out, thread, paths)

    row = f"{spec.real}[::1]"
    signature = f"void({f'{row}, ' * 7}uint64, int64, int64, int64)"
    return Source(walk, signature, (*spec.sources, Series, load, *[_four] * fed))
