"""The models that a job can name."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from mc.errors import JobError
from mc.scenario import Scenario
from mc.section import AnyCase, Number, Section, fraction
from paths import Grid
from paths.mfbm import Memory, Mfbm

MAX_VOLATILITY = 5
MAX_PATHWISE_STEPS = 50_000  # past this a single block takes too long to stop on time


class Model(Section):
    section: ClassVar[str] = "model"

    volatility: Annotated[Number, Field(ge=0), fraction(MAX_VOLATILITY)] | None = None
    overnight_share: Annotated[Number, Field(ge=0, le=1)] | None = None

    @abstractmethod
    def scenario(self, grid: Grid, spot: float, rate: float, dividend_yield: float) -> Scenario: ...

    def matching(self, volatility: float, years: float) -> float:
        """The value of the key `volatility` that gives this one over so many years."""
        return volatility


class GBM(Model):
    type: Annotated[Literal["gbm"], AnyCase] = "gbm"

    def scenario(self, grid: Grid, spot: float, rate: float, dividend_yield: float) -> Scenario:
        return Scenario(grid, spot, rate, dividend_yield, (self.volatility or 0) ** 2 * grid.clock)

    @classmethod
    def _unknown(cls, key: str) -> str:
        if key in MFBM.model_fields:
            return f'model.{key} belongs to model.type = "mfbm"; set that, or remove the key'
        return super()._unknown(key)


class MFBM(Model):
    """The log price is driven by volatility x (alpha B + beta B^hurst)."""

    type: Annotated[Literal["mfbm"], AnyCase] = "mfbm"
    hurst: Annotated[Number, Field(gt=0, lt=1)]
    alpha: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    beta: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    dynamics: Annotated[Literal["pathwise", "markov"], AnyCase] = "pathwise"

    def scenario(self, grid: Grid, spot: float, rate: float, dividend_yield: float) -> Scenario:
        volatility, market = self.volatility or 0, (grid, spot, rate, dividend_yield)
        process = Mfbm(volatility * self.alpha, volatility * self.beta, self.hurst)
        if self.hurst == 0.5 or not process.beta**2 * grid.clock[-1]:
            return Scenario(*market, process.variance(1.0) * grid.clock)
        if self.dynamics == "markov":
            return Scenario(*market, process.variance(grid.clock), process)
        if grid.steps > MAX_PATHWISE_STEPS:
            raise JobError(
                f'model.dynamics = "pathwise" takes at most {MAX_PATHWISE_STEPS:,} steps, and this '
                f'job has {grid.steps:,}; shorten it, or use "markov"'
            )
        memory = Memory.on(process, grid.clock)
        return Scenario(*market, memory.variance(), process, memory)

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


MODELS: dict[str, type[Model]] = {"gbm": GBM, "mfbm": MFBM}
