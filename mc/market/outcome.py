"""What a tape has done to a contract so far."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from mc.contracts.call_or_put import CallOrPut
from mc.jobs.result import Outcome
from mc.market import screen
from mc.market.publications import windows
from mc.market.tape import Tape, listed, nanoseconds
from mc.tables.times import DAY, SECOND
from mc.tables.zones import shifted
from mc.validation.errors import JobError
from paths.portable import HostArray
from paths.timetable import steps_on


def outcome(
    contract: CallOrPut, tape: Tape, start: datetime, expiry: date, now: int, notes: list[str]
) -> Outcome:
    """From after `start` up to `now`, or to the expiry. The holder is taken not to exercise."""
    option, close = contract.option, steps_on([expiry], tape.hours).ends[-1] * SECOND
    if contract.expiry_time is not None:
        close = nanoseconds(
            datetime.combine(expiry, contract.expiry_time, ZoneInfo(tape.hours.zone))
        )
    begins, ends = nanoseconds(start), min(now, close)
    times, levels, extremes = _looks(contract, tape)
    live = (times > begins) & (times <= ends) & _is_watched(contract, tape, times)
    hits = np.flatnonzero(
        live & (option.side * (extremes - option.barrier) >= 0) & bool(contract.hit_name)
    )
    hit = tape.time(times[hits[0]]) if len(hits) else None
    if hit and tape.kind == "daily" and contract.on_exchange:
        raise JobError(
            f"{tape.name}: the price reached the barrier on {hit.date()}, and daily bars cannot "
            "show whether a publication did; use trades or intraday bars"
        )
    _warn_of_leaps(tape, begins, times[hits[0]] if hit else ends, notes)
    if hit and not option.knock_in:
        return Outcome(
            str(contract.hit_name), hit.isoformat(), float(extremes[hits[0]]), option.rebate
        )
    knocked_in = hit.isoformat() if hit else None
    known = np.flatnonzero(times <= ends)
    level = float(levels[known[-1]]) if len(known) else None
    if now < close:
        return Outcome("alive", tape.time(now).isoformat(), level, None, knocked_in)
    if level is None or expiry not in tape.dates:
        raise JobError(
            f"{tape.name} has no prices of the expiry day, {expiry}; give a file that has"
        )
    if tape.kind == "daily" and contract.monitoring == "wma":
        raise JobError(
            f"{tape.name}: daily bars do not show the last WMA of {expiry}; use trades or intraday "
            "bars"
        )
    payoff = (
        option.rebate if option.knock_in and not hit else float(option.intrinsic(levels[known[-1]]))
    )
    return Outcome("expired", tape.time(close).isoformat(), level, payoff, knocked_in)


def _is_watched(contract: CallOrPut, tape: Tape, times: HostArray) -> HostArray:
    """Whether each look falls in the contract's window and, if it lists dates, ends one of them."""
    watched = np.ones(len(times), bool)
    window, dates = getattr(contract, "window", None), contract.monitoring_dates
    if window is None and not isinstance(dates, tuple):
        return watched
    days = (shifted(times - 1, "UTC", tape.hours.zone) // DAY).view("M8[D]")
    if window is not None:
        first, last = np.array(window or (date.max, date.min), "M8[D]")
        watched &= (first <= days) & (days <= last)
    if isinstance(dates, tuple):
        closes = np.r_[days[1:] != days[:-1], True][: len(days)]
        watched &= closes & np.isin(days, np.array(dates, "M8[D]"))
    return watched


def _looks(contract: CallOrPut, tape: Tape) -> tuple[HostArray, HostArray, HostArray]:
    """When the contract looks at the market, what it sees, and how far that went since."""
    if contract.monitoring_dates and tape.kind == "daily":
        return tape.ends, tape.close, tape.close
    if contract.monitoring == "continuous" or tape.kind == "daily":
        extreme: HostArray = tape.values.get(
            "high" if contract.option.side > 0 else "low", tape.close
        )
        return tape.ends, tape.close, np.where(np.isnan(extreme), tape.close, extreme)
    steps = tape.steps
    if contract.monitoring == "wma":
        found = windows(tape, steps)
        found = found.where(found.volume > 0)
        return found.closes * SECOND, found.wma, found.wma
    closes = steps.ends[steps.publishes]
    stop = tape.between(0 * closes, closes, steps.closes_day[steps.publishes])[1]
    levels = tape.close[stop[stop > 0] - 1]
    return closes[stop > 0] * SECOND, levels, levels


def _warn_of_leaps(tape: Tape, begins: int, ends: int, notes: list[str]) -> None:
    life = tape[slice(*np.searchsorted(tape.starts, [begins, ends + 1]))]
    leaps = np.r_[False, np.abs(np.diff(np.log(life.close))) > screen.SPLIT][: len(life)]
    if leaps.any():
        notes.append(
            f"The price leaps on {listed(life[leaps].dates)}. If that is a split or a corrupt row, "
            "adjust the file: the contract was run on it as it is."
        )
