"""Exchanges' real days and sessions, from exchange_calendars."""

from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mc.validation.errors import JobError
from paths.hours import DAY, Hours, Span

# A calendar takes about as long to build for one year as for sixty, so it is built by eras.
ERAS = range(1990, 2050), range(1900, 1990), range(2050, 2202)
ALL_YEARS = range(1900, 2202)


class Year(NamedTuple):
    sessions: dict[date, tuple[Span, ...]]  # of each day that has any
    late_opens: frozenset[date]
    early_closes: frozenset[date]


def code(name: str) -> str | None:
    """The calendar that this code or alias names."""
    import exchange_calendars

    names = {each.upper(): each for each in exchange_calendars.get_calendar_names()}
    found = names.get(name.strip().upper())
    return found and str(exchange_calendars.resolve_alias(found))


@cache
def regular_hours(code: str) -> Hours:
    """Today's usual week, which the stylised clock repeats, and each date's own sessions."""
    exchange = _exchange(code)
    marks = "open_times", "break_start_times", "break_end_times", "close_times"
    times = [history[-1][1] for mark in marks if (history := getattr(exchange, mark))]
    minutes = [60 * time.hour + time.minute for time in times if time is not None]
    minutes[-1] = minutes[-1] or DAY
    if exchange.open_offset or minutes != sorted(set(minutes)):
        raise JobError(f'schedule.hours = "{code}" trades past midnight; give schedule.sessions')
    day = tuple(zip(minutes[::2], minutes[1::2], strict=True))
    week = tuple(day if trades == "1" else () for trades in exchange.weekmask)
    year = 365 if all(week) else 252
    return Hours(str(exchange.tz), week, days_per_year=year, calendar=code, real=RealDays(code))


@dataclass(frozen=True)
class RealDays:
    """The exchange's own sessions. On a holiday, or past the calendar's end, the usual ones."""

    code: str

    def __call__(self, day: date, usual: tuple[Span, ...]) -> tuple[Span, ...]:
        return _year(self.code, day.year).sessions.get(day, usual)


@dataclass(frozen=True)
class ShortDays:
    """A job's own sessions, cut where the exchange closes early or opens late."""

    code: str
    zone: str

    def __call__(self, day: date, usual: tuple[Span, ...]) -> tuple[Span, ...]:
        year = _year(self.code, day.year)
        if day not in year.sessions or str(_exchange(self.code).tz) != self.zone:
            return usual
        opens = year.sessions[day][0][0] if day in year.late_opens else 0
        closes = year.sessions[day][-1][1] if day in year.early_closes else DAY
        cut = [(max(start, opens), min(end, closes)) for start, end in usual]
        return tuple((start, end) for start, end in cut if start < end) or usual


class Holidays(Set[date]):
    """The days of its usual week on which an exchange is closed, and some further ones."""

    def __init__(self, code: str | None, further: tuple[date, ...] = ()) -> None:
        self._code, self._further = code, frozenset(further)

    def __contains__(self, day: object) -> bool:
        if day in self._further or self._code is None or not isinstance(day, date):
            return day in self._further
        usually_open = _exchange(self._code).weekmask[day.weekday()] == "1"
        known = day.year in _bounds(self._code)
        return usually_open and known and day not in _year(self._code, day.year).sessions

    def __iter__(self) -> Iterator[date]:
        return iter(self.between(date(ERAS[0][0], 1, 1), date(ALL_YEARS[-1], 12, 31)))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def between(self, first: date, last: date) -> list[date]:
        days = (first + timedelta(n) for n in range((last - first).days + 1))
        return [day for day in days if day in self]


def listed_years(code: str | None) -> range:
    """Those for which the calendar knows the movable holidays."""
    if code != "XIDX":
        return ALL_YEARS if code is None else _bounds(code)
    # It has no bounds, and lists the lunar new year alone for decades ahead.
    counts = Counter(int(str(day)[:4]) for day in _exchange(code).adhoc_holidays)
    full = [year for year, count in counts.items() if count > 3]
    return range(min(full), max(full) + 1)


@cache
def _exchange(code: str) -> Any:
    """For its rules, so any span of dates will do."""
    import exchange_calendars

    try:
        return _built(code, f"{ERAS[0][0]}-01-01", f"{ERAS[0][-1]}-12-31")
    except ValueError:  # it has bounds, which only a calendar that is built can tell
        return exchange_calendars.get_calendar(code)


@cache
def _built(code: str, start: str, end: str) -> Any:
    import exchange_calendars

    return exchange_calendars.get_calendar(code, start=start, end=end)


@cache
def _bounds(code: str) -> range:
    first, last = _exchange(code).bound_min(), _exchange(code).bound_max()
    return range(first.year if first else ALL_YEARS[0], last.year + 1 if last else ALL_YEARS.stop)


@cache
def _year(code: str, year: int) -> Year:
    if year not in _bounds(code):
        return Year({}, frozenset(), frozenset())
    era = next(years for years in ERAS if year in years)
    first, last = _exchange(code).bound_min(), _exchange(code).bound_max()
    start = max(f"{era[0]}-01-01", f"{first:%Y-%m-%d}" if first else "")
    exchange = _built(code, start, min(f"{era[-1]}-12-31", f"{last:%Y-%m-%d}" if last else "9"))
    table = exchange.schedule[f"{year}-01-01" : f"{year}-12-31"]
    days = table.index.to_numpy("M8[D]")

    def minutes(mark: str) -> Any:
        walls = table[mark].dt.tz_convert(exchange.tz).dt.tz_localize(None).to_numpy("M8[m]")
        return np.where(np.isnat(walls), -1, (walls - days).astype(int).clip(0, DAY)).tolist()

    marks = list(zip(*map(minutes, ("open", "break_start", "break_end", "close")), strict=True))
    spans = {each: _spans(*each) for each in set(marks)}
    sessions = {day: spans[each] for day, each in zip(days.tolist(), marks, strict=True)}
    return Year(
        sessions, frozenset(exchange.late_opens.date), frozenset(exchange.early_closes.date)
    )


def _spans(opens: int, pauses: int, resumes: int, closes: int) -> tuple[Span, ...]:
    if pauses < 0:
        return ((opens, closes),)
    halves = (opens, min(pauses, closes)), (max(resumes, opens), closes)
    return tuple((start, end) for start, end in halves if start < end)
