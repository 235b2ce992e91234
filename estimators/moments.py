"""Means and co-moments that merge."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of several variables in each of several blocks of samples."""

    count: Array  # blocks
    mean: Array  # blocks x variables
    scatter: Array  # blocks x joint x joint: sums of products of deviations from the mean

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
        mean = values[..., 0] + _sum(values - values[..., :1]) / block
        deviations = values[:joint] - mean[:joint, :, None]
        scatter = np.stack([_sum(row * deviations) for row in deviations])
        return cls(
            np.full(values.shape[1], block), _host(mean).T, _host(scatter).transpose(2, 0, 1)
        )

    @classmethod
    def join(cls, parts: Sequence["Moments"]) -> "Moments":
        """The blocks of all the parts, side by side."""
        return cls(
            np.concatenate([part.count for part in parts]),
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.scatter for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.count)

    def __getitem__(self, blocks: slice) -> "Moments":
        return Moments(self.count[blocks], self.mean[blocks], self.scatter[blocks])

    def __add__(self, other: "Moments") -> "Moments":
        return Moments.join([self, other]).merged()

    def merged(self) -> "Moments":
        """All blocks as one (Chan, Golub and LeVeque's update)."""
        count = self.count.sum(keepdims=True)
        mean = self.mean[0] + _sum((self.mean - self.mean[0]).T * self.count) / count
        shift = (self.mean - mean).T[: self.scatter.shape[1]]
        scatter = _sum(self.scatter.transpose(1, 2, 0) + shift[:, None] * shift * self.count)
        return Moments(count, mean[None], scatter[None])


def on_device(values: Any) -> bool:
    return hasattr(values, "__cuda_array_interface__")


def _host(values: Array) -> Array:
    return values.get() if on_device(values) else values


def _sum(values: Array) -> Array:
    """Sum the last axis by halves. A library's own order varies with the other axes' lengths."""
    while (length := values.shape[-1]) > 1:
        half = length // 2
        folded = values[..., :half] + values[..., half : 2 * half]
        if length % 2:
            folded[..., 0] += values[..., -1]
        values = folded
    return values[..., 0]


def fold_pairs(values: Array) -> tuple[Array, Array]:
    """Mirrored pairs as single samples: their means, and the variance that this hides.

    The second half of `values` mirrors the first.
    """
    plus, minus = values.reshape(2, -1)
    return (plus + minus) / 2, ((plus - minus) / 2) ** 2
