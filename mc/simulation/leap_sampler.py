"""Samples whose paths leap over the steps that are far from the barrier."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mc.contracts.controls import LastWindow
from mc.contracts.leaps import LeapNoise, LeapPlan
from mc.simulation.generator import Kernel
from mc.simulation.leaps import LeapGenerator
from mc.simulation.sampler import Sampler
from paths.portable import Array

STEPS_PER_EFFORT = 4  # most are leapt over


@dataclass(frozen=True, eq=False)
class LeapSampler(Sampler):
    """The contract's state is followed by the rows of a `LeapNoise`."""

    plan: LeapPlan
    leaps: LeapGenerator
    window: LastWindow | None

    def draw(
        self, samplers: Sequence[Self], span: range, backend: str, kernel: Kernel
    ) -> list[Array]:
        rows, found = kernel(self.leaps, span, self.noise.draw(span, backend)), []
        for each in samplers:
            seen, noise = self.leaps.seen_by(each.leaps, rows)
            found.append(np.stack([*each.plan.state(seen), *noise]))
        return found

    def controls(self, state: Any, outcomes: Array) -> list[Array]:
        rows = outcomes[self.generator.outcomes :].astype(np.float64)
        noise = LeapNoise._make(rows.reshape(len(LeapNoise._fields), -1))
        own = self.contract.controls(state, self.scenario)
        return own + self.contract.leap_controls(state, self.scenario, noise, self.window)

    @property
    def effort(self) -> int:
        return -(-len(self.generator.table) // STEPS_PER_EFFORT)

    def shares_with(self, other: Sampler) -> bool:
        return isinstance(other, LeapSampler) and self.leaps.alike(other.leaps)

    def leading(self, samplers: Sequence[Self]) -> Self:
        return replace(self, leaps=self.leaps.joined([each.leaps for each in samplers]))
