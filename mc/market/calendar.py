"""The Indonesia Stock Exchange's holidays."""

from collections import Counter
from datetime import date
from functools import cache
from typing import NamedTuple


class Calendar(NamedTuple):
    holidays: frozenset[date]
    years: range  # those whose movable holidays are listed


@cache
def xidx() -> Calendar:
    from exchange_calendars.exchange_calendar_xidx import XIDXExchangeCalendar

    # Only the holidays are wanted, and building every session's hours would take far longer.
    exchange = XIDXExchangeCalendar.__new__(XIDXExchangeCalendar)
    listed = [stamp.date() for stamp in exchange.adhoc_holidays]
    regular = exchange.regular_holidays.holidays("1990-01-01", "2201-12-31")
    # The lunar new year alone is listed for decades ahead.
    years = [year for year, count in Counter(day.year for day in listed).items() if count > 3]
    return Calendar(frozenset([*listed, *regular.date]), range(min(years), max(years) + 1))
