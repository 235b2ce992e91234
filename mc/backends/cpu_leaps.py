"""Leaps as vector code: all paths leap, and those that matter are gathered in tiles."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.extending import register_jitable

from mc.backends.cpu_kernel import LANES, aligned, drawing
from mc.backends.tuples import inline_load as load
from mc.backends.tuples import inline_store as store
from mc.backends.tuples import leaf
from mc.simulation.generator import KernelSpec
from mc.simulation.leaps import (
    CoarseStep,
    Ends,
    LeapGenerator,
    blank_coarse_step,
    blank_news,
    encounter,
    enter,
    finals,
    hedge_row,
    leap,
    level_of,
    log_level_of,
    matters,
    pay,
    record_hits,
    stepper,
)
from mc.simulation.overshoot import Encounter, gain
from paths.cpu import compiled, wide_vectors
from paths.jit import CALLED
from paths.philox import STEP_STREAMS, Normals, Stream
from paths.portable import Array, larger, like, portable
from paths.rule import flatten

# Inlined in its three places, it would take a second longer to compile, and be no faster.
draw = register_jitable(**CALLED)(drawing())


def workspace(generator: LeapGenerator, out: Array) -> tuple[tuple[Array, ...], ...]:
    """The kernel's own arrays: those over all paths, and those over a tile's lanes."""
    real, (sides, count, _), coarse_steps = out.dtype, out.shape, generator.coarse_steps
    paths, width = sides * count, len(flatten(generator.spec.state))
    drawn, ends = np.zeros((2, 4, count + -count % LANES), real), np.zeros((3, 2, count), real)
    limit = np.full(paths, log_level_of(generator.tables[-1], 0), real)
    shifts, kept = np.zeros((2, paths), real), np.empty(paths * width, real)
    unhit, walked = np.zeros(paths, np.int64), np.full(paths, -1, np.int32)
    wanted, chosen = np.empty(paths, np.int8), np.empty(paths + 1, np.uint32)
    longest = int((coarse_steps[:, 1] - coarse_steps[:, 0]).max())
    news, queue = (len(flatten(x)) for x in (blank_news(float), _blank_encounter(generator.spec)))
    rows = width, 1, 2, 4 * len(STEP_STREAMS), news * longest, queue
    lanes = [aligned(each * LANES, real) for each in rows]
    return (
        (out.reshape(-1), drawn, ends, limit, shifts, kept, unhit, walked, wanted, chosen),
        (*lanes, aligned(4 * LANES, np.uint32), *np.zeros((2, LANES), np.int64)),
    )


@portable
def _leap_all(ends: Array, number: int, prices: Array, volumes: Array, coarse: CoarseStep) -> None:
    """`ends` holds the states at three ends of coarse steps, in a ring."""
    now, ahead = ends[(number + 1) % 3], ends[(number + 2) % 3]
    for n in range(ends.shape[2]):
        ahead[0, n], ahead[1, n] = leap(
            Ends(now[0, n], now[1, n]), Ends(prices[n], volumes[n]), coarse
        )


@portable
def _pay_all(out: Array, shifts: Array, noise: Array, coarse: CoarseStep) -> None:
    """`shifts` holds those of this coarse step and of the next, whose dividend this is."""
    row, count = out.shape[2] - int(coarse.payout.row), len(noise)
    for side in range(len(out)):
        sign, now, later = (
            like(noise[0], 1 - 2 * side),
            shifts[0, side * count :],
            shifts[1, side * count :],
        )
        for n in range(count):
            out[side, n, row], later[n] = pay(sign * noise[n], now[n], coarse.payout)


@portable
def _choose(
    chosen: Array,
    wanted: Array,
    limits: Array,
    shifts: Array,
    ends: Array,
    number: int,
    side: int,
    this: CoarseStep,
    following: CoarseStep,
) -> int:
    """List the paths whose steps in this coarse one matter, and count them."""
    count = ends.shape[2]
    before, now, ahead = ends[number % 3, 0], ends[(number + 1) % 3, 0], ends[(number + 2) % 3, 0]
    for first in range(0, len(limits), count):
        sign, some, own = like(now[0], -side if first else side), wanted[first:], limits[first:]
        up, shift, later = like(sign, side), shifts[0, first:], shifts[1, first:]
        for n in range(count):
            some[n] = matters(
                own[n] - up * shift[n],
                own[n] - up * later[n],
                sign * before[n],
                sign * now[n],
                sign * ahead[n],
                this,
                following,
            )
    total = 0
    for path in range(len(limits)):
        store(path, chosen, total, 1)
        total += wanted[path]
    return total


def _hedge(out: Array, cells: Array, queue: Array, blank: Encounter, count: int) -> None:
    """Add the gains of a queue of encounters to their cells, as vector code."""
    wide_vectors()
    for lane in range(LANES):
        store(gain(load(blank, queue, lane, LANES)), queue, lane, 1)
    for lane in range(count):
        out[cells[lane]] += queue[lane]


register_jitable(**CALLED)(_hedge)


def _blank_encounter(spec: KernelSpec) -> Encounter:
    news = blank_news(np.dtype(spec.real).type)
    return Encounter(news.level, news.level, news.sight, spec.terms.contract.hedge)


@cache
def kernel(spec: KernelSpec, has_dividends: bool) -> Callable[..., None]:
    step, streams, real = stepper(spec), spec.streams, np.dtype(spec.real).type
    blank_state, blank_terms, no_coarse = spec.state, spec.terms, blank_coarse_step(real)
    blank_noise, width = Normals._make([real(0)] * len(STEP_STREAMS)), len(flatten(spec.state))
    no_news, items = blank_news(real), len(flatten(blank_news(real)))
    no_encounter = _blank_encounter(spec)
    no_four = (real(0),) * 4
    price_stream, volume_stream = int(Stream.LEAP), int(Stream.VOLUME_LEAP)
    leaps = (price_stream, volume_stream) if Stream.VOLUME in streams else (price_stream,)

    def walk(
        out: Array, by_path: Any, by_lane: Any, start: Array, table: Array, coarse_steps: Array,
        barriers: Array, fed: Array, side: int, seed: int, first: int,
    ) -> None:  # fmt: skip
        wide_vectors()
        flat, drawn, ends, limit, shifts, kept, unhit, walked, wanted, chosen = by_path
        state, signs, peaks, noise, log, queue, bits, owner, cells = by_lane
        sides, count, outcomes = out.shape
        paths, columns, queued = sides * count, table.shape[1], 0

        for number in range(len(coarse_steps) - 1):
            coarse = load(no_coarse, coarse_steps, number * coarse_steps.shape[1], 1)
            after = load(no_coarse, coarse_steps, (number + 1) * coarse_steps.shape[1], 1)
            for stream in leaps:
                if number % 4 == 0 and not (stream == price_stream and len(fed)):
                    place = stream - price_stream
                    for tile in range(0, count, LANES):
                        for lane in range(LANES):
                            store(first + tile + lane, owner, lane, 1)
                        draw(noise, place, bits, owner, seed, number // 4, stream)
                        cell = 4 * place * drawn.shape[2] + tile
                        for lane in range(LANES):
                            four = load(no_four, noise, 4 * place * LANES + lane, LANES)
                            store(four, drawn, cell + lane, drawn.shape[2])
            prices = fed[min(number, len(fed) - 1)] if len(fed) else drawn[0, number % 4]
            _leap_all(ends, number, prices, drawn[1, number % 4], after)
            if has_dividends:  # otherwise this is not even compiled
                if coarse.payout.row:
                    for path in range(paths):
                        shifts[0, path] = shifts[1, path]
                if after.payout.row:
                    _pay_all(out, shifts, ends[(number + 1) % 3, 0], after)
            total = _choose(chosen, wanted, limit, shifts, ends, number, side, coarse, after)

            begin, steps = int(coarse.first), int(coarse.stop - coarse.first)
            for tile in range(0, total, LANES):
                live = min(total - tile, LANES)
                for lane in range(live):
                    path = chosen[tile + lane]
                    sample, sign = path - count * (path >= count), real(1 - 2 * (path >= count))
                    if walked[path] == number - 1:
                        old = load(blank_state, kept, path * width, 1)
                    else:
                        old = load(blank_state, start, 0, 1)
                    a = load(no_coarse.spread, ends, number % 3 * 2 * count + sample, count)
                    b = load(no_coarse.spread, ends, (number + 1) % 3 * 2 * count + sample, count)
                    store(enter(old, a, b, sign, shifts[0, path], coarse), state, lane, LANES)
                    store((-np.inf, -np.inf), peaks, lane, LANES)
                    owner[lane], signs[lane] = first + sample, sign
                for offset in range(steps):
                    for stream in streams:
                        if offset % 4 == 0:
                            draw(noise, stream, bits, owner, seed, begin + offset // 4, stream)
                    terms = load(blank_terms, table, (begin + offset) * columns, 1)
                    for lane in range(LANES):
                        z = load(blank_noise, noise, offset % 4 * LANES + lane, 4 * LANES)
                        old = load(blank_state, state, lane, LANES)
                        new, news = step(old, z, load(real(0), signs, lane, 1), terms)
                        level, hedged = load(no_coarse.spread, peaks, lane, LANES)
                        store(new, state, lane, LANES)
                        store(news, log, items * offset * LANES + lane, LANES)
                        peak = larger(level, news.level), larger(hedged, news.hedged_up_to)
                        store(peak, peaks, lane, LANES)
                for lane in range(live):
                    path = chosen[tile + lane]
                    barrier = unhit[path]
                    level, hedged = load(no_coarse.spread, peaks, lane, LANES)
                    if level >= level_of(barriers, barrier) or hedged > limit[path]:
                        for offset in range(steps):
                            news = load(no_news, log, items * offset * LANES + lane, LANES)
                            terms = load(blank_terms, table, (begin + offset) * columns, 1)
                            near = barrier
                            while news.hedged_up_to > log_level_of(barriers, near):
                                store(encounter(barriers, near, news, terms), queue, queued, LANES)
                                cells[queued] = path * outcomes + hedge_row(near)
                                near, queued = near + 1, (queued + 1) % LANES
                                if not queued:
                                    _hedge(flat, cells, queue, no_encounter, len(cells))
                            barrier = record_hits(
                                flat, path * outcomes, 1, barriers, barrier, news, terms
                            )
                        unhit[path], limit[path] = barrier, log_level_of(barriers, barrier)
                    new, walked[path] = load(blank_state, state, lane, LANES), number
                    store(new, kept, path * width, 1)
                    if number == len(coarse_steps) - 2:
                        news = load(no_news, log, items * (steps - 1) * LANES + lane, LANES)
                        store(finals(new, news.log_return), flat, path * outcomes, 1)
        _hedge(flat, cells, queue, no_encounter, queued)

    row, rows, cube = (f"{spec.real}[{axes}::1]" for axes in ("", ":, ", ":, :, "))
    whole = "int64[::1], int32[::1], int8[::1], uint32[::1]"
    by_path = f"Tuple(({row}, {cube}, {cube}, {row}, {rows}, {row}, {whole}))"
    by_lane = f"Tuple(({f'{row}, ' * 6}uint32[::1], int64[::1], int64[::1]))"
    tables = f"{row}, {rows}, {rows}, {row}"
    signature = f"void({cube}, {by_path}, {by_lane}, {tables}, {rows}, int64, uint64, int64)"
    return compiled(walk, signature, (*spec.sources, _choose, draw, leaf, gain))
