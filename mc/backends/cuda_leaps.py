"""Paths that leap, on a GPU.

Only a few paths need the steps of any one coarse step, so with a thread a path most of a warp would
idle. A warp therefore owns a pool of paths. They all leap, those that matter are listed, and the
threads share that list. No path's outcome depends on its place in the list.
"""

from functools import cache

import cupy
import numpy as np
from numba import cuda

from mc.backends.cuda_kernel import rotated
from mc.backends.tuples import load, store
from mc.simulation.generator import KernelSpec
from mc.simulation.leaps import (
    Ends,
    LeapGenerator,
    blank_coarse_step,
    encounter,
    enter,
    finals,
    hedge_row,
    leap,
    log_level_of,
    matters,
    pay,
    record_hits,
    stepper,
)
from mc.simulation.overshoot import gain
from paths.cuda import Source, launch
from paths.philox import Normals, Stream, four_normals
from paths.portable import Array, portable
from paths.rule import flatten

WARP = 32  # threads, and here a whole CUDA block, so that none waits for another warp
POOL = 256  # paths: eight a thread
TWO_POOLS = 2 * POOL


def outcomes(generator: LeapGenerator, span: range, tables: list[Array], fed: Array) -> Array:
    spec, sides, samples = generator.spec, generator.sides, len(span)
    out = cupy.zeros(generator.outcomes * sides * samples, spec.real)
    kept = cupy.empty(len(generator.start) * sides * samples, spec.real)
    numbers = generator.side, np.uint64(generator.seed), span.start, samples
    threads = WARP * -(-sides * samples // POOL)
    launch(source(spec, sides), threads, out, kept, *tables, fed, *numbers, block=WARP)
    return out.reshape(generator.outcomes, sides, samples)


@cache
def source(spec: KernelSpec, sides: int) -> Source:
    step, real, fed = stepper(spec), np.dtype(spec.real).type, spec.fed
    blank_state, blank_terms, no_coarse = spec.state, spec.terms, blank_coarse_step(real)
    has_means, has_volumes = (x in spec.streams for x in (Stream.MEAN, Stream.VOLUME))
    price_stream, volume_stream = int(Stream.LEAP), int(Stream.VOLUME_LEAP)
    columns, width, unused = len(flatten(blank_terms)), len(flatten(no_coarse)), (real(0),) * 4
    state_size, one, zero = len(flatten(blank_state)), real(1), real(0)
    # Shared memory holds rows over the pool's samples: the price's, and then any of the volume's.
    pool, parts = POOL // sides, 2 if has_volumes else 1
    ring_size, drawn_size = 3 * parts * pool, 4 * parts * pool

    @portable
    def read(rows: Array, row: int, member: int) -> Ends:
        volume = load(zero, rows, (row * parts + 1) * pool + member, 1) if has_volumes else zero
        return Ends(load(zero, rows, row * parts * pool + member, 1), volume)

    @portable
    def write(ends: Ends, rows: Array, row: int, member: int) -> None:
        store(ends.price, rows, row * parts * pool + member, 1)
        if has_volumes:
            store(ends.volume, rows, (row * parts + 1) * pool + member, 1)

    @portable
    def draw_four_leaps(drawn: Array, member: int, seed: int, path: int, group: int) -> None:
        if not fed:
            store(four_normals(seed, path, group, price_stream, one), drawn, member, parts * pool)
        if has_volumes:
            volumes = four_normals(seed, path, group, volume_stream, one)
            store(volumes, drawn, pool + member, parts * pool)

    def walk(
        out: Array, kept: Array, start: Array, table: Array, coarse_steps: Array, barriers: Array,
        leaps: Array, side: int, seed: int, first: int, samples: int,
    ) -> None:  # fmt: skip
        ring = cuda.shared.array(ring_size, real)  # the states at three ends of coarse steps
        drawn = cuda.shared.array(drawn_size, real)  # the normals of four leaps
        unhit = cuda.shared.array(POOL, np.int32)  # each path's next barrier
        walked = cuda.shared.array(POOL, np.int32)  # and the last coarse step that it filled in
        shifts = cuda.shared.array(TWO_POOLS, real)  # after dividends: now, and in the next one
        chosen, total = cuda.shared.array(POOL, np.int16), cuda.shared.array(1, np.int32)
        thread, base, paths = cuda.threadIdx.x, cuda.blockIdx.x * pool, sides * samples
        members, count = min(pool, samples - base), len(coarse_steps) // width - 2
        for slot in range(thread, POOL, WARP):
            unhit[slot], walked[slot], shifts[slot], shifts[POOL + slot] = 0, -1, zero, zero
        for cell in range(thread, ring_size, WARP):
            ring[cell] = zero
        before, now, ahead = 0, 1, 2  # rows of the ring

        for number in range(count + 1):
            coarse = load(no_coarse, coarse_steps, number * width, 1)
            after = load(no_coarse, coarse_steps, (number + 1) * width, 1)
            if thread == 0:
                total[0] = 0
            cuda.syncthreads()

            for member in range(thread, members, WARP):
                if number % 4 == 0:
                    draw_four_leaps(drawn, member, seed, first + base + member, number // 4)
                z = read(drawn, number % 4, member)
                if fed:
                    z = Ends(leaps[min(number, count - 1) * samples + base + member], z.volume)
                a, b = read(ring, before, member), read(ring, now, member)
                c = leap(b, z, after)
                write(c, ring, ahead, member)
                for mirrored in range(sides):
                    slot, toward = mirrored * pool + member, real(-side if mirrored else side)
                    limit = log_level_of(barriers, unhit[slot])
                    shift = shifts[slot] = later = shifts[POOL + slot]
                    if after.payout.row > 0:
                        noise = -b.price if mirrored else b.price
                        row = len(out) - int(after.payout.row) * paths
                        out[row + mirrored * samples + base + member], later = pay(
                            noise, shift, after.payout
                        )
                        shifts[POOL + slot] = later
                    if matters(
                        limit - real(side) * shift,
                        limit - real(side) * later,
                        toward * a.price,
                        toward * b.price,
                        toward * c.price,
                        coarse,
                        after,
                    ):
                        chosen[cuda.atomic.add(total, 0, 1)] = slot
            cuda.syncthreads()

            begin = int(coarse.first)
            for place in range(thread, total[0], WARP):
                slot = chosen[place]
                mirrored, member = slot // pool, slot % pool
                sign, path = -one if mirrored else one, first + base + member
                column, barrier = mirrored * samples + base + member, unhit[slot]
                if walked[slot] == number - 1:
                    state = load(blank_state, kept, column * state_size, 1)
                else:
                    state = load(blank_state, start, 0, 1)
                a, b = read(ring, before, member), read(ring, now, member)
                state, log_return = enter(state, a, b, sign, shifts[slot], coarse), zero
                ends = means = busy = unused
                for offset in range(int(coarse.stop) - begin):
                    if offset % 4 == 0:
                        group = begin + offset // 4
                        ends = four_normals(seed, path, group, 0, one)
                        means = four_normals(seed, path, group, 1, one) if has_means else unused
                        busy = four_normals(seed, path, group, 2, one) if has_volumes else unused
                    terms = load(blank_terms, table, (begin + offset) * columns, 1)
                    normals = Normals(ends[0], means[0], busy[0], zero, zero, zero, zero)
                    state, news = step(state, normals, sign, terms)
                    near = barrier
                    while news.hedged_up_to > log_level_of(barriers, near):
                        hedge = gain(encounter(barriers, near, news, terms))
                        out[hedge_row(near) * paths + column] += hedge
                        near += 1
                    barrier = record_hits(out, column, paths, barriers, barrier, news, terms)
                    log_return = news.log_return
                    ends, means, busy = rotated(ends), rotated(means), rotated(busy)
                unhit[slot], walked[slot] = barrier, number
                if number < count:
                    store(state, kept, column * state_size, 1)
                else:
                    store(finals(state, log_return), out, column, paths)
            cuda.syncthreads()
            before, now, ahead = now, ahead, before

    signature = f"void({f'{spec.real}[::1], ' * 7}int64, uint64, int64, int64)"
    return Source(walk, signature, (*spec.sources, load, rotated, gain))
