"""A tape's log returns, each with the trading time that it spans."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from mc.jobs.calendar import Holidays
from mc.market import screen
from mc.market.screen import Excluded
from mc.market.tape import MINUTE, Tape, listed
from mc.market.week import FileWeek, file_week
from mc.models.dividends import Dividend
from mc.tables.options import option
from mc.tables.times import DAY, SECOND
from mc.tables.zones import shifted
from mc.validation.errors import JobError
from paths.portable import HostArray

MIN_RETURNS = 20
MANY_GAPS = 0.1  # of the nights
RUINED, MOST_LEAPS = 2 / 3, 0.1  # shares of the rows
ADJUSTED = 2  # standard errors
HOLE = 10  # trading days: a longer gap is no holiday that the calendar lacks


class Returns(NamedTuple):
    values: HostArray
    days: HostArray  # of trading that each spans; a night has none of its own
    night: HostArray
    daily: bool
    excluded: list[Excluded]
    tape: Tape  # without the corrupt rows
    days_per_year: int
    notes: list[str]
    dates: HostArray  # on which each ends


def returns(
    tape: Tape,
    holidays: Holidays,
    screened: bool,
    whole: Tape,
    dividends: Sequence[Dividend] | None = None,
) -> Returns:
    """Each move counts once, however long the night, break or halt that it spans.

    The `whole` tape, of which this is a run of days, shows what a usual row is like. A job's
    `dividends` count beside the tape's own.
    """
    first = np.searchsorted(whole.starts, tape.starts[0])
    found = screen.corrupt(whole) if screened else {}
    suspect = {reason: bad[first : first + len(tape)] for reason, bad in found.items()}
    excluded = [Excluded(reason, tape[bad].dates) for reason, bad in suspect.items() if bad.any()]
    bad = np.any([np.zeros(len(tape), bool), *suspect.values()], axis=0)
    if bad.mean() > RUINED:
        raise _ruined(tape, f"{bad.mean():.0%} of its rows are corrupt", tape[bad].dates)
    clean, daily = tape[~bad] if bad.any() else tape, tape.kind == "daily"
    prices, days, share = _daily_points(clean) if daily else _points(_sampled(clean))
    values, night = np.diff(np.log(prices)), days[1:] != days[:-1]
    week = file_week(whole)
    absent = night * _days_between(days, week, holidays)
    if daily:
        lost = np.diff(np.cumsum(bad & ~np.asarray(suspect.get(screen.FILLER, False)))[~bad])
        absent, elapsed = np.maximum(absent - lost, 0), 1.0 + lost
    else:
        elapsed = np.diff(share) + night
    # A few absent days are holidays that the calendar lacks. Many are missing data.
    missing = (absent > 0).sum() > max(MANY_GAPS * night.sum(), 0 if daily else 2)
    usable, notes = absent <= (0 if missing and not daily else HOLE), list(week.notes)
    if missing or all(week.open):  # the market was open meanwhile
        elapsed = elapsed + absent
    elif (closures := usable & (absent > 0)).any():
        notes.append(
            "The file has no rows on some trading days, which were taken for holidays: before "
            f"{listed(days[1:][closures].tolist())}."
        )
    values = _with_dividends(values, prices, days, tape.dividends, dividends or (), notes)
    if not usable.all():
        excluded.append(Excluded("a move across days with no rows", days[1:][~usable].tolist()))
    # Where leaps are the rule, none stands out as a split.
    leaps = (np.abs(values) > screen.SPLIT) & screened
    if leaps.sum() > max(MOST_LEAPS * len(leaps), 3):
        dates = sorted(set(days[1:][leaps].tolist()))
        raise _ruined(tape, f"its price leaps {leaps.sum():,} times", dates)
    jumps = screen.splits(values) & screened
    if jumps.any():
        dates = sorted(set(days[1:][jumps].tolist()))
        excluded.append(Excluded("a split, or a corrupt price", dates))
    usable &= ~jumps
    if usable.sum() < MIN_RETURNS:
        raise JobError(
            f"{tape.name}: {usable.sum()} price moves are too few for a volatility; "
            f"give at least {MIN_RETURNS + 1} bars, or minutes with trades"
        )
    night &= not (daily or tape.hours.never_closes)
    kept = values[usable], elapsed[usable], night[usable]
    return Returns(*kept, daily, excluded, clean, week.days_per_year, notes, days[1:][usable])


def whole_day_returns(moves: Returns) -> HostArray:
    """From close to close, where that spans one day."""
    day = np.unique(moves.dates, return_inverse=True)[1]
    whole = np.abs(np.bincount(day, moves.days) - 1) < 0.25
    return np.asarray(np.bincount(day, moves.values)[whole][not moves.daily :])


def _with_dividends(
    values: HostArray,
    prices: HostArray,
    days: HostArray,
    files: dict[date, float],
    jobs: Sequence[Dividend],
    notes: list[str],
) -> HostArray:
    """Each is put back into the move to its ex-date, unless the prices are adjusted already."""
    falls = np.zeros(len(values))
    paid = {day: (0.0, amount) for day, amount in files.items()}
    paid |= {each.date: (each.fraction or 0.0, each.amount or 0.0) for each in jobs if each.date}
    for day, (fraction, amount) in paid.items():
        place = int(np.searchsorted(days, np.datetime64(day))) - 1
        if 0 <= place < len(values) and amount < (1 - fraction) * prices[place]:
            falls[place] -= np.log1p(-fraction - amount / prices[place])
    if not falls.any():
        return values
    dates = listed(days[1:][falls > 0].tolist(), 4)
    # Were the prices adjusted, this would be about 0; and otherwise about -1.
    size = float(falls @ falls)
    slope, error = float(values @ falls) / size, float(np.std(values + falls) / size**0.5)
    if slope > ADJUSTED * error - 1 and slope > -0.5:
        notes.append(
            f"The prices do not fall by the dividends of {dates}, so they count as adjusted."
        )
        return values
    notes.append(f"The dividends of {dates} were added back, and count as no volatility.")
    return values + falls


def _days_between(days: HostArray, week: FileWeek, holidays: Holidays) -> HostArray:
    """The trading days that lie strictly between each day and the next."""
    closed = holidays.between(days[0].item(), days[-1].item())
    return np.busday_count(np.minimum(days[:-1] + 1, days[1:]), days[1:], week.open, closed)


def _ruined(tape: Tape, cause: str, dates: list[date]) -> JobError:
    return JobError(
        f"{tape.name}: {cause} ({listed(dates, 4)}); fetch the file again, or set "
        f"{option('keep_suspect')} to take it as it is"
    )


def _sampled(tape: Tape) -> Tape:
    """Trades become bars: of a minute or, past a month, of five."""
    if tape.length >= MINUTE:
        return tape
    length = MINUTE * (1 if len(tape.dates) <= 21 else 5)
    starts = tape.starts // length * length
    first = np.flatnonzero(np.r_[True, starts[1:] != starts[:-1]])
    values = {"open": tape.close[first], "close": tape.close[np.r_[first[1:], 0] - 1]}
    return replace(tape, starts=starts[first], length=length, values=values)


def _daily_points(tape: Tape) -> tuple[HostArray, HostArray, HostArray]:
    return tape.close, tape.days, np.ones(len(tape))


def _points(bars: Tape) -> tuple[HostArray, HostArray, HostArray]:
    """Every close, and each day's open; with their days, and how much of those has passed."""
    hours, length = bars.hours, bars.length // SECOND
    begins = shifted(bars.starts, "UTC", hours.zone) % DAY // SECOND
    trading = np.zeros(2 * 86_400)
    for start in np.unique(begins):
        trading[start : start + length] = 1
    for slot in hours.slots():
        trading[60 * slot : 60 * (slot + hours.step)] = 1
    passed = np.r_[0, trading.cumsum()] / trading.sum()
    opens = bars.values.get("open", np.full(len(bars), np.nan))
    opening = np.r_[True, (bars.days[1:] != bars.days[:-1]) & (not hours.never_closes)]
    # An open far from its own close is the corrupt one of the two.
    opening &= np.abs(np.log(opens / bars.close)) < screen.SPLIT
    kept = np.column_stack([opening, np.ones_like(opening)]).ravel()
    prices = np.column_stack([opens, bars.close]).ravel()
    share = np.column_stack([passed[begins], passed[begins + length]]).ravel()
    return prices[kept], bars.days.repeat(2)[kept], share[kept]
