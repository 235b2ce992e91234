"""Columns of cells that remember their place in the file, and the search for their header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mc.tables.options import option
from mc.validation.errors import JobError
from paths.portable import HostArray

BLANKS = "na", "nan", "null", "n/a", "#n/a", "-"
HEAD_ROWS, MAX_COLUMNS = 200, 1000
MAX_ROWS, MAX_CELLS = 20_000_000, 200_000_000
VALUE = re.compile(r"[^\d]{0,4}\d[\d\s.,:/'+-]*\w{0,2}%?|.*\d\d:\d\d.*|.*\b\d{4}", re.ASCII)
UNWORKED_FORMULA = (
    "no program has worked that formula out. Open the workbook in a spreadsheet, and save it"
)


class Column(NamedTuple):
    name: str
    cells: Any  # an Arrow array
    rows: HostArray  # each cell's number in the file
    unit: str = "line"

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.cells.type))

    def sample(self, count: int = HEAD_ROWS) -> list[str]:
        """Some cells from all over the column, as text, without the blank ones."""
        places = np.unique(
            np.linspace(0, len(self.rows) - 1, min(count, len(self.rows)), dtype=int)
        )
        cells = (text(self.cells[place].as_py()) for place in places.tolist())
        return [cell for cell in cells if cell]

    def where(self, kept: HostArray) -> "Column":
        return self._replace(cells=self.cells.filter(pa.array(kept)), rows=self.rows[kept])

    def error(self, bad: HostArray, remedy: str) -> JobError:
        place = int(np.argmax(bad))
        cell = text(self.cells[place].as_py())[:40]
        if self.unit == "row" and cell.startswith("="):
            remedy = UNWORKED_FORMULA
        return JobError(f'{self.unit} {self.rows[place]:,}: {self.name} is "{cell}"; {remedy}')

    def refuse(self, bad: HostArray, remedy: str) -> None:
        if (bad := np.asarray(bad)).any():
            raise self.error(bad, remedy)


@dataclass(frozen=True)
class Table:
    labels: list[tuple[str, ...]]  # each column's cells in the header's rows
    cells: list[Any]
    rows: HostArray
    form: dict[str, Any] = field(default_factory=dict)  # how the file was understood
    title: str = ""  # the text above the header
    originals: list[Any] | None = None  # a book's columns, with the types that its source gave them

    @property
    def is_headed(self) -> bool:
        return any(any(labels) for labels in self.labels)

    @property
    def names(self) -> str:
        """For a message."""
        return ", ".join(self.column(n).name for n in range(len(self.cells)))[:300]

    def index_of(self, name: str | int, flag: str) -> int:
        """Of the column that an option gives by its name or number."""
        wanted = " ".join(str(name).lower().split())
        for index, labels in enumerate(self.labels):
            if wanted in (" ".join(x.lower().split()) for x in (" ".join(labels), *labels)):
                return index
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(self.cells):
            return int(wanted) - 1
        raise JobError(f'{option(flag)} names "{name}", but the columns are: {self.names}')

    def column(self, index: int) -> Column:
        name = " ".join(" ".join(self.labels[index]).split())[:60] or f"column {index + 1}"
        unit = "line" if self.form.get("format") == "text" else "row"
        return Column(name, self.cells[index], self.rows, unit)

    def where(self, kept: HostArray) -> "Table":
        mask = pa.array(kept)
        return replace(self, cells=[c.filter(mask) for c in self.cells], rows=self.rows[kept])


class Layout(NamedTuple):
    """What the caller knows about its tables."""

    is_name: Callable[[str], bool]  # of a column
    numeric: bool  # whether every row of data holds numbers, so that a header may have more rows

    def is_header(self, row: Sequence[str]) -> bool:
        """A title may hold a name or two by chance."""
        count = sum(map(self.is_name, row))
        return count > 2 or 2 * count > max(sum(bool(cell.strip()) for cell in row), 2)


def text(value: Any) -> str:
    """A typed cell as text that reads back as the same value."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e19:
            return str(int(value))
        # With exactly three decimals, the point could pass for a thousands mark.
        return f"{value}0" if re.search(r"\.\d{3}$", str(value)) else str(value)
    return str(value).strip()


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise JobError(
            f"its {rows:,} rows of {columns:,} columns pass the limit of {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; split the file"
        )


def find_header(head: Sequence[Sequence[str]], layout: Layout, given: int | None) -> range:
    """The header's rows, perhaps none. The data start where it stops."""

    def values(row: Sequence[str]) -> int:
        return sum(bool(VALUE.fullmatch(cell.strip())) for cell in row)

    def is_sparse_row(row: Sequence[str], below: Sequence[str]) -> bool:
        filled = sum(bool(cell.strip()) and cell.strip().lower() not in BLANKS for cell in row)
        return len(row) == len(below) and values(row[:1]) == 1 and values(row) == filled

    def names_tickers(row: Sequence[str]) -> bool:
        return bool(row) and row[0].strip().lower() == "ticker" and not layout.is_name(row[-1])

    if not any(cell.strip() for row in head for cell in row):
        raise JobError("the file is empty; give one with rows")
    if given and given > len(head):
        raise JobError(f"it has no row {given}; correct {option('header')}")
    if given == 0:
        return range(0)
    scores = [sum(map(layout.is_name, row)) for row in head]
    best = given - 1 if given else int(np.argmax(scores))
    if not (given or (layout.is_header(head[best]) if layout.numeric else scores[best])):
        counts = [values(row) for row in head]
        first = next((n for n, count in enumerate(counts) if count >= max(max(counts) / 2, 2)), 0)
        width = sum(bool(cell.strip()) for cell in head[first])
        while first and is_sparse_row(head[first - 1], head[first]):
            first -= 1
        above = sum(bool(cell.strip()) for cell in head[first - 1]) if first else 0
        return range(first - (above >= max(width - 1, 2)), first)
    start, stop = best - (best > 0 and names_tickers(head[best - 1])), best + 1
    while (
        layout.numeric
        and stop < len(head)
        and (names_tickers(head[stop]) or not values(head[stop]))
    ):
        stop += 1
    return range(start, stop)


def labels_of(rows: Sequence[Sequence[str]], width: int) -> list[tuple[str, ...]]:
    return [tuple(row[i].strip() if i < len(row) else "" for row in rows) for i in range(width)]
