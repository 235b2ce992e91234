"""The CPU back end: threads over spans of blocks."""

import os
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from estimators import Moments
from mc.backends.base import in_order
from mc.backends.cpu_kernel import kernel
from mc.task import Task
from mc.walk import Walk
from paths.portable import Array

SPAN_STEPS = 2**23  # some tens of milliseconds: far above Python's share, yet quick to stop
SPAN_PATHS = 2**15  # the array code of a span then stays in cache


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def outcomes(walk: Walk, span: range) -> Array:
    """The contract's final state x sides x samples."""
    out = np.empty((walk.outcomes, walk.sides, len(span)), walk.program.real)
    kernel(walk.program)(out, walk.start, walk.table, np.uint64(walk.seed), span.start)
    return out


class Cpu:
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or cores()

    def prepare(self, task: Task) -> None:
        kernel(task.walk.program)

    def run(self, task: Task) -> Generator[Moments, None, None]:
        walk = task.walk
        longest = min(SPAN_STEPS // len(walk.table), SPAN_PATHS) // walk.sides
        # Spans start short, so that a run that stops early has not worked far ahead.
        spans = task.spans(lambda done: min(longest, done // (8 * self.threads)))

        def work(span: range) -> Moments:
            return task.summarise(outcomes(walk, span))

        with ThreadPoolExecutor(self.threads) as pool:
            yield from in_order(lambda span: pool.submit(work, span), spans, 2 * self.threads)
