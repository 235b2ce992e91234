"""A book's file as rows, each a job and a number of shares."""

import os
import re
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from mc.errors import JobError
from mc.files import parse_toml
from mc.job import Job
from mc.keys import Sections, all_keys, full_key, nested, overlaid, spelled
from mc.market.options import Reader, name_of
from mc.tables.cells import dates_in, numbers_in
from mc.tables.sources import read_table
from mc.tables.table import Layout, text

MAX_ROWS, MAX_SHARES = 100_000, 1e15
PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,14}|-?(0|[1-9]\d*)\.\d*[1-9]")
SHARES = {"quantity": 1, "contracts": 10_000}
ALIASES = {
    **dict.fromkeys(["qty", "shares", "position", "jumlah", "kuantitas", "lembar"], "quantity"),
    **dict.fromkeys(["series_code", "seri", "kode_seri"], "series"),
    **dict.fromkeys(["expiry_date", "expiration", "jatuh_tempo"], "expiry"),
    **dict.fromkeys(["call/put", "put/call", "c/p"], "right"),
    **dict.fromkeys(["vol", "sigma", "volatilitas"], "volatility"),
    "kontrak": "contracts",
    "strike_price": "strike",
    "spot_price": "spot",
}
RIGHTS = {"c": "call", "p": "put", "call": "call", "put": "put"}


def _role(name: str) -> str | None:
    name = ALIASES.get(spelled(name), spelled(name))
    return name if name in ("id", *SHARES) else full_key(name)


class Positions:
    def __init__(self, source: Any, defaults: Sections, options: Reader) -> None:
        self._defaults = defaults
        self._folder = source.absolute().parent if isinstance(source, Path) else Path.cwd()
        try:
            self._read(source, options)
        except JobError as error:
            raise JobError(f"{Path(name_of(source)).name}: {error}") from None

    def __len__(self) -> int:
        return len(self.rows)

    def shares(self, row: int) -> float:
        for role, size in SHARES.items():
            if role in self.roles:
                count = self._number(role, cell := self.rows[row][self.roles[role]])
                if isinstance(count, str) or not abs(size * count) <= MAX_SHARES:
                    raise JobError(
                        f'{role} is "{cell[:60]}"; give a number, negative if short, of at most '
                        "1e15 shares"
                    )
                return float(size * count)
        return 1.0

    def job(self, row: int) -> Job:
        cells = self.rows[row]
        if any(cells[self._width :]):
            raise JobError(
                f"the row has more cells than the header's {self._width}; quote a cell that "
                "holds the separator"
            )
        keys = {
            key: self._parser(key)(key, cells[index])
            for key, index in self.roles.items()
            if "." in key and cells[index]
        }
        if not keys and "contract" in {key.partition(".")[0] for key in self.roles}:
            raise JobError("the row has no terms; fill them in, or remove it")
        if str(keys.get("contract.type")).lower() in RIGHTS and "contract.right" not in keys:
            keys["contract.right"] = RIGHTS[keys.pop("contract.type").lower()]
        sections = overlaid(self._defaults, nested(keys))
        sections["contract"].setdefault("type", "indonesian")
        sections.setdefault("market", {})
        return Job(**sections)

    def column(self, index: int) -> Any:
        """As it came: with its type from a DataFrame, and otherwise as text."""
        if self.index is not None and self._originals:
            values = self._originals[index]
            return pd.Series(values.array.take(self._places), dtype=values.dtype)
        return [
            str(cell) if isinstance(cell, float) and not cell.is_integer() else row[index]
            for cell, row in zip(self._typed(index), self.rows, strict=True)
        ]

    def column_for_a_workbook(self, index: int) -> Any:
        """Text becomes a number where it was read as one, or where nothing is lost by that."""
        if self.index is not None:
            return self.column(index)
        cells = [row[index] for row in self.rows]
        if any(_kind(role) == "number" for role, place in self.roles.items() if place == index):
            values = list(map(self._number_or_text, cells))
        elif self._originals:
            values = [
                x if x is not None else y for x, y in zip(self._typed(index), cells, strict=True)
            ]
        elif all(PLAIN_NUMBER.fullmatch(cell) and len(cell) < 16 for cell in cells if cell):
            values = [float(cell) if cell else None for cell in cells]
        else:
            values = list(cells)
        return pd.Series(values, dtype=object)

    def _typed(self, index: int) -> list[Any]:
        if not self._originals:
            return [None] * len(self)
        return [self._originals[index][place] for place in self._places]

    def _number_or_text(self, cell: str) -> Any:
        try:
            return self._number("", cell)
        except JobError:
            return cell

    def _read(self, source: Any, options: Reader) -> None:
        table = read_table(source, Layout(lambda name: bool(_role(name)), numeric=False), options)
        if len(table.rows) > MAX_ROWS:
            raise JobError(f"it is past a book's limit of {MAX_ROWS:,} rows; split it")
        rows = list(zip(*(map(text, cells.to_pylist()) for cells in table.cells), strict=True))
        self._places = [place for place, row in enumerate(rows) if any(row)]
        self.rows, self._originals = [rows[place] for place in self._places], table.originals
        self.index = source.index.take(self._places) if isinstance(source, pd.DataFrame) else None
        self.names = [" ".join(filter(None, labels)) for labels in table.labels]
        self._width = table.form.get("named", len(self.names))
        self.roles = _roles(self.names)
        if not self.rows:
            raise JobError("it has no positions; add a row for each under the header")

        def cells_of(wanted: Callable[[str], bool]) -> set[str]:
            columns = [index for role, index in self.roles.items() if wanted(role)]
            return {row[index] for row in self.rows for index in columns}

        self._number = numbers_in(cells_of(lambda role: _kind(role) == "number"), options.decimal)
        self._date = dates_in(
            cells_of(lambda role: _kind(role) == "date") - {""}, options.date_order
        )

    def _parser(self, key: str) -> Callable[[str, str], Any]:
        parsers: dict[str, Callable[[str, str], Any]] = {
            "number": self._number,
            "date": self._date,
            "list": _listed,
            "market.history": lambda _, cell: self._folder / os.path.expanduser(cell),
            "contract.right": lambda _, cell: RIGHTS.get(cell.lower(), cell),
        }
        return parsers.get(key) or parsers.get(_kind(key), lambda _, cell: cell)


def _kind(role: str) -> str:
    annotation = "float" if role in SHARES else all_keys().get(role, "")
    if "tuple[" in annotation or "dict[" in annotation:
        return "list"
    if "datetime." in annotation:
        return "date"
    return "number" if any(word in annotation for word in ("float", "int,", "'int'")) else "text"


def _listed(key: str, cell: str) -> Any:
    try:
        value = cell if cell[0] in "[{" else f"[{cell}]"
        return parse_toml(f"value = {value.replace(';', ',')}")["value"]
    except ValueError:
        raise JobError(
            f'{key} is "{cell[:60]}"; write it as in a job, such as [0.25, 0.5]'
        ) from None


def _roles(names: list[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    known = [*all_keys(), *(key.partition(".")[2] for key in all_keys()), *SHARES]
    sections = {key.partition(".")[0] + "." for key in all_keys()}
    for index, name in enumerate(names):
        role, qualified = _role(name), spelled(name).startswith(tuple(sections))
        if role in roles or (role in SHARES and roles.keys() & SHARES.keys()):
            other = names[next(roles[x] for x in (role, *SHARES) if x in roles)]
            raise JobError(f'the columns "{other}" and "{name}" give the same thing; rename one')
        if role:
            roles[role] = index
        elif close := get_close_matches(spelled(name), known, 1, 0 if qualified else 0.88):
            raise JobError(
                f'the column "{name}" is no key; did you mean {close[0]}? If not, rename it'
            )
    if not any("." in role for role in roles):
        raise JobError(
            f"none of its columns ({', '.join(names)[:200]}) is a job's key; name them as "
            "strike or contract.strike, or give the header's row with --header"
        )
    return roles
