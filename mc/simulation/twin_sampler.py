"""Samples of a stock with cash dividends, beside a twin whose dividends are fractions of it.

Both take the same random numbers and have the same forward. The contract's controls hold for the
twin, and follow the stock itself closely.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mc.simulation.generator import Kernel
from mc.simulation.sampler import Outcomes, Sampler, StepSampler
from paths.portable import Array


@dataclass(frozen=True, eq=False)
class TwinSampler(Sampler):
    """After the contract's state comes that on the twin."""

    twin: StepSampler
    twin_price: float | None  # where it has a closed form

    def draw(self, samplers: Sequence[Self], span: range, backend: str, kernel: Kernel) -> Array:
        noise, generators = self.noise.draw(span, backend), (self.generator, self.twin.generator)
        return np.concatenate([each.walk(span, backend, kernel, noise) for each in generators])

    def controls(self, state: Any, outcomes: Outcomes) -> list[Array]:
        twin = self.twin
        state = twin.state(outcomes[self.generator.outcomes :])
        found = twin.controls(state, None)
        if self.twin_price is not None:
            found = [*found, twin.contract.payoff(state, twin.scenario) - self.twin_price]
        return found

    @property
    def effort(self) -> int:
        return super().effort + len(self.generator.table)

    @property
    def users_controls(self) -> range:
        return self.twin.users_controls
