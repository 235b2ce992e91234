"""Hours laid on dates. The simulator and the replay of real trades both take their steps here."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from paths.hours import DAY, Hours, Span
from paths.portable import Array


class Steps(NamedTuple):
    """Its arrays hold a value for each step of trading."""

    begins: Array  # in seconds since 1970, UTC
    ends: Array
    slot: Array  # the minute of the day at which it begins, or the usual step that holds it does
    publishes: Array  # whether a WMA is published at its end
    day: Array  # counted among the days that were asked for
    hours: Hours

    @property
    def size(self) -> Array:
        """Its length over the usual one: 1, but before a close at an odd time."""
        return (self.ends - self.begins) / (60 * self.hours.step)

    @property
    def run(self) -> Array:
        """How many steps have gone before it without a break."""
        places = np.arange(len(self.begins))
        opens = self.begins != np.roll(self.ends, 1)
        return places - np.maximum.accumulate(places * opens)

    @property
    def behind(self) -> Array:
        """How many of those its window holds."""
        first = np.searchsorted(self.begins, self.ends - 60 * self.hours.window)
        return np.minimum(self.run, np.arange(len(first)) - first)

    @property
    def closes_day(self) -> Array:
        return self.day != np.r_[self.day[1:], -1]


def steps_on(days: Iterable[date], hours: Hours) -> Steps:
    zone = ZoneInfo(hours.zone)
    parts = [_steps_of(day, hours, zone) for day in days]
    begins, ends, slot, publishes = np.concatenate([np.empty((4, 0), int), *parts], axis=1)
    day = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return Steps(begins, ends, slot, publishes > 0, day, hours)


def trading_days(
    first: date, holidays: Collection[date], hours: Hours, step: int = 1
) -> Iterator[date]:
    """The trading days from `first` on, or back from it."""
    day = first
    while True:
        if hours.sessions_on(day) and day not in holidays:
            yield day
        day += timedelta(step)


@cache
def _plan(hours: Hours, weekday: int, sessions: tuple[Span, ...]) -> Array:
    """A column for each step: its first and last second of the day, its slot, and its news."""
    unusual = None if sessions == hours.sessions[weekday] else sessions
    published, usual_slots, steps = hours.published(weekday, unusual), hours.slots(), []
    marks = {*published, *(time - hours.window for time in published)}
    for start, end in sessions:
        cuts = sorted({*range(start, end, hours.step), *(t for t in marks if start < t < end), end})
        for begin, finish in pairwise(cuts):
            slot = begin
            if unusual:
                slot = next((t for t in usual_slots if t <= begin < t + hours.step), begin)
            steps.append((60 * begin, 60 * finish, slot, finish in published))
    return np.array(steps, int).reshape(-1, 4).T


def _steps_of(day: date, hours: Hours, zone: ZoneInfo) -> Array:
    midnight = datetime.combine(day, time(), zone)
    plan = _plan(hours, day.weekday(), hours.sessions_on(day))
    last, eve = midnight + timedelta(minutes=DAY), midnight - timedelta(minutes=1)
    if eve.utcoffset() == midnight.utcoffset() == last.utcoffset():
        return plan + int(midnight.timestamp()) * np.array([[1], [1], [0], [0]])
    # The clocks change: a time of day may not come at all, or come twice.
    found = set()
    for begin, end, slot, publishes in plan.T.tolist():
        wall = midnight + timedelta(seconds=begin)
        for instant in (wall.timestamp(), wall.replace(fold=1).timestamp()):
            if datetime.fromtimestamp(instant, zone).time() == wall.time():
                found.add((int(instant), int(instant) + end - begin, slot, publishes))
    steps = np.array(sorted(found), int).reshape(-1, 4).T
    return steps[:, steps[0] >= np.r_[-(2**40), steps[1, :-1]][: steps.shape[1]]]
