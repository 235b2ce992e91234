"""The walk as vector code: a few rows of lanes that stay in the first-level cache."""

from collections.abc import Callable
from functools import cache

import numpy as np

from mc.backends.tuples import load, store
from mc.contracts.base import Now
from mc.walk import Program
from paths.cpu import compiled, wide_vectors
from paths.philox import normal_pair, words
from paths.portable import Array

LANES = 128  # a constant, so that the rows of a buffer provably do not overlap


@cache
def kernel(program: Program) -> Callable[..., None]:
    advance, streams = program.advance(), program.streams
    blank_state, blank_noise, blank_terms = program.blanks()
    real = np.dtype(program.real).type
    width, depth = sum(map(len, blank_state)), len(blank_noise)

    def walk(out: Array, start: Array, table: Array, seed: int, first: int) -> None:
        wide_vectors()
        outcomes, sides, samples = out.shape
        state = np.empty((sides, width, LANES), real)
        noise = np.zeros((depth, 4, LANES), real)
        bits = np.empty((4, LANES), np.uint32)
        for offset in range(0, samples, LANES):
            for side in range(sides):
                for row in range(width):
                    for lane in range(LANES):
                        state[side, row, lane] = start[row]
            for step in range(len(table)):
                if step % 4 == 0:  # one call of the generator serves four steps
                    for stream in range(streams):
                        for lane in range(LANES):
                            path = first + offset + lane
                            store(words(seed, path, step // 4, stream), bits, lane, LANES)
                        for pair in range(2):
                            for lane in range(LANES):
                                a, b = bits[2 * pair, lane], bits[2 * pair + 1, lane]
                                cell = (4 * stream + 2 * pair) * LANES + lane
                                store(normal_pair(a, b, real(1)), noise, cell, LANES)
                terms = load(blank_terms, table, step * table.shape[1], 1)
                for side in range(sides):  # a mirrored pair shares its normals
                    for lane in range(LANES):
                        z = load(blank_noise, noise, step % 4 * LANES + lane, 4 * LANES)
                        cell = side * width * LANES + lane
                        before = load(blank_state, state, cell, LANES)
                        store(advance(before, z, real(1 - 2 * side), terms), state, cell, LANES)
            for side in range(sides):
                for row in range(outcomes):
                    for lane in range(LANES):
                        out[row, side, offset + lane] = state[side, width - outcomes + row, lane]

    name = program.real
    signature = f"void({name}[:, :, ::1], {name}[::1], {name}[:, ::1], uint64, int64)"
    return compiled(walk, signature, (*program.steps, advance, load.__wrapped__, Now))
