"""Control variates by least squares."""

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


def regress(count: int, mean: Array, scatter: Array) -> Fit:
    """The mean of variable 0, corrected by the others, whose true means are zero.

    A control is left out when it is constant, not finite, or so far from its true mean that the
    sample cannot have seen its tail. Collinear controls count once.
    """
    offset, spread = mean[1 : len(scatter)], np.sqrt(scatter.diagonal()[1:])
    usable = np.isfinite(spread) & (np.abs(offset) * count < IMPLAUSIBLE * spread)
    if count < SAMPLES_PER_COEFFICIENT * (1 + usable.sum()):
        usable[:] = False
    index, spread = 1 + np.flatnonzero(usable), spread[usable]
    sizes, axes = np.linalg.eigh(scatter[np.ix_(index, index)] / np.outer(spread, spread))
    whiten = axes[:, sizes > COLLINEAR] / np.sqrt(sizes[sizes > COLLINEAR])
    offset, slope = (mean[index] / spread) @ whiten, (scatter[0, index] / spread) @ whiten
    usable = np.abs(offset) * count < IMPLAUSIBLE
    offset, slope = offset[usable], slope[usable]
    residual = max(scatter[0, 0] - slope @ slope, scatter[0, 0] * np.finfo(float).eps)
    # The second term is the error of the fitted slopes.
    variance = residual / (count - 1 - len(slope)) * (1 / count + offset @ offset)
    weights = np.eye(len(scatter))[0]
    weights[index] = -(whiten[:, usable] @ slope) / spread
    return Fit(float(mean[0] - slope @ offset), float(variance), len(slope), weights)
