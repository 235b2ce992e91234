"""The steps of a simulation, on the stylised or the dated clock."""

from collections.abc import Collection, Set
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import islice, takewhile
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from paths.hours import JSX_2004, Hours
from paths.portable import Array
from paths.timetable import Steps, steps_on, trading_days

MONDAY = date(2024, 1, 1)
MAX_DAYS = 10_000
MAX_STEPS = 220_000  # as many as those days have in Jakarta
SECONDS_PER_YEAR = 365 * 86_400
GAP = -1  # the slot of a step in which nothing trades


class Weighting(NamedTuple):
    """How a day's volume lies over its step. Means are by volume, and the step's variance is 1."""

    lean: Array  # the mean of the variance that has arrived
    bend: Array  # and its variance
    spread: Array  # the variance of the mean log price, given the step's ends
    lag: Array  # the mean share of the step's time that has passed


@dataclass(frozen=True, eq=False)
class Grid:
    """The steps of a simulation.

    On an exchange's grid a step is a quarter-hour or, on the dated clock, a night or a break. Other
    hours may have another length in the place of the quarter-hour. `times` counts years of
    interest, and `clock` years of variance.

    Examples
    --------
    >>> grid = paths.stylised_grid(1 / 252)
    >>> grid.steps, int(grid.publishes.sum())
    (20, 17)
    """

    times: Array  # years of interest at the start, and at the end of each step
    clock: Array  # years of variance, likewise
    slot: Array  # the minute of the day at which each step's quarter-hour starts, or GAP
    traded: Array  # how much of that quarter-hour lies ahead: 1, but for the first step
    joined: Array  # whether the step follows a quarter-hour without a break
    behind: Array  # how many earlier quarter-hours the window holds that ends with the step
    publishes: Array  # whether a WMA is published at the step's end
    settles: Array  # years until a payoff is paid that is fixed at each of the times
    days: int
    hours: Hours
    stale: bool = False  # whether the session under way at the start has published a WMA
    size: Array = 1.0  # each step's length in quarter-hours: less before a close at an odd time
    weighting: Weighting | None = None  # on a daily grid, unless trading fills each step evenly
    lags: bool = False  # whether what a hit brings is paid as `settles` says, and not at once

    @property
    def steps(self) -> int:
        return len(self.slot)

    @property
    def settlement(self) -> float:
        """Years until a payoff at expiry is paid."""
        return float(self.settles[-1])


def day_opens(grid: Grid) -> Array:
    """The first step of each day of trading. On a grid that has no days, every step."""
    trading = np.flatnonzero(grid.slot != GAP)
    return trading[np.r_[True, np.diff(grid.slot[trading]) <= 0]]


def coarsened(grid: Grid, kept: Array) -> Grid:
    """With only some of its times, which include the first. Each step that is left publishes."""
    places = np.flatnonzero(kept)
    if len(places) == len(kept):
        return grid
    firsts, always = places[:-1], np.ones(len(places) - 1, bool)
    return replace(
        grid,
        times=grid.times[places],
        clock=grid.clock[places],
        settles=grid.settles[places],
        slot=grid.slot.max() * always,
        traded=np.add.reduceat((grid.traded * grid.size)[: places[-1]], firsts),
        joined=~always,
        behind=0 * always,
        publishes=always,
        size=1.0,
    )


def until(grid: Grid, years: float) -> Grid:
    """Cut short. From that time on, one empty step is left."""
    count = max(int(np.searchsorted(grid.times, years - 0.5 / SECONDS_PER_YEAR)), 1)
    parts: dict[str, Array] = {
        name: value[: count + (len(value) > grid.steps)].copy()
        for name, value in vars(grid).items()
        if isinstance(value, np.ndarray)
    }
    start, end = parts["times"][-2:]
    share = min(round(max(years - start, 0) / (end - start), 7), 1) if end > start else 0.0
    for name in ("times", "clock"):
        parts[name][-1] -= (1 - share) * (parts[name][-1] - parts[name][-2])
    parts["traded"][-1] *= share
    parts["publishes"][-1] = True
    return replace(grid, **parts)


def stylised_grid(maturity: float, days: int | None = None, hours: Hours = JSX_2004) -> Grid:
    """An exchange's steps from a Monday's open, with no holidays. Each lasts equally long.

    Parameters
    ----------
    maturity : float
        In years.
    days : int, optional
        Trading days. By default 252 x maturity.
    hours : Hours, optional
        As `mc.Schedule(...).week` gives them. By default Jakarta's of 2004.

    Examples
    --------
    >>> paths.stylised_grid(0.25, days=65).steps
    1248
    """
    if not 0 <= maturity < np.inf:
        raise ValueError(f"maturity must be a number of years, 0 or more, not {maturity}")
    days = hours.days_in(maturity) if days is None else days
    if not 1 <= days <= MAX_DAYS:
        raise ValueError(f"a grid holds 1 to {MAX_DAYS:,} trading days, not {days:,}")
    _check_size(days * len(hours.slots()) // 2)
    steps = _from_monday(days, hours)
    own = steps.day > 0
    _check_size(count := int(own.sum()))
    times = np.linspace(0, maturity, count + 1)
    parts = steps.run[own] > 0, steps.behind[own], steps.publishes[own]
    return Grid(times, times, steps.slot[own], np.ones(count), *parts, times, days, hours)


@lru_cache(maxsize=8)
def _from_monday(days: int, hours: Hours) -> Steps:
    usual = replace(hours, zone="UTC", real=None)
    week = list(islice(trading_days(MONDAY, (), usual), days))
    return steps_on([MONDAY - timedelta(1), *week], usual)


def _check_size(steps: int, most: int = MAX_STEPS) -> None:
    if steps > most:
        raise ValueError(f"a grid holds at most {most:,} steps")


def even_grid(maturity: float, steps: int = 1, dates: Collection[float] = ()) -> Grid:
    """Equal steps, in a market that never closes.

    Parameters
    ----------
    maturity : float
        In years.
    steps : int
        1 by default.
    dates : collection of float
        Years that must fall on the grid; they cut it further.

    Examples
    --------
    >>> paths.even_grid(1, 2, dates=[0.2]).times.tolist()
    [0.0, 0.2, 0.5, 1.0]
    """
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
    days = JSX_2004.days_in(maturity)
    return Grid(
        times, times, 0 * always, traded, ~always, 0 * always, always, times, days, JSX_2004
    )


def dated_grid(
    start: datetime,
    expiry: date,
    holidays: Collection[date] = (),
    overnight_share: float = 0.0,
    hours: Hours = JSX_2004,
) -> Grid:
    """An exchange's steps on real dates, with their nights, to the last publication of a day.

    Parameters
    ----------
    start : datetime
        The exchange's time, unless it has a zone.
    expiry : date
        A trading day.
    holidays : collection of date
        None by default.
    overnight_share : float
        Of a day's variance, that arrives at its open; 0 by default.
    hours : Hours, optional
        As `mc.Schedule(...).week` gives them. By default Jakarta's of 2004.

    Examples
    --------
    >>> paths.dated_grid(datetime(2024, 3, 1, 16), date(2024, 3, 5)).days
    2
    """
    return exchange_grid(start, expiry, holidays, overnight_share, hours, MAX_STEPS)


def exchange_grid(
    start: datetime,
    expiry: date,
    holidays: Collection[date],
    overnight_share: float,
    hours: Hours,
    most_steps: int,
) -> Grid:
    zone, holidays = ZoneInfo(hours.zone), holidays if isinstance(holidays, Set) else set(holidays)
    start = start.astimezone(zone) if start.tzinfo else start.replace(tzinfo=zone)
    if expiry < start.date() or next(trading_days(expiry, holidays, hours)) != expiry:
        raise ValueError(f"expiry must be a trading day from {start.date()} on, not {expiry}")
    if not 0 <= overnight_share <= 1:
        raise ValueError(f"overnight_share must lie between 0 and 1, not {overnight_share}")

    coming = trading_days(start.date(), holidays, hours)
    days = list(islice(takewhile(lambda day: day <= expiry, coming), MAX_DAYS + 1))
    if len(days) > MAX_DAYS:
        raise ValueError(f"a grid holds at most {MAX_DAYS:,} trading days")
    _check_size(len(days) * len(hours.slots()) // 2, most_steps)
    before = next(trading_days(days[0] - timedelta(1), holidays, hours, step=-1))
    after = next(trading_days(expiry + timedelta(1), holidays, hours))
    steps = steps_on([before, *days, after], hours)
    begins, ends = steps.begins - start.timestamp(), steps.ends - start.timestamp()
    traded, run = np.clip(ends / (ends - begins), 0, 1), steps.run
    # At or after the expiry day's close, the last publication stays as an empty step.
    last = np.flatnonzero(steps.day == len(days))[-1]
    own = np.arange(min(np.argmax(traded > 0), last), last + 1)
    opens_day = np.roll(steps.closes_day, 1) & (run == 0)
    night = overnight_share * np.bincount(steps.day, opens_day)[steps.day]
    share = traded * steps.size * (1 - night) / np.bincount(steps.day, steps.size)[steps.day]
    gaps = np.flatnonzero((run[own] == 0) & (begins[own] > 0))
    _check_size(len(own) + len(gaps), most_steps)

    def with_gaps(values: Array, in_gap: Array) -> Array:
        return np.insert(values[own], gaps, np.broadcast_to(in_gap, len(values))[own[gaps]])

    # What a day fixes is paid at the next one's close.
    closes = ends[steps.closes_day]
    settles = closes[np.minimum(steps.day + 1, len(closes) - 1)]
    settles = with_gaps(settles, settles)
    return Grid(
        times=np.r_[0, with_gaps(ends.clip(0), begins)] / SECONDS_PER_YEAR,
        clock=np.r_[0, with_gaps(share, night * opens_day)].cumsum() / hours.days_per_year,
        slot=with_gaps(steps.slot, GAP),
        traded=with_gaps(traded, 0),
        joined=with_gaps(run > 0, False),
        behind=with_gaps(steps.behind, 0),
        publishes=with_gaps(steps.publishes, False),
        settles=np.r_[settles[0], settles] / SECONDS_PER_YEAR,
        days=len(np.unique(steps.day[own])),
        hours=hours,
        size=with_gaps(steps.size, 1),
        stale=bool(traded[own[0]] and steps.publishes[own[0] - run[own[0]] : own[0]].any()),
    )
