"""What a back end runs: one task or several, on the same samples."""

from collections.abc import Sequence

from estimators import Moments
from mc.task import Group, Run, Task
from paths.portable import Array

FURTHER_EFFORT = 2  # of a further task: low, for array code wants long spans


class Bundle:
    def __init__(self, tasks: Sequence[Task]) -> None:
        self.tasks, self.sides = tuple(tasks), tasks[0].walk.sides
        self._places: list[list[int]] = []
        for number, task in enumerate(tasks):
            places = next((p for p in self._places if tasks[p[0]].shares_with(task)), None)
            if places is None:
                self._places.append(places := [])
            places.append(number)
        self._groups = [Group([tasks[n] for n in places]) for places in self._places]

    @property
    def effort(self) -> int:
        """A sample's work in its heaviest walk, in steps of the kernel."""
        heaviest = max(task.effort for task in self.tasks)
        return heaviest + FURTHER_EFFORT * (len(self.tasks) - 1)

    def outcomes(self, span: range, backend: str, run: Run) -> list[Array]:
        """Those of each task."""
        found: dict[int, Array] = {}
        for places, group in zip(self._places, self._groups, strict=True):
            found.update(zip(places, group.outcomes(span, backend, run), strict=True))
        return [found[number] for number in range(len(self.tasks))]

    def summarise(self, outcomes: Sequence[Array]) -> list[Moments]:
        return [task.summarise(rows) for task, rows in zip(self.tasks, outcomes, strict=True)]
