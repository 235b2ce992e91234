"""The steps of a simulation, on the stylised or the dated clock."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import cycle, islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from paths.hours import JSX_2004, Hours
from paths.portable import Array

MAX_DAYS = 10_000
MAX_STEPS = 220_000  # as many as those days can have
SECONDS_PER_YEAR = 365 * 86_400
GAP = -1  # the slot of a step in which nothing trades


@dataclass(frozen=True, eq=False)
class Grid:
    """On an exchange's grid a step is a quarter-hour or, on the dated clock, a night or a break."""

    times: Array  # years of interest at the start, and at the end of each step
    clock: Array  # years of variance, likewise
    slot: Array  # the minute of the day at which each step's quarter-hour starts, or GAP
    traded: Array  # how much of that quarter-hour lies ahead: 1, but for the first step
    joined: Array  # whether the window that ends with the step holds the quarter-hour before
    publishes: Array  # whether a WMA is published at the step's end
    settles: Array  # years until a payoff is paid that is fixed at each of the times
    days: int
    hours: Hours

    @property
    def steps(self) -> int:
        return len(self.slot)

    @property
    def settlement(self) -> float:
        """Years until a payoff at expiry is paid."""
        return float(self.settles[-1])


class _Step(NamedTuple):
    slot: int
    joined: bool
    publishes: bool


@cache
def _day(hours: Hours, weekday: int) -> list[_Step]:
    return [
        _Step(start, start > session.open, start + hours.interval >= session.first_publication)
        for session in hours.week[weekday]
        for start in range(session.open, session.close, hours.interval)
    ]


def stylised_grid(maturity: float, days: int | None = None, hours: Hours = JSX_2004) -> Grid:
    """From a Monday's open, with no holidays; every quarter-hour lasts equally long."""
    if not 0 <= maturity < np.inf:
        raise ValueError(f"maturity must be a number of years, 0 or more, not {maturity}")
    days = max(1, round(hours.days_per_year * maturity)) if days is None else days
    if not 1 <= days <= MAX_DAYS:
        raise ValueError(f"a grid holds 1 to {MAX_DAYS:,} trading days, not {days:,}")
    weekdays = islice(cycle(d for d in range(7) if hours.week[d]), days)
    steps = [step for weekday in weekdays for step in _day(hours, weekday)]
    slot, joined, publishes = map(np.array, zip(*steps, strict=True))
    times = np.linspace(0, maturity, len(steps) + 1)
    return Grid(times, times, slot, np.ones(len(steps)), joined, publishes, times, days, hours)


def even_grid(maturity: float, steps: int = 1, dates: Collection[float] = ()) -> Grid:
    """Equal steps, cut further so that `dates` fall on the grid. Trading never stops."""
    if not (0 <= maturity < np.inf and all(0 <= date <= maturity for date in dates)):
        raise ValueError(f"maturity must be 0 or more, and dates within it: {maturity}, {dates}")
    if not 1 <= steps <= MAX_STEPS:
        raise ValueError(f"a grid holds 1 to {MAX_STEPS:,} steps, not {steps:,}")
    times = np.linspace(0, maturity, steps + 1)
    if maturity:
        fixed = np.unique([0, *dates, maturity])
        nearest = np.rint(fixed / maturity * steps).astype(int)
        times = np.union1d(
            fixed, np.delete(times, nearest[np.isclose(times[nearest], fixed, 1e-9, 0)])
        )
    always = np.ones(len(times) - 1, bool)
    traded = np.diff(times) * steps / maturity if maturity else 1.0 * always
    days = max(1, round(JSX_2004.days_per_year * maturity))
    return Grid(times, times, 0 * always, traded, ~always, always, times, days, JSX_2004)


def trading_days(
    first: date, holidays: Collection[date], hours: Hours, step: int = 1
) -> Iterator[date]:
    """The trading days from `first` on, or back from it."""
    day = first
    while True:
        if hours.week[day.weekday()] and day not in holidays:
            yield day
        day += timedelta(step)


def dated_grid(
    start: datetime,
    expiry: date,
    holidays: Collection[date] = (),
    overnight_share: float = 0.0,
    hours: Hours = JSX_2004,
) -> Grid:
    """From `start` (exchange time, unless it has a zone) to the last publication of `expiry`."""
    zone, holidays = ZoneInfo(hours.zone), set(holidays)
    start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    if expiry < start.date() or next(trading_days(expiry, holidays, hours)) != expiry:
        raise ValueError(f"expiry must be a trading day from {start.date()} on, not {expiry}")
    if not 0 <= overnight_share <= 1:
        raise ValueError(f"overnight_share must lie between 0 and 1, not {overnight_share}")

    def ahead(day: date, minute: int) -> float:
        moment = datetime.combine(day, time(), zone) + timedelta(minutes=minute)
        return moment.timestamp() - start.timestamp()

    rows: list[tuple[float, float, float, int, bool, bool]] = []
    settles: list[float] = []
    days, reached, length = 0, 0.0, 60.0 * hours.interval
    for count, day in enumerate(trading_days(start.date(), holidays, hours)):
        steps = _day(hours, day.weekday())
        # What earlier days have fixed is paid at this one's close.
        settles += [ahead(day, steps[-1].slot) + length] * (len(rows) - len(settles))
        if day > expiry:
            break
        if count == MAX_DAYS:
            raise ValueError(f"a grid holds at most {MAX_DAYS:,} trading days")
        days += day == expiry or ahead(day, steps[-1].slot) + length > 0
        for step in steps:
            begins = ahead(day, step.slot)
            if begins > reached:
                rows.append((begins, overnight_share * (step is steps[0]), 0, GAP, False, False))
            traded = min(max(begins / length + 1, 0), 1)
            # At or after the expiry day's close, the last publication stays as an empty step.
            if traded or (day == expiry and step is steps[-1]):
                reached = max(begins + length, 0)
                rows.append((reached, traded * (1 - overnight_share) / len(steps), traded, *step))
    ends, shares, parts, slot, joined, publishes = map(np.array, zip(*rows, strict=True))
    return Grid(
        times=np.r_[0, ends] / SECONDS_PER_YEAR,
        clock=np.r_[0, shares].cumsum() / hours.days_per_year,
        slot=slot,
        traded=parts,
        joined=joined,
        publishes=publishes,
        settles=np.r_[settles[0], settles] / SECONDS_PER_YEAR,
        days=days,
        hours=hours,
    )
