"""A user's contract with a policy of early exercise laid over it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.asking import Wrapper, unwrapped
from mc.contracts.base import Contract
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.now import Now
from mc.contracts.rules import check_shape
from mc.models.scenario import Scenario
from mc.validation.errors import JobError
from paths.portable import Array, HostArray, Real, conform, exp, larger, where
from paths.rule import Rule

REGRESSORS, TERMS = 3, 20  # and the terms of a cubic in them
FARTHEST = 4.0  # deviations, past which a regressor is taken to stay


@dataclass(frozen=True, eq=False)
class Policy:
    """What it gains to wait, as a cubic in the standardised regressors. A row for each step."""

    centres: HostArray
    scales: HostArray  # 1 over the deviations
    weights: HostArray

    @classmethod
    def never(cls, steps: int) -> "Policy":
        weights = np.zeros((steps, TERMS))
        weights[:, 0] = 1
        return cls(np.zeros((steps, REGRESSORS)), np.zeros((steps, REGRESSORS)), weights)


class State(NamedTuple):
    own: Any  # it runs on after the exercise, so that its controls keep their means
    exercised: Real = 0.0  # the step, or 0
    received: Real = 0.0  # then, or else at the latest step
    stock: Real = 1.0  # over its forward, then or at the latest step
    # What a fit needs of each step.
    offered: Real = 0.0
    first: Real = 0.0
    second: Real = 0.0
    third: Real = 0.0
    ended: Real = 0.0


class Terms(NamedTuple):
    own: Any
    growth: Real
    centres: tuple[Real, ...]
    scales: tuple[Real, ...]
    weights: tuple[Real, ...]


def standardised(value: Real, centre: Real, scale: Real) -> Real:
    return -larger(-larger((value - centre) * scale, -FARTHEST), -FARTHEST)


def cubic(x: Real, y: Real, z: Real) -> tuple[Real, ...]:
    """Its terms."""
    xx, yy, zz, xy = x * x, y * y, z * z, x * y
    return (
        x * 0.0 + 1.0, x, y, z, xx, yy, zz, xy, x * z, y * z,
        xx * x, yy * y, zz * z, xx * y, xx * z, yy * x, yy * z, zz * x, zz * y, xy * z,
    )  # fmt: skip


def _gain_of_waiting(seen: tuple[Real, ...], terms: Terms) -> Real:
    x = standardised(seen[0], terms.centres[0], terms.scales[0])
    y = standardised(seen[1], terms.centres[1], terms.scales[1])
    z = standardised(seen[2], terms.centres[2], terms.scales[2])
    parts, gain = cubic(x, y, z), 0.0
    for term in range(TERMS):
        gain += terms.weights[term] * parts[term]
    return gain


@cache
def _with_exercise(own_step: Callable[..., Any], value: int, ended: int, *places: int) -> Any:
    """The numbers are places in the contract's state; `ended` is -1 if it has none."""
    first, second, third = places
    ends = float(ended >= 0)

    def step(state: State, now: Now, terms: Terms, *extras: Any) -> State:
        own = conform(state.own, own_step(state.own, now, terms.own, *extras))
        has_ended = ends * own[ended]
        offered, seen = (
            where(has_ended != 0.0, 0.0, own[value]),
            (own[first], own[second], own[third]),
        )
        holds = state.exercised == 0.0
        takes = holds & (offered > 0.0) & (_gain_of_waiting(seen, terms) < 0.0)
        return State(
            own,
            where(takes, now.step, state.exercised),
            where(holds, offered, state.received),
            where(holds, exp(now.log_return - terms.growth), state.stock),
            offered,
            seen[0],
            seen[1],
            seen[2],
            has_ended,
        )

    return step


class Exercisable(Wrapper):
    policy: Any

    def rule(self, scenario: Scenario) -> Rule:
        own, steps = self.terms.rule(scenario), scenario.grid.steps
        check_shape(own, steps)
        fields, names = own.start._fields, list(unwrapped(self).regressors)
        if "exercise_value" not in fields or not (
            0 < len(names) <= REGRESSORS and {*names} <= {*fields}
        ):
            raise JobError(
                'contract.exercise = "american" needs a field exercise_value in the rule\'s state, '
                f"and the names of 1 to {REGRESSORS} of its fields as regressors; add those"
            )
        places = [fields.index(name) for name in (names * REGRESSORS)[:REGRESSORS]]
        ended = fields.index("ended") if "ended" in fields else -1
        step = _with_exercise(own.step, fields.index("exercise_value"), ended, *places)
        policy = self.policy or Policy.never(steps)
        # For theta, a policy outlives the first steps of its grid.
        tables = (tuple(x[-steps:].T) for x in (policy.centres, policy.scales, policy.weights))
        terms = Terms(own.terms, scenario.growth[1:], *tables)
        return own._replace(step=step, start=State(own.start), terms=terms)

    def payoff(self, state: State, scenario: Scenario) -> Array:
        held = self.terms.payoff(state.own, scenario)
        at_the_end = np.where(state.received > 0, np.maximum(held, state.received), held)
        return np.where(state.exercised > 0, state.received, at_the_end)

    def events(self, state: State, scenario: Scenario) -> dict[str, Array]:
        return {"early_exercise": state.exercised > 0}

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        return [*self.terms.controls(state.own, scenario), state.stock - 1]

    def martingale_controls(self, state: State, scenario: Scenario) -> list[Array]:
        return [*self.terms.martingale_controls(state.own, scenario), state.stock - 1]


def has_own_exercise(contract: Contract) -> bool:
    """Built-in calls and puts have a policy of their own kind."""
    built_in = isinstance(contract, CallOrPut) or type(contract).__module__.startswith("mc.")
    return contract.exercise == "american" and not built_in


def with_policy(contract: Contract, policy: Policy) -> Contract:
    copy = contract.model_copy()
    copy._policy = policy
    return copy


def policy_of(contract: Contract) -> Policy | None:
    policy: Policy | None = contract._policy
    return policy
