"""Paths that leap, on a GPU: a thread a path."""

from functools import cache

import numpy as np
from numba import cuda

from mc.backends.cuda_kernel import rotated
from mc.backends.tuples import load, store
from mc.simulation.generator import KernelSpec
from mc.simulation.leaps import (
    Ends,
    blank_coarse_step,
    enter,
    finals,
    leap,
    log_level_of,
    matters,
    record_hits,
    stepper,
)
from paths.cuda import Source
from paths.philox import Normals, Stream, four_normals
from paths.portable import Array
from paths.rule import flatten


@cache
def source(spec: KernelSpec) -> Source:
    step, real, fed = stepper(spec), np.dtype(spec.real).type, spec.fed
    blank_state, blank_terms, no_coarse = spec.state, spec.terms, blank_coarse_step(real)
    has_means, has_volumes = (x in spec.streams for x in (Stream.MEAN, Stream.VOLUME))
    price_stream, volume_stream = int(Stream.LEAP), int(Stream.VOLUME_LEAP)
    columns, width, unused = len(flatten(blank_terms)), len(flatten(no_coarse)), (real(0),) * 4

    def walk(
        out: Array, start: Array, table: Array, coarse_steps: Array, barriers: Array, leaps: Array,
        side: int, seed: int, first: int, samples: int, sides: int,
    ) -> None:  # fmt: skip
        thread, count, one, zero = cuda.grid(1), len(coarse_steps) // width - 2, real(1), real(0)
        if thread >= samples * sides:
            return
        mirrored = thread >= samples
        sample, sign = thread - mirrored * samples, -one if mirrored else one
        path, toward = first + sample, sign if side > 0 else -sign
        state, unhit, log_return = load(blank_state, start, 0, 1), 0, zero
        before = now = Ends(zero, zero)
        prices = volumes = unused
        for number in range(count + 1):
            coarse = load(no_coarse, coarse_steps, number * width, 1)
            after = load(no_coarse, coarse_steps, (number + 1) * width, 1)
            if number % 4 == 0:
                prices = unused if fed else four_normals(seed, path, number // 4, price_stream, one)
                if has_volumes:
                    volumes = four_normals(seed, path, number // 4, volume_stream, one)
            z = leaps[min(number, count - 1) * samples + sample] if fed else prices[0]
            ahead = leap(now, Ends(z, volumes[0]), after)
            a, b, c = toward * before.price, toward * now.price, toward * ahead.price
            if matters(log_level_of(barriers, unhit), a, b, c, coarse, after):
                state, begin = enter(state, before, now, sign, coarse), int(coarse.first)
                ends = means = busy = unused
                for offset in range(int(coarse.stop) - begin):
                    if offset % 4 == 0:
                        group = begin + offset // 4
                        ends = four_normals(seed, path, group, 0, one)
                        means = four_normals(seed, path, group, 1, one) if has_means else unused
                        busy = four_normals(seed, path, group, 2, one) if has_volumes else unused
                    terms = load(blank_terms, table, (begin + offset) * columns, 1)
                    state, news = step(
                        state,
                        Normals(ends[0], means[0], busy[0], zero, zero, zero, zero),
                        sign,
                        terms,
                    )
                    unhit = record_hits(out, thread, samples * sides, barriers, unhit, news, terms)
                    log_return = news.log_return
                    ends, means, busy = rotated(ends), rotated(means), rotated(busy)
            else:
                state = load(blank_state, start, 0, 1)
            before, now, prices, volumes = now, ahead, rotated(prices), rotated(volumes)
        store(finals(state, log_return), out, thread, samples * sides)

    signature = f"void({f'{spec.real}[::1], ' * 6}int64, uint64, int64, int64, int64)"
    return Source(walk, signature, (*spec.sources, load, rotated))
