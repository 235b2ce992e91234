"""What a market file holds, once it is understood."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np

from mc.tables.times import DAY, SECOND
from mc.tables.zones import shifted
from mc.validation.errors import JobError
from paths.hours import Hours
from paths.portable import HostArray
from paths.timetable import Steps, steps_on, trading_days

MINUTE = 60 * SECOND
LOOKBACK_DAYS = 252  # of a history, that estimates rest on
EPOCH = datetime.fromtimestamp(0, ZoneInfo("UTC"))
Kind = Literal["trades", "bars", "daily"]


@dataclass(frozen=True, eq=False)
class Tape:
    """Trades or bars, oldest first. Times are nanoseconds since 1970, UTC."""

    kind: Kind
    starts: HostArray
    length: int  # of a bar; a daily one runs from midnight to the close
    values: dict[
        str, HostArray
    ]  # the close and, where the file has them, open, high, low, volume and vwap
    hours: Hours
    report: dict[str, Any]  # how the file was understood
    notes: list[str]
    why_no_volume: str = ""  # if it has none
    clashes: dict[date, str] = field(default_factory=dict)  # days with two bars for one time
    dividends: dict[date, float] = field(default_factory=dict)  # that it lists, by ex-date

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def ends(self) -> HostArray:
        if self.kind == "daily" and self.hours.real:  # each day has its own close
            days = map(self.hours.sessions_on, self.days.tolist())
            return self.starts + [day[-1][1] * MINUTE if day else self.length for day in days]
        return self.starts + self.length if self.length else self.starts

    @property
    def name(self) -> str:
        return Path(self.report["file"]).name

    @property
    def close(self) -> HostArray:
        return self.values["close"]

    @property
    def typical(self) -> HostArray:
        """The price at which a row's volume counts."""
        if {"high", "low"} <= self.values.keys():
            mean = (self.values["high"] + self.values["low"] + self.close) / 3
            return np.where(np.isnan(mean), self.close, mean)
        return self.close

    @cached_property
    def days(self) -> HostArray:
        """Each row's day at the exchange."""
        return (shifted(self.starts, "UTC", self.hours.zone) // DAY).view("M8[D]")

    @cached_property
    def dates(self) -> list[date]:
        dates: list[date] = self.days[
            np.r_[True, self.days[1:] != self.days[:-1]][: len(self)]
        ].tolist()
        return sorted(set(dates))

    @cached_property
    def steps(self) -> Steps:
        """Of the days that have rows."""
        return steps_on(self.dates, self.hours)

    def __getitem__(self, rows: HostArray | slice) -> "Tape":
        values = {name: column[rows] for name, column in self.values.items()}
        return replace(self, starts=self.starts[rows], values=values)

    def refuse_clashes(self, first: date = date.min) -> None:
        """On its own days from `first` on."""
        for day, message in self.clashes.items():
            if max(first, self.dates[0]) <= day <= self.dates[-1]:
                raise JobError(f"{self.name}: {message}")

    def between(
        self, opens: HostArray, closes: HostArray, auction: HostArray | bool = False
    ) -> tuple[HostArray, HostArray]:
        """The first row that lies wholly inside each span of seconds, and the one past the last.

        Both ends count. With the `auction`, so does the next minute, or the bar that holds it.
        """
        first = np.searchsorted(self.starts, opens * SECOND)
        extra = auction * self.hours.closing_auction * max(self.length, MINUTE - (not self.length))
        return first, np.maximum(
            np.searchsorted(self.ends, closes * SECOND + extra, "right"), first
        )

    def in_steps(self, values: HostArray) -> HostArray:
        """Their sum in each step. A trade on the line between two counts in the later."""
        first, stop = self.between(self.steps.begins, self.steps.ends, self.steps.closes_day)
        return sums(values, first, np.minimum(stop, np.r_[first[1:], len(self)][: len(stop)]))

    def absent(self, first: date, stop: date, holidays: Collection[date]) -> list[date]:
        """The trading days without rows, from `first` to before `stop`."""
        days = takewhile(lambda day: day < stop, trading_days(first, holidays, self.hours))
        return sorted(set(days) - set(self.dates))

    def first_day_after(self, start: datetime) -> date:
        """The date of the first usual close after a moment in the exchange's zone."""
        return (start + timedelta(minutes=24 * 60 - self.hours.last_close)).date()

    def time(self, nanoseconds: int) -> datetime:
        """In the exchange's zone, and not before."""
        moment = EPOCH + timedelta(microseconds=-(-int(nanoseconds) // 1000))
        return moment.astimezone(ZoneInfo(self.hours.zone))


def nanoseconds(moment: datetime) -> int:
    return 1000 * ((moment - EPOCH) // timedelta(microseconds=1))


def sums(values: HostArray, first: HostArray, stop: HostArray) -> HostArray:
    """Of values[first:stop], each by itself: differences of running sums would lose digits."""
    if not len(first):
        return np.zeros(0)
    totals = np.add.reduceat(np.append(values, 0.0), np.column_stack([first, stop]).ravel())[::2]
    return np.where(stop > first, totals, 0.0)


def listed(items: list[Any], most: int = 8) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest
