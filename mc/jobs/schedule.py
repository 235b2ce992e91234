"""The job's `[schedule]`: named hours, and the keys that spell out others."""

from dataclasses import replace
from datetime import date, datetime
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from mc.jobs import calendar
from mc.validation.errors import JobError
from mc.validation.section import Day, Section, Whole, Zone, nearest
from paths.grid import MAX_DAYS, MAX_STEPS
from paths.hours import DAY, HOURS, Hours, Span, Week, clock, spans, usual_year

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
MAX_WINDOW_STEPS = 30  # a path carries two numbers for each
Minutes = Annotated[Whole, Field(ge=1, le=DAY)]


class Schedule(Section):
    """When the exchange trades and publishes. docs/contracts.md lists every key.

    Parameters
    ----------
    hours : str
        "jsx-2004", the default, "idx-2025", "24x7", or an exchange's code such as "XNYS".
    days : int, optional
        Trading days in a life that is given in years. By default 252 x maturity.
    steps : int, optional
        Of the grid, under continuous monitoring.
    holidays : sequence of date
        Closed days beside the calendar's.
    interval, window : int, optional
        Minutes between publications, and in a WMA; 15 and 30 by default.

    Examples
    --------
    >>> str(mc.Schedule(hours="XNYS").week)
    '09:30-16:00'
    """

    section: ClassVar[str] = "schedule"

    hours: str = "jsx-2004"
    days: Annotated[Whole, Field(ge=1, le=MAX_DAYS)] | None = None
    steps: Annotated[Whole, Field(ge=1, le=MAX_STEPS)] | None = None
    holidays: tuple[Day, ...] = ()
    timezone: Zone | None = None
    sessions: Any = None  # a list of spans, or a table of such lists by weekday
    publications: Any = None
    interval: Minutes | None = None
    window: Minutes | None = None
    closing_auction: bool | None = None
    calendar: str | None = None
    days_per_year: Annotated[Whole, Field(ge=1, le=366)] | None = None

    @cached_property
    def week(self) -> Hours:
        hours = HOURS.get(self.hours) or calendar.regular_hours(self.hours)
        if self.sessions is not None:
            if not (self.timezone or "hours" in self.model_fields_set):
                raise JobError('schedule.sessions needs schedule.timezone, such as "Asia/Tokyo"')
            sessions = _week("sessions", self.sessions, range(5))
            days = usual_year(sum(map(bool, sessions)))
            holidays = hours.calendar if "hours" in self.model_fields_set else None
            hours = Hours(hours.zone, sessions, days_per_year=days, calendar=holidays)
        keys: dict[str, Any] = self.model_dump(
            include={"interval", "window", "closing_auction", "days_per_year"}, exclude_none=True
        )
        if self.publications is not None:
            trading = [weekday for weekday, day in enumerate(hours.sessions) if day]
            keys["publications"] = _week("publications", self.publications, trading)
        if self.calendar:
            keys["calendar"] = None if self.calendar == "none" else self.calendar
        hours = replace(hours, zone=self.timezone or hours.zone, **keys)
        if hours.calendar is None:
            hours = replace(hours, real=None)
        elif (self.sessions is not None or self.calendar) and (
            hours.real != calendar.RealDays(hours.calendar)
        ):
            hours = replace(hours, real=calendar.ShortDays(hours.calendar, hours.zone))
        return _checked(hours)

    @property
    def closed(self) -> set[date]:
        """The calendar's holidays, and the job's."""
        return {*holidays_of(self), *self.holidays}

    def zoned(self, time: datetime) -> datetime:
        """In the exchange's zone, which a time without an offset is taken to be in."""
        zone = ZoneInfo(self.week.zone)
        return time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone)

    @field_validator("hours", "calendar")
    @classmethod
    def _is_known(cls, name: str | None, info: Any) -> str | None:
        own = list(HOURS) if info.field_name == "hours" else ["none"]
        if name is None or name.strip().lower() in own:
            return name and name.strip().lower()
        if code := calendar.code(name):
            return code
        raise ValueError(
            f'is unknown; {nearest(name, own).rstrip("?")}, or an exchange\'s code such as "XNYS"'
        )

    @model_validator(mode="after")
    def _hours_make_sense(self) -> Self:
        _ = self.week
        return self


def holidays_of(schedule: Schedule) -> calendar.Holidays:
    """As `closed`, but only the years that are asked about are worked out."""
    return calendar.Holidays(schedule.week.calendar, schedule.holidays)


@lru_cache(maxsize=16)
def _checked(hours: Hours) -> Hours:
    if not any(hours.sessions):
        raise JobError('schedule.sessions is empty; give one, such as ["09:30-16:00"]')
    for weekday, sessions in enumerate(hours.sessions):
        if any(a >= b for a, b in sessions) or any(a[1] > b[0] for a, b in pairwise(sessions)):
            raise JobError(
                "schedule.sessions: each must end after it starts, and none overlap; "
                'write one that passes midnight as "18:00-24:00" and "00:00-17:00"'
            )
        times = hours.published(weekday)
        for time in times:
            if not any(start < time <= end for start, end in sessions):
                raise JobError(
                    f"schedule.publications: {clock(time)} on {WEEKDAYS[weekday]} lies in no "
                    "session; move or remove it"
                )
        if sessions and (close := sessions[-1][1]) not in times:
            raise JobError(
                f"schedule.publications: add the close, {clock(close)} on "
                f"{WEEKDAYS[weekday]}, on which a contract settles"
            )
    if hours.window > MAX_WINDOW_STEPS * hours.step:
        raise JobError(
            f"schedule.window = {hours.window}: these hours need steps of {hours.step} "
            f"minutes, and a window holds at most {MAX_WINDOW_STEPS}; shorten it, or choose "
            "an interval and sessions that share a longer step"
        )
    return hours


def _week(key: str, value: Any, usual_days: Any) -> Week:
    table = value if isinstance(value, dict) else {WEEKDAYS[day]: value for day in usual_days}
    week: list[tuple[Span, ...]] = [()] * 7
    for days, texts in table.items():
        texts = texts.split(",") if isinstance(texts, str) else texts
        names = [name.strip()[:3] for name in str(days).lower().split("-")]
        if len(names) > 2 or not set(names) <= set(WEEKDAYS):
            raise JobError(f'schedule.{key}: "{days}" names no days; write "fri" or "mon-thu"')
        if not isinstance(texts, list | tuple):
            raise JobError(f'schedule.{key} must hold lists such as ["09:30-12:00", "13:30-16:00"]')
        first, last = WEEKDAYS.index(names[0]), WEEKDAYS.index(names[-1])
        for day in range(first, first + (last - first) % 7 + 1):
            if week[day % 7]:
                raise JobError(f"schedule.{key} lists {WEEKDAYS[day % 7]} twice; keep one")
            try:
                week[day % 7] = spans(*map(str, texts))
            except ValueError as error:
                raise JobError(f"schedule.{key}: {error}") from None
    return tuple(week)
