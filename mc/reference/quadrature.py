"""Gauss-Legendre panels for integrals against a normal density."""

from collections.abc import Sequence

import numpy as np

from paths.portable import Array

TAIL = 8.0  # standard deviations
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_GRADED = np.r_[-(3.0 ** -np.arange(9)), 0, 3.0 ** -np.arange(9)]


def panels(
    mean: Array,
    deviation: float,
    width: float,
    low: float,
    high: float,
    edges: Sequence[float] = (),
) -> tuple[Array, Array]:
    """Nodes and weights, along a new last axis, for the part of [low, high] that matters.

    Panels are `width` wide at most, and shrink toward the `edges`, where the integrand may bend.
    """
    mean = np.asarray(mean, float)[..., None]
    # A payoff that grows like the price moves the mass up by a variance.
    first = np.clip(mean - TAIL * deviation, low, high)
    last = np.clip(mean + (TAIL + deviation) * deviation, low, high)
    even = first + (last - first) * np.linspace(0, 1, 2 + int(np.max(last - first) / width))
    graded = [np.clip(edge + width * _GRADED, first, last) for edge in edges]
    cuts = np.sort(np.concatenate([even, *graded], axis=-1))[..., None]
    half = np.diff(cuts, axis=-2) / 2
    # Many were clipped to nothing.
    used = np.union1d(0, np.flatnonzero(half.reshape(-1, half.shape[-2]).any(axis=0)))
    half, shape = half[..., used, :], (*mean.shape[:-1], -1)
    nodes = cuts[..., :-1, :][..., used, :] + half * (1 + _NODES)
    return nodes.reshape(shape), (half * _WEIGHTS).reshape(shape)


def density(x: Array, mean: Array, variance: float) -> Array:
    """The normal density, kept from underflowing, which is slow."""
    power = np.minimum((x - mean) ** 2 / (2 * variance), 100)
    return np.exp(-power) / np.sqrt(2 * np.pi * variance)
