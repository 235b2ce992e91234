"""The same contract a little later, for theta. Its dates stay where they are."""

from dataclasses import replace
from datetime import datetime, time
from itertools import islice

import numpy as np

from mc.contracts.base import Contract, after_share, counted_dates
from mc.jobs.job import with_keys
from mc.jobs.schedule import Schedule, holidays_of
from mc.pricing.resolve import ResolvedJob, scenario_of
from paths.grid import stylised_grid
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
    if contract.life is not None:  # a quarter-hour keeps its length
        left = stylised_grid(1, grid.days - 1, schedule.week).steps if grid.days > 1 else 0
        contract = contract.aged(contract.life * (1 - left / grid.steps))
        job = with_keys(job, "schedule", days=max(grid.days - 1, 1))
    else:
        assert job.market.time
        assert contract.expiry
        last = schedule.zoned(datetime.combine(contract.expiry, time.max))
        later = min(_next_day(schedule.zoned(job.market.time), schedule), last)
        job = with_keys(job, "market", time=later)
        years = scenario_of(job, None, []).grid.times[-1]
        contract = after_share(contract, 1 - years / grid.times[-1])
    job = job.model_copy(update={"contract": contract})
    scenario = replace(scenario_of(job, None, []), record=base.scenario.record)
    return replace(base, job=job, scenario=scenario)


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
