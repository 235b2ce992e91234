"""Noise with memory: made by array code in bounded batches, and fed to the ordinary steps."""

from typing import Any, NamedTuple

import numpy as np

from paths.mfbm import Memory
from paths.noise import Draw, in_batches
from paths.portable import Array
from paths.twin import Twin

CELLS = {"cpu": 2**20, "cuda": 2**25}  # samples x steps in a batch


def batches(span: range, steps: int, backend: str) -> list[range]:
    size = 2 ** max(CELLS[backend] // steps, 64).bit_length() // 2
    return [span[first : first + size] for first in range(0, len(span), size)]


class Feed(NamedTuple):
    memory: Memory
    twin: Twin | None
    means: bool  # whether the steps read their average
    seed: int
    real: str

    def alike(self, other: "Feed") -> bool:
        keys = [(x.memory.model, x.twin is None, x.means, x.seed, x.real) for x in (self, other)]
        return keys[0] == keys[1] and np.array_equal(self.memory.clock, other.memory.clock)

    def noise(self, span: range, backend: str) -> tuple[list[Array], Array]:
        """The ends and means for the path and then its twin, steps x samples; and the ends' sum."""

        def make(normals: Draw) -> list[Array]:
            path, own = self.memory.noise(normals, self.means)
            parts = [*path, *(self.twin.normals(path, own) if self.twin else ())]
            total = path.end.sum(axis=0, keepdims=True, dtype=np.float64)
            return [*(part for part in parts if part is not None), total]

        draw: dict[str, Any] = {"seed": self.seed, "dtype": self.real, "backend": backend}
        size = self.memory.embedding.size
        *parts, total = in_batches(make, len(span), size, first=span.start, **draw)
        # Where no step reads a mean, the ends stand in for them.
        return (parts if self.means else [part for part in parts for _ in range(2)]), total
