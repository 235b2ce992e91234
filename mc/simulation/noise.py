"""Where the normals of a step's end and mean come from: the kernel, Sobol points, or fBM."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from paths.control_process import ControlProcess
from paths.innovations import Innovations
from paths.mfbm import Memory
from paths.noise import Draw, batch_width, in_batches
from paths.philox import Stream
from paths.portable import Array
from paths.sobol import Sobol

CELLS = {"cpu": 2**20, "cuda": 2**25}  # samples x steps in a batch


class Noise(Protocol):
    def batches(self, span: range, backend: str) -> list[range]:
        """Parts of the span whose noise fits in bounded memory."""

    def draw(self, span: range, backend: str) -> Sequence[Array]:
        """The ends and the means, as steps x samples; or none, if the kernel draws them.

        The spare normals may follow.
        """


def _bounded(span: range, steps: int, backend: str) -> list[range]:
    size = 2 ** max(CELLS[backend] // steps, 64).bit_length() // 2
    return [span[first : first + size] for first in range(0, len(span), size)]


class PseudoRandom:
    def batches(self, span: range, backend: str) -> list[range]:
        return [span]

    def draw(self, span: range, backend: str) -> Sequence[Array]:
        return ()


@dataclass(frozen=True)
class QuasiRandom:
    points: Sobol
    means: bool  # whether the kernel must be fed those too

    def batches(self, span: range, backend: str) -> list[range]:
        return _bounded(span, len(self.points.deviations), backend)

    def draw(self, span: range, backend: str) -> Sequence[Array]:
        ends = self.points.normals(span, backend)
        if not self.means:
            return ends, ends
        return ends, self.points.usual(len(ends), span, backend, Stream.MEAN)


class FractionalDraw(NamedTuple):
    path: Sequence[Array]  # the ends and the means
    control: Sequence[Array]  # likewise for the control's walk, if there is one
    total: Array  # of the path's ends


@dataclass(frozen=True)
class FractionalNoise:
    """Noise with memory, made by array code and fed to the ordinary steps."""

    memory: Memory
    control: ControlProcess | Innovations | None
    means: bool  # whether the steps read their average
    seed: int
    real: str

    def batches(self, span: range, backend: str) -> list[range]:
        if backend == "cuda":
            return _bounded(span, len(self.memory.clock) - 1, backend)
        width = batch_width(self.memory.embedding.size, backend)  # walked while it is in the cache
        return [span[first : first + width] for first in range(0, len(span), width)]

    def draw(self, span: range, backend: str) -> Sequence[Array]:
        return self.draw_all(span, backend).path

    def draw_all(self, span: range, backend: str) -> FractionalDraw:
        def make(normals: Draw) -> list[Array]:
            path, own = self.memory.noise(normals, self.means)
            means = path.end if path.mean is None else path.mean  # no step reads the stand-in
            total = path.end.sum(axis=0, keepdims=True, dtype=np.float64)
            return [
                path.end,
                means,
                *(self.control.normals(path, own) if self.control else ()),
                total,
            ]

        keys: dict[str, Any] = {"seed": self.seed, "dtype": self.real, "backend": backend}
        size = self.memory.embedding.size
        *parts, total = in_batches(make, len(span), size, first=span.start, **keys)
        return FractionalDraw(parts[:2], parts[2:], total)

    def alike(self, other: "FractionalNoise") -> bool:
        keys = [(x.memory.model, type(x.control), x.means, x.seed, x.real) for x in (self, other)]
        return keys[0] == keys[1] and np.array_equal(self.memory.clock, other.memory.clock)
