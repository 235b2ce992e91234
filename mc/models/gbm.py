"""Geometric Brownian motion: Black and Scholes' model."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from mc.models.base import Model, lognormal_rule
from mc.models.curves import accrued, shifted
from mc.models.heston import Heston
from mc.models.mfbm import MFBM
from mc.models.scenario import Scenario
from mc.models.traits import BLACK_SCHOLES, MARKOV, Traits
from mc.models.variance_gamma import VarianceGamma
from mc.validation.dated import Points
from mc.validation.errors import JobError
from mc.validation.section import AnyCase
from paths import Grid
from paths.portable import Array
from paths.rule import Rule


class GBM(Model):
    """Black and Scholes' geometric Brownian motion: dS / S = (r - q) dt + volatility dW.

    Parameters
    ----------
    volatility : float, or sequence of (time, implied volatility), optional
        A year's, as a fraction, nights included. By default from `market.history`. On a curve,
        total variance is linear between points, and the last forward variance goes on.
    overnight_share : float, optional
        On the dated clock, the share of a day's variance that arrives at the open. By default
        0.

    Examples
    --------
    >>> mc.GBM(volatility=0.3).traits.gaussian
    True
    """

    traits: ClassVar[Traits] = BLACK_SCHOLES

    type: Annotated[Literal["gbm"], AnyCase] = "gbm"

    def rule(self, scenario: Scenario) -> Rule:
        return lognormal_rule(scenario)

    def variance(self, grid: Grid) -> Array:
        if not isinstance(self.volatility, tuple):
            return super().variance(grid)
        variances = [(years, level**2) for years, level in self.volatility]
        return np.maximum.accumulate(accrued(variances, grid.clock))  # a bump may make it dip

    def scenario(self, grid: Grid, spot: float, rate: float, dividend_yield: float) -> Scenario:
        scenario = super().scenario(grid, spot, rate, dividend_yield)
        return replace(scenario, traits=MARKOV) if isinstance(self.volatility, tuple) else scenario

    _takes_curves: ClassVar[bool] = True

    def _level(self) -> float | None:
        if not isinstance(self.volatility, tuple):
            return super()._level()
        return float(np.mean([level for _, level in self.volatility]))

    def _room_below(self) -> float:
        """Any lower, and the total variance would fall somewhere."""
        if not isinstance(self.volatility, tuple):
            return super()._room_below()
        years, levels = np.array([(0, 0), *self.volatility], float).T
        return max(float(np.min(np.diff(levels * np.sqrt(years)) / np.diff(np.sqrt(years)))), 0)

    def _shifted(self, size: float) -> Self:
        if not isinstance(self.volatility, tuple):
            return super()._shifted(size)
        return self.model_copy(update={"volatility": shifted(self.volatility, size)})

    @model_validator(mode="after")
    def _variance_grows(self) -> Self:
        curve = self.volatility
        in_years = isinstance(curve, tuple) and isinstance(curve[0][0], float)
        if in_years and (place := falling_variance(curve)) is not None:
            raise JobError(
                f"model.volatility: the total variance falls by {curve[place][0]:g} years; "
                "raise that point"
            )
        return self

    @classmethod
    def _unknown(cls, key: str) -> str:
        for kind in (MFBM, VarianceGamma, Heston):
            if key in kind.model_fields:
                name = kind.model_fields["type"].default
                return f'model.{key} belongs to model.type = "{name}"; set that, or remove the key'
        return super()._unknown(key)


def falling_variance(curve: Points) -> int | None:
    """The first point, of a curve in years, with less total variance than the one before."""
    years, levels = np.array(curve, float).T
    totals = years * levels**2
    falls = np.flatnonzero(np.diff(totals) < -1e-9 * totals[1:])
    return int(falls[0]) + 1 if len(falls) else None
