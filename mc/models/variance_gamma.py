"""Variance gamma: a price that moves by many small jumps and a few large ones."""

import math
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import log1p

from mc.models.base import MAX_VOLATILITY, Model, Surprises
from mc.models.fourier import Transform
from mc.models.scenario import Scenario
from mc.models.traits import Traits
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Number, fraction
from paths import Grid
from paths.portable import Array
from paths.rule import Rule
from paths.variance_gamma import LEAST_NU, compensator, jump_distribution, variance_gamma_rule

SMOOTH = 0.7  # with less volatility than so much of |theta| sqrt(nu), a jump's law is too sharp
BY_DRIFT, BY_JUMPS = 0.05, 0.03  # what a bridge misses; see benchmarks/model_bias.py


class VarianceGamma(Model):
    """Variance gamma (Madan, Carr and Chang 1998): the log price is theta G + volatility W(G).

    G is a gamma process with mean t and variance nu t. A drift makes the mean price the forward.

    Parameters
    ----------
    volatility : float, optional
        Of W. By default that which gives the model the variance of `market.history`.
    theta : float
        A year's. Below 0, large falls are likelier than large rises.
    nu : float
        In years. The larger, the fatter the tails; at 0 this is GBM.

    Examples
    --------
    >>> model = mc.VarianceGamma(volatility=0.12, theta=-0.14, nu=0.2)
    >>> call = mc.Vanilla(right="call", strike=90, maturity=1)
    >>> job = mc.Job(contract=call, market={"spot": 100, "rate": 0.1}, model=model)
    >>> round(mc.reference_price(job).price, 6)
    19.099355
    """

    traits: ClassVar[Traits] = Traits(martingale=True, exact_steps=True, normals=2)

    type: Annotated[Literal["variance-gamma"], AnyCase] = "variance-gamma"
    theta: Annotated[Number, fraction(20)]
    nu: Annotated[Number, Field(ge=0, le=10)]

    def rule(self, scenario: Scenario) -> Rule:
        return variance_gamma_rule(scenario.spot, scenario.growth, scenario.grid.clock, *self._keys)

    def variance(self, grid: Grid) -> Array:
        volatility, theta, nu = self._keys
        return (volatility**2 + theta**2 * nu) * grid.clock

    def matching(self, volatility: float, years: float) -> float:
        return math.sqrt(max(volatility**2 - self.theta**2 * self.nu, 0))

    @property
    def _keys(self) -> tuple[float, float, float]:
        return self.volatility or 0.0, self.theta, max(self.nu, LEAST_NU)

    def _highest_level(self) -> float:
        """Any higher, and the forward would be infinite."""
        return min(math.sqrt(2 * (1 / self._keys[2] - self.theta)), MAX_VOLATILITY)

    def _has_a_variance(self, years: float) -> bool:
        volatility, theta, nu = self._keys
        return 2 * nu * (theta + volatility**2) < 1

    def _transform(self, scenario: Scenario) -> Transform:
        (volatility, theta, nu), years = self._keys, float(scenario.grid.clock[-1])
        drift = years * compensator(volatility, theta, nu)

        def log(u: Array) -> Array:
            return drift * u - years / nu * log1p(-nu * u * (theta + volatility**2 * u / 2))

        return Transform(log, drift)

    def _step_bias(self, scenario: Scenario, watches: bool, bridges: bool) -> float:
        if not (bridges and scenario.deviation):
            return 0.0
        longest, nu = float(np.diff(scenario.grid.clock).max()), self._keys[2]
        share = longest / scenario.grid.clock[-1]
        usual_jump = scenario.deviation * math.sqrt(nu / scenario.grid.clock[-1])
        return float(
            max(
                BY_DRIFT * scenario.deviation * share,
                BY_JUMPS * usual_jump * min(longest / nu, 0.25),
            )
        )

    def _jumps(self, scenario: Scenario) -> tuple[Array, Callable[[Array, float], Array]] | None:
        volatility, theta, nu = self._keys
        lengths = np.diff(scenario.grid.clock)
        if volatility < SMOOTH * abs(theta) * math.sqrt(nu):
            return None

        def below(sizes: Array, years: float) -> Array:
            return jump_distribution(sizes, years, volatility, theta, nu)

        return scenario.step_growth + compensator(*self._keys) * lengths, below

    def _surprises(self, scenario: Scenario) -> Surprises:
        mean = (compensator(*self._keys) + self.theta) * np.diff(scenario.grid.clock)
        return Surprises(scenario.step_growth + mean, scenario.step_variance)

    @model_validator(mode="after")
    def _has_a_forward(self) -> Self:
        volatility, theta, nu = self._keys
        if (size := nu * (theta + volatility**2 / 2)) >= 1:
            raise JobError(
                f"model.nu x (model.theta + model.volatility^2 / 2) is {size:.3g}, so the price "
                "has no finite forward; lower one of them until that is below 1"
            )
        return self
