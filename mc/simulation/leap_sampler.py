"""Samples whose paths leap over the steps that are far from the barrier."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from mc.contracts.asking import is_built_in, leap_plan_of
from mc.contracts.base import Contract
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.controls import LastWindow
from mc.contracts.leaps import LeapNoise, LeapPlan
from mc.simulation.generator import Kernel
from mc.simulation.leaps import LeapGenerator, signed_levels
from mc.simulation.sampler import Outcomes, Sampler, flat
from mc.simulation.tilt import Tilt
from paths.portable import Array

STEPS_PER_EFFORT = 4  # most are leapt over


@dataclass(frozen=True, eq=False)
class LeapSampler(Sampler):
    """After the contract's state come a `LeapNoise`, and the log return before each dividend."""

    plan: LeapPlan
    leaps: LeapGenerator
    window: LastWindow | None

    def for_other_levels(self, contract: Contract) -> Self | None:
        """For the same terms at another strike and barrier; None if either needs its own drift."""
        if self.tilt or (self.controlled and Tilt.of(contract, self.scenario)):
            return None
        plan = leap_plan_of(contract, self.scenario)
        assert plan
        leaps = replace(self.leaps, levels=signed_levels(plan))
        return replace(self, contract=contract, plan=plan, leaps=leaps)

    def draw(self, samplers: Sequence[Self], span: range, backend: str, kernel: Kernel) -> Array:
        return kernel(self.leaps, span, self.noise.draw(span, backend))

    def rows_of(self, samplers: Sequence[Self], place: int, drawn: Outcomes) -> Outcomes:
        seen, noise = self.leaps.seen_by(samplers[place].leaps, drawn)
        before = drawn[self.leaps.outcomes - self.leaps.dividends : self.leaps.outcomes]
        return [*samplers[place].plan.state(seen), *noise, *before]

    def controls(self, state: Any, outcomes: Outcomes) -> list[Array]:
        contract, scenario, rows = (
            self.contract,
            self.scenario,
            flat(outcomes[self.generator.outcomes :]),
        )
        noise, before = (
            LeapNoise._make(rows[: len(LeapNoise._fields)]),
            rows[len(LeapNoise._fields) :],
        )
        if before and isinstance(contract, CallOrPut) and is_built_in(contract, "controls"):
            own = contract._period_controls(state, scenario, before)
        elif scenario.traits.gaussian:
            own = contract.controls(state, scenario)
        else:
            return []
        return own + contract.leap_controls(state, scenario.proportional, noise, self.window)

    @property
    def effort(self) -> int:
        return -(-len(self.generator.table) // STEPS_PER_EFFORT)

    def shares_with(self, other: Sampler) -> bool:
        return isinstance(other, LeapSampler) and self.leaps.alike(other.leaps)

    def leading(self, samplers: Sequence[Self]) -> Self:
        return replace(self, leaps=self.leaps.joined([each.leaps for each in samplers]))
