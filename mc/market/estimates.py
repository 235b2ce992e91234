"""Volatility, drift and volume, estimated from a tape."""

from typing import NamedTuple

import numpy as np

from estimators.jackknife import Fitted, jackknife
from mc.market.returns import Returns
from mc.market.tape import MINUTE, Tape
from mc.tables.times import SECOND
from mc.validation.errors import JobError
from paths.hours import clock
from paths.portable import HostArray

LEAST_DAYS = 5  # for the daily volume


class Variation(NamedTuple):
    volatility: Fitted  # a year's, nights included
    drift: Fitted
    overnight_share: Fitted | None
    bounces: bool  # whether neighbouring returns are negatively correlated


class Activity(NamedTuple):
    profile: dict[str, Fitted]
    dispersion: Fitted | None
    persistence: Fitted | None
    days: int


def variation(moves: Returns) -> Variation:
    """On daily bars, the likelihood estimates of Gunardi et al. (2006). Else realised variance."""
    r, days, year = moves.values, moves.days, moves.days_per_year
    # Bid-ask bounce shows as a negative product of neighbours, and adds twice that to a square.
    products = np.r_[r[1:] * r[:-1], 0]
    bounces = bool(products.sum() < -2 * np.sqrt(products @ products))
    share = None
    if moves.daily:
        terms = r**2 / days, r, days, np.ones(len(r))
        variance = jackknife(lambda squares, r, days, n: (squares - r**2 / days) / (n - 1), *terms)
    else:
        squares, night = r**2 + 2 * bounces * products, moves.night
        at_night = night * (r**2 + 2 * bounces * products.mean())
        parts = squares - at_night, ~night * days, at_night, night * days, night
        variance = jackknife(lambda *sums: sum(_day_and_night(*sums)), *parts)
        if night.any() or moves.tape.hours.never_closes:
            share = jackknife(lambda *sums: (x := _day_and_night(*sums))[1] / sum(x), *parts)
    if not variance.value > 0:
        raise JobError(f"{moves.tape.name}: its prices do not move, so they give no volatility")
    volatility, years = (year * variance.value) ** 0.5, days.sum() / year
    return Variation(
        Fitted(volatility, year * variance.std_error / (2 * volatility)),
        Fitted(float(r.sum() / years + volatility**2 / 2), float(volatility / years**0.5)),
        share,
        bounces,
    )


def _day_and_night(
    by_day: HostArray, days: HostArray, at_night: HostArray, lost: HostArray, nights: HostArray
) -> tuple[HostArray, HostArray]:
    """The variance of a day's trading and of a night. A night's return may hold `lost` trading."""
    night = np.where(days > 0, at_night - by_day / days * lost, 0).clip(0)
    return (by_day + at_night - night) / (days + lost), night / np.maximum(nights, 1)


def exchange_volatility(tape: Tape) -> Fitted | None:
    """The exchange's five steps, in per cent: the prices' scatter within a day, over their mean."""
    first = np.flatnonzero(np.r_[True, tape.days[1:] != tape.days[:-1]])
    counts = np.diff(first, append=len(tape))
    means = np.add.reduceat(tape.close, first) / counts
    squares = np.add.reduceat((tape.close - means.repeat(counts)) ** 2, first)
    if not (kept := counts > 1).any():
        return None
    terms = squares[kept] / (counts[kept] - 1), means[kept], np.ones(kept.sum())
    return jackknife(lambda variances, means, n: 100 * np.sqrt(variances / n) / (means / n), *terms)


def step_volumes(tape: Tape) -> HostArray | None:
    """In each of the tape's steps, or NaN where it does not cover one. None if it cannot say."""
    steps = tape.steps
    if "volume" not in tape.values or (tape.length and steps.hours.step * MINUTE % tape.length):
        return None
    slack = 0 if tape.length else steps.hours.step * MINUTE // 3
    whole = (steps.begins * SECOND >= tape.starts[0] - slack) & (
        steps.ends * SECOND <= tape.ends[-1] + slack
    )
    whole &= (steps.size == 1) & np.isin(steps.slot, steps.hours.slots())  # the profile has these
    return np.where(whole, tape.in_steps(tape.values["volume"]), np.nan)


def daily_activity(volumes: HostArray) -> dict[str, Fitted] | None:
    """The keys of the daily volume model, from whole days' volumes."""
    logs = np.log(volumes[volumes > 0])
    if len(logs) < LEAST_DAYS:
        return None
    residuals = logs - logs.mean()
    dispersion, persistence = _dispersion_and_persistence(
        residuals, np.full(len(logs), 1 - 1 / len(logs))
    )
    return {"daily_dispersion": dispersion, "daily_persistence": persistence}


def _dispersion_and_persistence(residuals: HostArray, freedom: HostArray) -> tuple[Fitted, Fitted]:
    dispersion = jackknife(lambda squares, n: np.sqrt(squares / n), residuals**2, freedom)
    pairs = residuals * np.r_[residuals[1:], 0], residuals**2
    return dispersion, jackknife(np.divide, *pairs) if dispersion.value > 1e-4 else Fitted(0.0, 0.0)


def activity(tape: Tape, least_days: int) -> Activity | None:
    """The volume model, fitted to the log volume of steps that traded on so many days."""
    if (volumes := step_volumes(tape)) is None:
        return None
    slots, traded = tape.steps.slot, volumes > 0
    kept = traded & (np.bincount(slots, traded)[slots] >= least_days) if len(slots) else traded
    if not kept.any():
        return None
    names, slot, counts = np.unique(slots[kept], return_inverse=True, return_counts=True)
    logs = np.log(volumes[kept])
    means = np.bincount(slot, logs) / counts
    residuals, free = logs - means[slot], 1 - 1 / counts[slot]
    dispersion = persistence = None
    if free.any():
        dispersion, persistence = _dispersion_and_persistence(residuals, free)
    weights = np.exp(means - means.mean())
    errors = weights * (dispersion.value if dispersion else np.nan) / np.sqrt(counts)
    profile = zip(names.tolist(), weights.tolist(), errors.tolist(), strict=True)
    return Activity(
        {clock(slot): Fitted(*fit) for slot, *fit in profile},
        dispersion,
        persistence,
        int(counts.max()),
    )
