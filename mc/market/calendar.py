"""Exchanges' holidays and regular hours, from exchange_calendars."""

from collections import Counter
from datetime import date
from functools import cache
from typing import Any, NamedTuple

from mc.errors import JobError
from paths.hours import DAY, Hours

YEARS = range(1900, 2202)


class Holidays(NamedTuple):
    days: frozenset[date]
    years: range  # those whose movable holidays are listed


def code(name: str) -> str | None:
    """The calendar that this code or alias names."""
    import exchange_calendars

    names = {each.upper(): each for each in exchange_calendars.get_calendar_names()}
    found = names.get(name.strip().upper())
    return found and str(exchange_calendars.resolve_alias(found))


@cache
def holidays(code: str | None) -> Holidays:
    if code is None:
        return Holidays(frozenset(), YEARS)
    exchange = _exchange(code)
    listed = [date.fromisoformat(str(stamp)[:10]) for stamp in exchange.adhoc_holidays]
    rules, first, last = exchange.regular_holidays, exchange.bound_min(), exchange.bound_max()
    years = range(first.year if first else YEARS[0], last.year + 1 if last else YEARS.stop)
    if code == "XIDX":  # it has no bounds, and lists the lunar new year alone for decades ahead
        full = [year for year, count in Counter(day.year for day in listed).items() if count > 3]
        years = range(min(full), max(full) + 1)
    regular = (
        rules.holidays("1990-01-01", f"{last.year if last else YEARS[-1]}-12-31") if rules else []
    )
    return Holidays(frozenset([*listed, *(stamp.date() for stamp in regular)]), years)


@cache
def regular_hours(code: str) -> Hours:
    """Today's, without early closes."""
    exchange = _exchange(code)
    marks = "open_times", "break_start_times", "break_end_times", "close_times"
    times = [history[-1][1] for mark in marks if (history := getattr(exchange, mark))]
    minutes = [60 * time.hour + time.minute for time in times if time is not None]
    minutes[-1] = minutes[-1] or DAY
    if exchange.open_offset or minutes != sorted(set(minutes)):
        raise JobError(f'schedule.hours = "{code}" trades past midnight; give schedule.sessions')
    day = tuple(zip(minutes[::2], minutes[1::2], strict=True))
    week = tuple(day if trades == "1" else () for trades in exchange.weekmask)
    return Hours(str(exchange.tz), week, days_per_year=365 if all(week) else 252, calendar=code)


def _exchange(code: str) -> Any:
    from exchange_calendars.calendar_utils import global_calendar_dispatcher

    # Only its rules are wanted, and building every session's hours would take far longer.
    kind = global_calendar_dispatcher._calendar_factories[code]
    return kind.__new__(kind)
