"""The daily grid: one step from each close to the next, in which the day's VWAP is drawn whole."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from paths import volume, wma
from paths.gbm import Move
from paths.grid import MAX_DAYS, Grid, Weighting, exchange_grid, stylised_grid
from paths.hours import Hours
from paths.philox import Shocks
from paths.portable import Array, Real, exp, like, portable
from paths.rule import Rule
from paths.timetable import steps_on, trading_days

MOST_PERIODS = 2_000_000  # of the exchange's own steps, from which the days are weighed
EVEN = Weighting(lean=1 / 2, bend=1 / 12, spread=1 / 12, lag=1 / 2)
Profile = Mapping[str, float]


def stylised_days(maturity: float, days: int | None, hours: Hours, profile: Profile) -> Grid:
    """Days of equal length from a Monday, with nothing between them."""
    days = hours.days_in(maturity) if days is None else days
    if days > MAX_DAYS:
        raise ValueError(f"a grid holds at most {MAX_DAYS:,} trading days, not {days:,}")
    times = np.linspace(0, maturity, days + 1)
    grid = of_days(times, times, times, hours)
    if not profile:
        return grid
    weekdays = sum(map(bool, hours.sessions))
    week = stylised_grid(1, weekdays, hours)
    lengths = [stylised_grid(1, n, hours).steps for n in range(1, weekdays + 1)]
    day = np.searchsorted(lengths, np.arange(week.steps), "right")
    weighting = _weighed(week, day, _weights(week, profile))
    return replace(grid, weighting=Weighting._make(np.resize(each, days) for each in weighting))


def dated_days(
    now: datetime,
    expiry: date,
    holidays: Collection[date],
    overnight_share: float,
    hours: Hours,
    profile: Profile,
) -> Grid:
    """The days that close after `now`. A step holds the night before its day."""
    fine = exchange_grid(now, expiry, holidays, overnight_share, hours, MOST_PERIODS)
    day = np.r_[0, np.diff(fine.settles[1:]) > 0].cumsum()
    closes = np.r_[0, 1 + np.flatnonzero(np.diff(day, append=-1))]
    grid = of_days(fine.times[closes], fine.clock[closes], fine.settles[closes], hours)
    weights, first_day = _weights(fine, profile), days_until(expiry, grid.steps, holidays, hours)[0]
    steps = steps_on([first_day], hours)
    whole = volume.weights_by_minute(profile, hours)[steps.slot] @ steps.size
    grid.traded[0] = min(weights[day == 0].sum() / whole, 1) if whole else 1
    return replace(grid, weighting=_weighed(fine, day, weights))


def days_until(last: date, count: int, holidays: Collection[date], hours: Hours) -> list[date]:
    """So many trading days that end with `last`, oldest first."""
    return list(islice(trading_days(last, holidays, hours, step=-1), count))[::-1]


def days_before(day: date, count: int, holidays: Collection[date], hours: Hours) -> list[date]:
    return days_until(day - timedelta(1), count, holidays, hours)


def after_empty_days(grid: Grid, count: int) -> Grid:
    """The grid with so many more days in front, which take no time."""

    def longer(values: Array, first: float) -> Array:
        return np.r_[np.full(count, first), values]

    times, clock, settles = (longer(x, x[0]) for x in (grid.times, grid.clock, grid.settles))
    weighting = grid.weighting and Weighting._make(map(longer, grid.weighting, EVEN))
    whole = of_days(times, clock, settles, grid.hours)
    return replace(whole, traded=longer(grid.traded, 1.0), weighting=weighting)


def of_days(times: Array, clock: Array, settles: Array, hours: Hours) -> Grid:
    days = len(times) - 1
    always, none = np.ones(days, bool), np.zeros(days, int)
    return Grid(times, clock, none, np.ones(days), ~always, none, always, settles, days, hours)


def _weights(fine: Grid, profile: Profile) -> Array:
    return volume.volume_rule(fine, profile, 0.0, 0.0).terms.weight


def _weighed(fine: Grid, day: Array, weights: Array) -> Weighting:
    """From the exchange's own steps, within each of which volume, time and variance run evenly."""

    def shares(amounts: Array) -> tuple[Array, Array]:
        """Of its day's total: each step's own, and that of the steps before it."""
        totals = np.bincount(day, amounts)
        own = amounts / np.where(totals > 0, totals, 1)[day]
        earlier = own.cumsum() - own
        return own, earlier - earlier[np.searchsorted(day, day)]

    def by_day(values: Array) -> Array:
        return np.bincount(day, values)

    weight, traded = shares(np.where(by_day(weights)[day] > 0, weights, fine.traded))
    (variance, arrived), (time, gone) = shares(np.diff(fine.clock)), shares(np.diff(fine.times))
    lean, later = by_day(weight * (arrived + variance / 2)), 1 - traded - weight
    return Weighting(
        lean=lean,
        bend=by_day(weight * (arrived**2 + arrived * variance + variance**2 / 3)) - lean**2,
        spread=(by_day(variance * (later**2 + later * weight + weight**2 / 3)) - lean**2).clip(0),
        lag=by_day(weight * (gone + time / 2)),
    )


class Tilt(NamedTuple):
    """From a step's time average to its VWAP."""

    own: Any  # the model's terms
    lean: Real  # the weight of the step's move
    stretch: Real  # of the average's distance from the middle of the step's ends
    shift: Real
    bend: Real  # the weight of the move's square, in the step from logs to prices
    convexity: Real


@cache
def _weighted(model_step: Callable[..., Any]) -> Callable[..., Any]:
    @portable
    def step(state: Any, z: Shocks, terms: Tilt) -> tuple[Any, Move]:
        after, plain = model_step(state, z, terms.own)
        start, end = plain.previous_log_return, plain.log_return
        move, bulge = end - start, plain.log_average - (start + end) * like(end, 0.5)
        tilt = terms.lean * move + terms.stretch * bulge + terms.shift
        vwap = plain.average * exp(tilt + terms.convexity + terms.bend * move * move)
        mean = plain.log_average + tilt
        return after, Move(end, start, mean, plain.variance, plain.spot, vwap)

    return step


def by_volume(rule: Rule, weighting: Weighting, growth: Array, variance: Array) -> Rule:
    """A model's rule whose averages are weighted. A Brownian mean log price keeps its exact law.

    `growth` and `variance` are those of each step.
    """
    lean, bend, spread, lag = weighting
    scatter = lean - lean**2 - bend - spread  # of the bridge about its mean, for a variance of 1
    terms = Tilt(
        own=rule.terms,
        lean=lean - 1 / 2,
        stretch=np.sqrt(12 * spread) - 1,
        shift=(lag - lean) * growth,
        bend=(bend - 1 / 12) / 2,
        convexity=variance * (scatter - 1 / 12) / 2,
    )
    return Rule(_weighted(rule.step), rule.start, terms)


class VwapTerms(NamedTuple):
    ahead: Real  # the share of the day's volume that is yet to trade
    traded: Real  # what the rest adds to the day's VWAP


@portable
def vwap_step(
    state: wma.State, spot: Real, average: Real, shares: Real, terms: VwapTerms
) -> tuple[wma.State, wma.Publication]:
    return state, wma.Publication(terms.ahead * average + terms.traded, terms.ahead >= 0)


def vwap_rule(grid: Grid, spot: float, so_far: float) -> Rule:
    """`so_far` is the VWAP of the first day's trades before the grid's start."""
    prices = np.r_[so_far, np.full(grid.steps - 1, spot)]
    start = wma.State(spot, (0.0,), (0.0,))
    return Rule(vwap_step, start, VwapTerms(grid.traded, (1 - grid.traded) * prices))


def daily_volume_rule(days: int, dispersion: float, persistence: float) -> Rule:
    """Each day's whole volume, where a median day's is 1."""
    memory = persistence * (np.arange(days) > 0)
    terms = volume.Terms(1.0, memory, dispersion * np.sqrt(1 - memory**2))
    return Rule(volume.random_step if dispersion else volume.fixed_step, volume.State(), terms)
