"""What a back end runs: one sampler or several, on the same samples."""

from collections.abc import Sequence

import numpy as np

from estimators import Moments
from mc.simulation.generator import Kernel
from mc.simulation.sampler import Outcomes, Sampler, flat
from paths.portable import Array

NO_BLOCKS = Moments.of([np.zeros(1)])[:0]
FURTHER_EFFORT = 2  # of a further sampler: low, for array code wants long spans


class Group:
    """Samplers that one draw serves."""

    def __init__(self, samplers: Sequence[Sampler]) -> None:
        self.samplers, self._leader = samplers, samplers[0].leading(samplers)

    def draw(self, span: range, backend: str, kernel: Kernel) -> Array:
        """Rows x sides x samples."""
        batches = self._leader.noise.batches(span, backend)
        parts = [self._leader.draw(self.samplers, batch, backend, kernel) for batch in batches]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def rows_of(self, place: int, drawn: Outcomes) -> Outcomes:
        """The outcomes of one of the samplers."""
        return self._leader.rows_of(self.samplers, place, drawn)


class SharedPaths:
    def __init__(self, samplers: Sequence[Sampler]) -> None:
        self.samplers, self.sides = tuple(samplers), samplers[0].generator.sides
        groups: list[list[Sampler]] = []
        for sampler in samplers:
            group = next((each for each in groups if each[0].shares_with(sampler)), None)
            if group is None:
                groups.append([sampler])
            else:
                group.append(sampler)
        self.groups = [*map(Group, groups)]
        self.done: set[Sampler] = set()  # a back end may give no more blocks for these

    @property
    def effort(self) -> int:
        """A sample's work under the heaviest sampler, in steps of the kernel."""
        heaviest = max(sampler.effort for sampler in self.samplers)
        return heaviest + FURTHER_EFFORT * (len(self.samplers) - 1)

    def draws(self, span: range, backend: str, kernel: Kernel) -> list[Array]:
        """Those of each group."""
        return [group.draw(span, backend, kernel) for group in self.groups]

    def summarise(self, draws: Sequence[Array]) -> list[Moments]:
        """Each sampler's moments."""
        found = {}
        for group, drawn in zip(self.groups, draws, strict=True):
            for place, sampler in enumerate(group.samplers):
                if sampler not in self.done:
                    found[sampler] = sampler.summarise(group.rows_of(place, drawn))
        return [found.get(sampler, NO_BLOCKS) for sampler in self.samplers]

    def path_by_path(self, draws: Sequence[Array]) -> list[Array]:
        """For each group, the rows x paths on which two back ends must agree."""
        found = []
        for group, drawn in zip(self.groups, draws, strict=True):
            sampler, rows = group.samplers[0], flat(drawn)
            if sampler.runs_on:
                payoff, controls, events, _ = sampler.variables(group.rows_of(0, drawn))
                rows = [payoff, *controls, *events]
            found.append(np.array(rows))
        return found
