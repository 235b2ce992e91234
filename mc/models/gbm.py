"""Geometric Brownian motion: Black and Scholes' model."""

from typing import Annotated, ClassVar, Literal

from mc.models.base import Model, lognormal_rule
from mc.models.mfbm import MFBM
from mc.models.scenario import Scenario
from mc.models.traits import BLACK_SCHOLES, Traits
from mc.validation.section import AnyCase
from paths.rule import Rule


class GBM(Model):
    """Black and Scholes' geometric Brownian motion: dS / S = (r - q) dt + volatility dW.

    Parameters
    ----------
    volatility : float, optional
        A year's, as a fraction, nights included. By default from `market.history`.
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

    @classmethod
    def _unknown(cls, key: str) -> str:
        if key in MFBM.model_fields:
            return f'model.{key} belongs to model.type = "mfbm"; set that, or remove the key'
        return super()._unknown(key)
