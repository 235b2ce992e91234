"""The CPU back end: threads over spans of blocks."""

import os
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from estimators import Moments
from mc.backends import cpu_kernel, cpu_leaps
from mc.backends.base import in_order, spans
from mc.simulation.generator import PathGenerator
from mc.simulation.leaps import LeapGenerator
from mc.simulation.sampler import MIN_SAMPLES
from mc.simulation.shared import SharedPaths
from paths.portable import Array

SPAN_STEPS = 2**23  # some tens of milliseconds: far above Python's share, yet quick to stop
SPAN_PATHS = 2**15  # the array code of a span then stays in cache
LONG_CHAIN = 16  # samplers on the same paths, from which their array code outweighs the walk
KEPT_BYTES = 24 * 2**20


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def outcomes(
    generator: PathGenerator | LeapGenerator, span: range, fed: Sequence[Array] = ()
) -> Array:
    """The generator's outcomes x sides x samples."""
    rows, sides, real = generator.outcomes, generator.sides, generator.spec.real
    ends, means, spares = [*fed, *[np.empty((0, 0), real)] * 3][:3]
    numbers = np.uint64(generator.seed), span.start
    spec = generator.spec._replace(fed=False)  # a kernel looks for itself whether it is fed
    if isinstance(generator, LeapGenerator):
        out = np.zeros((sides, len(span), rows), real)  # a path hits its barriers one after another
        work = cpu_leaps.workspace(generator, out)
        walk = cpu_leaps.kernel(spec, generator.dividends > 0)
        walk(out, *work, *generator.tables, ends, generator.side, *numbers)
        return out.transpose(2, 0, 1)
    out = np.zeros((rows, sides, len(span)), real)
    work = cpu_kernel.workspace(generator, span)
    cpu_kernel.kernel(spec)(out, work, generator.table, ends, means, spares, *numbers)
    return out


class Cpu:
    name = "cpu"

    def __init__(self, shared: SharedPaths, threads: int | None = None) -> None:
        self.shared, self.threads = shared, threads or cores()
        self.notes: list[str] = []
        # Once glibc has freed so large a block, it keeps smaller ones for the next span. Fetching
        # their pages anew would take up to a quarter of the time of array code.
        np.empty(KEPT_BYTES, np.uint8)
        paths = SPAN_PATHS // (1 + len(shared.samplers[0].event_names()) // 16)
        self._longest = min(SPAN_STEPS // shared.effort, paths) // shared.sides
        self.span = self._longest * self.threads
        draws = shared.draws(range(2), self.name, outcomes)  # these two lines compile
        shared.samplers[0].summarise(shared.groups[0].rows_of(0, draws[0]))

    def run(self, samples: range) -> Generator[list[Moments], None, None]:
        # Spans start short, so that a run that stops early has not worked far ahead.
        least = len(samples) if len(samples) <= MIN_SAMPLES else 0
        if len(self.shared.samplers) > 1:  # each one's array code has a fixed cost for each span
            least = least or MIN_SAMPLES * self.threads
        if len(self.shared.samplers) >= LONG_CHAIN * len(self.shared.groups):
            least = MIN_SAMPLES * self.threads  # threads would only wait for Python's lock
        work = spans(
            samples, lambda first: min(self._longest, max(first // 8, least) // self.threads)
        )
        with ThreadPoolExecutor(self.threads) as pool:
            yield from in_order(
                lambda span: pool.submit(self._moments, span), work, 2 * self.threads
            )

    def _moments(self, span: range) -> list[Moments]:
        return self.shared.summarise(self.shared.draws(span, self.name, outcomes))
