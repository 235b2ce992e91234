"""What a back end runs: one sampler or several, on the same samples."""

from collections.abc import Sequence

from estimators import Moments
from mc.simulation.generator import Kernel
from mc.simulation.sampler import Sampler
from paths.portable import Array

FURTHER_EFFORT = 2  # of a further sampler: low, for array code wants long spans


class SharedPaths:
    def __init__(self, samplers: Sequence[Sampler]) -> None:
        self.samplers, self.sides = tuple(samplers), samplers[0].generator.sides
        self._groups: list[list[Sampler]] = []  # of those that one draw serves
        for sampler in samplers:
            group = next((each for each in self._groups if each[0].shares_with(sampler)), None)
            if group is None:
                self._groups.append([sampler])
            else:
                group.append(sampler)
        self._leaders = [group[0].leading(group) for group in self._groups]

    @property
    def effort(self) -> int:
        """A sample's work under the heaviest sampler, in steps of the kernel."""
        heaviest = max(sampler.effort for sampler in self.samplers)
        return heaviest + FURTHER_EFFORT * (len(self.samplers) - 1)

    def outcomes(self, span: range, backend: str, kernel: Kernel) -> list[Array]:
        """Those of each sampler."""
        found: dict[Sampler, Array] = {}
        for leader, group in zip(self._leaders, self._groups, strict=True):
            found.update(zip(group, leader.outcomes_of(group, span, backend, kernel), strict=True))
        return [found[sampler] for sampler in self.samplers]

    def summarise(self, outcomes: Sequence[Array]) -> list[Moments]:
        return [each.summarise(rows) for each, rows in zip(self.samplers, outcomes, strict=True)]
