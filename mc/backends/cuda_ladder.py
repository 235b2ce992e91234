"""A ladder's walk on a GPU: a thread a path."""

from functools import cache

import numpy as np
from numba import cuda

from mc.backends.cuda_kernel import rotated
from mc.backends.tuples import load, store
from mc.ladder import Ends, blank_leg, climb, enter, finals, leap, matters, stepper
from mc.walk import Program
from paths.cuda import Source
from paths.philox import Stream, four_normals
from paths.portable import Array
from paths.rule import flatten


@cache
def source(program: Program) -> Source:
    step, real, fed = stepper(program), np.dtype(program.real).type, program.fed
    blank_state, blank_terms, no_leg = program.state, program.terms, blank_leg(real)
    has_means, has_volumes = (stream in program.streams for stream in (1, 2))
    price_stream, volume_stream = int(Stream.LEAP), int(Stream.VOLUME_LEAP)
    columns, width, unused = len(flatten(blank_terms)), len(flatten(no_leg)), (real(0),) * 4

    def walk(
        out: Array, start: Array, table: Array, legs: Array, rungs: Array, leaps: Array,
        side: int, seed: int, first: int, samples: int, sides: int,
    ) -> None:  # fmt: skip
        thread, count, one, zero = cuda.grid(1), len(legs) // width - 2, real(1), real(0)
        if thread >= samples * sides:
            return
        mirrored = thread >= samples
        sample, sign = thread - mirrored * samples, -one if mirrored else one
        path, toward = first + sample, sign if side > 0 else -sign
        state, rung, log_return = load(blank_state, start, 0, 1), 0, zero
        before = now = Ends(zero, zero)
        prices = volumes = unused
        for number in range(count + 1):
            leg = load(no_leg, legs, number * width, 1)
            after = load(no_leg, legs, (number + 1) * width, 1)
            if number % 4 == 0:
                prices = unused if fed else four_normals(seed, path, number // 4, price_stream, one)
                if has_volumes:
                    volumes = four_normals(seed, path, number // 4, volume_stream, one)
            z = leaps[min(number, count - 1) * samples + sample] if fed else prices[0]
            ahead = leap(now, Ends(z, volumes[0]), after)
            a, b, c = toward * before.price, toward * now.price, toward * ahead.price
            if matters(rungs[2 * rung + 1], a, b, c, leg, after):
                state, begin = enter(state, before, now, sign, leg), int(leg.first)
                ends = means = busy = unused
                for offset in range(int(leg.stop) - begin):
                    if offset % 4 == 0:
                        group = begin + offset // 4
                        ends = four_normals(seed, path, group, 0, one)
                        means = four_normals(seed, path, group, 1, one) if has_means else unused
                        busy = four_normals(seed, path, group, 2, one) if has_volumes else unused
                    terms = load(blank_terms, table, (begin + offset) * columns, 1)
                    state, news = step(state, (ends[0], means[0], busy[0], zero), sign, terms)
                    rung = climb(out, thread, samples * sides, rungs, rung, news, terms)
                    log_return = news.log_return
                    ends, means, busy = rotated(ends), rotated(means), rotated(busy)
            else:
                state = load(blank_state, start, 0, 1)
            before, now, prices, volumes = now, ahead, rotated(prices), rotated(volumes)
        store(finals(state, log_return), out, thread, samples * sides)

    signature = f"void({f'{program.real}[::1], ' * 6}int64, uint64, int64, int64, int64)"
    return Source(walk, signature, (*program.sources, load, rotated))
