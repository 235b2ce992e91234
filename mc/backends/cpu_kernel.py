"""A path generator as vector code: tiles of lanes, small enough for the first-level cache."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mc.backends.tuples import inline_load as load
from mc.backends.tuples import inline_onward as onward
from mc.backends.tuples import inline_store as store
from mc.backends.tuples import leaf
from mc.simulation.generator import KernelSpec, PathGenerator
from paths.cpu import compiled, vector_lookups, wide_vectors
from paths.philox import STEP_STREAMS, Normals, Stream, normal_pair, words
from paths.portable import Array, portable
from paths.rule import flatten
from paths.window import Recent

LANES = 128  # a constant, so that the rows of a tile provably do not overlap
STRETCH = 64  # steps between two sweeps for ended paths; a multiple of 4
FIRST_MODEL_STREAM = int(Stream.MODEL_1)
SKIPPED = FIRST_MODEL_STREAM - STEP_STREAMS.index(Stream.MODEL_1)  # streams that no step takes
TWO_WORDS = (np.uint32(0), np.uint32(0))


def aligned(size: int, dtype: Any, value: float = 0) -> Array:
    """Memory that starts on a cache line, so that no vector straddles two."""
    raw = np.full(size + 16, value, dtype)
    return raw[-raw.ctypes.data % 64 // raw.itemsize :][:size]


def workspace(generator: PathGenerator, span: range) -> tuple[Array, ...]:
    """The kernel's own arrays. To make them inside it would take seconds to compile."""
    tiles, real = -(-len(span) // LANES), generator.spec.real
    state = aligned(tiles * generator.sides * len(generator.start) * LANES, real)
    state.reshape(-1, len(generator.start), LANES)[:] = generator.start[:, None]
    # A stream that is not drawn must not pass for one.
    noise = aligned(len(STEP_STREAMS) * 4 * LANES, real, np.nan)
    owner = np.arange(span.start, span.start + tiles * LANES, dtype=np.int64)
    return state, noise, aligned(4 * LANES, np.uint32), owner


@portable
def _retire(out: Array, state: Array, owner: Array, first: int, live: int, ended: int) -> int:
    """Write out the samples that have ended, or all if `ended` < 0, and close the gaps."""
    outcomes, sides, _ = out.shape
    rows = len(state) // len(owner)
    width = rows // sides
    for slot in range(live - 1, -1, -1):
        here = slot // LANES * rows * LANES + slot % LANES
        if ended >= 0 and not (
            state[here + ended * LANES] and state[here + (rows - width + ended) * LANES]
        ):
            continue
        live -= 1
        last = live // LANES * rows * LANES + live % LANES
        for side in range(sides):
            for row in range(outcomes):
                cell = here + ((side + 1) * width - outcomes + row) * LANES
                out[row, side, owner[slot] - first] = state[cell]
        if slot < live:
            owner[slot] = owner[live]
            for row in range(rows):
                state[here + row * LANES] = state[last + row * LANES]
    return live


@portable
def _copy_row(state: Array, source: int, target: int) -> None:
    for lane in range(LANES):
        state[np.uint64(target + lane)] = state[np.uint64(source + lane)]


@portable
def _gather(noise: Array, rows: Array, owner: Array, first: int) -> None:
    """Fed noise, for the paths that a tile's lanes hold now."""
    for row in range(len(rows)):
        for lane in range(LANES):
            column = np.uint64(min(owner[lane] - first, rows.shape[1] - 1))
            store(rows[row, column], noise, row * LANES + lane, 1)


def drawing() -> Callable[..., None]:
    """A new copy of the function, which its user may have inlined or called."""

    def draw(
        noise: Array, place: int, bits: Array, owner: Array, seed: int, group: int, stream: int
    ) -> None:
        """Four steps' normals of one stream, at its `place`, for the paths in a tile's lanes."""
        wide_vectors()
        for lane in range(LANES):
            store(words(seed, load(group, owner, lane, 1), group, stream), bits, lane, LANES)
        for pair in range(2):
            for lane in range(LANES):
                a, b = load(TWO_WORDS, bits, 2 * pair * LANES + lane, LANES)
                cell = (4 * place + 2 * pair) * LANES + lane
                store(normal_pair(a, b, noise.dtype.type(1)), noise, cell, LANES)

    return draw


draw = portable(drawing())


@cache
def kernel(spec: KernelSpec) -> Callable[..., None]:
    advance, streams, ended = spec.advance(), spec.streams, spec.ended_row
    real, blank_state, blank_terms = np.dtype(spec.real).type, spec.state, spec.terms
    blank_noise = Normals._make([real(0)] * len(STEP_STREAMS))
    looks_up, fed_spare = spec.curves > 0, int(Stream.SPARE) if spec.fed_spares else -1
    width = len(flatten(blank_state))
    columns, kept_rows, fields = len(flatten(blank_terms)), spec.kept_rows, len(spec.kept)

    def walk(
        out: Array, work: Any, table: Array, ends: Array, means: Array, spares: Array,
        seed: int, first: int,
    ) -> None:  # fmt: skip
        wide_vectors()
        if looks_up:
            vector_lookups()
        # Tiles x sides x (ring + width) x lanes; streams x steps x lanes; the path in each lane.
        state, noise, bits, owner = work
        _, sides, live = out.shape
        # Rows for a window lie in front of the state.
        ring = len(state) // len(owner) // sides - width if fields else 0
        rows, slots = sides * (ring + width), max(ring // max(fields, 1), 1)

        for begin in range(0, len(table), STRETCH):
            end = min(begin + STRETCH, len(table))
            for tile in range(-(-live // LANES)):
                for step in range(begin, end):
                    if step % 4 == 0:  # one call of the generator serves four steps
                        for stream in streams:
                            if (stream < 2 and len(ends)) or stream == fed_spare:
                                fed = spares if stream == fed_spare else means if stream else ends
                                cells = noise[4 * stream * LANES :]
                                _gather(cells, fed[step : step + 4], owner[tile * LANES :], first)
                            else:
                                held = owner[tile * LANES :]
                                place = stream - SKIPPED * (stream >= FIRST_MODEL_STREAM)
                                draw(noise, place, bits, held, seed, step // 4, stream)
                    terms = load(blank_terms, table, step * table.shape[1], 1)
                    curves = onward(table, step * table.shape[1] + columns)
                    for side in range(sides):  # a mirrored pair shares its normals
                        top, head = (tile * rows + side * (ring + width)) * LANES, step % slots
                        for lane in range(LANES):
                            z = load(blank_noise, noise, step % 4 * LANES + lane, 4 * LANES)
                            cell = top + ring * LANES + lane
                            window = Recent(onward(state, top + lane), LANES, head, slots, fields)
                            before = load(blank_state, state, cell, LANES)
                            after = advance(before, z, real(1 - 2 * side), terms, curves, window)
                            store(after, state, cell, LANES)
                        if fields:
                            for field in range(fields):
                                source, slot = ring + kept_rows[field], head * fields + field
                                _copy_row(state, top + source * LANES, top + slot * LANES)
            if ended >= 0 or end == len(table):
                live = _retire(
                    out, state, owner, first, live, -1 if end == len(table) else ring + ended
                )

    name = spec.real
    work = f"Tuple(({name}[::1], {name}[::1], uint32[::1], int64[::1]))"
    signature = f"void({name}[:, :, ::1], {work}, {f'{name}[:, ::1], ' * 4}uint64, int64)"
    return compiled(walk, signature, (*spec.sources, leaf))
