"""Plain files of bars: one header row, ISO times, and numbers with a decimal point."""

import csv
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mc.errors import JobError
from mc.files import read_text
from paths.hours import Hours
from paths.portable import Array

MAX_MEGABYTES = 200
DAY = pd.Timedelta(days=1)
ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d?:\d\d.*)?"
OFFSET = r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"


@dataclass(frozen=True)
class Bars:
    """Bars that traded, oldest first, indexed by their start in exchange time."""

    frame: pd.DataFrame  # close and, where the file has them, open and volume
    length: pd.Timedelta
    idle: int  # how many bars without volume were left out

    @property
    def starts(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.frame.index)

    @property
    def daily(self) -> bool:
        return self.length >= DAY


def read_bars(path: Path, zone: str | None, hours: Hours) -> Bars:
    """Times with no offset are in `zone`, by default the exchange's."""
    text = read_text(path, "market.history", MAX_MEGABYTES)
    try:
        table = _table(text)
        frame = _numbers(table)
        frame["start"] = _starts(table, zone, hours)[frame.index]
        return _bars(frame, zone, hours)
    except JobError as error:
        raise JobError(f"market.history: {path.name}: {error}") from None


def _table(text: str) -> pd.DataFrame:
    """The cells as text, indexed by line number."""
    header = re.search(r"^(?!#).*\w.*$", text, re.MULTILINE)
    if not header:
        raise JobError("the file is empty; give a CSV file of bars")
    line = text.count("\n", 0, header.start()) + 1
    try:
        table = pd.read_csv(
            io.BytesIO(text[header.start() :].encode()),
            sep=max(",;\t|", key=header[0].count),
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, csv.Error) as error:
        cause = re.sub(r"(?<=line )\d+", lambda n: str(int(n[0]) + line - 1), str(error).strip())
        raise JobError(
            f"line {line} must name the columns, and every row match it "
            f"({cause.rpartition(': ')[2]}); remove titles and stray separators"
        ) from None
    table = table.fillna("").apply(lambda column: column.str.strip())
    table.columns = pd.Index(table.iloc[0].str.lower())
    table.index += line
    return pd.DataFrame(table[(table != "").any(axis="columns")].iloc[1:])


def _column(table: pd.DataFrame, *names: str) -> "pd.Series[str] | None":
    for name in names:
        if list(table.columns).count(name) > 1:
            raise JobError(f"two columns are named {name}; remove one")
        if name in table:
            return table[name]
    return None


def _refuse(cells: "pd.Series[str]", bad: Array, remedy: str) -> None:
    if bad.any():
        line = cells.index[bad][0]
        raise JobError(f'line {line}: {cells.name} is "{cells[line][:40]}"; {remedy}')


def _missing(table: pd.DataFrame, name: str) -> JobError:
    found = ", ".join(map(str, table.columns))[:200]
    return JobError(f"no {name} column among: {found}; name one so in the first row")


def _numbers(table: pd.DataFrame) -> pd.DataFrame:
    if "close" not in table:
        raise _missing(table, "close")
    frame = pd.DataFrame(index=table.index)
    idle = pd.Series(False, index=table.index)
    for name, *aliases in (("volume", "vol", "vol."), ("close",), ("open",)):
        if (cells := _column(table, name, *aliases)) is None:
            continue
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        allowed = np.isfinite(values) & (values >= 0 if name != "close" else values > 0)
        wanted = "a positive number with a decimal point and no thousands marks"
        _refuse(cells, ~(allowed | idle), f"write {wanted}, or remove the row")
        # 7.550 beside 985, or 7.550 throughout, is how much of the world writes 7550.
        grouped = cells.str.fullmatch(r"[1-9]\d{0,2}\.\d{3}")
        if (grouped | cells.str.fullmatch(r"\d{1,3}")).all() and (cells.str[-1] == "0")[
            grouped
        ].mean() > 0.25:
            _refuse(cells, grouped, "its point may be a thousands mark; write 7550 or 7.55")
        if name == "volume":
            idle = values == 0
        frame[name] = values.where(values > 0) if name == "open" else values
    return frame


def _starts(table: pd.DataFrame, zone: str | None, hours: Hours) -> "pd.Series[pd.Timestamp]":
    cells = _column(table, "datetime", "timestamp", "date", "time")
    if cells is None:
        raise _missing(table, "datetime")
    if cells.name == "date" and (times := _column(table, "time")) is not None:
        cells = (cells + " " + times).rename("date and time")
    remedy = "write times as 2026-01-27 09:30:00, or days as 2026-01-27"
    _refuse(cells, ~cells.str.fullmatch(ISO), remedy)
    aware = cells.str.contains(OFFSET)
    _refuse(cells, aware != aware.any(), "give every time a UTC offset, or none")
    with warnings.catch_warnings(action="ignore"):
        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    _refuse(cells, stamps.isna() | ~stamps.dt.year.between(1900, 2200), remedy)
    if not aware.any():
        stamps = stamps.dt.tz_localize(None)
        if (stamps == stamps.dt.normalize()).all():
            return stamps  # a day has no zone
        stamps = stamps.dt.tz_localize(zone or hours.zone, ambiguous="NaT", nonexistent="NaT")
        _refuse(cells, stamps.isna(), f"the clocks of {zone} changed then; add the UTC offset")
    return stamps.dt.tz_convert(hours.zone).dt.tz_localize(None)


def _bars(frame: pd.DataFrame, zone: str | None, hours: Hours) -> Bars:
    frame = frame.drop_duplicates()
    if (clash := frame["start"].duplicated()).any():
        raise JobError(
            f"line {clash.idxmax()} repeats an earlier time with other values; "
            "give one row a bar, for one stock"
        )
    frame = frame.set_index("start").sort_index()
    traded = frame[frame["volume"] > 0] if "volume" in frame else frame
    if len(traded) < 2:
        raise JobError("fewer than two bars have traded; give a longer file")
    length = min(pd.Timedelta(frame.index.to_series().diff().mode().iloc[0]), DAY)
    bars = Bars(traded, length, len(frame) - len(traded))
    if not bars.daily:
        middle = bars.starts + length / 2
        minute = (60 * middle.hour + middle.minute) // hours.interval * hours.interval
        if (inside := np.isin(minute, hours.slots()).mean()) < 0.5:
            raise JobError(
                f"read in {zone or hours.zone}, {1 - inside:.0%} of the bars lie outside trading "
                'hours; set market.history_timezone to the zone of the times, such as "UTC"'
            )
    return bars
