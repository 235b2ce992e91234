"""The days of a contract on daily fixings: which are past, and which count."""

import math
from datetime import date, datetime, timedelta
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from mc.contracts.daily import AveragingContract, DailyContract, weighs_volume
from mc.jobs.job import Job, valuation_of
from mc.jobs.schedule import Schedule, holidays_of
from mc.models.scenario import Days
from mc.validation.errors import JobError
from paths.daily import dated_days, days_before, days_until, stylised_days
from paths.grid import SECONDS_PER_YEAR, Grid
from paths.portable import HostArray
from paths.timetable import steps_on, trading_days

if TYPE_CHECKING:
    from mc.market.tape import Tape


def daily_grid(job: Job) -> Grid:
    contract, schedule, profile = job.contract, job.schedule, job.volume.profile or {}
    if contract.life is not None:
        return stylised_days(contract.life, schedule.days, schedule.week, profile)
    assert contract.expiry
    night, closed = job.model.overnight_share or 0.0, holidays_of(schedule)
    return dated_days(valuation_of(job), contract.expiry, closed, night, schedule.week, profile)


def days_of_job(job: Job, grid: Grid | None, tape: "Tape | None", notes: list[str]) -> Days:
    """With no grid, every day is past."""
    contract, spot = job.contract, job.market.spot or math.nan
    assert isinstance(contract, DailyContract)
    fixings = np.array(contract.past_fixings or (), float)
    volumes = np.array(contract.past_volumes or np.ones(len(fixings)), float)
    dispersion = (job.volume.daily_dispersion or 0.0) if weighs_volume(contract) else 0.0
    days = Days(
        fixings, volumes, fixings, fixings, [*fixings, spot][0], spot, None, (), 0, dispersion
    )
    if contract.life is None:
        return _dated(job, contract, grid, days, tape, notes)
    assert grid
    past = contract.life / grid.steps * np.arange(1 - len(fixings), 1)
    return days._replace(years=np.r_[past, grid.times[1:]])


def past_fixings(days: Days) -> dict[str, float]:
    """By date, for the account of a history."""
    return dict(zip(map(str, days.dates), days.fixings.tolist(), strict=False))


def closes_of(dates: list[date], schedule: Schedule) -> HostArray:
    """In seconds since 1970."""
    steps = steps_on(dates, schedule.week)
    return np.asarray(steps.ends[steps.closes_day] if dates else ())


def _dated(
    job: Job,
    contract: DailyContract,
    grid: Grid | None,
    days: Days,
    tape: "Tape | None",
    notes: list[str],
) -> Days:
    assert contract.expiry
    schedule, closed = job.schedule, holidays_of(job.schedule)
    now, start = valuation_of(job), contract.start and schedule.zoned(contract.start)
    coming = days_until(contract.expiry, grid.steps, closed, schedule.week) if grid else []
    next_day = coming[0] if coming else contract.expiry + timedelta(1)
    if tape and start and contract.past_fixings is None:
        from mc.market.fixings import since

        days = since(days, tape, contract.fixing, start, next_day, closed, notes)
    else:
        if start:
            days = _from_the_start(days, len(_closed_since(start, next_day, schedule)), notes)
        days = days._replace(dates=tuple(days_before(next_day, days.past, closed, schedule.week)))
    if grid and grid.traded[0] < 1 and contract.fixing == "vwap":
        days = days._replace(today=_today(tape, next_day, days.today, notes))
    ahead = grid.times[1:] if grid else np.zeros(0)
    idle = int(
        np.sum(ahead * SECONDS_PER_YEAR < (start or now).timestamp() - now.timestamp() + 0.5)
    )
    if idle and (idle == len(ahead) or not isinstance(contract, AveragingContract)):
        raise JobError(
            f"contract.start = {start:%Y-%m-%dT%H:%M} is after the "
            f"{'last close' if idle == len(ahead) else 'valuation'}; move it earlier"
        )
    past = _years_since(days.dates, now, schedule)
    return days._replace(years=np.r_[past, ahead], dates=(*days.dates, *coming), idle=idle)


def _years_since(dates: tuple[date, ...], now: datetime, schedule: Schedule) -> HostArray:
    """To each day's usual close: a file may have rows on a day that the calendar lacks."""
    midnights = (schedule.zoned(datetime.combine(day, datetime.min.time())) for day in dates)
    closes = np.array([each.timestamp() + 60 * schedule.week.last_close for each in midnights])
    return np.asarray(np.minimum(closes - now.timestamp(), 0) / SECONDS_PER_YEAR)


def _closed_since(start: datetime, next_day: date, schedule: Schedule) -> list[date]:
    days = trading_days(start.date(), holidays_of(schedule), schedule.week)
    dates = list(takewhile(lambda day: day < next_day, days))
    return dates[1:] if dates and closes_of(dates[:1], schedule)[0] <= start.timestamp() else dates


def _from_the_start(days: Days, due: int, notes: list[str]) -> Days:
    if days.past < due:
        raise JobError(
            f"contract.start lies {due:,} trading days back, and contract.past_fixings has "
            f"{days.past:,}; give them all, or leave them to market.history"
        )
    if extra := days.past - due:
        notes.append(
            f"The first {extra:,} past fixings lie before contract.start, and do not count."
        )
    kept = {name: getattr(days, name)[extra:] for name in ("fixings", "volumes", "vwaps", "closes")}
    return days._replace(**kept)


def _today(tape: "Tape | None", day: date, spot: float, notes: list[str]) -> float:
    if tape and tape.kind != "daily" and tape.dates[-1] == day:
        from mc.market.fixings import so_far_today

        return so_far_today(tape, notes)
    notes.append("Valuation falls inside a trading day; its trades so far are taken at the spot.")
    return spot
