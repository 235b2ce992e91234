"""A payoff given as a plain function of stored paths: quick to write, and slower to run."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import field_serializer

from mc.contracts import controls
from mc.contracts.base import Contract
from mc.contracts.now import Now
from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from mc.validation.errors import JobError
from paths.portable import Array, Real
from paths.rule import Rule

MAX_STEPS = 10_000  # past this a single block takes too long to stop on time


class Paths(NamedTuple):
    """A block of whole paths, a row each, as a `Payoff`'s function gets it.

    On a GPU these are CuPy arrays.

    Examples
    --------
    >>> def last_wma(paths):
    ...     return paths.discount[-1] * paths.level[:, -1]
    >>> mc.Paths._fields
    ('spot', 'average', 'volume', 'level', 'times', 'discount')
    """

    spot: Array  # at the start, and at the end of each step
    average: Array  # over each step
    volume: Array
    level: Array  # each publication: the WMA, or the spot under other monitoring
    times: Array  # one row: the years of `spot`'s columns
    discount: Array  # likewise


class State(NamedTuple):
    value: Real = 0.0
    log_return: Real = 0.0


def _unused(state: State, now: Now, terms: object) -> State:
    return state


class Payoff(Contract):
    """A contract given as a plain function of stored paths: quick to write, and slower to run.

    Parameters
    ----------
    function : callable
        From `Paths` to each path's discounted payoff.
    maturity, expiry : float or date
        The life in years, or the last day; give one of them.

    Examples
    --------
    >>> forward = mc.Payoff(function=lambda p: p.discount[-1] * p.spot[:, -1], maturity=0.01)
    >>> job = mc.Job(contract=forward, market={"spot": 100, "rate": 0}, model={"volatility": 0.2})
    >>> round(mc.price(job).price, 2)
    100.0
    """

    function: Callable[[Paths], Array]

    def check(self, scenario: Scenario) -> None:
        if scenario.grid.steps > MAX_STEPS:
            raise JobError(
                f"contract.function takes at most {MAX_STEPS:,} steps, and this job has "
                f"{scenario.grid.steps:,}; shorten it, or write a step rule"
            )

    def rule(self, scenario: Scenario) -> Rule:
        return Rule(_unused, State())  # stored paths fill this state in one go

    def payoff(self, state: State, scenario: Scenario) -> Array:
        return state.value

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        return [controls.stock(Lognormal.of(scenario), state.log_return)]

    def martingale_controls(self, state: State, scenario: Scenario) -> list[Array]:
        return [controls.stopped_stock(scenario.growth[-1], state.log_return)]

    @field_serializer("function", when_used="json")
    def _by_name(self, function: Any) -> str:
        return str(getattr(function, "__name__", function))
