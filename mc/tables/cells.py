"""Numbers and dates cell by cell, so that a bad one spoils only its own row.

The other cells vote on a decimal mark or an order of dates that one leaves open.
"""

import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from mc.tables.numbers import MARKS, readings
from mc.tables.options import Reader
from mc.tables.table import Column
from mc.tables.times import times
from mc.validation.errors import JobError


class Cells:
    """Each cell's value under each choice of an option."""

    def __init__(self, values: dict[str, dict[str, Any]], flag: str, given: str | None) -> None:
        self._values, self._flag = values, flag
        votes = Counter(next(iter(each)) for each in values.values() if len(each) == 1)
        (first, most), (_, fewer) = [*votes.most_common(2), ("", 0), ("", 0)][:2]
        self.choice = given or (first if most > fewer else None)

    def __call__(self, name: str, cell: str) -> Any:
        """A cell that is no such value comes back as it is."""
        values = self._values[cell]
        if self.choice in values:
            return values[self.choice]
        if len(set(values.values())) > 1:
            raise JobError(
                f'{name} is "{cell}": that is {" or ".join(map(str, values.values()))}, and '
                f"nothing in the file tells which; set {self._flag} to {' or '.join(values)}"
            )
        if values and self.choice:
            raise JobError(
                f'{name} is "{cell}", unlike the other rows ({self._flag} {self.choice}); '
                "write it as they do"
            )
        return next(iter(values.values()), cell)


def numbers_in(cells: Collection[str], given: str | None) -> Cells:
    signed = [re.sub(r"^\((.+)\)$|^(.*\d)-$", r"-\1\2", cell) for cell in cells]  # as in accounts
    read = readings(_column(signed or [""]))
    values: dict[str, dict[str, Any]] = {}
    for cell, place in zip(cells, read.places, strict=False):
        each = {mark: float(read.values[mark][place]) for mark in MARKS}
        values[cell] = {mark: value for mark, value in each.items() if not np.isnan(value)}
        if re.fullmatch(r"[0-9]{1,20}", cell):  # a seed has more digits than a float
            values[cell] = dict.fromkeys(MARKS, int(cell))
    return Cells(values, "--decimal", given)


def dates_in(cells: Collection[str], given: str | None) -> Cells:
    values: dict[str, dict[str, Any]] = {cell: {} for cell in cells}
    for cell, each in values.items():
        for order in [given] if given else ["dmy", "mdy"]:
            with suppress(JobError):
                each[order] = _date(cell, order)
    return Cells(values, "--date-order", given)


def _date(cell: str, order: str) -> date:
    with suppress(ValueError):
        return (datetime if ":" in cell else date).fromisoformat(cell)
    found = times(_column([cell]), Reader(date_order=None if cell.isdigit() else order))
    if not found.dated:
        raise JobError("no date")
    start = datetime.fromisoformat("1970-01-01T00:00Z" if found.utc else "1970-01-01")
    moment = start + timedelta(microseconds=int(found.values[0]) // 1000)
    return moment if re.search(r"\d:\d| \d\d\.\d\d$", cell) or moment.hour else moment.date()


def _column(cells: list[str]) -> Column:
    return Column("", pa.array(cells, pa.string()), np.arange(len(cells)))
