"""A closer look at a job's paths: a few of them whole, and when its events happen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mc.backends.cpu import outcomes
from mc.jobs.job import with_keys
from mc.pricing.refine import on_steps
from mc.pricing.run import PricingRun
from mc.pricing.sampling import choose_sampler
from mc.simulation.sampler import Sampler
from mc.simulation.stored import StoredPaths
from paths.portable import HostArray

PATHS, LEAST_STEPS = 6, 240
PERIODS, MOST_SAMPLES, MOST_STEPS = 26, 2**14, 2**24  # for the times of events


class Sample(NamedTuple):
    times: HostArray
    unit: str
    spots: HostArray  # paths x times
    levels: HostArray  # paths x publications
    published: HostArray  # their places among the times
    ends: HostArray  # the place at which each path's contract ends
    is_wma: bool


def close_up(pricing: PricingRun) -> Sampler:
    """Every step is walked, on a grid that is fine enough to draw."""
    keys = {"leaps": False, "control_variates": False, "antithetic": False, "sampler": "random"}
    job, scenario = with_keys(pricing.job, "simulation", **keys), pricing.scenario
    if job.contract.free_grid and not pricing.american and scenario.grid.steps < LEAST_STEPS:
        scenario = on_steps(job, scenario, LEAST_STEPS)
    return choose_sampler(job, scenario, pricing.precision)


def some_paths(sampler: Sampler) -> Sample:
    span, grid = range(PATHS), sampler.scenario.grid
    stored = StoredPaths.of(sampler.generator, sampler.scenario, np.sum)
    block = stored.paths(span, sampler.noise.draw(span, "cpu"))
    ended = getattr(
        sampler.state(sampler.outcomes(span, "cpu", outcomes)), "ended", np.zeros(PATHS)
    )
    ends = np.where(ended > 0, ended, grid.steps).astype(int).clip(0, grid.steps)
    if sampler.contract.monitoring == "continuous":  # a path has only the chance of a touch
        for level in sampler.contract.barriers:
            past = (block.spot - level) * (sampler.scenario.spot - level) <= 0
            ends = np.where(past.any(axis=1), np.minimum(past.argmax(axis=1), ends), ends)
    published = 1 + np.flatnonzero(grid.publishes)
    return Sample(
        *_clock(sampler),
        block.spot,
        block.level,
        published,
        ends,
        sampler.contract.monitoring == "wma",
    )


def event_times(sampler: Sampler) -> tuple[HostArray, dict[str, HostArray], str]:
    """The edges of some periods, each event's probability in each, and the unit of time."""
    times, unit = _clock(sampler)
    steps, days = len(times) - 1, sampler.scenario.grid.days
    if unit == "Years":
        marks = np.linspace(0, times[-1], min(PERIODS, steps) + 1)
    else:  # whole days, where there are enough
        width = -(-days // PERIODS) if days > 5 else times[-1] / PERIODS or 1
        marks = np.r_[np.arange(0, times[-1] - 1e-9, width), times[-1]]
    edges = np.unique(np.r_[0, np.searchsorted(times, marks[1:] - 1e-9), steps].clip(0, steps))
    span, so_far = range(int(np.clip(MOST_STEPS // sampler.effort, 256, MOST_SAMPLES))), []
    for edge in edges[1:]:
        cut = replace(
            sampler, generator=replace(sampler.generator, table=sampler.generator.table[:edge])
        )
        state = cut.state(cut.outcomes(span, "cpu", outcomes))
        so_far.append(
            {name: x.mean() for name, x in sampler.contract.events(state, sampler.scenario).items()}
        )
    shares: dict[str, HostArray] = {}
    for name in so_far[0]:
        share = np.diff([0, *(each[name] for each in so_far)])
        if share.min() > -1e-6 and share.any() and name != "neither":
            kind = name.rstrip("_0123456789")  # a note's dates are one kind of event
            shares[kind] = shares.get(kind, 0) + share
    return times[edges], shares, unit


def _clock(sampler: Sampler) -> tuple[HostArray, str]:
    grid, contract = sampler.scenario.grid, sampler.contract
    if sampler.scenario.days:
        return np.arange(grid.steps + 1.0), "Trading days"
    if contract.life is None:
        return grid.clock * grid.hours.days_per_year, "Trading days"
    if not contract.on_exchange:
        return grid.times, "Years"
    opens = np.flatnonzero(np.r_[True, np.diff(grid.slot) <= 0, True])
    return np.interp(np.arange(grid.steps + 1), opens, np.arange(len(opens))), "Trading days"
