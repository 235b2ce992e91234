"""A dated job's clocks: from its dates to years of interest, and to years of variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import islice

import numpy as np

from mc.jobs.schedule import Schedule, holidays_of
from paths.grid import SECONDS_PER_YEAR, dated_grid
from paths.portable import HostArray
from paths.timetable import steps_on, trading_days


def close_of(day: date, schedule: Schedule) -> datetime:
    """On a day with no trading, the usual time of the close."""
    sessions = schedule.week.sessions_on(day)
    minutes = sessions[-1][1] if sessions else schedule.week.last_close
    return schedule.zoned(datetime.combine(day, time())) + timedelta(minutes=minutes)


def open_of(day: date, schedule: Schedule) -> datetime:
    """The first open on that day or after it."""
    day = trading_day_after(day, 0, schedule)
    return datetime.fromtimestamp(
        float(steps_on([day], schedule.week).begins[0]), close_of(day, schedule).tzinfo
    )


def trading_day_after(day: date, count: int, schedule: Schedule) -> date:
    """For a count of 0, the day itself if it is one."""
    days = trading_days(day + timedelta(count > 0), holidays_of(schedule), schedule.week)
    return next(islice(days, max(count - 1, 0), None))


def moment_of(when: datetime | date, schedule: Schedule) -> datetime:
    """In the exchange's zone. A date means its close."""
    return schedule.zoned(when) if isinstance(when, datetime) else close_of(when, schedule)


@dataclass(frozen=True)
class DatedClock:
    now: datetime
    schedule: Schedule
    overnight_share: float

    def years(self, moment: datetime) -> float:
        return (moment.timestamp() - self.now.timestamp()) / SECONDS_PER_YEAR

    def to_closes(self, days: Sequence[date]) -> HostArray:
        return np.array([self.years(close_of(day, self.schedule)) for day in days])

    def variance_years(self, days: Sequence[date]) -> HostArray:
        """To the closes of these days, which are in order."""
        first, rest = self._first_close
        week, dates = self.schedule.week, np.array(days, "M8[D]")
        coming = trading_days(first + timedelta(1), holidays_of(self.schedule), week)
        later = [next(coming)]
        while later[-1] <= days[-1]:
            later.append(next(coming))
        whole = np.searchsorted(np.array(later, "M8[D]"), dates, "right")
        return np.where(dates < np.datetime64(first), 0, rest + whole / week.days_per_year)

    @cached_property
    def _first_close(self) -> tuple[date, float]:
        """Its day, and the years of variance until then."""
        day, closed = (
            trading_day_after(self.now.date(), 0, self.schedule),
            holidays_of(self.schedule),
        )
        grid = dated_grid(self.now, day, closed, self.overnight_share, self.schedule.week)
        return day, float(grid.clock[-1])
