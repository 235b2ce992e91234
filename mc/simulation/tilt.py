"""Importance sampling: far out of the money, paths get a drift toward the strike, and a weight."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mc.contracts import Contract, watch
from mc.contracts.asking import is_built_in
from mc.contracts.call_or_put import CallOrPut
from mc.models.scenario import Scenario
from mc.models.traits import is_brownian
from mc.reference.barrier import BarrierOption
from paths.portable import Array, at

FAR, HOPELESS = 2.5, 9.0  # deviations out of the money
MOST_DEVIATION = 1.0  # past it, the stock's own tail matters more than the strike's


@dataclass(frozen=True, eq=False)
class Tilted(Scenario):
    pull: float = 0.0  # the drift of the log price, for each unit of variance

    @cached_property
    def trend(self) -> Array:
        return self.growth + (self.pull - 0.5) * self.variance


class Tilt(NamedTuple):
    pull: float
    scale: float  # about the largest weight of a path that pays

    @classmethod
    def of(cls, contract: Contract, scenario: Scenario) -> "Tilt | None":
        """For a built-in call or put of which nothing happens short of the strike."""
        if not (isinstance(contract, CallOrPut) and is_brownian(scenario.traits)):
            return None
        option, deviation = contract.option, scenario.deviation
        beyond = option.side == option.sign and option.sign * (option.barrier - option.strike) >= 0
        own = not all(is_built_in(contract, name) for name in ("rule", "payoff", "controls"))
        if (
            own
            or not beyond
            or (option.knock_in and option.rebate)
            or not 0 < deviation < MOST_DEVIATION
        ):
            return None
        gaps = option.sign * (math.log(option.strike / scenario.spot) - scenario.trend)
        if not FAR < gaps.min() / deviation <= gaps[-1] / deviation < HOPELESS:
            return None
        if gaps[-1] > gaps.min() + deviation:  # the likeliest time to pay is then not the end
            return None
        distance = float(gaps[-1]) / deviation
        return cls(option.sign * distance / deviation, math.exp(-(distance**2) / 2))

    def market(self, scenario: Scenario) -> Scenario:
        """In which the paths are drawn."""
        keys = {name: getattr(scenario, name) for name in scenario.__dataclass_fields__}
        return Tilted(**keys, pull=self.pull)

    def weights(self, state: Any, scenario: Scenario) -> Array:
        step = _last_step(state, scenario)
        noise = state.log_return - at(scenario.trend, step)
        return np.exp(self.pull * (self.pull / 2 * at(scenario.variance, step) - noise))

    def controls(
        self, contract: Contract, state: Any, scenario: Scenario, weights: Array
    ) -> list[Array]:
        """Only claims that are worthless out of the money, where the weights are large."""
        assert isinstance(contract, CallOrPut)
        option = contract.option
        if not (contract.hit_name or contract.monitoring == "wma"):
            return []  # the closed form would be the payoff itself
        if not isinstance(state, watch.Out):
            option = BarrierOption.vanilla(option.sign, option.strike)
        return option.stopped(scenario, _last_step(state, scenario), state.log_return, weights)


def _last_step(state: Any, scenario: Scenario) -> Array:
    """That of a knock-out's hit, and otherwise the last of all."""
    ended = state.ended if isinstance(state, watch.Out) else 0 * state.log_return
    return np.where(ended > 0, ended, scenario.grid.steps)
