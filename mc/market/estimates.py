"""Volatility and volume, estimated from bars."""

from collections.abc import Collection
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from mc.errors import JobError
from mc.market.bars import Bars
from paths.hours import Hours, clock
from paths.portable import Array

MIN_RETURNS = 20
MIN_VOLUME_DAYS = 3
JUMP = 0.4  # a log return past this is taken for a split or a corrupt price


class Variation(NamedTuple):
    volatility: float  # a year's, nights included
    overnight_share: float | None
    jumps: list[date]  # left out


class Activity(NamedTuple):
    profile: dict[str, float]
    dispersion: float
    persistence: float


def variation(bars: Bars, hours: Hours, holidays: Collection[date]) -> Variation:
    """Realised variance per trading day.

    Each move counts once, however long the night, break or halt that it spans, and time is
    counted in trading days. So no gap is mistaken for a bar, nor a bar for a gap.
    """
    days = bars.starts.to_numpy().astype("M8[D]")
    begins, ends = _share_of_day(bars, hours)
    # The points are every close, and before them each day's open.
    opening = np.r_[True, days[1:] != days[:-1]] & (not bars.daily)
    opens = bars.frame["open"].to_numpy() if "open" in bars.frame else np.full(len(days), np.nan)
    kept = np.column_stack([opening & np.isfinite(opens), np.ones_like(opening)]).ravel()
    prices = np.column_stack([opens, bars.frame["close"]]).ravel()[kept]
    share, days = np.column_stack([begins, ends]).ravel()[kept], days.repeat(2)[kept]

    returns, night = np.diff(np.log(prices)), days[1:] != days[:-1]
    elapsed = np.diff(share) + night
    week = [bool(sessions) for sessions in hours.week]
    skipped = (
        np.busday_count(days[:-1] + np.timedelta64(1, "D"), days[1:], week, sorted(holidays)) > 0
    )
    jump = np.abs(returns) > JUMP
    usable = ~skipped & ~jump
    if usable.sum() < MIN_RETURNS:
        raise JobError(
            f"market.history: {usable.sum()} price moves are too few for a volatility; "
            f"give at least {MIN_RETURNS} daily or intraday bars, or set model.volatility"
        )
    returns = returns * usable
    total, overnight = returns @ returns, returns[night] @ returns[night]
    # Bid-ask bounce shows as a negative correlation of neighbours, and adds twice that.
    products = returns[1:] * returns[:-1]
    if not bars.daily and products.sum() < -2 * np.sqrt(products @ products):
        total += 2 * products.sum()
        overnight += 2 * products.mean() * (night & usable).sum()
    if total <= 0:
        raise JobError("market.history: its prices do not move; set model.volatility")
    return Variation(
        float(np.sqrt(total / elapsed[usable].sum() * hours.days_per_year)),
        None if bars.daily else float(np.clip(overnight / total, 0, 1)),
        sorted(set(days[1:][jump].tolist())),
    )


def _share_of_day(bars: Bars, hours: Hours) -> tuple[Array, Array]:
    """How much of a day's trading has passed at each bar's start and end."""
    if bars.daily:
        return np.zeros(len(bars.frame)), np.ones(len(bars.frame))
    begins = (bars.starts - bars.starts.normalize()).total_seconds().to_numpy().astype(int)
    length = max(1, int(bars.length.total_seconds()))
    trading = np.zeros(2 * 86_400)
    for start in np.unique(begins):
        trading[start : start + length] = 1
    for slot in hours.slots():
        trading[60 * slot : 60 * (slot + hours.interval)] = 1
    passed = np.r_[0, trading.cumsum()] / trading.sum()
    return passed[begins], passed[begins + length]


def activity(bars: Bars, hours: Hours) -> Activity | None:
    """The volume model, fitted to log volume by quarter-hour; None if the bars cannot give it."""
    interval = pd.Timedelta(minutes=hours.interval)
    if "volume" not in bars.frame or interval % bars.length:
        return None
    # The mean of the bars that traded, so that a missing bar does not pass for a quiet one.
    volume = bars.frame["volume"].groupby(bars.starts.floor(interval)).mean()
    starts = pd.DatetimeIndex(volume.index)
    slots = np.asarray(60 * starts.hour + starts.minute)
    logs = pd.Series(np.log(volume.to_numpy()), slots)[np.isin(slots, hours.slots())]
    logs = logs[logs.groupby(level=0).transform("size") >= MIN_VOLUME_DAYS]
    if logs.empty:
        return None
    means = logs.groupby(level=0).mean()
    residuals = logs.to_numpy() - means[logs.index].to_numpy()
    scatter = residuals @ residuals
    dispersion = float(np.sqrt(scatter / (len(logs) - len(means))))
    weights = np.exp(means.to_numpy() - means.mean())
    return Activity(
        {clock(slot): float(f"{w:.4g}") for slot, w in zip(means.index, weights, strict=True)},
        round(dispersion, 4),
        round(float(residuals[1:] @ residuals[:-1] / scatter), 4) if dispersion > 1e-4 else 0.0,
    )
