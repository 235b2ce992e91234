"""The Hurst index and the MFBM weights, by the likelihood of the periodogram (Whittle 1953).

Bid-ask bounce has a spectrum of its own, which is fitted beside the price's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar, nnls

from estimators.jackknife import Fitted
from paths.davies_harte import covariances
from paths.portable import HostArray

FEWEST, MOST = 30, 2**17  # returns; the latest are taken
BINS, LOWEST, HIGHEST = 200, 0.01, 0.99
SHOWN = 6.0  # twice the gain in log likelihood that two parameters bring by chance once in 20


class Memory(NamedTuple):
    hurst: Fitted  # of fractional Brownian motion alone
    mixed: dict[str, Fitted] | None  # the keys of an MFBM model, if it fits better than GBM


class _Fit(NamedTuple):
    hurst: float
    weights: HostArray  # of the fractional part, the Brownian one and the bounce
    deviance: float


def memory(returns: HostArray, years: float, with_bounce: bool) -> Memory | None:
    """Each return spans so many `years`. Without `with_bounce`, it is fitted only if it shows."""
    if len(returns) < FEWEST or not returns[-MOST:].std():
        return None
    spectrum = _Spectrum(returns[-MOST:])
    pure, plain = (spectrum.best(False, bounce, LOWEST, HIGHEST) for bounce in (True, False))
    with_bounce |= pure.weights[2] > 0 and plain.deviance - pure.deviance > SHOWN * spectrum.excess
    pure = pure if with_bounce else plain
    hurst = spectrum.fitted(pure, [0, 2, 3] if with_bounce else [0, 3], lambda p: p[3])
    sides = (LOWEST, 0.49), (0.51, HIGHEST)
    mixed = min(
        (spectrum.best(True, with_bounce, *side) for side in sides), key=lambda f: f.deviance
    )
    if spectrum.fit(0.5, False, with_bounce).deviance - mixed.deviance < SHOWN * spectrum.excess:
        return Memory(hurst, None)

    def yearly(p: HostArray) -> HostArray:
        return np.asarray(spectrum.variance * np.array([p[1] / years, p[0] / years ** (2 * p[3])]))

    free = [0, 1, 2, 3] if with_bounce else [0, 1, 3]
    variance = spectrum.fitted(mixed, free, lambda p: yearly(p).sum())
    brownian = spectrum.fitted(mixed, free, lambda p: yearly(p)[0] / yearly(p).sum())
    keys = {
        "volatility": _root(variance, np.inf),
        "hurst": spectrum.fitted(mixed, free, lambda p: p[3]),
        "alpha": _root(brownian, 1),
        "beta": _root(Fitted(1 - brownian.value, brownian.std_error), 1),
    }
    return Memory(hurst, keys)


def _root(square: Fitted, most: float) -> Fitted:
    """The error is the longer side of the interval, which stays honest near 0."""
    low, value, high = np.sqrt(np.clip(square.value + square.std_error * np.arange(-1, 2), 0, most))
    return Fitted(float(value), float(max(high - value, value - low)))


class _Spectrum:
    def __init__(self, returns: HostArray) -> None:
        self.count, self.variance = len(returns), returns.var()
        z = (returns - returns.mean()) / returns.std()
        self.edges = np.unique(np.geomspace(1, self.count // 2, BINS).astype(int))
        self.sizes = np.diff(self.edges, append=self.count // 2 + 1)
        self.power = self._binned(np.abs(np.fft.rfft(z)) ** 2 / self.count) + 1e-12
        self.bounce = self._expected(np.array([2.0, -1.0]))
        # Volatility comes in clusters, which makes correlations less sure than normal theory says.
        pairs = z[1:] * z[:-1]
        self.excess = max(float(pairs.var() / (1 + pairs.mean() ** 2)), 1.0)

    def best(self, mixed: bool, bounce: bool, low: float, high: float) -> _Fit:
        def deviance(hurst: float) -> float:
            return self.fit(hurst, mixed, bounce).deviance

        grid = np.linspace(low, high, 9)  # there can be more than one valley
        at = int(np.argmin([deviance(hurst) for hurst in grid]))
        bounds = grid[max(at - 1, 0)], grid[min(at + 1, 8)]
        found = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-4})
        return self.fit(float(found.x), mixed, bounce)

    def fit(self, hurst: float, mixed: bool, bounce: bool) -> _Fit:
        """By reweighted least squares. Bounce may be negative, or its estimate would be biased."""
        shapes = self._shapes(hurst) * np.array([[1], [mixed], [bounce]])
        model = np.ones_like(self.power)
        for _ in range(12):
            scale = np.sqrt(self.sizes) / model
            x = nnls((np.vstack([shapes, -shapes[2]]) * scale).T, self.power * scale)[0]
            weights = np.array([x[0], x[1], x[2] - x[3]])
            model = np.maximum(weights @ shapes, model / 4)
        return _Fit(hurst, weights, float(2 * self.sizes @ (np.log(model) + self.power / model)))

    def fitted(self, fit: _Fit, free: list[int], of: Callable[[HostArray], float]) -> Fitted:
        """A function of the three weights and the index, with its error from their information."""
        point = np.r_[fit.weights, fit.hurst]

        def slopes(function: Callable[[HostArray], HostArray | float]) -> HostArray:
            steps = 1e-6 * np.eye(4)[free]
            return np.array([(function(point + h) - function(point - h)) / 2e-6 for h in steps])

        def model(p: HostArray) -> HostArray:
            return p[:3] @ self._shapes(p[3])

        scores, gradient = slopes(model) / model(point) * np.sqrt(self.sizes), slopes(of)
        spread = np.linalg.lstsq(scores, gradient, rcond=1e-12)[0]
        return Fitted(float(of(point)), float(np.sqrt(self.excess * spread @ spread)))

    def _shapes(self, hurst: float) -> HostArray:
        fractional = self._expected(covariances(hurst, self.count).increments)
        return np.array([fractional, np.ones_like(fractional), self.bounce])

    def _expected(self, covariance: HostArray) -> HostArray:
        """The mean periodogram of a series this long."""
        tapered = covariance * (1 - np.arange(len(covariance)) / self.count)
        return self._binned(2 * np.fft.rfft(tapered, self.count).real - covariance[0])

    def _binned(self, values: HostArray) -> HostArray:
        return np.add.reduceat(values, self.edges) / self.sizes
