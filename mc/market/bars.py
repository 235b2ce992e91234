"""What a row of a tape stands for, and the rows that stand for nothing: repeats and fillers."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from mc.market import stamps
from mc.market.rows import without
from mc.market.screen import SPLIT
from mc.market.tape import MINUTE, Tape
from mc.tables.options import Reader, option
from mc.tables.times import DAY, SECOND
from mc.tables.zones import shifted
from mc.validation.errors import JobError
from paths.portable import HostArray

MANY_REPEATS, MANY_CLASHES = 0.1, 0.05  # shares of the rows
RUNS, RUN_LENGTH = 20, 2500  # of rows, that are searched for repeats


def as_days(tape: Tape, at_midnight: bool) -> Tape:
    hours = tape.hours
    days = tape.starts if at_midnight else tape.days.view(np.int64) * DAY
    if len(days) > 2 and np.median(np.diff(days)) > 4 * DAY:
        raise JobError("its rows are a week or more apart; give daily or intraday prices")
    # From noon, since some zones change their clocks at midnight.
    starts = shifted(days + DAY // 2, hours.zone, "UTC") - DAY // 2
    return replace(tape, starts=starts, length=hours.last_close * MINUTE)


def as_bars(tape: Tape, name: str, options: Reader) -> Tape:
    """`name` is that of the column of times."""
    just_before = not ((tape.starts + SECOND) // SECOND % 60).any()  # as 09:34:59.999
    moments = (tape.starts // SECOND + 1) * SECOND if just_before else tape.starts
    tape = replace(tape, starts=moments, length=stamps.bar_length(moments, options))
    stamp, shown = ("end", True) if just_before else stamps.stamped_at(tape, name)
    stamp = options.stamp or stamp
    if not (shown or options.stamp):
        tape.notes.append(
            "Nothing shows whether a bar's time is its start or its end. It was taken as the "
            f'start; if not, set {option("stamp")} to "end".'
        )
    tape.report.update(bar_minutes=tape.length / MINUTE, stamp=stamp)
    return replace(tape, starts=moments - tape.length * (stamp == "end"))


def without_repeats(tape: Tape, options: Reader) -> Tape:
    if tape.kind == "trades" and not (options.drop_duplicates or "id" in tape.values):
        _note_many_repeats(tape)  # a few equal trades in one second are common
        return tape
    return without(tape, _repeats(tape), "repeats another row")


def _repeats(tape: Tape) -> HostArray:
    same_time, repeats = tape.starts[1:] == tape.starts[:-1], np.zeros(len(tape), bool)
    if same_time.any():
        tied = np.flatnonzero(np.r_[same_time, False] | np.r_[False, same_time])
        columns = {
            name: each[tied] for name, each in tape.values.items() if name not in ("row", "vwap")
        }
        repeats[tied] = pd.DataFrame({"time": tape.starts[tied]} | columns).duplicated()
    return repeats


def _note_many_repeats(tape: Tape) -> None:
    firsts = np.linspace(0, max(len(tape) - RUN_LENGTH, 0), RUNS, dtype=int)
    repeats = _repeats(tape[np.unique(firsts[:, None] + np.arange(min(RUN_LENGTH, len(tape))))])
    if repeats.sum() > max(MANY_REPEATS * len(repeats), 4):
        tape.notes.append(
            f"{repeats.mean():.0%} of the trades repeat another's time, price and volume. A busy "
            f"stock has such trades; if they were recorded twice, set {option('drop_duplicates')}."
        )


def without_clashes(tape: Tape, unit: str) -> Tape:
    """Two bars at one time spoil their day, which matters only to those who use that day."""
    if tape.kind == "trades" or not (clash := np.r_[False, np.diff(tape.starts) == 0]).any():
        return tape
    if clash.sum() <= max(MANY_CLASHES * len(tape), 1):
        remedy = "remove one of them"
    elif tape.kind == "daily":
        remedy = f"give one row a bar, or name the times of day with {option('column')}"
    else:
        remedy = f'give one row a bar, or set {option("kind")} to "trades"'
    clashes: dict[date, str] = {}
    for place in np.flatnonzero(clash).tolist():
        first, second = sorted(tape.values["row"][place - 1 : place + 1])
        message = f"{unit} {second:,} repeats the time of {unit} {first:,} with other values"
        if clash.mean() > 1 / 3:  # the whole file is misread
            raise JobError(f"{message}; {remedy}")
        clashes.setdefault(tape.days[place].item(), f"{message}; {remedy}")
    return replace(tape[~clash], clashes=clashes)


def without_fillers(tape: Tape) -> Tape:
    """A row with no volume is no trade. But a bar that moved is kept: its prices are real."""
    if "volume" not in tape.values or (tape.values["volume"] > 0).all():
        return tape
    if tape.kind == "trades":
        tape = without(tape, tape.values["volume"] == 0, "no volume traded")
        return without(tape, np.isnan(tape.values["volume"]), "no volume given")
    tape = without(tape, (tape.values["volume"] == 0) & ~_moved(tape), "no volume traded")
    if tape.kind == "daily":
        return tape
    tape = without(tape, np.isnan(tape.values["volume"]) & ~_moved(tape), "no volume given")
    return replace(tape, values=tape.values | {"volume": np.nan_to_num(tape.values["volume"])})


def _moved(tape: Tape) -> HostArray:
    """Within the bar, or since the one before; but not by a leap that no trade bears out."""
    close, traded = tape.close, tape.values["volume"] > 0
    others = [tape.values[role] for role in ("open", "high", "low") if role in tape.values]
    others.append(np.r_[close[0], close[:-1]])
    differs = [(each > 0) & ~np.isclose(each, close, 1e-6, 0) for each in others]
    last_trade = close[
        np.maximum.accumulate(np.where(traded, np.arange(len(close)), traded.argmax()))
    ]
    plausible = (close > last_trade / np.exp(SPLIT)) & (close < last_trade * np.exp(SPLIT))
    return np.asarray(np.any(differs, axis=0) & plausible)
