"""Samples of a price with memory, beside a second walk that gives their controls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mc.contracts.controls import at_expiry
from mc.simulation.generator import Kernel
from mc.simulation.noise import FractionalNoise
from mc.simulation.sampler import Outcomes, Sampler, StepSampler
from paths.portable import Array

TRANSFORM_EFFORT = 5  # of a cell of the lattice, in steps of the kernel


@dataclass(frozen=True, eq=False)
class FractionalSampler(Sampler):
    """After the contract's state come that of the second walk, and the last log return."""

    noise: FractionalNoise
    control: StepSampler | None = None  # a hedge on the innovations, or the control process
    control_price: float | None = None  # the contract's exact price on that process

    def draw(self, samplers: Sequence[Self], span: range, backend: str, kernel: Kernel) -> Array:
        drawn, rows = self.noise.draw_all(span, backend), []
        for each in samplers:
            rows.append(each.generator.walk(span, backend, kernel, drawn.path))
            if each.control:
                rows.append(each.control.generator.walk(span, backend, kernel, drawn.control))
        mirrored = np.stack([drawn.total, -drawn.total][: self.generator.sides], axis=1)
        return np.concatenate([*rows, mirrored])

    def rows_of(self, samplers: Sequence[Self], place: int, drawn: Outcomes) -> Outcomes:
        first, own = sum(each._walked_rows for each in samplers[:place]), samplers[place]
        return [*drawn[first : first + own._walked_rows], own.scenario.trend[-1] + drawn[-1]]

    @property
    def _walked_rows(self) -> int:
        return self.generator.outcomes + (self.control.generator.outcomes if self.control else 0)

    def controls(self, state: Any, outcomes: Outcomes) -> list[Array]:
        """The contract's own may count on a martingale, so they are left to the second walk."""
        contract, last_log_return = self.contract, outcomes[-1].reshape(-1)
        found = at_expiry(self.scenario.proportional, last_log_return, contract.kinks)
        if self.control:
            state, market = (
                self.control.state(outcomes[self.generator.outcomes :]),
                self.control.scenario,
            )
            found += self.control.contract.controls(state, market)
            if self.control_price is not None:
                found.append(contract.payoff(state, market) - self.control_price)
        return found

    @property
    def effort(self) -> int:
        return len(self.generator.table) + TRANSFORM_EFFORT * int(self.noise.memory.nodes[-1])

    @property
    def runs_on(self) -> bool:
        return super().runs_on or bool(self.control and self.control.runs_on)

    def shares_with(self, other: Sampler) -> bool:
        return isinstance(other, FractionalSampler) and self.noise.alike(other.noise)

    def _places_of_the_contracts_controls(self) -> range:
        first = len(at_expiry(self.scenario.proportional, np.zeros(1), self.contract.kinks))
        count = len(self.control._places_of_the_contracts_controls()) if self.control else 0
        return range(first, first + count)
