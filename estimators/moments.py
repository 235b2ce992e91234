"""Means and co-moments that merge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
STRANDS = 64


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of several variables in each of several blocks of samples.

    A block's samples are dealt in turn to the strands. Sums by strand show how the errors of
    separate runs on the same random numbers go together.

    Those of two batches add up to those of both, so samples need not be kept.

    Examples
    --------
    >>> first, second = (estimators.Moments.of([np.arange(n, n + 2.0)]) for n in (0, 3))
    >>> estimators.from_moments(first + second).mean
    2.0
    """

    count: Array  # blocks
    mean: Array  # blocks x variables
    scatter: Array  # blocks x joint x joint: sums of products of deviations from the mean
    strands: Array  # blocks x joint x STRANDS: sums of deviations from the mean

    @classmethod
    def of(
        cls, variables: Sequence[Array], *, block: int | None = None, joint: int | None = None
    ) -> "Moments":
        """Summarise equally long arrays, in blocks of `block` samples or as one.

        Co-moments are kept for the first `joint` variables (by default all), means for every one.
        CuPy arrays are reduced on their device.
        """
        values = np.stack(list(variables)).astype(np.float64, copy=False)
        block = block or values.shape[1]
        values = values.reshape(len(values), -1, block)
        # Measured from a sample, a constant has exactly its value as mean, and no scatter.
        first = values[..., 0].copy()
        values -= first[..., None]
        mean = first + (shift := _sum(values) / block)
        deviations = values[:joint]
        deviations -= shift[:joint, :, None]
        scatter = np.zeros_like(deviations[..., 0])[None].repeat(len(deviations), axis=0)
        for place, row in enumerate(deviations):
            scatter[place, place:] = scatter[place:, place] = _products(row, deviations[place:])
        if short := -block % STRANDS:
            blank = np.zeros_like(deviations[..., :1]).repeat(short, axis=-1)
            deviations = np.concatenate([deviations, blank], axis=-1)
        dealt = deviations.reshape(*deviations.shape[:2], -1, STRANDS)
        strands = _sum(dealt.swapaxes(2, 3)) if on_device(dealt) else dealt.sum(axis=2)
        return cls(
            np.full(values.shape[1], block),
            _host(mean).T,
            _host(scatter).transpose(2, 0, 1),
            _host(strands).swapaxes(0, 1),
        )

    @classmethod
    def join(cls, parts: Sequence["Moments"]) -> "Moments":
        """The blocks of all the parts, side by side."""
        return cls(
            np.concatenate([part.count for part in parts]),
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.scatter for part in parts]),
            np.concatenate([part.strands for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, blocks: slice) -> "Moments":
        return Moments(
            self.count[blocks], self.mean[blocks], self.scatter[blocks], self.strands[blocks]
        )

    def __add__(self, other: "Moments") -> "Moments":
        return Moments.join([self, other]).merged()

    def merged(self) -> "Moments":
        """All blocks as one (Chan, Golub and LeVeque's update)."""
        if len(self) == 1:
            return self
        count = self.count.sum(keepdims=True)
        mean = self.mean[0] + _sum((self.mean - self.mean[0]).T * self.count) / count
        shift = (self.mean - mean).T[: self.scatter.shape[1]]
        scatter = _sum(self.scatter.transpose(1, 2, 0) + shift[:, None] * shift * self.count)
        dealt = (self.count + np.arange(STRANDS)[::-1, None]) // STRANDS
        strands = _sum(self.strands.transpose(1, 2, 0) + shift[:, None] * dealt)
        return Moments(count, mean[None], scatter[None], strands[None])


def side_by_side(batches: Sequence[Sequence[Moments]]) -> list[Moments]:
    """Each batch holds blocks of several runs. These are all the blocks of each run."""
    return (
        list(batches[0]) if len(batches) == 1 else [*map(Moments.join, zip(*batches, strict=True))]
    )


def on_device(values: Any) -> bool:
    return hasattr(values, "__cuda_array_interface__")


def _host(values: Array) -> Array:
    return values.get() if on_device(values) else values


def _sum(values: Array) -> Array:
    """Sum the last axis, in an order that does not vary with the other axes' lengths."""
    if not on_device(values):  # NumPy's own order will do for contiguous rows, and CuPy's will not
        return np.ascontiguousarray(values).sum(axis=-1)
    while (length := values.shape[-1]) > 1:
        half = length // 2
        folded = values[..., :half] + values[..., half : 2 * half]
        if length % 2:
            folded[..., 0] += values[..., -1]
        values = folded
    return values[..., 0]


def _products(row: Array, rows: Array) -> Array:
    """Summed likewise."""
    return _sum(row * rows) if on_device(row) else np.einsum("bn,vbn->vb", row, rows)


def pair_means(values: Array) -> Array:
    """Mirrored pairs as single samples. The second half of `values` mirrors the first."""
    plus, minus = values.reshape(2, -1)
    return (plus + minus) * 0.5


def pair_variances(values: Array) -> Array:
    """What those means hide."""
    plus, minus = values.reshape(2, -1)
    return ((plus - minus) * 0.5) ** 2
