"""The one reader of trades, intraday bars and daily bars."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mc.errors import JobError
from mc.market import stamps
from mc.market.columns import LAYOUT, roles
from mc.market.options import Reader, name_of, option
from mc.market.tape import MINUTE, Tape, listed, shifted
from mc.tables.numbers import distinct, numbers
from mc.tables.sources import read_table
from mc.tables.table import Table, text
from mc.tables.times import DAY, SECOND
from paths.hours import Hours
from paths.portable import Array

PRICES = "open", "high", "low", "close"
MOST_LISTED = 1000


def read(source: Any, hours: Hours, zone: str | None, options: Reader) -> Tape:
    """Times with no offset are in `zone`, by default the exchange's."""
    try:
        return _Reading(read_table(source, LAYOUT, options), options, name_of(source)).tape(
            hours, zone
        )
    except JobError as error:
        raise JobError(f"{Path(name_of(source)).name}: {error}") from None


class _Reading:
    def __init__(self, table: Table, options: Reader, name: str) -> None:
        self.table, self.options = table, options
        self.notes: list[str] = []
        self.report: dict[str, Any] = {"file": name, **table.form, "dropped": []}
        self._require_rows()
        self.roles = roles(table, options)
        self.when = next(self.roles[role] for role in stamps.TIME_ROLES if role in self.roles)

    def tape(self, hours: Hours, zone: str | None) -> Tape:
        self._drop_footer()
        self._choose_ticker()
        values = self._values()
        written, used = stamps.written(self.table, self.roles, self.options)
        name = self.table.column(self.when).name
        zone = None if written.utc else zone or stamps.zone_in(name) or hours.zone
        self._describe(used, values, written.form, zone)
        order = _order(written.values)
        at_midnight = not (written.values[:1000] % DAY).any() and not (written.values % DAY).any()
        moments = written.values[order]
        if not at_midnight:
            moments = self._in_utc(moments, order, zone)
        if len(moments) > 1 and (moments[1:] < moments[:-1]).any():
            again = np.argsort(moments, kind="stable")
            order, moments = np.arange(len(moments))[order][again], moments[again]
        kind = self.options.kind or stamps.kind_of(moments, at_midnight, self.roles)
        values = {role: column[order] for role, column in values.items()}
        values["row"] = self.table.rows[order]
        if kind == "trades" and "id" in self.roles:
            values["id"] = distinct(self.table.cells[self.roles["id"]])[1][order]
        tape = Tape(kind, moments, 0, values, hours, self.report, self.notes)
        if kind == "daily":
            tape = self._as_days(tape, at_midnight)
        tape = self._without_repeats(tape)
        if kind == "bars":
            tape = self._as_bars(tape, name)
        tape = self._traded(tape)
        if kind != "daily":
            stamps.check_hours(tape, zone, hours)
        self.report.update(kind=kind, rows=len(tape), days=len(tape.dates))
        self.report["from"], self.report["to"] = (
            tape.time(t).isoformat() for t in (tape.starts[0], tape.ends[-1])
        )
        return tape

    def _require_rows(self) -> None:
        if not len(self.table.rows):
            raise JobError("it has no rows with prices; give a file of trades or bars")

    def _record(self, reason: str, rows: Array, dates: list[str]) -> None:
        if len(rows):
            entry = {
                "reason": reason,
                "count": len(rows),
                "rows": sorted(rows[:MOST_LISTED].tolist()),
            }
            self.report["dropped"].append(entry | {"dates": dates[:MOST_LISTED]})

    def _drop_cells(self, bad: Array, reason: str) -> None:
        """Before the times are read."""
        if bad.any():
            cells = self.table.cells[self.when].take(np.flatnonzero(bad)[:MOST_LISTED]).to_pylist()
            dates = [text(cell)[:40] for cell in cells if re.match(r"\w{0,9} ?\d", text(cell))]
            self._record(reason, self.table.rows[bad], dates)
            self.table = self.table.where(~bad)
            self._require_rows()

    def _drop(self, tape: Tape, bad: Array, reason: str) -> Tape:
        if not bad.any():
            return tape
        self._record(reason, tape.values["row"][bad], list(map(str, tape[bad].dates)))
        if bad.all():
            raise JobError(f"every row was dropped ({reason}); check the file")
        return tape[~bad]

    def _drop_footer(self) -> None:
        cells = self.table.cells[self.when]
        pattern = r"\s*['\"=]*\d" if re.match(r"\d", text(cells[0].as_py())) else r".*\d"
        tail = [text(cell) for cell in cells[-20:].to_pylist()]
        count = next((n for n, cell in enumerate(reversed(tail)) if re.match(pattern, cell)), 0)
        if count:
            self._drop_cells(np.arange(len(cells)) >= len(cells) - count, "below the table")

    def _choose_ticker(self) -> None:
        wanted = str(self.options.ticker or "").upper()
        if "ticker" not in self.roles:
            return
        column = self.table.column(self.roles["ticker"])
        cells = column.cells.cast("string").fill_null("")
        names = {name: name.strip().upper() for name in pc.unique(cells).to_pylist()}
        tickers = sorted(set(names.values()) - {"", column.name.upper()})
        if wanted not in tickers and (wanted or len(tickers) > 1):
            raise JobError(f"it holds {listed(tickers)}; choose one with {option('ticker')}")
        if others := [name for name, ticker in names.items() if wanted and ticker != wanted]:
            self._drop_cells(np.asarray(pc.is_in(cells, pa.array(others))), "another ticker")

    def _values(self) -> dict[str, Array]:
        found, table = self.roles, self.table
        adjusted = "close" in found and "adj" in table.column(found["close"]).name.lower()
        price = "price" if "close" not in found or (adjusted and "price" in found) else "close"
        self._sources: dict[str, int] = {
            role: found[role] for role in ("open", "high", "low", "volume") if role in found
        }
        self._sources["close"] = found[price]
        columns = list(map(table.column, self._sources.values()))
        others = [table.column(n) for n in range(len(table.cells)) if n not in found.values()]
        arrays, self.report["decimal"] = numbers(columns, others, self.options.decimal, self.notes)
        values = dict(zip(self._sources, arrays, strict=True))
        if scale := self.options.price_scale:
            values |= {role: values[role] * scale for role in PRICES if role in values}
        else:
            self._check_not_inflated()
        if "volume" in values:
            volume = values["volume"]
            table.column(found["volume"]).refuse(
                (volume < 0) | np.isinf(volume), "give volumes of 0 or more"
            )
        if (missing := ~np.isfinite(values["close"])).any():
            self._drop_cells(missing, "no price")
            values = {role: column[~missing] for role, column in values.items()}
        if "volume" in values and not (values["volume"] > 0).any():
            del values["volume"]
        return values

    def _check_not_inflated(self) -> None:
        """A spreadsheet can take the point of 3980.000000 for a thousands mark."""
        column = self.table.column(self._sources["close"])
        sample = [cell for cell in column.sample() if cell[:1].isdigit()]
        if not (sample and all(re.fullmatch(r"\d{1,3}([.,]\d{3}){2,}", cell) for cell in sample)):
            return
        volumes = (
            self.table.column(self._sources["volume"]).sample() if "volume" in self._sources else []
        )
        if all(re.search(r"000.000$", x) for x in sample) or any(
            re.fullmatch(r"\d{5,}", x) for x in volumes
        ):
            raise JobError(
                f'{column.name} holds numbers like "{sample[0]}": a spreadsheet seems to have '
                "taken their decimal point for a thousands mark. Export the file again, or set "
                f"{option('price_scale')} to 1e-6, or to 1 if they are right"
            )

    def _describe(
        self, used: list[str], values: dict[str, Array], form: str, zone: str | None
    ) -> None:
        sources = {role: self.roles[role] for role in used} | {
            role: self._sources[role] for role in values
        }
        names = {role: self.table.column(index).name for role, index in sources.items()}
        if not {"open", "high", "low", "close"} & self.roles.keys():
            names["price"] = names.pop("close")
        self.report.update(columns=names, times=form, timezone=zone or "as the times give it")
        if not any(any(labels) for labels in self.table.labels) and not self.options.columns:
            guess = ", ".join(f"{role} in {name}" for role, name in names.items())
            self.notes.append(
                f"The file has no header, and was taken to hold {guess}; {option('column')} "
                "overrides that."
            )

    def _in_utc(self, moments: Array, order: Any, zone: str | None) -> Array:
        moments = shifted(moments, zone or "UTC", "UTC")
        if (lost := np.isnat(moments.view("M8[ns]"))).any():
            bad = np.zeros(len(lost), bool)
            bad[order] = lost
            remedy = (
                f"the clocks of {zone} changed then; add UTC offsets, or correct "
                f"{option('timezone')}"
            )
            self.table.column(self.when).refuse(bad, remedy)
        return moments

    def _as_days(self, tape: Tape, at_midnight: bool) -> Tape:
        hours = tape.hours
        days = tape.starts if at_midnight else tape.days.view(np.int64) * DAY
        if len(days) > 2 and np.median(np.diff(days)) > 4 * DAY:
            raise JobError("its rows are a week or more apart; give daily or intraday prices")
        # From noon, since some zones change their clocks at midnight.
        starts = shifted(days + DAY // 2, hours.zone, "UTC") - DAY // 2
        return replace(tape, starts=starts, length=hours.last_close * MINUTE)

    def _without_repeats(self, tape: Tape) -> Tape:
        same_time = tape.starts[1:] == tape.starts[:-1]
        if not same_time.any():
            return tape
        names = [name for name in tape.values if name != "row"]
        if tape.kind == "trades" and not (self.options.drop_duplicates or "id" in names):
            return tape  # equal trades in one second are common
        tied = np.flatnonzero(np.r_[same_time, False] | np.r_[False, same_time])
        repeats = np.zeros(len(tape), bool)
        columns = {"time": tape.starts[tied]} | {name: tape.values[name][tied] for name in names}
        repeats[tied] = pd.DataFrame(columns).duplicated()
        tape = self._drop(tape, repeats, "repeats another row")
        if tape.kind != "trades" and (clash := np.diff(tape.starts) == 0).any():
            first, second = sorted(tape.values["row"][clash.argmax() :][:2])
            unit = self.table.column(0).unit
            other = (
                "name the times of day with " + option("column")
                if tape.kind == "daily"
                else f'set {option("kind")} to "trades"'
            )
            raise JobError(
                f"{unit} {second:,} repeats the time of {unit} {first:,} with other values; "
                f"give one row a bar, or {other}"
            )
        return tape

    def _as_bars(self, tape: Tape, name: str) -> Tape:
        just_before = not ((tape.starts + SECOND) // SECOND % 60).any()  # as 09:34:59.999
        moments = (tape.starts // SECOND + 1) * SECOND if just_before else tape.starts
        tape = replace(tape, starts=moments, length=stamps.bar_length(moments, self.options))
        stamp, shown = ("end", True) if just_before else stamps.stamped_at(tape, name)
        stamp = self.options.stamp or stamp
        if not (shown or self.options.stamp):
            self.notes.append(
                "Nothing shows whether a bar's time is its start or its end. It was taken as the "
                f'start; if not, set {option("stamp")} to "end".'
            )
        self.report.update(bar_minutes=tape.length / MINUTE, stamp=stamp)
        return replace(tape, starts=moments - tape.length * (stamp == "end"))

    def _traded(self, tape: Tape) -> Tape:
        if "volume" not in tape.values:
            self.notes.append("The file has no volume.")
        else:
            tape = self._drop(tape, tape.values["volume"] == 0, "no volume traded")
            if tape.kind != "daily":
                tape = self._drop(tape, np.isnan(tape.values["volume"]), "no volume given")
        tape = self._drop(tape, ~((tape.close > 1e-12) & (tape.close < 1e15)), "impossible price")
        values: dict[str, Array] = {
            role: tape.values[role] for role in ("close", "volume") if role in tape.values
        }
        for role in set(PRICES[:3]) & tape.values.keys():  # a 0 there means unknown
            values[role] = np.where(tape.values[role] > 0, tape.values[role], np.nan)
        return replace(tape, values=values)


def _order(moments: Array) -> Any:
    """Oldest first, if the file has the newest first."""
    head = np.diff(moments[:100_000])
    return slice(None, None, -1 if (head < 0).sum() > (head > 0).sum() else 1)
