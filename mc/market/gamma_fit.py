"""Variance gamma by maximum likelihood on daily returns, and whether it beats GBM."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, kve

from estimators.jackknife import Fitted
from paths.portable import HostArray

LEAST_DAYS = 60
SHAPES = 0.2, 60.0  # of a day's gamma step: past the second, no sample could tell it from GBM
BLUR = 0.01  # of a day's deviation. The density has a spike, on which a fit must not sit.
NUDGE = 0.01


class GammaFit(NamedTuple):
    keys: dict[str, Fitted]
    ratio: float  # twice the gain in log likelihood over GBM

    @property
    def p_value(self) -> float:
        """By chi-square with two degrees, which is cautious at the edge nu = 0."""
        return math.exp(-self.ratio / 2)


def fit_variance_gamma(returns: HostArray, days_per_year: int) -> GammaFit | None:
    from scipy.optimize import minimize  # slow to load

    if len(returns) < LEAST_DAYS or not (scale := float(returns.std())):
        return None
    z = (returns - returns.mean()) / scale
    kurtosis = max(float(np.mean(z**4)) - 3, 1e-3)
    bounds = [(-3.0, 2.0), (-3.0, 3.0), tuple(np.log(SHAPES))]
    start = 0.0, 0.0, math.log(np.clip(3 / kurtosis, 0.6, 30))

    def misfit(parameters: HostArray) -> float:
        return -float(_log_density(z, parameters).mean())

    best = minimize(misfit, np.array(start), bounds=bounds).x
    nudges = NUDGE * np.eye(3)
    scores = np.array([_log_density(z, best + x) - _log_density(z, best - x) for x in nudges])
    errors = 2 * NUDGE * np.sqrt(np.diag(np.linalg.pinv(scores @ scores.T)))
    volatility = scale * math.exp(best[0]) * math.sqrt(days_per_year)
    nu, year = math.exp(-best[2]) / days_per_year, scale * days_per_year
    keys = {
        "volatility": Fitted(volatility, volatility * errors[0]),
        "theta": Fitted(year * best[1], year * errors[1]),
        "nu": Fitted(nu, nu * errors[2]),
    }
    normal = -len(z) * (1 + math.log(2 * math.pi)) / 2
    return GammaFit(keys, max(2 * float(_log_density(z, best).sum() - normal), 0.0))


def _log_density(z: HostArray, parameters: HostArray) -> HostArray:
    """Madan, Carr and Chang's (1998), for one day and a mean of 0."""
    log_deviation, theta, log_shape = parameters
    variance, shape = math.exp(2 * log_deviation), math.exp(log_shape)
    size, decay = np.hypot(z + theta, BLUR), math.sqrt(theta**2 + 2 * variance * shape)
    order, argument = shape - 0.5, size * decay / variance
    constant = shape * log_shape - gammaln(shape) - log_deviation + math.log(2 / math.pi) / 2
    bessel = np.log(kve(order, argument).clip(max=1e300)) - argument
    return np.asarray(
        constant + theta * (z + theta) / variance + order * np.log(size / decay) + bessel
    )
