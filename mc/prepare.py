"""From a job as the user wrote it to a complete one, with its market on a grid."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

from mc.errors import JobError
from mc.job import Job
from mc.market.calendar import xidx
from mc.scenario import Scenario
from paths.grid import MAX_DAYS, Grid, dated_grid, even_grid, stylised_grid, trading_days


@dataclass(frozen=True)
class Prepared:
    job: Job
    scenario: Scenario
    history: dict[str, Any] | None
    notes: tuple[str, ...]


def prepare(job: Job) -> Prepared:
    if not isinstance(job, Job):
        raise JobError(f"a job is an mc.Job, not a {type(job).__name__}; mc.load reads a file")
    notes: list[str] = []
    history = None
    if job.market.history:
        from mc.market.history import fill_from_history  # needs pandas

        job, history = fill_from_history(job, job.market.history, _local_time(job), notes)
    market, volatility = job.market, job.model.volatility
    if market.spot is None or volatility is None:
        key = "market.spot" if market.spot is None else "model.volatility"
        raise JobError(f"{key} is missing; add it, or give market.history")
    contract, schedule = job.contract, job.schedule
    if contract.life is None:
        expiry, grid = _dated(job, notes)
        job = job.replace(contract={"expiry": expiry})
    elif contract.on_exchange:
        grid = stylised_grid(contract.life, schedule.days, schedule.week)
    elif contract.monitoring_dates:
        grid = even_grid(contract.life, contract.monitoring_dates)
    else:
        steps = schedule.steps or contract.default_steps
        grid = even_grid(contract.life, steps, contract.grid_dates())
    scenario = job.model.scenario(grid, market.spot, market.rate, market.dividend_yield)
    job.contract.check(scenario)
    job = job.model_copy(update={"contract": job.contract.completed(scenario)})
    return Prepared(job, scenario, history, tuple(notes))


def _local_time(job: Job) -> datetime | None:
    time = job.market.time
    if time and time.tzinfo:
        return time.astimezone(ZoneInfo(job.schedule.week.zone)).replace(tzinfo=None)
    return time


def _dated(job: Job, notes: list[str]) -> tuple[date, Grid]:
    contract, hours, now = job.contract, job.schedule.week, _local_time(job)
    latest = contract.expires_by(now.date() if now else date.max.replace(year=9998))
    if now is None:
        raise JobError(
            "market.time is missing, and a dated contract needs it; "
            "add it (time = 2006-04-28T16:00:00), or give market.history"
        )
    calendar = xidx()
    holidays = {*calendar.holidays, *job.schedule.holidays}
    expiry = next(trading_days(latest, holidays, hours, step=-1))
    if expiry < now.date():
        key = f"contract.expiry = {latest}" if contract.expiry else f"contract.series ({expiry})"
        raise JobError(
            f"{key} is in the past at market.time = {now.isoformat()}; "
            "choose a later expiry or an earlier time"
        )
    if contract.expiry and expiry != latest:
        raise JobError(
            f"contract.expiry = {latest} is not a trading day; the one before is {expiry}"
        )
    if not contract.expiry and expiry.year > now.year:
        notes.append(f"A series code has no year; this one was taken to expire on {expiry}.")
    if now.year not in calendar.years or expiry.year not in calendar.years:
        notes.append(
            f"The XIDX calendar lists holidays only from {calendar.years[0]} to "
            f"{calendar.years[-1]}, and this job runs outside that; add to schedule.holidays."
        )
    try:
        return expiry, dated_grid(now, expiry, holidays, job.model.overnight_share or 0.0, hours)
    except ValueError:
        raise JobError(
            f"contract.expiry = {expiry} is past the limit of {MAX_DAYS:,} trading days; "
            "choose an earlier one"
        ) from None
