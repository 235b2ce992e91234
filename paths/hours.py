"""An exchange's week: when it trades and when it publishes. Times are minutes after midnight."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache

DAY = 24 * 60
Span = tuple[int, int]
Week = tuple[tuple[Span, ...], ...]  # Monday first


@dataclass(frozen=True)
class Hours:
    zone: str
    sessions: Week
    publications: Week | None = None  # one every interval in each span; see `published`
    interval: int = 15
    window: int = 30
    days_per_year: int = 252
    calendar: str | None = None  # of holidays, by its code in exchange_calendars
    closing_auction: bool = False  # whether the day's last window takes the minute after it too
    # From a date and its weekday's usual sessions to its real ones, as with an early close.
    real: Callable[[date, tuple[Span, ...]], tuple[Span, ...]] | None = None

    def sessions_on(self, day: date) -> tuple[Span, ...]:
        """Whether or not the day is a holiday."""
        usual = self.sessions[day.weekday()]
        return self.real(day, usual) if self.real else usual

    def published(self, weekday: int, sessions: tuple[Span, ...] | None = None) -> list[int]:
        """By default from a window's length after each open, and at each close.

        `sessions` are those of an unusual day.
        """
        if self.publications and sessions is None:
            spans = self.publications[weekday]
        elif self.publications and sessions:
            usual = self.published(weekday)
            inside = (t for t in usual for start, end in sessions if start < t <= end)
            return sorted({*inside, sessions[-1][1]})
        else:
            spans = tuple(
                (start + (self.interval if self._carries_on(weekday, start) else self.window), end)
                for start, end in sessions or self.sessions[weekday]
            )
        return sorted({t for first, end in spans for t in (*range(first, end, self.interval), end)})

    @cached_property
    def step(self) -> int:
        """The longest period that no open, close or window cuts: usually the quarter-hour."""
        lengths = [self.window, self.interval]
        for weekday, sessions in enumerate(self.sessions):
            for start, end in sessions:
                marks = (t for t in self.published(weekday) if start < t < end)
                lengths += [t - start for t in (*marks, end)]
        return math.gcd(*lengths)

    @property
    def last_close(self) -> int:
        return max(end for day in self.sessions for _, end in day)

    @property
    def never_closes(self) -> bool:
        """Whether no night parts one day's trading from the next."""
        return all(self._carries_on(d, day[0][0]) for d, day in enumerate(self.sessions) if day)

    def days_in(self, years: float) -> int:
        """The usual number of trading days in a life."""
        return max(1, round(self.days_per_year * years))

    def slots(self, weekday: int | None = None) -> list[int]:
        """The starts of the steps of one weekday, or of any."""
        days = self.sessions if weekday is None else (self.sessions[weekday],)
        return list(_starts(days, self.step))

    def _carries_on(self, weekday: int, start: int) -> bool:
        return start == 0 and any(end == DAY for _, end in self.sessions[weekday - 1])

    def __str__(self) -> str:
        sessions = dict.fromkeys(span for day in self.sessions for span in day)
        return ", ".join(f"{clock(start)}-{clock(end)}" for start, end in sessions)


@lru_cache(maxsize=64)
def _starts(days: Week, step: int) -> tuple[int, ...]:
    return tuple(sorted({t for day in days for span in day for t in range(*span, step)}))


def usual_year(weekdays: int) -> int:
    """The trading days of a year, by those of a week."""
    return {7: 365, 6: 302}.get(weekdays, 252)


def minutes(text: str) -> int:
    match = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(:00)?", text.strip())
    if not match:
        raise ValueError(f'{text!r} is not a time of day; write it as "09:30"')
    return 60 * int(match[1]) + int(match[2])


def clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def spans(*texts: str) -> tuple[Span, ...]:
    """From "09:30-12:00", or from one time."""
    ends = (re.split("[-\N{EN DASH}]", text, maxsplit=1) for text in texts)
    return tuple(sorted((minutes(times[0]), minutes(times[-1])) for times in ends))


def _jakarta(monday: str, friday: str) -> Week:
    return *[spans(*monday.split())] * 4, spans(*friday.split()), (), ()


JSX_2004 = Hours(
    "Asia/Jakarta",
    sessions=_jakarta("09:30-12:00 13:30-16:00", "09:30-11:30 14:00-16:00"),
    publications=_jakarta("10:00-12:00 14:15-16:00", "10:00-11:30 14:15-16:00"),
    calendar="XIDX",
)
HOURS = {
    "jsx-2004": JSX_2004,
    "idx-2025": Hours(
        "Asia/Jakarta",
        sessions=_jakarta("09:00-12:00 13:30-16:00", "09:00-11:30 14:00-16:00"),
        calendar="XIDX",
        closing_auction=True,
    ),
    "24x7": Hours("UTC", sessions=(((0, DAY),),) * 7, days_per_year=365),
}
