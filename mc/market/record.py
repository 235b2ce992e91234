"""A history on a contract's own grid, and what the contract's step rule makes of it."""

import math
from dataclasses import replace
from datetime import date, datetime

import numpy as np

from mc.contracts import Payoff
from mc.contracts.live import finished_life, one_path, run_over_history, undiscounted, whole_life
from mc.jobs.job import Job, curves_of
from mc.jobs.result import Outcome
from mc.jobs.schedule import holidays_of
from mc.market.tape import MINUTE, Tape, nanoseconds, sums
from mc.models import GBM
from mc.models.scenario import Record, Scenario
from mc.tables.times import SECOND
from mc.validation.errors import JobError
from paths.grid import GAP, SECONDS_PER_YEAR, Grid, dated_grid
from paths.portable import HostArray
from paths.volume import volume_rule

ANY_VOLATILITY = 0.3  # the past does not depend on it, but a rule's terms may divide by it


def record_of(job: Job, tape: Tape, start: datetime, expiry: date, unit: float) -> Record:
    """`unit` is the number of shares that a weight of 1 stands for."""
    _require_fine_enough(job, tape)
    grid = _grid(job, tape, start, expiry)
    times = nanoseconds(start) + np.rint(grid.times * SECONDS_PER_YEAR).astype(np.int64) * SECOND
    closes = tape.close[np.maximum(np.searchsorted(tape.ends, times, "right") - 1, 0)]
    if tape.ends[0] > times[0] and "open" in tape.values:
        closes[0] = np.nan_to_num(tape.values["open"][0], nan=closes[0])
    average = np.where(grid.slot == GAP, closes[:-1], (closes[:-1] + closes[1:]) / 2)
    volume = volume_rule(grid, job.volume.profile or {}, 0.0, 0.0).terms.weight
    if "volume" in tape.values:
        shares, turnover = _traded(tape, grid, times)
        average = np.where(shares > 0, turnover / np.where(shares > 0, shares, 1), average)
        volume = np.where(times[:-1] < tape.ends[-1] + (not tape.length), shares / unit, volume)
    return Record(grid, float(closes[0]), closes[1:], average, volume)


def _grid(job: Job, tape: Tape, start: datetime, expiry: date) -> Grid:
    night = job.model.overnight_share or 0.0
    try:
        return dated_grid(start, expiry, holidays_of(job.schedule), night, tape.hours)
    except ValueError as error:
        raise JobError(f"contract.start is too long ago: {error}") from None


def _require_fine_enough(job: Job, tape: Tape) -> None:
    if isinstance(job.contract, Payoff):
        raise JobError("contract.start needs a step rule; write the function as an mc.Contract")
    if job.contract.monitoring_dates:
        raise JobError(
            "contract.start: a rule of your own runs over a history only if it has no "
            'monitoring_dates; use monitoring = "continuous", and pick the dates in the rule'
        )
    if tape.length and tape.hours.step * MINUTE % tape.length:
        raise JobError(
            f"{tape.name}: this contract's rule runs on steps of {tape.hours.step} minutes; give "
            "trades, or bars that divide those"
        )
    if job.contract.monitoring == "wma" and "volume" not in tape.values:
        raise JobError(f"{tape.name}: it gives no WMA, for {tape.why_no_volume}")


def _traded(tape: Tape, grid: Grid, times: HostArray) -> tuple[HostArray, HostArray]:
    """Each step's shares and turnover. A trade on the line between two counts in the later."""
    trading, volume = grid.slot != GAP, tape.values["volume"]
    closes_day = np.r_[np.diff(grid.settles[1:]) > 0, True][trading]
    first, stop = tape.between(
        times[:-1][trading] // SECOND, times[1:][trading] // SECOND, closes_day
    )
    stop = np.minimum(stop, np.r_[first[1:], len(tape)])
    shares, turnover = np.zeros((2, grid.steps))
    shares[trading], turnover[trading] = (
        sums(x, first, stop) for x in (volume, volume * tape.typical)
    )
    return shares, turnover


def outcome_by_rule(
    job: Job, tape: Tape, record: Record, start: datetime, expiry: date, now: datetime
) -> tuple[Outcome, float]:
    """What has become of the contract, and today's value of what it still owes if it has ended."""
    contract, elapsed = job.contract, (now.timestamp() - start.timestamp()) / SECONDS_PER_YEAR
    expired = elapsed >= record.grid.times[-1]
    if expired:
        if expiry not in tape.dates:
            raise JobError(
                f"{tape.name} has no prices of the expiry day, {expiry}; give a file that has"
            )
        wait = record.grid.settlement - elapsed
        discount = math.exp(-curves_of(job).interest(0, wait)) if wait >= 0 else 0.0
        life = finished_life(record, discount)
    else:
        market = _grid(job, tape, now, expiry), float(tape.close[-1]), 0.0, 0.0
        today = GBM(volatility=ANY_VOLATILITY).scenario(*market)
        life = whole_life(replace(today, record=record, term_structure=curves_of(job)))
    amounts = undiscounted(life)
    state, last, _ = run_over_history(contract, record, amounts)
    level, ended = last and float(last.level), bool(getattr(state, "ended", 0))
    if not (last and (ended or expired)):
        return Outcome("alive", now.isoformat(), level, None), 0.0

    def value(state: tuple[float, ...], market: Scenario) -> float:
        return float(contract.payoff(one_path(state), market)[0])

    when = tape.time(nanoseconds(start) + round(last.time * SECONDS_PER_YEAR) * SECOND)
    fate = Outcome("ended" if ended else "expired", when.isoformat(), level, value(state, amounts))
    in_todays_money = run_over_history(contract, record, life).state
    return fate, value(in_todays_money, life)
