"""What the engine asks of a back end."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from typing import Protocol

from estimators import Moments
from mc.task import Task


class Backend(Protocol):
    name: str

    def prepare(self, task: Task) -> None:
        """Compile, so that the clock need not count it."""

    def run(self, task: Task) -> Generator[Moments, None, None]:
        """The task's blocks in index order, in batches of any size."""


def in_order(
    submit: Callable[[range], Future[Moments]], spans: Iterable[range], depth: int
) -> Generator[Moments, None, None]:
    """Keep `depth` spans in flight, and yield their results in order."""
    flying: deque[Future[Moments]] = deque()
    try:
        for span in spans:
            flying.append(submit(span))
            if len(flying) >= depth:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
    finally:
        for future in flying:
            future.cancel()
