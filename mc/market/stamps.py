"""When each row of a market file happened: its time, its zone, and the bar that it stands for."""

import re

import numpy as np
import pyarrow.compute as pc

from mc.market.tape import MINUTE, Kind, Tape
from mc.tables.numbers import numbers
from mc.tables.options import Reader, option
from mc.tables.table import Table
from mc.tables.times import DAY, SECOND, Times, times
from mc.validation.errors import JobError
from mc.validation.section import ZONES
from paths.portable import HostArray

PARTS = {"hour": (3600, 24), "minute": (60, 60), "second": (1, 61), "millisecond": (1e-3, 1000)}
TIME_ROLES = ("datetime", "date", "time", "year", "hour")


def written(table: Table, roles: dict[str, int], options: Reader) -> tuple[Times, list[str]]:
    """The times as the file has them, in one column or several, and the roles of those."""
    found: dict[str, Times] = {}
    if "date" not in roles and {"year", "month", "day"} <= roles.keys():
        found["year"] = _from_calendar_parts(table, roles, options)
    for role in ("date", "datetime", "time"):
        if role in roles and not any(
            each.dated and (each.values[:1000] % DAY).any() for each in found.values()
        ):
            beside = bool(found) or (role == "time" and _short(table, roles))
            found[role] = times(table.column(roles[role]), options, beside)
    used = list(found)
    dated = [each for each in found.values() if each.dated]
    clocks = [each for each in found.values() if not each.dated]
    if not clocks and "hour" in roles and not any((each.values % DAY).any() for each in dated):
        used += (parts := [part for part in PARTS if part in roles])
        clocks = [_from_clock_parts(table, roles, parts, options)]
    if not dated and not options.day:
        raise JobError(
            f"its times have no date; add a column, or give the day with {option('day')}"
        )
    day = (
        dated[-1]
        if dated
        else Times(np.array([options.day], "M8[ns]").view(np.int64), True, False, "")
    )
    if not clocks:
        return day, used
    form = ", ".join(dict.fromkeys(filter(None, (day.form, clocks[0].form))))
    return Times(day.values // DAY * DAY + clocks[0].values, True, clocks[0].utc, form), used


def _short(table: Table, roles: dict[str, int]) -> bool:
    return all(
        re.fullmatch(r"\d{1,6}|\d\d?(\.\d\d){1,2}", x) for x in table.column(roles["time"]).sample()
    )


def _from_calendar_parts(table: Table, roles: dict[str, int], options: Reader) -> Times:
    columns = [table.column(roles[part]) for part in ("year", "month", "day")]
    cells = pc.binary_join_element_wise(
        *(each.cells.cast("string").fill_null("") for each in columns), "-"
    )
    joined = columns[0]._replace(name="the date", cells=cells)
    return times(joined, options.model_copy(update={"date_order": "ymd"}))


def _from_clock_parts(
    table: Table, roles: dict[str, int], parts: list[str], options: Reader
) -> Times:
    columns = [table.column(roles[part]) for part in parts]
    if len(parts) == 1:  # so it may hold more than hours
        return times(columns[0], options, beside_date=True)
    seconds = np.zeros(len(table.rows))
    for part, column in zip(parts, columns, strict=True):
        mark = "comma" if "," in "".join(column.sample()) else "point"
        (values,), (unit, limit) = numbers([column], [], mark, [])[0], PARTS[part]
        column.refuse(
            ~((values >= 0) & (values < limit)), f"it must be 0 or more, and below {limit}"
        )
        seconds = seconds + unit * values
    return Times(np.rint(np.multiply(seconds, 1e6)).astype(np.int64) * 1000, False, False, "")


def zone_in(name: str) -> str | None:
    """The zone that a column's name gives, as "Time (UTC)" does."""
    words = re.search(r"(?<![a-z])(utc|gmt|wib|wita|wit)(?![a-z]|\s*[+-])", name.lower())
    return words and ZONES.get(words[1].upper(), "UTC")


def kind_of(moments: HostArray, at_midnight: bool, roles: dict[str, int]) -> Kind:
    """`moments` are in order."""
    gaps = np.diff(moments[:100_000])
    ranged = bool({"open", "high", "low"} & roles.keys())
    named = ranged or "close" in roles
    if at_midnight or (len(gaps) >= (1 if named else 10) and np.median(gaps) > 20 * 60 * MINUTE):
        return "daily"
    regular = len(gaps) and not (gaps % MINUTE).any() and np.median(gaps) > 0
    return "bars" if ranged or (named and regular) else "trades"


def bar_length(stamps: HostArray, options: Reader) -> int:
    """The shortest gap between stamps that is at all common."""
    if options.bar_minutes:
        return round(options.bar_minutes * 60) * SECOND
    if len(stamps) < 2:
        raise JobError(f"one bar does not show its length; give {option('bar_minutes')}")
    return int(np.quantile(np.diff(stamps), 0.1, method="lower"))


def stamped_at(tape: Tape, name: str) -> tuple[str, bool]:
    """Whether bars bear their start or end, and whether anything shows it. `tape` has the stamps.

    Stamped at the end, a session has no bar at its open. Stamped at the start, none at its close.
    """
    if word := re.search("(open|start)|close|end", name.lower()):
        return ("start" if word[1] else "end"), True
    steps, stamps = tape.steps, tape.starts
    opens, closes = (
        steps.begins[steps.run == 0] * SECOND,
        steps.ends[np.roll(steps.run == 0, -1)] * SECOND,
    )

    def count(absent: HostArray, present: HostArray) -> int:
        return int((~np.isin(absent, stamps) & np.isin(present, stamps)).sum())

    end, start = count(opens, opens + tape.length), count(closes, closes - tape.length)
    return ("end", True) if end > 2 * start else ("start", start > 2 * end)
