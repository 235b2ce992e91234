"""Conditional means by least squares, for bases that may be thin, repeated or useless."""

import numpy as np

from estimators.moments import Array

RIDGE = 1.0  # belief that a coefficient is zero, in samples of size 1
DOUBT = 2.0  # a fit that explains less than this many times what noise would is dropped


def least_squares(basis: Array, target: Array) -> Array:
    """The coefficients of the basis' rows, shrunk toward zero as far as noise could explain them.

    Rows should be of order 1. One that is zero throughout gets 0, and equal rows share.
    """
    moment, (rows, count) = basis @ target, basis.shape
    found = np.linalg.solve(basis @ basis.T + RIDGE * np.eye(rows), moment)
    explained = found @ moment
    if explained <= 0:
        return np.zeros(rows)
    noise = rows * (target @ target - explained) / max(count - rows, 1)
    return found * max(1 - DOUBT * noise / explained, 0)  # after James and Stein (1961)
