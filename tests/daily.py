"""Jobs on daily fixings, and a slow, plain simulation of their days on sub-steps."""

import math
from datetime import datetime
from typing import ClassVar, NamedTuple

import numpy as np

import mc
import paths

DAY = 1 / 252


def daily(kind, days=None, **changes):
    """Spot 100, rate 5 % and volatility 50 %, with keys changed."""
    sections = {
        "contract": {"type": kind} | ({"maturity": days * DAY} if days else {}),
        "market": {"spot": 100, "rate": 0.05},
        "model": {"volatility": 0.5},
        "simulation": {"backend": "cpu"},
    }
    for name, keys in changes.items():
        sections[name] = sections.get(name, {}) | keys
    return mc.Job(**sections)


class Days(NamedTuple):
    """Paths x days."""

    vwap: np.ndarray
    close: np.ndarray
    volume: np.ndarray
    discount: np.ndarray  # of each close


def plain_days(job, count, parts=3, seed=1):
    """GBM, with so many points in each of the exchange's quarter-hours. Volume has no memory."""
    rng, market, hours = np.random.default_rng(seed), job.market, job.schedule.week
    if job.contract.expiry:
        night = job.model.overnight_share or 0
        grid = paths.dated_grid(market.time, job.contract.expiry, job.schedule.closed, night, hours)
        lengths, clock = np.diff(grid.times), np.diff(grid.clock)
        day = np.unique(grid.settles[1:], return_inverse=True)[1]
    else:
        grid = paths.stylised_grid(job.contract.maturity, hours=hours)
        day = np.r_[0, np.diff(grid.slot) < 0].cumsum()
        lengths = clock = job.contract.maturity / grid.days / np.bincount(day)[day]
    profile = {60 * int(key[:2]) + int(key[3:]): x for key, x in (job.volume.profile or {}).items()}
    weights = np.array([profile.get(slot, 1) * (slot >= 0) for slot in grid.slot]) * grid.traded
    logs, turnover, closes = np.zeros(count), np.zeros((grid.days, count)), {}
    for step in np.repeat(np.arange(grid.steps), parts):
        variance = job.model.volatility**2 * clock[step] / parts
        drift = (market.rate - market.dividend_yield) * lengths[step] / parts - variance / 2
        later = logs + drift + math.sqrt(variance) * rng.standard_normal(count)
        turnover[day[step]] += weights[step] / parts * (np.exp(logs) + np.exp(later)) / 2
        closes[day[step]] = logs = later
    vwap = market.spot * turnover.T / np.bincount(day, weights)
    volume = np.exp((job.volume.daily_dispersion or 0) * rng.standard_normal(vwap.shape))
    discount = np.exp(-market.rate * np.bincount(day, lengths).cumsum())
    return Days(vwap, market.spot * np.exp([*closes.values()]).T, volume, discount)


def mean_and_error(values):
    return values.mean(), values.std() / math.sqrt(len(values))


NEW_YORK = {
    "market": {"time": datetime(2024, 11, 25, 16)},  # a holiday and a half day follow
    "model": {"overnight_share": 0.3},
    "schedule": {"hours": "XNYS"},
    "volume": {"profile": {"09:30": 6, "15:45": 20}},
}


class Note(NamedTuple):
    exercise_value: float = 0.0
    fixing: float = 0.0
    parity: float = 0.0  # the close over the conversion price
    ratio: float = 0.0  # the close over the window's lowest fixing


class Reset(NamedTuple):
    share: float
    floor: float
    cap: float
    days: float


def convert(state, now, terms, window):
    lowest = now.level
    for back in range(1, int(terms.days)):
        lowest = min(lowest, paths.before(window, back))
    parity = now.spot / min(max(terms.share * lowest, terms.floor), terms.cap)
    return Note(now.discount * parity, now.level, parity, now.spot / lowest)


class Convertible(mc.DailyContract):
    """A note of 1 that converts at a share of the lowest of some days' VWAPs."""

    early_exercise: ClassVar = True
    regressors: ClassVar = ("parity", "ratio")

    share: float = 0.9
    floor: float = 0.0
    cap: float = 1e9
    days: int = 5

    def rule(self, scenario):
        terms = Reset(self.share, self.floor, self.cap, self.days)
        return mc.Rule(convert, Note(fixing=1e9), terms, window=mc.Window(self.days, ["fixing"]))

    def payoff(self, state, scenario):
        return np.maximum(scenario.discount[-1], state.exercise_value)


class Mask(NamedTuple):
    ended: float = 0.0
    value: float = 0.0
    bits: int = 0
    count: int = 0


def shift(state, now, terms):
    passes = 1 if now.level >= 110.0 else 0
    count = state.count + passes - (state.bits >> 29)
    if count >= 20:
        return Mask(ended=now.step, value=now.discount * now.spot)
    return Mask(0.0, 0.0, ((state.bits << 1) | passes) & (2**30 - 1), count)


class MaskedHurdle(mc.DailyContract):
    """20 of 30 fixings at 110, by a mask of days."""

    def rule(self, scenario):
        return mc.Rule(shift, Mask())

    def payoff(self, state, scenario):
        return state.value


def with_contract(contract, job):
    return mc.Job(**dict(job) | {"contract": contract})
