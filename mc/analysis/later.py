"""The same contract a little later, for theta. Its dates stay where they are."""

from dataclasses import replace
from datetime import datetime, time
from itertools import islice

import numpy as np

from mc.contracts.base import Contract, after_share, counted_dates
from mc.jobs.job import Job, with_keys
from mc.jobs.schedule import Schedule, holidays_of
from mc.pricing.days import daily_grid
from mc.pricing.resolve import ResolvedJob, rescenario, scenario_of
from paths.daily import after_empty_days
from paths.grid import Grid, stylised_grid
from paths.timetable import steps_on, trading_days


def first_date(contract: Contract) -> float:
    """Years until anything is due, on the stylised clock."""
    dates = contract.life or 0, *contract.grid_dates(), *counted_dates(contract).tolist()
    return float(min(filter(None, dates), default=0))


def years_later(base: ResolvedJob, years: float) -> ResolvedJob:
    """Only the steps before the first date shrink, so all keep their random numbers."""
    grid, first = base.scenario.grid, first_date(base.job.contract)
    times = grid.times - years * np.minimum(grid.times / first, 1)
    traded = grid.traded * np.diff(times) / np.diff(grid.times) * grid.times[-1] / times[-1]
    grid = replace(grid, times=times, clock=times, settles=times, traded=traded)
    job = base.job.model_copy(update={"contract": base.job.contract.aged(years)})
    return replace(base, job=job, scenario=scenario_of(job, None, [], grid))


def a_day_later(base: ResolvedJob) -> ResolvedJob:
    """One trading day on, or at expiry."""
    job, grid = base.job, base.scenario.grid
    contract, schedule = job.contract, job.schedule
    if base.scenario.days:
        return replace(base, scenario=rescenario(base, job, _with_a_still_day(job, grid)))
    if contract.life is not None:  # a quarter-hour keeps its length
        left = stylised_grid(1, grid.days - 1, schedule.week).steps if grid.days > 1 else 0
        contract = contract.aged(contract.life * (1 - left / grid.steps))
        job = with_keys(job, "schedule", days=max(grid.days - 1, 1))
    else:
        job = _on_the_next_day(job)
        years = scenario_of(job, None, []).grid.times[-1]
        contract = after_share(contract, 1 - years / grid.times[-1])
    job = job.model_copy(update={"contract": contract})
    scenario = replace(scenario_of(job, None, []), record=base.scenario.record)
    return replace(base, job=job, scenario=scenario)


def _with_a_still_day(job: Job, grid: Grid) -> Grid:
    """The daily grid a day on. That day stays as a step that takes no time, and fixes at the spot.

    So the past and the count of days are as they were, and what the day delivers is still counted.
    """
    if job.contract.life is not None:
        times = np.maximum(grid.times - grid.times[1], 0)
        return replace(grid, times=times, clock=times, settles=times)
    later = daily_grid(_on_the_next_day(job))
    later = after_empty_days(later, grid.steps - later.steps)
    return replace(later, traded=np.r_[grid.traded[0], later.traded[1:]])


def _on_the_next_day(job: Job) -> Job:
    assert job.market.time
    assert job.contract.expiry
    schedule = job.schedule
    last = schedule.zoned(datetime.combine(job.contract.expiry, time.max))
    later = min(_next_day(schedule.zoned(job.market.time), schedule), last)
    return with_keys(job, "market", time=later)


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
