"""The normal distribution function, times an exponential that may be far out of range by itself."""

import numpy as np
from scipy.special import log_ndtr, ndtr

from paths.portable import Array


def cdf(x: Array, log_weight: Array = None) -> Array:
    """exp(log_weight) x N(x). For a row of paths, vector code is ten times as fast as SciPy."""
    if (
        type(x) is np.ndarray
        and x.ndim == 1
        and np.result_type(x, 0.0 if log_weight is None else log_weight) == np.float64
    ):
        from paths.cpu_arrays import weighted_cdf

        weights = np.zeros(len(x))
        if log_weight is not None:
            weights[:] = log_weight
        weighted_cdf()(weights, np.ascontiguousarray(x, np.float64))
        return weights
    return ndtr(x) if log_weight is None else np.exp(np.minimum(log_weight + log_ndtr(x), 200))
