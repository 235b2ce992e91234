"""The same contract a little later, for theta. Its dates stay where they are."""

from dataclasses import replace
from datetime import datetime, time
from itertools import islice

import numpy as np

from mc.contracts.base import after_share, counted_dates
from mc.jobs.job import Job, valuation_of, with_keys
from mc.jobs.schedule import Schedule, holidays_of
from mc.models.scenario import Scenario
from mc.pricing.grids import grid_of, market_dates
from mc.pricing.markets import curves_in
from mc.pricing.resolve import ResolvedJob, rescenario, scenario_of
from mc.pricing.terms import with_dates_placed
from mc.validation.dated import SAME_TIME
from paths.daily import after_empty_days
from paths.dividends import Drops
from paths.grid import Grid, day_opens, stylised_grid
from paths.portable import Array
from paths.timetable import steps_on, trading_days


def first_date(job: Job) -> float:
    """Years until anything is due, on the stylised clock."""
    contract = job.contract
    dates = contract.life or 0, *contract.grid_dates(), *counted_dates(contract), *market_dates(job)
    return float(min(filter(None, dates), default=0))


def years_later(base: ResolvedJob, years: float) -> ResolvedJob:
    """Only the steps before the first date shrink, so all keep their random numbers."""
    grid, first = base.scenario.grid, first_date(base.job)
    times = grid.times - years * np.minimum(grid.times / first, 1)
    traded = grid.traded * np.diff(times) / np.diff(grid.times) * grid.times[-1] / times[-1]
    job = _aged(base.job, years)
    scenario = scenario_of(job, None, [], replace(_at_times(grid, times), traded=traded))
    return replace(base, job=job, scenario=scenario.paying(base.scenario.dividends))


def a_day_later(base: ResolvedJob) -> ResolvedJob:
    """One trading day on, or at expiry. The spot stays, so a dividend of that day is still due."""
    job, grid = base.job, base.scenario.grid
    if base.scenario.days:
        return replace(base, scenario=_with_a_still_day(base).paying(base.scenario.dividends))
    if (life := job.contract.life) is not None:  # a quarter-hour keeps its length
        left = stylised_grid(1, grid.days - 1, job.schedule.week).steps if grid.days > 1 else 0
        job = with_keys(
            _aged(job, life * (1 - left / grid.steps)), "schedule", days=max(grid.days - 1, 1)
        )
    else:
        job = _on_the_next_day(job)
        contract = after_share(job.contract, 1 - grid_of(job).times[-1] / grid.times[-1])
        job = job.model_copy(update={"contract": contract})
    later = scenario_of(job, None, [], grid_of(job, grid.steps))
    later = replace(later, record=base.scenario.record)
    return replace(base, job=job, scenario=later.paying(_still_due(base, later.grid)))


def _at_times(grid: Grid, times: Array) -> Grid:
    return replace(grid, times=times, clock=times, settles=times + (grid.settles - grid.times))


def _aged(job: Job, years: float) -> Job:
    """On the stylised clock. A curve's points keep their dates and their quotes."""
    return _with_curves_aged(job, years).model_copy(update={"contract": job.contract.aged(years)})


def _with_curves_aged(job: Job, years: float) -> Job:
    for name, curve in curves_in(job).items():
        section, key = name.split(".")
        job = with_keys(job, section, **{key: tuple((time - years, x) for time, x in curve)})
    return job


def _still_due(base: ResolvedJob, later: Grid) -> Drops | None:
    """The dividends on the grid of a day later: each on its own day, or else at once."""
    grid, drops = base.scenario.grid, base.scenario.dividends
    if drops is None:
        return None
    if base.job.contract.life is None:
        years = grid.times[drops.places] - (grid.times[-1] - later.times[-1])
        places = np.searchsorted(later.times[:-1], years + SAME_TIME, "right") - 1
    else:
        opens, later_opens = day_opens(grid), day_opens(later)
        day = np.searchsorted(opens, drops.places, "right") - 1
        places = later_opens[np.maximum(day - 1, 0)] + drops.places - opens[day]
    return Drops.at(later.steps, places.clip(0, later.steps - 1), *drops.of_step(drops.places))


def _with_a_still_day(base: ResolvedJob) -> Scenario:
    """The daily grid a day on. That day stays as a step that takes no time, and fixes at the spot.

    So the past and the count of days are as they were, and what the day delivers is still counted.
    """
    job, grid = base.job, base.scenario.grid
    if job.contract.life is not None:
        later = _at_times(grid, np.maximum(grid.times - grid.times[1], 0))
        return rescenario(base, _with_curves_aged(job, grid.times[1]), later)
    later = grid_of(job := _on_the_next_day(job))
    later = after_empty_days(later, grid.steps - later.steps)
    return rescenario(base, job, replace(later, traded=np.r_[grid.traded[0], later.traded[1:]]))


def _on_the_next_day(job: Job) -> Job:
    assert job.contract.expiry
    schedule = job.schedule
    last = schedule.zoned(datetime.combine(job.contract.expiry, time.max))
    later = min(_next_day(valuation_of(job), schedule), last)
    return with_dates_placed(with_keys(job, "market", time=later))


def _next_day(now: datetime, schedule: Schedule) -> datetime:
    """The same time on the next trading day, moved so that one day's trading lies between."""
    days = list(islice(trading_days(now.date(), holidays_of(schedule), schedule.week), 3))
    later = datetime.combine(next(day for day in days if day > now.date()), now.timetz())
    steps = steps_on(days, schedule.week)
    closes = steps.ends[steps.closes_day]
    opens = steps.begins[np.roll(steps.closes_day, 1)]
    ahead = int(np.argmax(closes > now.timestamp()))
    if now.timestamp() > opens[ahead]:  # trading is under way
        if all(
            schedule.week.sessions_on(x) == schedule.week.sessions[x.weekday()] for x in days[:2]
        ):
            return later
        # Beside an early close, as far through the next day as through this one.
        share = (now.timestamp() - opens[ahead]) / (closes[ahead] - opens[ahead])
        moment = opens[ahead + 1] + share * (closes[ahead + 1] - opens[ahead + 1])
        return datetime.fromtimestamp(float(moment), now.tzinfo)
    moment = min(max(later.timestamp(), closes[ahead]), opens[ahead + 1])
    return datetime.fromtimestamp(float(moment), now.tzinfo)
