"""Hours laid on dates. The simulator and the replay of real trades both take their steps here."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from paths.hours import DAY, Hours
from paths.portable import Array


class Steps(NamedTuple):
    """Its arrays hold a value for each step of trading."""

    begins: Array  # in seconds since 1970, UTC
    slot: Array  # the minute of the day at which it begins
    publishes: Array  # whether a WMA is published at its end
    day: Array  # counted among the days that were asked for
    hours: Hours

    @property
    def ends(self) -> Array:
        return self.begins + 60 * self.hours.step

    @property
    def run(self) -> Array:
        """How many steps have gone before it without a break."""
        places = np.arange(len(self.begins))
        opens = self.begins != np.roll(self.ends, 1)
        return places - np.maximum.accumulate(places * opens)

    @property
    def behind(self) -> Array:
        """How many of those its window holds."""
        return np.minimum(self.run, self.hours.window // self.hours.step - 1)

    @property
    def closes_day(self) -> Array:
        return self.day != np.r_[self.day[1:], -1]


def steps_on(days: Iterable[date], hours: Hours) -> Steps:
    zone = ZoneInfo(hours.zone)
    parts = [_steps_of(day, hours, zone) for day in days]
    begins, slot, publishes = np.concatenate([np.empty((3, 0), int), *parts], axis=1)
    day = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return Steps(begins, slot, publishes > 0, day, hours)


def trading_days(
    first: date, holidays: Collection[date], hours: Hours, step: int = 1
) -> Iterator[date]:
    """The trading days from `first` on, or back from it."""
    day = first
    while True:
        if hours.sessions[day.weekday()] and day not in holidays:
            yield day
        day += timedelta(step)


@cache
def _plan(hours: Hours, weekday: int) -> Array:
    slots = np.array(hours.slots(weekday), int)
    return np.array([60 * slots, slots, np.isin(slots + hours.step, hours.published(weekday))])


def _steps_of(day: date, hours: Hours, zone: ZoneInfo) -> Array:
    midnight, plan = datetime.combine(day, time(), zone), _plan(hours, day.weekday())
    last, eve = midnight + timedelta(minutes=DAY), midnight - timedelta(minutes=1)
    if eve.utcoffset() == midnight.utcoffset() == last.utcoffset():
        return plan + np.array([[int(midnight.timestamp())], [0], [0]])
    # The clocks change: a time of day may not come at all, or come twice.
    found = set()
    for _, slot, publishes in plan.T.tolist():
        wall = midnight + timedelta(minutes=slot)
        for instant in (wall.timestamp(), wall.replace(fold=1).timestamp()):
            if datetime.fromtimestamp(instant, zone).time() == wall.time():
                found.add((int(instant), slot, publishes))
    steps = np.array(sorted(found), int).reshape(-1, 3).T
    return steps[:, np.diff(steps[0], prepend=-(2**40)) >= 60 * hours.step]
