"""A dated contract's window, lists of dates and time of expiry, against the exchange's calendar."""

from datetime import date
from typing import Any

import numpy as np

from mc.contracts.barrier import Barrier
from mc.contracts.base import Contract, Shares, with_shares
from mc.contracts.call_or_put import CallOrPut
from mc.jobs.clock import open_of, trading_day_after
from mc.jobs.expiry import expiry_moment
from mc.jobs.job import Job, clock_of
from mc.validation.dated import SAME_TIME, times_of
from mc.validation.errors import JobError
from paths.hours import clock as time_of_day


def check_dates(job: Job, notes: list[str]) -> None:
    contract, schedule = job.contract, job.schedule
    assert contract.expiry
    for key, days in _listed(contract).items():
        if days and days[-1] > contract.expiry:
            raise JobError(
                f"contract.{key} has {days[-1]}, after the expiry on {contract.expiry}; remove it"
            )
        closed = [day for day in days if trading_day_after(day, 0, schedule) != day]
        if closed and key != "window":
            raise JobError(
                f"contract.{key} has {closed[0]}, which is not a trading day; the next is "
                f"{trading_day_after(closed[0], 0, schedule)}"
            )
    looks = _listed(contract)["monitoring_dates"]
    if not contract.start and (past := int(np.sum(clock_of(job).to_closes(looks) < -SAME_TIME))):
        notes.append(
            f"Of contract.monitoring_dates, {past:,} {'are' if past > 1 else 'is'} past, and taken "
            "to have brought no hit; contract.start and market.history would check that."
        )
    if isinstance(contract, CallOrPut) and contract.expiry_time is not None:
        _check_expiry_time(job, contract)


def with_dates_placed(job: Job) -> Job:
    """Its contract then knows its dates as shares of the life that is left."""
    listed = _listed(job.contract)
    if not any(listed.values()):
        return job
    clock = clock_of(job)
    life = max(clock.years(expiry_moment(job)), 0.0)

    def shares(years: Any) -> tuple[float, ...]:
        return tuple(np.clip(np.divide(years, life or 1), 0, 1).tolist())

    def coming(days: tuple[date, ...]) -> tuple[float, ...]:
        years = clock.to_closes(days)
        return shares(np.minimum(years[years > -SAME_TIME], life))

    window = None
    if listed["window"]:
        first, last = listed["window"]
        opens, closes = clock.years(open_of(first, job.schedule)), clock.to_closes([last])[0]
        last_day = trading_day_after(last, 0, job.schedule) == last
        ends = shares([opens, closes if last_day else _close_before(job, last)])
        window = (0.0, float(closes >= -SAME_TIME)) if not life else (min(ends), ends[1])
    placed = Shares(
        window, coming(listed["monitoring_dates"]), coming(listed["exercise_dates"]), life
    )
    return job.model_copy(update={"contract": with_shares(job.contract, placed)})


def _close_before(job: Job, day: date) -> float:
    while trading_day_after(day, 0, job.schedule) != day:
        day = date.fromordinal(day.toordinal() - 1)
    return float(clock_of(job).to_closes([day])[0])


def _listed(contract: Contract) -> dict[str, tuple[Any, ...]]:
    return {
        "window": times_of(contract.window) if isinstance(contract, Barrier) else (),
        "monitoring_dates": times_of(contract.monitoring_dates),
        "exercise_dates": times_of(contract.exercise_dates)
        if isinstance(contract, CallOrPut)
        else (),
    }


def _check_expiry_time(job: Job, contract: CallOrPut) -> None:
    assert contract.expiry
    week, when = job.schedule.week, expiry_moment(job)
    sessions = week.sessions_on(contract.expiry)
    minute = 60 * when.hour + when.minute + when.second / 60
    key = f"contract.expiry_time = {contract.expiry_time}"
    if not any(start <= minute <= end for start, end in sessions):
        hours = ", ".join(f"{time_of_day(start)}-{time_of_day(end)}" for start, end in sessions)
        raise JobError(f"{key} lies outside that day's trading, {hours}; move it, or remove it")
    weekday = contract.expiry.weekday()
    published = week.published(weekday, None if sessions == week.sessions[weekday] else sessions)
    if contract.on_exchange and minute not in published:
        nearest = min(published, key=lambda time: abs(time - minute))
        raise JobError(f"{key}: nothing is published then; the nearest is {time_of_day(nearest)}")
