"""The normal distribution function, and the sums of it that closed forms are made of."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from paths.portable import Array


class Term(NamedTuple):
    """weight exp(power x + growth t) N((slope x + offset + drift t) / sqrt(t))

    The exponential may be far out of range by itself.
    """

    weight: complex = 1.0
    power: complex = 0.0
    growth: float = 0.0
    slope: float = 1.0
    offset: float = 0.0
    drift: complex = 0.0


def scaled(
    terms: Iterable[Term], weight: float, power: float = 0.0, growth: float = 0.0
) -> list[Term]:
    """Each times weight exp(power x + growth t)."""
    return [
        term._replace(
            weight=weight * term.weight, power=power + term.power, growth=growth + term.growth
        )
        for term in terms
    ]


def total(terms: Sequence[Term], x: Array, t: Array = 1.0) -> Array:
    """For a row of paths, vector code is ten times as fast as SciPy."""
    if type(x) is np.ndarray and x.ndim == 1 and (table := np.array(terms)).dtype == np.float64:
        from paths.cpu_arrays import normal_terms

        rows = np.empty((3, len(x)))
        rows[0], rows[1], rows[2] = 0, x, t
        normal_terms()(rows, table)
        return rows[0]
    found, root = 0.0, np.sqrt(t)
    for weight, power, growth, slope, offset, drift in terms:
        z = (slope * x + (offset + drift * t)) / root
        if abs(power) > 1:  # at low volatility it overflows, while the probability underflows
            value = np.exp(np.minimum(power * x + growth * t + log_ndtr(z), 200))
        else:
            value = np.exp(power * x + growth * t) * ndtr(z) if power or growth else ndtr(z)
        found = found + weight * value
    return found.real


def cdf(x: Array) -> Array:
    return total([Term()], x)
