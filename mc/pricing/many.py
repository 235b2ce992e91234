"""Many jobs at once. Neighbours that can share their paths do, and each stops at its own target."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from estimators.moments import STRANDS
from mc.jobs.job import Job
from mc.jobs.result import Result
from mc.pricing.engine import completed, settled, solved
from mc.pricing.exact import wants_exact
from mc.pricing.resolve import EndedJob, ResolvedJob, resolve, without_levels
from mc.pricing.run import PricingRun, batches
from mc.validation.errors import BackendError, JobError
from paths.portable import Array

MOST_JOBS, MOST_STEPS = 128, 2**18  # held at once
RESTART = 0.5  # the share of a run's jobs that must still need it


class Priced(NamedTuple):
    result: Result
    errors: Array  # as `Estimate.errors`
    resolved: ResolvedJob | EndedJob


def place(job: Job) -> tuple[int, float]:
    """Jobs sorted by this stand next to those that they can share with."""
    return hash(without_levels(job)), getattr(job.contract, "strike", 0.0)


def price_many(
    jobs: Iterable[tuple[Any, Job]], client: Any, references: bool = True
) -> Iterator[tuple[Any, Priced | JobError]]:
    """Each job's label, with its price or its fault, as it finishes."""
    tapes: dict[Any, Any] = {}
    waiting: dict[PricingRun, Any] = {}
    last: ResolvedJob | None = None
    for label, job in jobs:
        try:
            resolved = resolve(job, tapes, last)
            if isinstance(resolved, EndedJob):
                yield label, Priced(settled(resolved), np.zeros(STRANDS), resolved)
                continue
            last = resolved
            if wants_exact(job):
                yield label, Priced(solved(resolved), np.zeros(STRANDS), resolved)
                continue
            pricing = PricingRun(resolved, beside=next(reversed(waiting), None))
            if not references:
                pricing.reference = None
            pricing.placed(client)  # its pilot may meet a fault of this job's
        except JobError as error:
            yield label, error
            continue
        if waiting and not _can_join(next(iter(waiting)), pricing, len(waiting), client):
            yield from _finished(waiting, client)
        waiting[pricing] = label
    yield from _finished(waiting, client)


def _can_join(first: PricingRun, other: PricingRun, count: int, client: Any) -> bool:
    settings = [vars(x.placed(client)) | {"tolerance": None} for x in (first, other)]
    room = count < min(MOST_JOBS, MOST_STEPS // first.scenario.grid.steps) and not other.american
    return room and settings[0] == settings[1] and first.sampler.shares_with(other.sampler)


def _finished(
    waiting: dict[PricingRun, Any], client: Any
) -> Iterator[tuple[Any, Priced | JobError]]:
    """Empties `waiting`."""
    while running := list(waiting):
        try:
            with closing(batches(running, client, apart=True)) as stream:
                for batch in stream:
                    for pricing, blocks in zip(running, batch, strict=True):
                        if pricing in waiting:
                            pricing.add(blocks)
                    for pricing in [x for x in waiting if x.converged or x.late]:
                        result = completed(pricing, pricing.result("time limit"), client)
                        if result.status == "interrupted":
                            raise KeyboardInterrupt
                        errors = pricing.latest().estimate.errors
                        yield waiting.pop(pricing), Priced(result, errors, pricing.resolved)
                    if len(waiting) < RESTART * len(running):
                        break
        except (KeyboardInterrupt, BackendError):
            for pricing in [x for x in waiting if x.samples]:  # these are the estimates so far
                result = replace(
                    pricing.result("interrupted"), converged=False, status="interrupted"
                )
                yield (
                    waiting.pop(pricing),
                    Priced(result, pricing.latest().estimate.errors, pricing.resolved),
                )
            raise
        except JobError as error:
            for pricing in list(waiting):
                yield waiting.pop(pricing), error
