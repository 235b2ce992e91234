"""What the engine asks of a back end."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Protocol

from estimators import Moments
from mc.simulation.sampler import BLOCK


class Backend(Protocol):
    """Made for one `SharedPaths`, with its kernel compiled, so that the clock leaves that out."""

    name: str
    notes: list[str]
    span: int  # samples that keep it busy for some tens of milliseconds

    def run(self, samples: range) -> Generator[list[Moments], None, None]:
        """Each sampler's blocks of these samples in index order, in batches of any size."""


def spans(samples: range, size: Callable[[int], int]) -> Iterator[range]:
    """Cut samples into spans of about `size(the span's first sample)`.

    A span is a number of whole blocks, or the short block that ends the run.
    """
    first, whole = samples.start, samples.stop - samples.stop % BLOCK
    while first < whole:
        span = range(first, min(first + BLOCK * max(1, size(first) // BLOCK), whole))
        yield span
        first = span.stop
    if whole < samples.stop:
        yield range(whole, samples.stop)


def in_order(
    submit: Callable[[range], Any],
    work: Iterable[range],
    depth: int,
    wait: Callable[[Any], list[Moments]] = Future.result,
    drop: Callable[[Any], Any] = Future.cancel,
) -> Generator[list[Moments], None, None]:
    """Keep `depth` futures in flight, and yield their results in order."""
    flying: deque[Any] = deque()
    try:
        for span in work:
            flying.append(submit(span))
            if len(flying) >= depth:
                yield wait(flying[0])
                flying.popleft()
        while flying:
            yield wait(flying[0])
            flying.popleft()
    finally:
        for future in flying:
            drop(future)
