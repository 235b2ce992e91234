"""The CPU back end: threads over spans of blocks."""

import os
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from estimators import Moments
from mc.accuracy import MIN_SAMPLES
from mc.backends import cpu_kernel, cpu_ladder
from mc.backends.base import in_order, spans
from mc.bundle import Bundle
from mc.ladder import Ladder
from mc.walk import Walk
from paths.portable import Array

SPAN_STEPS = 2**23  # some tens of milliseconds: far above Python's share, yet quick to stop
SPAN_PATHS = 2**15  # the array code of a span then stays in cache


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def outcomes(walk: Walk | Ladder, span: range, fed: Sequence[Array] = ()) -> Array:
    """The walk's outcomes x sides x samples."""
    out = np.zeros((walk.outcomes, walk.sides, len(span)), walk.program.real)
    noise, numbers = fed or [np.empty((0, 0), out.dtype)] * 2, (np.uint64(walk.seed), span.start)
    program = walk.program._replace(fed=False)  # a kernel looks for itself whether it is fed
    if isinstance(walk, Ladder):
        cpu_ladder.kernel(program)(out, *walk.tables, noise[0], walk.side, *numbers)
    else:
        cpu_kernel.kernel(program)(out, *walk.tables, *noise, *numbers)
    return out


class Cpu:
    name = "cpu"

    def __init__(self, bundle: Bundle, threads: int | None = None) -> None:
        self.bundle, self.threads = bundle, threads or cores()
        self.notes: list[str] = []
        paths = SPAN_PATHS // (1 + len(bundle.tasks[0].event_names()) // 16)
        self._longest = min(SPAN_STEPS // bundle.effort, paths) // bundle.sides
        self.span = self._longest * self.threads
        bundle.tasks[0].summarise(bundle.outcomes(range(2), self.name, outcomes)[0])  # compiles

    def run(self, samples: range) -> Generator[list[Moments], None, None]:
        # Spans start short, so that a run that stops early has not worked far ahead.
        least = len(samples) * (len(samples) <= MIN_SAMPLES)
        work = spans(
            samples, lambda first: min(self._longest, max(first // 8, least) // self.threads)
        )
        with ThreadPoolExecutor(self.threads) as pool:
            yield from in_order(
                lambda span: pool.submit(self._moments, span), work, 2 * self.threads
            )

    def _moments(self, span: range) -> list[Moments]:
        return self.bundle.summarise(self.bundle.outcomes(span, self.name, outcomes))
