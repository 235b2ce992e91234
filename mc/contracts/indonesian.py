"""The Jakarta exchange's stock option of 2004.

The first publication at or past the barrier ends the contract and pays |barrier - strike|.
Otherwise it pays like a vanilla option on the last publication of the expiry day.
"""

from datetime import date
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from mc.contracts.base import Contract, Now
from mc.contracts.series import decode
from mc.errors import JobError
from mc.reference.knock_out import KnockOut
from mc.result import Value
from mc.scenario import Scenario
from mc.section import AnyCase, Level
from paths.portable import Array, Real, at, portable, where
from paths.rule import Rule

FAR = 2.0  # a decoded strike this many times above or below the spot has lost a digit


class State(NamedTuple):
    ended: Real = 0.0  # the step of automatic exercise, or 0
    log_return: Real = 0.0
    level: Real = 0.0


class Terms(NamedTuple):
    sign: Real
    barrier: Real


@portable
def step(state: State, now: Now, terms: Terms) -> State:
    hit = now.published & (terms.sign * now.level >= terms.sign * terms.barrier)
    return State(where(hit, now.step, state.ended), now.log_return, now.level)


class Indonesian(Contract):
    type: Annotated[Literal["indonesian"], AnyCase] = "indonesian"
    series: Annotated[str, BeforeValidator(lambda code: str(code).strip().upper())] | None = None
    right: Annotated[Literal["call", "put"], AnyCase]
    strike: Level
    barrier: Level | None = None
    rebate_paid: Annotated[Literal["hit", "expiry"], AnyCase] = "hit"

    @property
    def sign(self) -> int:
        return 1 if self.right == "call" else -1

    @property
    def barrier_level(self) -> float:
        return self.barrier or self.strike * (10 + self.sign) / 10

    @property
    def rebate(self) -> float:
        return abs(self.barrier_level - self.strike)

    def rule(self, scenario: Scenario) -> Rule:
        return Rule(step, State(), Terms(self.sign, self.barrier_level))

    def payoff(self, state: State, scenario: Scenario) -> Array:
        at_expiry = scenario.settlement_discount
        at_hit = at(scenario.discount, state.ended) if self.rebate_paid == "hit" else at_expiry
        vanilla = np.maximum(self.sign * (state.level - self.strike), 0)
        return np.where(state.ended > 0, self.rebate * at_hit, vanilla * at_expiry)

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        return 0.0, self.rebate * max(1.0, scenario.settlement_discount)

    def reach(self, scenario: Scenario) -> float:
        # The payoff has no jump, and a rare move overshoots the common ones by little.
        return 2 * scenario.deviation * scenario.spot

    def events(self, state: State, scenario: Scenario) -> dict[str, Array]:
        return {"automatic_exercise": state.ended > 0}

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        last = np.where(state.ended > 0, state.ended, scenario.grid.steps)
        return self._on_the_spot().stopped(scenario, last, state.log_return)

    def reference(self, scenario: Scenario) -> Value:
        exact = self.monitoring == "continuous"
        return Value(
            self._on_the_spot().value(scenario),
            "closed form (Gunardi et al. 2006)",
            None if exact else "continuous-spot approximation",
        )

    def _on_the_spot(self) -> KnockOut:
        at_hit = self.rebate_paid == "hit"
        return KnockOut(self.sign, self.strike, self.barrier_level, self.rebate, at_hit)

    def expires_by(self, today: date) -> date:
        if self.series and not self.expiry:
            return decode(self.series).month_end(today)
        return super().expires_by(today)

    def terms_shown(self) -> dict[str, Any]:
        return Contract.terms_shown(self.model_copy(update={"barrier": self.barrier_level}))

    def check(self, scenario: Scenario) -> None:
        if (
            "strike" not in self.model_fields_set
            and not 1 / FAR < self.strike / scenario.spot < FAR
        ):
            raise JobError(
                f'contract.series = "{self.series}" gives the strike {self.strike:,.0f}, far from '
                f"the spot {scenario.spot:,g}. A code can drop the strike's leading digit "
                "(GASII1950 has strike 11,950); give contract.strike"
            )

    @model_validator(mode="wrap")
    @classmethod
    def _from_series(cls, keys: Any, validate: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("series") is None:
            return validate(keys)
        series = decode(str(keys["series"]).strip().upper())
        decoded = {"right": series.right, "strike": series.strike}
        contract = validate(decoded | keys)
        contract.model_fields_set.difference_update(decoded.keys() - keys.keys())
        if contract.right != series.right:
            raise JobError(f"contract.right: {contract.series} is a {series.right}; remove the key")
        if contract.expiry and contract.expiry.month != series.month:
            raise JobError(
                f"contract.expiry = {contract.expiry}: {contract.series} expires in month "
                f"{series.month}; correct the key or remove it"
            )
        return contract

    @model_validator(mode="after")
    def _barrier_beyond_strike(self) -> Self:
        if self.sign * (self.barrier_level - self.strike) <= 0:
            side = "above" if self.right == "call" else "below"
            raise JobError(
                f"contract.barrier = {self.barrier:g}: a {self.right}'s barrier must lie {side} "
                f"its strike, {self.strike:g}; move it, or remove the key for the 10 % default"
            )
        return self
