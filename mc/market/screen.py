"""Rows and moves that are no market's doing, and are kept out of the estimates."""

from datetime import date
from typing import NamedTuple

import numpy as np

from mc.market.tape import Tape, listed
from paths.portable import HostArray

SPLIT, SPLIT_SCORE = 0.35, 6  # a log return, and so many usual moves: 3 for 2 is 0.41
SPIKE, DAILY_SPIKE, SPIKE_SCORE = 0.03, 0.1, 10
NEARBY = 30  # rows on either side that set the usual move
FILLER = "a filler that repeats the last price"
STUB = 1e-5  # of the median volume


class Excluded(NamedTuple):
    reason: str
    dates: list[date]

    def __str__(self) -> str:
        return f"Left out of the estimates ({self.reason}): {listed(self.dates)}."


def corrupt(tape: Tape) -> dict[str, HostArray]:
    """The suspect rows, by the reason."""
    values, close = tape.values, tape.close
    found = {"a price that leaps and comes back": _spikes(tape)}
    if {"high", "low"} <= values.keys():
        outside = (close > 1.02 * values["high"]) | (close < values["low"] / 1.02)
        if outside.mean() < 0.2:  # or else the close is adjusted, and the others are not
            found["a close outside its bar's range"] = outside
    if tape.kind == "daily" and "volume" in values:
        volume = values["volume"]
        found["a stub with next to no volume"] = (volume > 0) & (
            volume < STUB * np.nanmedian(volume)
        )
    if tape.kind == "daily" and "volume" not in values:
        weekend = ~np.is_busday(tape.days, [bool(day) for day in tape.hours.sessions])
        flat = values.get("high", np.nan) == values.get("low", np.nan)
        found[FILLER] = (weekend | flat) & np.r_[False, close[1:] == close[:-1]]
    return found


def splits(returns: HostArray) -> HostArray:
    """Whether each move is a split, or a change of units."""
    return _beyond(returns, returns, SPLIT, SPLIT_SCORE)


def _spikes(tape: Tape) -> HostArray:
    """A running median follows a lasting step, but not a leap of up to two rows."""
    logs = np.log(tape.close)
    departures = logs - _running_median(logs)
    departures[:2] = departures[-2:] = 0  # there a leap cannot be told from a step
    least = DAILY_SPIKE if tape.kind == "daily" else SPIKE
    return _beyond(departures, np.diff(logs, append=logs[-1]), least, SPIKE_SCORE)


def _running_median(values: HostArray) -> HostArray:
    """Of five neighbours. SciPy 1.15.0's median filter would corrupt the memory."""
    padded = np.pad(values, 2, mode="edge")
    a, b, c, d, middle = (padded[n : n + len(values)] for n in (0, 1, 3, 4, 2))
    # Neither the least nor the greatest of four can be the median of five.
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.asarray(np.clip(middle, np.minimum(one, other), np.maximum(one, other)))


def _beyond(moves: HostArray, returns: HostArray, least: float, score: float) -> HostArray:
    found = np.abs(moves) > least
    places = np.flatnonzero(found)[:100_000]
    if len(places):
        around = np.abs(returns[(places[:, None] + np.arange(-NEARBY, NEARBY + 1)) % len(returns)])
        # Where most moves are 0, a price step is the scale.
        step = np.where(around > 0, around, np.inf).min(axis=1)
        usual = np.maximum(np.quantile(around, 0.75, axis=1) / 1.15, np.minimum(step, least) / 3)
        found[places] = np.abs(moves[places]) > score * usual
    return found
