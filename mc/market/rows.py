"""A market file's rows on their way to a tape, and an account of those that are dropped."""

import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mc.market.columns import roles
from mc.market.stamps import TIME_ROLES
from mc.market.tape import Tape, listed
from mc.tables.options import Reader, option
from mc.tables.table import Column, Table, text
from mc.validation.errors import JobError
from paths.portable import HostArray

MOST_LISTED = 1000
EVENT = r"(?i)divid|split|capital gain|bonus|配当|分割|배당"
MOST_DAILY_ROWS = 100_000


class Rows:
    """The table shrinks as rows are dropped. `report` and `notes` go on to the tape."""

    def __init__(self, table: Table, options: Reader, name: str) -> None:
        self.table, self.options = table, options
        self.notes: list[str] = []
        self.report: dict[str, Any] = {"file": name, **table.form, "dropped": []}
        self._require_some()
        self.roles = roles(table, options)
        self.chosen = {table.index_of(name, "where") for name in options.where or {}}

    @property
    def when(self) -> Column:
        return self.table.column(next(self.roles[x] for x in TIME_ROLES if x in self.roles))

    @property
    def spare(self) -> list[int]:
        """The columns that have no role, and that the user has not chosen rows by."""
        used = {*self.roles.values(), *self.chosen}
        return [index for index in range(len(self.table.cells)) if index not in used]

    def distinct(self, index: int) -> dict[Any, str]:
        """Each distinct cell of a column, and its `spelling`."""
        return {cell: spelling(cell) for cell in pc.unique(self.table.cells[index]).to_pylist()}

    def keep(self, index: int, wanted: set[str], reason: str) -> None:
        """The rows that have one of these texts in a column."""
        cells, spellings = self.table.cells[index], self.distinct(index)
        if others := [cell for cell, word in spellings.items() if word not in wanted]:
            self.drop(np.asarray(pc.is_in(cells, pa.array(others, cells.type))), reason)

    def drop(self, bad: HostArray, reason: str) -> None:
        """Before the times are read."""
        if bad.any():
            cells = self.when.cells.take(np.flatnonzero(bad)[:MOST_LISTED]).to_pylist()
            dates = [text(cell)[:40] for cell in cells if re.match(r"\w{0,9} ?\d", text(cell))]
            _record(self.report, reason, self.table.rows[bad], dates)
            self.table = self.table.where(~bad)
            self._require_some()

    def _require_some(self) -> None:
        if not len(self.table.rows):
            raise JobError("it has no rows with prices; give a file of trades or bars")


def spelling(cell: Any) -> str:
    """Of a ticker or a kind of row: the same however it was typed."""
    return " ".join(unicodedata.normalize("NFKC", text(cell)).upper().split()).rstrip(".")


def without(tape: Tape, bad: HostArray, reason: str) -> Tape:
    """As `Rows.drop`, once the times are read."""
    if not bad.any():
        return tape
    _record(tape.report, reason, tape.values["row"][bad], list(map(str, tape[bad].dates)))
    if bad.all():
        raise JobError(f"every row was dropped ({reason}); check the file")
    return tape[~bad]


def _record(report: dict[str, Any], reason: str, rows: HostArray, dates: list[str]) -> None:
    entry = {"reason": reason, "count": len(rows), "rows": sorted(rows[:MOST_LISTED].tolist())}
    report["dropped"].append(entry | {"dates": dates[:MOST_LISTED]})


def drop_footer(rows: Rows) -> None:
    cells = rows.when.cells
    pattern = r"\s*['\"=]*\d" if re.match(r"\d", text(cells[0].as_py())) else r".*\d"
    tail = [text(cell) for cell in cells[-20:].to_pylist()]
    count = next((n for n, cell in enumerate(reversed(tail)) if re.match(pattern, cell)), 0)
    if count:
        rows.drop(np.arange(len(cells)) >= len(cells) - count, "below the table")


def drop_dividends_and_splits(rows: Rows) -> None:
    """Yahoo lists them among the daily prices, in the prices' own columns."""
    places = [rows.roles[role] for role in ("open", "close", "price") if role in rows.roles]
    columns = [each for each in map(rows.table.column, places) if each.is_text]
    if columns and len(rows.table.rows) <= MOST_DAILY_ROWS:
        events = [np.asarray(pc.match_substring_regex(each.cells, EVENT)) for each in columns]
        rows.drop(np.any(events, axis=0), "a dividend or a split, and no price")


def keep_chosen(rows: Rows) -> None:
    for name, given in (rows.options.where or {}).items():
        index = rows.table.index_of(name, "where")
        values = given if isinstance(given, tuple) else str(given).split(",")
        wanted, there = (
            set(map(spelling, values)),
            set(rows.distinct(index).values()),
        )
        if absent := wanted - there:
            raise JobError(
                f'{option("where")}: no row has "{min(absent)}" in the column {name}; '
                f"choose among {listed(sorted(there))}"
            )
        rows.keep(index, wanted, "not chosen by --where")
