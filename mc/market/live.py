"""A contract in mid-life: whether it still runs, and the window that is under way."""

import math
from datetime import date, datetime, timedelta

import numpy as np

from mc.contracts.asking import has_exact_replay
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.vanilla import without_barrier
from mc.jobs.clock import close_of, trading_day_after
from mc.jobs.expiry import expiry_moment
from mc.jobs.job import Job, curves_of
from mc.jobs.result import Outcome
from mc.jobs.schedule import holidays_of
from mc.market.history import recent
from mc.market.outcome import outcome
from mc.market.publications import why_no_wma, windows
from mc.market.record import outcome_by_rule, record_of
from mc.market.tape import MINUTE, Tape, listed, nanoseconds
from mc.models.scenario import Record
from mc.tables.times import SECOND
from mc.validation.errors import JobError
from paths.grid import SECONDS_PER_YEAR, Grid
from paths.timetable import steps_on
from paths.volume import weights_by_minute
from paths.wma import Past


def so_far(
    job: Job, tape: Tape, now: datetime, expiry: date, notes: list[str]
) -> tuple[Outcome, float]:
    """What has happened since `contract.start`; and, if it has ended, what it is still worth."""
    contract, schedule = job.contract, job.schedule
    assert contract.start
    start, closed = schedule.zoned(contract.start), holidays_of(schedule)
    if start > now:
        raise JobError(
            f"contract.start = {contract.start.isoformat()} is after the valuation, at "
            f"{now.isoformat()}; correct it, or remove it for a new contract"
        )
    first, last = tape.first_day_after(start), min(now.date(), expiry)
    if tape.absent(first, tape.dates[0], closed):
        raise JobError(
            f"contract.start = {start.date()}: the history starts later, on {tape.dates[0]}, so "
            "a hit could be missed; give an earlier file, or move the start to a day when the "
            "contract is known to have been alive"
        )
    if isinstance(contract, CallOrPut) and has_exact_replay(contract):
        fate = outcome(contract, tape, start, expiry, nanoseconds(now), notes)
        owed = 0.0 if fate.status == "alive" else still_owed(job, fate, now, expiry)
    else:
        fate, owed = outcome_by_rule(job, tape, record_so_far(job, tape), start, expiry, now)
        notes.append(
            f"The contract's rule ran over the history in steps of {tape.hours.step} minutes, and "
            "saw nothing between their ends. Its controls are not used."
        )
    if absent := tape.absent(first, min(last, datetime.fromisoformat(fate.time).date()), closed):
        notes.append(f"The history has no rows on {listed(absent)}; a hit then would be missed.")
    return fate, owed


def record_so_far(job: Job, tape: Tape) -> Record:
    contract = job.contract
    assert contract.start
    assert contract.expiry
    unit = _unit(job, recent(tape)) if "volume" in tape.values and tape.kind != "daily" else 1.0
    return record_of(job, tape, job.schedule.zoned(contract.start), contract.expiry, unit)


def still_owed(job: Job, fate: Outcome, now: datetime, expiry: date) -> float:
    """Today's value of an ended contract's payoff, if that is yet to be paid."""
    contract, schedule = job.contract, job.schedule
    assert isinstance(contract, CallOrPut)
    fixed, lag = datetime.fromisoformat(fate.time), contract.settlement_days
    day = (fixed - timedelta(seconds=1)).date()  # a close at midnight ends the day before
    if fate.status == "expired" or not contract.option.paid_at_hit:
        fixed, day, lag = expiry_moment(job), expiry, 1 if lag is None else lag
    paid = (close_of(trading_day_after(day, lag, schedule), schedule) if lag else fixed).timestamp()
    wait = (paid - now.timestamp()) / SECONDS_PER_YEAR
    return (fate.payoff or 0.0) * math.exp(-curves_of(job).interest(0, wait)) if wait >= 0 else 0.0


def knocked_in(job: Job) -> Job:
    """From then on the option is vanilla."""
    if getattr(job.contract, "exercise_level", None):
        raise JobError(
            "the option has knocked in, so it is vanilla; remove contract.exercise_level"
        )
    return job.model_copy(update={"contract": without_barrier(job.contract)})


def open_window(
    job: Job, tape: Tape, grid: Grid, now: datetime, assumed: Past
) -> tuple[Past, bool]:
    """The last WMA and the trades so far, and whether some had to be `assumed` at the spot."""
    if why_no_wma(tape):
        return assumed, bool(np.any(assumed.volume))
    tape, hours, moment = recent(tape), tape.hours, nanoseconds(now)
    found = windows(
        tape, steps_on(sorted({*tape.dates[-3:], now.date(), now.date() + timedelta(1)}), hours)
    )
    levels = found.where((found.closes * SECOND <= moment) & (found.volume > 0)).wma
    # A tape of trades that reaches the open window is taken to be complete up to now.
    late = moment - tape.ends[-1]
    missing = late if tape.length or late > hours.window * MINUTE else 0
    level = float(levels[-1]) if len(levels) and late <= hours.window * MINUTE else assumed.level
    turnover, volume, unit = np.zeros(grid.steps), np.zeros(grid.steps), _unit(job, tape)
    guessed = False
    for step in np.flatnonzero(assumed.volume):
        closes = moment / SECOND + grid.times[step + 1] * SECONDS_PER_YEAR
        at = np.searchsorted(found.closes, closes + 0.5) - 1
        span = min(moment, found.closes[at] * SECOND) - found.opens[at] * SECOND
        after = max(moment - found.closes[at] * SECOND, 0)
        rest = assumed.volume[step] * np.clip((missing - after) / max(span, 1), 0, 1)
        turnover[step] = found.turnover[at] / unit + rest * assumed.level
        volume[step], guessed = found.volume[at] / unit + rest, guessed or rest > 0
    return Past(level, turnover, volume), bool(guessed)


def _unit(job: Job, tape: Tape) -> float:
    """The shares that a weight of 1 stands for, so that the model has the tape's mean volume."""
    steps = tape.steps
    begins, ends = (
        np.clip(t * SECOND, tape.starts[0], tape.ends[-1]) for t in (steps.begins, steps.ends)
    )
    weights = weights_by_minute(job.volume.profile or {}, tape.hours)[steps.slot]
    expected = weights @ (ends - begins) / (tape.hours.step * MINUTE)
    total = tape.in_steps(tape.values["volume"]).sum()
    mean = total / expected if total and expected else tape.values["volume"].sum()
    return float(mean / math.exp((job.volume.dispersion or 0) ** 2 / 2))
