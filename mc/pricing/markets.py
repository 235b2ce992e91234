"""The job's curves and dividends, laid on a grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mc.contracts.asking import unwrapped
from mc.contracts.daily import counts_days
from mc.jobs.clock import open_of, trading_day_after
from mc.jobs.job import Job, clock_of, curves_of
from mc.jobs.market import times_paid
from mc.models.base import Model
from mc.models.curves import coming_points
from mc.models.gbm import falling_variance
from mc.models.scenario import Scenario
from mc.validation.dated import SAME_TIME, times_of
from mc.validation.errors import JobError
from paths.dividends import LEAST_KEPT, Drops
from paths.grid import Grid, day_opens
from paths.portable import HostArray


def market_on(grid: Grid, job: Job, spot: float) -> Scenario:
    """The job's model, curves and dividends on any grid."""
    market, curves = job.market, curves_of(job)
    # A formula that reads these on a curve must fail, and not give a plausible number.
    rates = (math.nan if isinstance(x, tuple) else x for x in (market.rate, market.dividend_yield))
    scenario = _on_its_clock(job).scenario(grid, spot, *rates)
    drops, marks = _drops(job, grid), (*curve_years(job), *job.contract.grid_dates())
    if placed := unwrapped(job.contract)._shares_left:
        marks += tuple(placed.years * share for share in placed.exercise)
    if curves.flat and not (drops or marks):
        return scenario
    term_structure = None if curves.flat else curves
    return replace(scenario, term_structure=term_structure, dividends=drops, marks=marks)


def curves_in(job: Job) -> dict[str, Any]:
    """By their keys."""
    keys = {
        "market.rate": job.market.rate,
        "market.dividend_yield": job.market.dividend_yield,
        "model.volatility": job.model.volatility,
    }
    return {key: value for key, value in keys.items() if isinstance(value, tuple)}


def curve_years(job: Job) -> list[float]:
    """When a forward rate or a forward variance changes."""
    times: list[Any] = [time for curve in curves_in(job).values() for time in times_of(curve)]
    return clock_of(job).to_closes(times).tolist() if times and job.contract.life is None else times


def dividend_years(job: Job) -> HostArray:
    """Of each dividend, past or not; on the dated clock, to its open."""
    times: list[Any] = times_paid(job.market.dividends)
    if times and job.contract.life is None:
        clock = clock_of(job)
        times = [clock.years(open_of(day, job.schedule)) for day in times]
    return np.array(times, float)


def market_notes(job: Job, scenario: Scenario) -> list[str]:
    """On what was not taken as it was written."""
    notes, grid, years = [], scenario.grid, dividend_years(job)
    if job.contract.life is None:
        for key, curve in curves_in(job).items():
            days: Any = times_of(curve)
            if not (ahead := clock_of(job).to_closes(days) > SAME_TIME).any():
                raise JobError(f"{key} ends on {days[-1]}, before market.time; add a later point")
            if past := int(np.sum(~ahead)):
                notes.append(f"{key} has {past} point{'s' * (past > 1)} in the past, left out.")
        coming = (years > -SAME_TIME) & (years < grid.times[-1])
        dates: Any = np.array(times_paid(job.market.dividends), object)[coming]
        if closed := [day for day in dates if trading_day_after(day, 0, job.schedule) != day]:
            notes.append(
                f"An ex-date is no trading day ({', '.join(map(str, closed[:3]))}"
                f"{', ...' * (len(closed) > 3)}), so its dividend comes off at the next open."
            )
    elif counts_days(job.contract):
        last_open = grid.times[day_opens(grid)[-1]] + SAME_TIME
        if np.any((years > last_open) & (years < grid.times[-1] - SAME_TIME)):
            notes.append("A dividend has no open left, so it comes off inside the last day.")
    curve = _on_its_clock(job).volatility
    if isinstance(curve, tuple) and (place := falling_variance(curve)) is not None:
        day = times_of(job.model.volatility)[place - len(curve)]
        raise JobError(f"model.volatility: the total variance falls by {day}; raise that point")
    if scenario.dividends and scenario.log_drops.min() <= math.log(LEAST_KEPT):
        notes.append("A dividend is as large as the forward; the spot keeps 0.1 % of itself.")
    return notes


def _on_its_clock(job: Job) -> Model:
    """With the times of a curve of volatilities as years of variance."""
    if not isinstance(curve := job.model.volatility, tuple):
        return job.model
    times: Any = times_of(curve)
    years = clock_of(job).variance_years(times).tolist() if job.contract.life is None else times
    return job.model.model_copy(update={"volatility": coming_points(years, curve)})


def _drops(job: Job, grid: Grid) -> Drops | None:
    years = dividend_years(job)
    due = np.flatnonzero((years > -SAME_TIME) & (years < grid.times[-1] - SAME_TIME))
    if not len(due):
        return None
    places = np.searchsorted(grid.times, years[due] + SAME_TIME, "right") - 1
    if job.contract.life is not None and counts_days(job.contract):
        opens = day_opens(grid)
        day = np.searchsorted(grid.times[opens], years[due] - SAME_TIME)
        places = np.where(day < len(opens), opens[np.minimum(day, len(opens) - 1)], places)
    paid = [(job.market.dividends or ())[place] for place in due]
    sizes = [each.fraction or 0.0 for each in paid], [each.amount or 0.0 for each in paid]
    drops = Drops.at(grid.steps, places, *sizes)
    return drops if len(drops.places) else None
