"""A call or put, settled on the spot or on the last WMA."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np

from mc.contracts import controls
from mc.contracts.base import BuiltIn, Now, Right
from mc.reference.induction import vanilla_problem
from mc.reference.law import Law
from mc.reference.solver import Solver, solve
from mc.result import Value
from mc.scenario import Scenario
from mc.section import AnyCase, Level
from paths.portable import Array, Real, portable
from paths.rule import Rule


class State(NamedTuple):
    log_return: Real = 0.0
    level: Real = 0.0


@portable
def step(state: State, now: Now, terms: object) -> State:
    return State(now.log_return, now.level)


class Vanilla(BuiltIn):
    type: Annotated[Literal["vanilla"], AnyCase] = "vanilla"
    right: Right
    strike: Level
    monitoring: Annotated[Literal["wma", "spot", "continuous"], AnyCase] = "spot"

    @property
    def sign(self) -> int:
        return 1 if self.right == "call" else -1

    @property
    def on_exchange(self) -> bool:
        return self.monitoring == "wma"

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.strike,)

    def rule(self, scenario: Scenario) -> Rule:
        return Rule(step, State())

    def payoff(self, state: State, scenario: Scenario) -> Array:
        return scenario.settlement_discount * np.maximum(self.sign * (state.level - self.strike), 0)

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        return 0.0, math.inf if self.sign > 0 else self.strike * scenario.settlement_discount

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        law = Law.of(scenario)
        found = [controls.stock(law, state.log_return)]
        if self.monitoring == "wma":
            found.append(
                controls.vanilla(law, scenario.spot, state.log_return, self.sign, self.strike)
            )
        return found

    def tail(self, state: State, scenario: Scenario) -> Array:
        return scenario.delivery * controls.stock(Law.of(scenario), state.log_return)

    def reference(self, scenario: Scenario) -> Value:
        mean = Law.of(scenario).vanilla(self.sign, scenario.spot, self.strike)
        price = max(scenario.settlement_discount * float(mean), 0.0)
        return self._labelled(Value(price, "closed form (Black and Scholes 1973)"))

    def on_mesh(self, scenario: Scenario, solver: Solver) -> Value:
        value = solve(vanilla_problem(self.sign, self.strike, scenario), scenario, solver)
        return self._labelled(value) if value else self.reference(scenario)

    def _labelled(self, value: Value) -> Value:
        return value.approximating("spot-settled") if self.monitoring == "wma" else value
