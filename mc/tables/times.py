"""A column of dates, times of day or both: typed, as text, in compact digits or as epochs."""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mc.tables.dates import days
from mc.tables.numbers import distinct
from mc.tables.options import Reader, option
from mc.tables.table import Column
from mc.tables.zones import offsets
from paths.portable import HostArray

SECOND = 10**9
DAY = 86_400 * SECOND
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
EARLIEST, LATEST = -25_567 * DAY, 84_371 * DAY  # the years 1900 to 2200
EXCEL_1970 = 25_569
PARTS = (
    r"(?i)^(?P<date>.*?)[\sT,_]*?(?:(?:^|[\sT_-])(?P<hour>\d\d?)[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?\s*(?P<half>[ap]\.?m\b\.?)?"
    r"\s*(?P<zone>[a-z+-][\w:+/-]*(?:\s?[\[(][\w/ +-]+[\])]|\s[a-z/_]+)?)?)?$"
)
REMEDY = "write times as 2026-01-27 09:30:00, or days as 2026-01-27"


class Times(NamedTuple):
    values: HostArray  # nanoseconds since 1970, or since midnight if not `dated`
    dated: bool
    utc: bool  # otherwise they are as the clock on some wall showed them
    form: str


def times(column: Column, options: Reader, beside_date: bool = False) -> Times:
    """Beside a column of dates, a small number is a time of day."""
    cells = column.cells
    if column.is_text:
        found = _from_text(column, options, beside_date)
    else:
        column.refuse(pc.is_null(cells, nan_is_null=True), REMEDY)
        if pa.types.is_temporal(cells.type):
            found = _from_typed(column)
        else:
            found = _from_numbers(column, np.asarray(cells), options, beside_date)
    if found.dated:
        column.refuse((found.values < EARLIEST) | (found.values > LATEST), REMEDY)
    else:
        column.refuse((found.values < 0) | (found.values > DAY), "that is no time of day")
    return found


def _nanoseconds(cells: Any) -> HostArray:
    return np.asarray(cells.cast(pa.int64()))


def _from_typed(column: Column) -> Times:
    cells, kind = column.cells, column.cells.type
    if pa.types.is_time(kind) or pa.types.is_duration(kind):
        unit = pa.time64("ns") if pa.types.is_time(kind) else pa.duration("ns")
        return Times(_nanoseconds(cells.cast(unit, safe=False)), False, False, "typed")
    zone = getattr(kind, "tz", None)
    seconds = _nanoseconds(cells.cast(pa.timestamp("s", zone), safe=False))
    column.refuse(np.abs(seconds) > LATEST // SECOND, REMEDY)
    cells = cells.cast(pa.timestamp("ns", zone))
    if zone and not (_on_the_wall(cells[:100]) % DAY).any():
        return Times(_on_the_wall(cells), True, False, "typed")  # a day is the same in every zone
    return Times(_nanoseconds(cells), True, bool(zone), "typed")


def _on_the_wall(cells: Any) -> HostArray:
    """By pandas, for some versions of Arrow know no zone such as +07:00."""
    walls = cells.to_pandas().dt.tz_localize(None)
    return np.asarray(walls.to_numpy("M8[ns]").view(np.int64))


def _from_text(column: Column, options: Reader, beside_date: bool) -> Times:
    cells, sample = column.cells, column.sample()

    def throughout(pattern: str) -> bool:
        return all(re.fullmatch(pattern, cell) for cell in sample)

    if throughout(r"\d{4}-\d\d-\d\d.*") and not throughout(r".{11}00:00.*"):
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                return Times(
                    _nanoseconds(cells.cast(pa.timestamp("ns", zone))), True, bool(zone), "ISO"
                )
    cells = (
        pc.replace_substring_regex(cells, r"^[\s='\"]+|[\s\"\x{a0}]+$", "")
        if len(cells) < 10**5
        else cells
    )
    if throughout(r"[\d.,]+([eE]\+?\d+)?") and not (beside_date and throughout(r"\d\d?\.\d\d")):
        if throughout(r"\d[.,]?\d{0,6}[eE].*"):
            column.refuse(
                np.ones(len(cells), bool), "a spreadsheet has rounded it; export the file again"
            )
        for kind in (pa.int64(), pa.float64()):
            with suppress(pa.ArrowInvalid):
                values = (
                    pc.replace_substring(cells, ",", ".") if "," in "".join(sample) else cells
                ).cast(kind)
                return _from_numbers(column, np.asarray(values), options, beside_date)
    if throughout(r"\d{8}[ T_-]\d{4,6}\b.*|\d{8}T\d{6}Z"):
        cells = pc.replace_substring_regex(cells, r"^(\d{8}).(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4")
        cells = pc.replace_substring_regex(cells, r"^(\d{8}).(\d\d)(\d\d)", r"\1 \2:\3")
    return _from_parts(column, *distinct(cells), options, beside_date)


def _from_parts(
    column: Column, cells: Any, places: HostArray, options: Reader, beside_date: bool
) -> Times:
    cells = pc.utf8_trim_whitespace(pc.replace_substring_regex(cells, r"[\x{a0}\x{202f}\n]", " "))
    # 27.01.26 is a date, and 09.30.15 a time: only the column's part can say which.
    dotted = pc.match_substring_regex(cells, r"^\d\d?\.\d\d\.\d\d$")
    if pc.all(dotted).as_py() and not beside_date:
        cells = pc.replace_substring_regex(cells, r"\.", "/")
    parts = pc.extract_regex(cells, PARTS)

    def number(name: str) -> HostArray:
        digits = pc.struct_field(parts, name)
        if name == "fraction":
            return _nanoseconds(pc.utf8_slice_codeunits(pc.utf8_rpad(digits, 9, "0"), 0, 9))
        return _nanoseconds(pc.utf8_lpad(digits, 1, "0"))

    def words(name: str) -> tuple[list[str], HostArray]:
        found, among = distinct(pc.utf8_lower(pc.struct_field(parts, name)))
        return found.to_pylist(), among

    def refuse(bad: HostArray, remedy: str) -> None:
        column.refuse(bad[places], remedy)

    hour, minute, second, fraction = map(number, ("hour", "minute", "second", "fraction"))
    halves, half = words("half")
    morning, evening = (np.array([h.startswith(x) for h in halves])[half] for x in "ap")
    refuse((hour > np.where(morning | evening, 12, 24)) | (minute > 59) | (second > 60), REMEDY)
    hour = np.where(morning | evening, hour % 12 + 12 * evening, hour)
    clock = (3600 * hour + 60 * minute + second) * SECOND + fraction
    zones, zone = words("zone")
    aware = np.array([bool(each) for each in zones])[zone]
    refuse(_odd_ones(aware, places), "give every time a UTC offset, or none")
    refuse(np.array(pc.equal(cells, ""), bool), REMEDY)
    dates, date = words("date")
    dates = [
        "" if re.match("1899|1900-01-0", each) else each for each in dates
    ]  # a spreadsheet's nothing
    dated = np.array([bool(each) for each in dates])[date]
    refuse(_odd_ones(dated, places), f"{REMEDY}, as the other rows do, or remove the row")
    day, order = days(column, dates, date[places], options.date_order)
    offset = offsets(zones, zone, day[date] * DAY + clock)
    refuse(np.isnan(offset), "write its zone as an offset, such as +07:00, or leave it out")
    utc = bool(aware.any() and clock.any())  # a day is the same in every zone
    values = dated * day[date] * DAY + clock - utc * (offset * 3600).round().astype(int) * SECOND
    return Times(
        (values if dated.any() or not utc else values % DAY)[places], bool(dated.any()), utc, order
    )


def _odd_ones(kinds: HostArray, places: HostArray) -> HostArray:
    """Of two kinds of distinct cells, those of the kind that fewer rows have."""
    share = kinds[places].mean()
    return np.asarray(kinds != (kinds[places[0]] if share == 0.5 else share > 0.5))


def _from_numbers(column: Column, values: HostArray, options: Reader, beside_date: bool) -> Times:
    column.refuse(~((values >= 0) & (values < 9e18)), REMEDY)
    whole, unit = values.astype(np.int64), options.time_unit
    most, digits = int(whole.max()), len(str(whole[0]))
    if most < 1 or (beside_date and most <= 24 * 10**7):
        return _time_of_day(column, values, unit)
    if unit in ("hhmm", "hhmmss") or most < 10**8:
        unit = unit if unit == "excel" else None  # it speaks of another column
    if unit == "excel" or (not unit and 10_000 < most < 100_000 and not options.date_order):
        column.refuse(whole > 110_000, REMEDY)
        milliseconds = np.rint((values - EXCEL_1970) * 86_400_000).astype(np.int64)
        return Times(milliseconds * 10**6, True, False, "Excel's day numbers")
    if not unit and (
        most < 10**8 or (digits in (12, 14, 17) and str(whole[0])[:2] in ("19", "20"))
    ):
        date, clock = np.divmod(whole, 10 ** max(len(str(most)) - 8, 0))
        dates, places = distinct(pa.array(date))
        day, order = days(column, list(map(str, dates.to_pylist())), places, options.date_order)
        clock = _digits(column, clock * {12: 100}.get(digits, 1) / {17: 1000}.get(digits, 1))
        return Times(day[places] * DAY + clock, True, False, f"compact, {order}")
    unit = unit or ("s", "ms", "us", "ns")[min(max(digits - 9, 0) // 3, 3)]
    remedy = f"that is no time in {unit} since 1970; correct it, or set {option('time_unit')}"
    column.refuse((whole > LATEST // UNITS[unit]) | (whole < most // 100), remedy)
    rest = (
        0
        if values.dtype.kind != "f"
        else np.rint((values - whole) * UNITS[unit] / 1000).astype(int)
    )
    return Times(whole * UNITS[unit] + 1000 * rest, True, True, f"epoch in {unit}")


def _time_of_day(column: Column, values: HostArray, unit: str | None) -> Times:
    def is_clock(digits: HostArray) -> bool:
        return bool(((digits % 100 < 60) & (digits // 100 % 100 < 60) & (digits <= 240_000)).all())

    most = values.max()
    if unit in UNITS or (not unit and most > 2400 and not is_clock(values) and most <= 86_400):
        clock, form = (
            np.rint(values * float(UNITS[unit or "s"])).astype(int),
            f"{unit or 's'} since midnight",
        )
    elif most < 1 or unit == "excel":
        clock, form = np.rint(values * 86_400_000).astype(int) * 10**6, "fractions of a day"
    elif unit == "hhmm" or (not unit and most <= 2400):
        column.refuse(values % 1 > 0, "write times of day as 09:30")
        hours_only = not unit and most <= 24
        clock, form = (
            _digits(column, values * (10_000 if hours_only else 100)),
            "hh" if hours_only else "hhmm",
        )
    else:
        clock, form = _digits(column, values / (1000 if most > 240_000 else 1)), "hhmmss"
    return Times(clock, False, False, form)


def _digits(column: Column, values: HostArray) -> HostArray:
    """From hhmmss, perhaps with decimals."""
    hour, minute, second = values // 10_000, values // 100 % 100, values % 100
    remedy = f"that is no time of day in digits; correct it, or set {option('time_unit')}"
    column.refuse((hour > 24) | (minute > 59) | (second >= 61), remedy)
    return np.asarray(np.rint((3600 * hour + 60 * minute + second) * 1e6).astype(np.int64) * 1000)
