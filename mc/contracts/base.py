"""What the engine asks of a contract."""

import math
from abc import abstractmethod
from datetime import date
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from mc.errors import JobError
from mc.result import Value
from mc.scenario import Scenario
from mc.section import AnyCase, Day, Number, Section
from paths.portable import Array, Real
from paths.rule import Rule

MAX_YEARS = 39


class Now(NamedTuple):
    """One path's market at the end of a step, as a contract's step function sees it."""

    step: Real  # 1 for the first; it indexes a scenario's arrays
    spot: Real
    log_return: Real  # log(spot / first spot)
    level: Real  # the last publication: the WMA, or the spot under spot monitoring
    published: Real  # whether `level` came out just now


class Contract(Section):
    """A step rule that sums each path up in a few numbers, and array code that values them."""

    section: ClassVar[str] = "contract"

    maturity: Annotated[Number, Field(ge=0, le=MAX_YEARS)] | None = None
    expiry: Day | None = None
    monitoring: Annotated[Literal["wma", "spot", "continuous"], AnyCase] = "wma"
    exercise: Annotated[Literal["european", "american"], AnyCase] = "european"

    @model_validator(mode="after")
    def _is_priced(self) -> Self:
        if self.maturity is not None and self.expiry:
            raise JobError("contract.maturity and contract.expiry are alternatives; keep one")
        if self.exercise == "american":
            raise JobError('contract.exercise = "american" is not available; use "european"')
        return self

    def expires_by(self, today: date) -> date:
        """A dated contract expires on the last trading day up to this date."""
        if self.expiry is None:
            raise JobError(
                "contract.maturity is missing; give it in years, or give contract.expiry"
            )
        return self.expiry

    def terms_shown(self) -> dict[str, Any]:
        """The terms that a result prints."""
        terms = self.model_dump(exclude={"exercise"}, exclude_none=True)
        shared = {key: terms.pop(key) for key in Contract.model_fields if key in terms}
        return {"type": type(self).__name__} | terms | shared

    def check(self, scenario: Scenario) -> None:
        """Raise a JobError if the terms make no sense in this market."""

    @abstractmethod
    def rule(self, scenario: Scenario) -> Rule:
        """The rule whose `step(state, now, terms)` returns the next state.

        If the state has a field `ended`, it stays as it is once that field is not zero.
        """

    @abstractmethod
    def payoff(self, state: Any, scenario: Scenario) -> Array:
        """Each path's discounted payoff, from arrays of the final state."""

    @abstractmethod
    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        """The least and the most that a discounted payoff can be."""

    def reach(self, scenario: Scenario) -> float:
        """How far from the price a payoff too rare to be drawn might lie, within the bounds."""
        return math.inf

    def controls(self, state: Any, scenario: Scenario) -> list[Array]:
        """Quantities that move with the payoff, and whose mean is exactly zero."""
        return []

    def events(self, state: Any, scenario: Scenario) -> dict[str, Array]:
        """Whether each named event happened; the result gives their probabilities."""
        return {}

    def reference(self, scenario: Scenario) -> Value | None:
        """A price without simulation, where there is one."""
        return None
