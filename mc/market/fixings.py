"""A tape's daily fixings: each day's VWAP, close and volume."""

from collections.abc import Collection
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from mc.market.tape import LOOKBACK_DAYS, MINUTE, Tape, listed, nanoseconds, sums
from mc.models.scenario import Days
from mc.tables.times import SECOND
from mc.validation.errors import JobError
from paths.portable import HostArray


class Fixings(NamedTuple):
    """Its arrays hold a value for each day that has rows in its trading hours."""

    dates: list[date]
    ends: HostArray  # of the day's trading, in nanoseconds
    vwap: HostArray
    close: HostArray
    volume: HostArray  # NaN where the file does not say
    guessed: HostArray  # whether the VWAP is only approximate

    def where(self, kept: HostArray) -> "Fixings":
        dates = [day for day, keep in zip(self.dates, kept, strict=True) if keep]
        return Fixings(dates, *(np.asarray(each)[kept] for each in self[1:]))

    @property
    def median_volume(self) -> float:
        traded = self.volume[self.volume > 0][-LOOKBACK_DAYS:]
        return float(np.median(traded)) if len(traded) else 1.0


def fixings_of(tape: Tape) -> Fixings:
    prices, guessed = _row_prices(tape)
    volume = tape.values.get("volume", np.full(len(tape), np.nan))
    if tape.kind == "daily":
        return Fixings(tape.dates, tape.ends, prices, tape.close, volume, guessed)
    steps = tape.steps
    opens, ends = steps.begins[np.roll(steps.closes_day, 1)], steps.ends[steps.closes_day]
    first, stop = tape.between(opens, ends, True)
    if tape.length:  # a bar may straddle the close
        stop = np.maximum(stop, np.searchsorted(tape.starts, ends * SECOND))
    stop = np.minimum(stop, np.r_[first[1:], len(tape)][: len(stop)])
    shares, rows = sums(np.nan_to_num(volume), first, stop), np.maximum(stop - first, 1)
    turnover, plain = (sums(x, first, stop) for x in (np.nan_to_num(volume) * prices, prices))
    found = Fixings(
        dates=[tape.dates[day] for day in steps.day[steps.closes_day]],
        ends=ends * SECOND,
        vwap=np.where(shares > 0, turnover / np.where(shares > 0, shares, 1), plain / rows),
        close=tape.close[np.maximum(stop - 1, 0)],
        volume=shares if "volume" in tape.values else np.full(len(shares), np.nan),
        guessed=(sums(guessed * (volume > 0), first, stop) > 0) | (shares == 0),
    )
    return found.where(stop > first)


def _row_prices(tape: Tape) -> tuple[HostArray, HostArray]:
    """The mean price of each row's trades, and whether that is a guess."""
    if tape.kind == "trades":
        return tape.close, np.zeros(len(tape), bool)
    given = tape.values.get("vwap", np.full(len(tape), np.nan))
    return np.where(np.isnan(given), tape.typical, given), np.isnan(given)


def approximation(tape: Tape, found: Fixings) -> list[str]:
    """The note, if one is due."""
    if not found.guessed.any():
        return []
    price = "(high + low + close) / 3" if {"high", "low"} <= tape.values.keys() else "close"
    if tape.kind == "daily":
        how = f"the day's {price}"
    else:
        mean = "volume-weighted mean" if "volume" in tape.values else "plain mean"
        how = f"the {mean} of " + ("its trades" if tape.kind == "trades" else f"each bar's {price}")
    days = [day for day, guess in zip(found.dates, found.guessed, strict=True) if guess]
    which = "Each day's VWAP" if found.guessed.all() else f"The VWAP of {listed(days)}"
    return [
        f"{which} is approximated by {how}. A column of VWAPs, or of turnover beside volume, "
        "would make it exact."
    ]


def whole_days(tape: Tape) -> Fixings:
    """Without a first or last day of which the tape shows only a part."""
    found = fixings_of(tape)
    if tape.kind == "daily" or not found.dates:
        return found
    slack, kept = max(tape.length, tape.hours.step * MINUTE), np.ones(len(found.dates), bool)
    opens = tape.steps.begins[np.roll(tape.steps.closes_day, 1)] * SECOND
    kept[0] &= tape.starts[0] <= opens[opens < found.ends[0]][-1] + slack
    kept[-1] &= tape.ends[-1] >= found.ends[-1] - (0 if tape.length else slack)
    return found.where(kept)


def since(
    days: Days,
    tape: Tape,
    fixing: str,
    start: datetime,
    next_day: date,
    holidays: Collection[date],
    notes: list[str],
) -> Days:
    """With the fixings of the days from a contract's start to before `next_day`."""
    whole = fixings_of(tape)
    begun, stop = (
        whole.ends > nanoseconds(start),
        np.array(whole.dates, "M8[D]") < np.datetime64(next_day),
    )
    found, first = whole.where(begun & stop), tape.first_day_after(start)
    if early := tape.absent(first, min(tape.dates[0], next_day), holidays):
        raise JobError(
            f"contract.start = {start.date()}: the history starts later, on {tape.dates[0]}, and "
            f"lacks {len(early):,} fixings; give an earlier file, or contract.past_fixings"
        )
    due = tape.absent(max([first, *found.dates[-1:]]), next_day, holidays)
    if due and tape.dates[-1] < due[0]:
        raise JobError(
            f"market.history ends on {tape.dates[-1]}, and lacks the fixings of {listed(due)}; "
            "give a later file, an earlier market.time, or contract.past_fixings"
        )
    if absent := tape.absent(first, next_day, holidays):
        notes.append(f"The history has no rows on {listed(absent)}, so those days have no fixing.")
    if partial := sorted(set(found.dates) - set(whole_days(tape).dates)):
        notes.append(
            f"The history shows only a part of {listed(partial)}; the fixing rests on that."
        )
    if fixing == "vwap":
        notes += approximation(tape, found)
    earlier = whole.close[~begun]
    return days._replace(
        fixings=found.vwap if fixing == "vwap" else found.close,
        volumes=np.nan_to_num(found.volume / whole.median_volume, nan=1.0),
        vwaps=found.vwap,
        closes=found.close,
        first_spot=float(earlier[-1] if len(earlier) else [*found.vwap, days.today][0]),
        dates=tuple(found.dates),
    )


def so_far_today(tape: Tape, notes: list[str]) -> float:
    """The VWAP of the tape's last day."""
    today = tape[np.searchsorted(tape.days, tape.days[-1]) :]
    found = fixings_of(today)
    notes += [note for note in approximation(today, found) if note not in notes]
    return float(found.vwap[-1] if found.dates else tape.close[-1])
