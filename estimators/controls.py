"""Control variates by least squares."""

import math
from typing import NamedTuple

import numpy as np

from estimators.moments import Array

SAMPLES_PER_COEFFICIENT = 10
COLLINEAR = 1e-10  # a direction with less of the controls' variance than this is rounding
IMPLAUSIBLE = 6.0  # standard errors between a control's sample mean and its known mean


class Fit(NamedTuple):
    mean: float
    variance: float  # of that mean
    controls: int  # how many independent controls were used
    weights: Array  # of the variables, in the corrected mean
    dropped: dict[int, str]  # the reason for each control that was left out, by its place from 0


def regress(count: int, mean: Array, scatter: Array) -> Fit:
    """The mean of variable 0, corrected by the others, whose true means are zero.

    A control is left out when it is constant, not finite, or so far from its true mean that the
    sample cannot have seen its tail. Collinear controls count once.
    """
    dropped = _unusable(count, mean[1 : len(scatter)], np.sqrt(scatter.diagonal()[1:]))
    index = 1 + np.array([n for n in range(len(scatter) - 1) if n not in dropped], int)
    spread = np.sqrt(scatter.diagonal()[index])
    correlation = scatter[np.ix_(index, index)] / np.outer(spread, spread)
    sizes, axes = np.linalg.eigh(correlation)
    whiten = axes[:, sizes > COLLINEAR] / np.sqrt(sizes[sizes > COLLINEAR])
    offset, slope = (mean[index] / spread) @ whiten, (scatter[0, index] / spread) @ whiten
    usable = np.abs(offset) * count < IMPLAUSIBLE
    for blend in whiten[:, ~usable].T:  # of several controls; the main one takes the blame
        dropped[int(index[np.abs(blend).argmax()]) - 1] = "off its mean"
    if (sizes <= COLLINEAR).any():
        dropped |= {int(index[n]) - 1: "collinear" for n in _repeats(correlation)}
    offset, slope = offset[usable], slope[usable]
    residual = max(scatter[0, 0] - slope @ slope, scatter[0, 0] * np.finfo(float).eps)
    # The second term is the error of the fitted slopes.
    variance = residual / (count - 1 - len(slope)) * (1 / count + offset @ offset)
    weights = np.eye(len(scatter))[0]
    weights[index] = -(whiten[:, usable] @ slope) / spread
    return Fit(float(mean[0] - slope @ offset), float(variance), len(slope), weights, dropped)


def _unusable(count: int, offsets: Array, spreads: Array) -> dict[int, str]:
    dropped = {}
    for place, (offset, spread) in enumerate(zip(offsets.tolist(), spreads.tolist(), strict=True)):
        if not math.isfinite(offset + spread):
            dropped[place] = "not finite"
        elif spread == 0:
            dropped[place] = "constant"
        elif abs(offset) * count >= IMPLAUSIBLE * spread:
            dropped[place] = "off its mean"
    if count < SAMPLES_PER_COEFFICIENT * (1 + len(offsets) - len(dropped)):
        return dict.fromkeys(range(len(offsets)), "too few samples") | dropped
    return dropped


def _repeats(correlation: Array) -> list[int]:
    """The controls that add nothing to those before them."""
    ranks = [
        np.linalg.matrix_rank(correlation[:n, :n], COLLINEAR, hermitian=True)
        for n in range(1, len(correlation) + 1)
    ]
    return [int(n) for n in np.flatnonzero(np.diff(ranks, prepend=0) == 0)]
