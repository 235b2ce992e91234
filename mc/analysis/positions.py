"""A book's file as rows, each a job and a number of shares."""

import math
import os
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from mc.analysis import holdings
from mc.jobs.job import Job
from mc.jobs.keys import (
    DAILY,
    Sections,
    all_keys,
    daily_keys,
    full_key,
    keys_of_model,
    nested,
    overlaid,
    spelled,
)
from mc.models import MODELS
from mc.tables.cells import dates_in, numbers_in
from mc.tables.files import parse_toml
from mc.tables.options import Reader, name_of
from mc.tables.sources import read_table
from mc.tables.table import UNWORKED_FORMULA, Layout, text
from mc.validation.errors import JobError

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
LOTS = {"lots", "lot", "jumlah_lot"}  # they count only where no other column does
LOT_SIZES = {"lot_size", "contract_size", "multiplier"}
NUMBER_OR_LIST = {
    *("market.rate", "market.dividend_yield", "model.volatility"),
    *("contract.monitoring_dates", "contract.exercise_dates"),
}
SETTINGS = "model", "schedule", "volume", "simulation", "reference", "reader"
RIGHTS = {"c": "call", "p": "put", "call": "call", "put": "put"}


def _role(name: str) -> str | None:
    name = ALIASES.get(spelled(name), spelled(name))
    return name if name in ("id", *SHARES) else full_key(name)


class Positions:
    def __init__(self, source: Any, defaults: Sections, options: Reader) -> None:
        self._defaults = defaults
        self._last: tuple[Sections, Job] | None = None
        self._folder = source.absolute().parent if isinstance(source, Path) else Path.cwd()
        try:
            self._read(source, options)
        except JobError as error:
            raise JobError(f"{Path(name_of(source)).name}: {error}") from None

    def __len__(self) -> int:
        return len(self.rows)

    def shares(self, row: int) -> float:
        """Negative if short."""
        cells, roles = self.rows[row], self.roles
        role = next((role for role in SHARES if role in roles), None)
        count, size = (self._count(role, cells), SHARES[role]) if role else (1.0, 1.0)
        if role == "contracts" and "lot_size" in roles and cells[roles["lot_size"]]:
            size = self._count("lot_size", cells)
        if "side" in roles:
            count = holdings.signed(count, cells[roles["side"]], self._shorts_are_negative)
        if size <= 0 or abs(size * count) > MAX_SHARES:
            raise JobError("a lot must hold some shares, and a position at most 1e15; correct it")
        return float(size * count)

    def _count(self, role: str, cells: Sequence[str]) -> float:
        count = self._number(role, cell := self._cell(role, cells))
        if isinstance(count, str) or not math.isfinite(count):
            raise JobError(f'{role} is "{cell[:60]}"; give a number, negative if short')
        return float(count)

    def _cell(self, role: str, cells: Sequence[str]) -> str:
        cell = cells[self.roles[role]]
        if cell.startswith("=") and self._is_workbook:
            raise JobError(f'{role} is "{cell[:60]}"; {UNWORKED_FORMULA}')
        return cell

    def job(self, row: int) -> Job:
        cells = self.rows[row]
        if any(cells[self._width :]):
            raise JobError(
                f"the row has more cells than the header's {self._width}; quote a cell that "
                "holds the separator"
            )
        keys = {
            key: self._parser(key)(key, self._cell(key, cells))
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
        job = Job(**sections | self._checked_before(sections))
        self._last = sections, job
        return job

    def _checked_before(self, sections: Sections) -> dict[str, Any]:
        """The settings that are those of the last row. Rows then share them, too."""
        if self._last is None:
            return {}
        before, job = self._last
        names = [name for name in SETTINGS if sections.get(name) == before.get(name)]
        return {name: getattr(job, name) for name in names}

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
        self._is_workbook = table.form["format"] == "xlsx"
        self.names = [" ".join(filter(None, labels)) for labels in table.labels]
        self._width = table.form.get("named", len(self.names))
        self.roles = _roles(self.names, self.rows, self._defaults)
        if not self.rows:
            raise JobError("it has no positions; add a row for each under the header")

        def cells_of(wanted: Callable[[str], bool]) -> set[str]:
            columns = [index for role, index in self.roles.items() if wanted(role)]
            return {row[index] for row in self.rows for index in columns}

        either = cells_of(lambda role: _kind(role) == "number or date")
        days = set(filter(_is_a_day, either))
        numbers = cells_of(lambda role: _kind(role) == "number") | (either - days)
        self._number = numbers_in({x for x in numbers if x[:1] != "["}, options.decimal)
        self.totals = self._without_totals(table.rows)
        self.index = source.index.take(self._places) if isinstance(source, pd.DataFrame) else None
        self._shorts_are_negative = any(map(self._is_negative_short, self.rows))
        dates = cells_of(lambda role: _kind(role) == "date") - {""}
        self._date = dates_in(dates | days, options.date_order)

    def _without_totals(self, lines: Any) -> list[int]:
        """Returns their numbers in the file."""
        kinds = {index: _kind(role) for role, index in self.roles.items()}
        worded = [index for index, kind in kinds.items() if kind != "number"]
        counted = [index for index, kind in kinds.items() if kind == "number"]
        places = holdings.totals(list(self.rows), worded, counted, self._number_or_none)
        numbers = [int(lines[self._places[place]]) for place in places]
        for place in reversed(places):
            del self.rows[place], self._places[place]
        if not self.rows:
            raise JobError("it has only rows of totals; add a row for each position")
        return numbers

    def _number_or_none(self, cell: str) -> float | None:
        number = self._number_or_text(cell)
        return None if isinstance(number, str) else number

    def _is_negative_short(self, cells: Sequence[str]) -> bool:
        counts = [cells[self.roles[role]] for role in SHARES if role in self.roles]
        short = "side" in self.roles and cells[self.roles["side"]].lower() in holdings.SHORT
        return short and any((self._number_or_none(cell) or 0) < 0 for cell in counts)

    def _number_or_date(self, key: str, cell: str) -> Any:
        return (self._date if _is_a_day(cell) else self._number)(key, cell)

    def _parser(self, key: str) -> Callable[[str, str], Any]:
        parsers: dict[str, Callable[[str, str], Any]] = {
            "number": self._number,
            "date": self._date,
            "list": _listed,
            "number or date": self._number_or_date,
            "market.history": lambda _, cell: self._folder / os.path.expanduser(cell),
            "contract.right": lambda _, cell: RIGHTS.get(cell.lower(), cell),
        }
        if key in NUMBER_OR_LIST:
            return lambda key, cell: (_listed if cell[0] == "[" else self._number)(key, cell)
        return parsers.get(key) or parsers.get(_kind(key), lambda _, cell: cell)


def _kind(role: str) -> str:
    annotation = "float" if role in (*SHARES, "lot_size") else all_keys().get(role, "")
    if role in NUMBER_OR_LIST:
        return "number"
    if role == "contract.expiry_time":
        return "text"
    if "tuple[" in annotation or "dict[" in annotation:
        return "list"
    if role in ("contract.test_from", "contract.earliest_day"):
        return "number or date"
    if "datetime." in annotation:
        return "date"
    return "number" if any(word in annotation for word in ("float", "int,", "'int'")) else "text"


def _is_a_day(cell: str) -> bool:
    return len(re.findall(r"\d+|[^\W\d]{3,}", cell)) >= 3


def _listed(key: str, cell: str) -> Any:
    try:
        value = cell if cell[0] in "[{" else f"[{cell}]"
        return parse_toml(f"value = {value.replace(';', ',')}")["value"]
    except ValueError:
        raise JobError(
            f'{key} is "{cell[:60]}"; write it as in a job, such as [0.25, 0.5]'
        ) from None


def _idle_names(names: list[str], rows: Sequence[Sequence[str]], defaults: Sections) -> set[str]:
    """A book may well have a column "notional", "theta" or "dividends" for its own use."""

    def cells(key: str) -> set[str]:
        columns = [index for index, name in enumerate(names) if _role(name) == key]
        return {row[index].strip().lower() for row in rows for index in columns}

    def types(section: str) -> set[str]:
        return {
            str(defaults.get(section, {}).get("type")).strip().lower(),
            *cells(f"{section}.type"),
        }

    idle = set() if DAILY & types("contract") else set(daily_keys())
    unused, used = (
        {
            key
            for name in MODELS
            if (name in types("model")) == wanted
            for key in keys_of_model(name)
        }
        for wanted in (False, True)
    )
    lists = any("{" in cell for cell in cells("market.dividends"))
    return idle | (unused - used) | (set() if lists else {"dividends"})


def _roles(names: list[str], rows: Sequence[Sequence[str]], defaults: Sections) -> dict[str, int]:
    roles: dict[str, int] = {}
    idle = _idle_names(names, rows, defaults)
    bare = (key.partition(".")[2] for key in all_keys())
    known = [*all_keys(), *(key for key in bare if key not in idle), *SHARES]
    sections = {key.partition(".")[0] + "." for key in all_keys()}
    for index, name in enumerate(names):
        role, qualified = _role(name), spelled(name).startswith(tuple(sections))
        if spelled(name) in idle and role not in SHARES:
            continue
        cells = {row[index] for row in rows}
        if role != "id" and holdings.is_side(name, cells):
            if "side" in roles:
                continue
            role = "side"
        elif spelled(name) == "side" and {cell.lower() for cell in cells} - {""} <= RIGHTS.keys():
            role = (
                None
                if "contract.right" in map(_role, names) or not any(cells)
                else "contract.right"
            )
        if role in roles or (role in SHARES and roles.keys() & SHARES.keys()):
            other = names[next(roles[x] for x in (role, *SHARES) if x in roles)]
            raise JobError(f'the columns "{other}" and "{name}" give the same thing; rename one')
        if role:
            roles[role] = index
        elif close := get_close_matches(spelled(name), known, 1, 0 if qualified else 0.88):
            raise JobError(
                f'the column "{name}" is no key; did you mean {close[0]}? If not, rename it'
            )
    spellings = list(map(spelled, names))
    if not roles.keys() & SHARES.keys() and (lots := LOTS.intersection(spellings)):
        roles["contracts"] = spellings.index(max(lots))
    if "contracts" in roles and (sizes := LOT_SIZES.intersection(spellings)):
        roles["lot_size"] = spellings.index(min(sizes))
    if not any("." in role for role in roles):
        raise JobError(
            f"none of its columns ({', '.join(names)[:200]}) is a job's key; name them as "
            "strike or contract.strike, or give the header's row with --header"
        )
    return roles
