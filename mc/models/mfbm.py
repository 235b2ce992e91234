"""Mixed fractional Brownian motion: a lognormal price with memory."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from mc.models.base import MAX_VOLATILITY, Model, lognormal_rule
from mc.models.scenario import Scenario
from mc.models.traits import BLACK_SCHOLES, MARKOV, WITH_MEMORY, Traits
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Number
from paths import Grid
from paths.mfbm import Memory, Mfbm
from paths.rule import Rule

MAX_PATHWISE_STEPS = 50_000  # past this a single block takes too long to stop on time


class MFBM(Model):
    """Mixed fractional Brownian motion: volatility x (alpha B + beta B^H) drives the log price.

    Its variance after t years is volatility^2 (alpha^2 t + beta^2 t^2H).

    Parameters
    ----------
    volatility : float, optional
        Scales both parts. By default from `market.history`.
    hurst : float
        H, between 0 and 1. Above 1/2, moves tend to go on in their direction.
    alpha, beta : float
        The weights of the Brownian part and of the fractional part; 1 by default.
    dynamics : str
        "pathwise", the default, draws correlated moves. "markov" draws independent ones with
        the same variance, as the papers' PDE assumes.

    Examples
    --------
    >>> mc.MFBM(volatility=0.3, hurst=0.7).dynamics
    'pathwise'
    """

    traits: ClassVar[Traits] = WITH_MEMORY  # at least; a scenario says what more holds for it

    type: Annotated[Literal["mfbm"], AnyCase] = "mfbm"
    hurst: Annotated[Number, Field(gt=0, lt=1)]
    alpha: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    beta: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    dynamics: Annotated[Literal["pathwise", "markov"], AnyCase] = "pathwise"

    def scenario(self, grid: Grid, spot: float, rate: float, dividend_yield: float) -> Scenario:
        volatility, market = self.volatility or 0, (grid, spot, rate, dividend_yield)
        process = Mfbm(volatility * self.alpha, volatility * self.beta, self.hurst)
        if self.hurst == 0.5 or not process.beta**2 * grid.clock[-1]:
            return Scenario(
                *market, process.variance(1.0) * grid.clock, traits=BLACK_SCHOLES, model=self
            )
        if self.dynamics == "markov":
            return Scenario(
                *market, process.variance(grid.clock), process, traits=MARKOV, model=self
            )
        if grid.steps > MAX_PATHWISE_STEPS:
            raise JobError(
                f'model.dynamics = "pathwise" takes at most {MAX_PATHWISE_STEPS:,} steps, and this '
                f'job has {grid.steps:,}; shorten it, or use "markov"'
            )
        memory = Memory.on(process, grid.clock)
        return Scenario(*market, memory.variance(), process, memory, traits=WITH_MEMORY, model=self)

    def rule(self, scenario: Scenario) -> Rule:
        return lognormal_rule(scenario)

    def matching(self, volatility: float, years: float) -> float:
        return volatility * math.sqrt(
            years / Mfbm(self.alpha, self.beta, self.hurst).variance(years)
        )

    @model_validator(mode="after")
    def _has_noise(self) -> Self:
        weight = math.hypot(self.alpha, self.beta)
        if weight < 1e-12 and self.volatility != 0:
            raise JobError(
                "model.alpha and model.beta are both 0, which leaves the volatility nothing to "
                "scale; raise one of them, or set model.volatility = 0"
            )
        if (total := weight * (self.volatility or 0)) >= MAX_VOLATILITY:
            raise JobError(
                f"model.alpha and model.beta make a year's volatility {total:.3g}, which must be "
                f"below {MAX_VOLATILITY}; lower them, or model.volatility"
            )
        return self
