"""JSON and JSON Lines as a table, in the shapes that vendors and pandas write."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from mc.tables.table import Table, check_size, text
from mc.validation.errors import JobError

MAX_MEGABYTES, MAX_DEPTH = 100, 8
Label = tuple[str, ...]
Columns = dict[Label, list[Any]]


def is_json(data: bytes) -> bool:
    """A header such as [Date],[Close] is not."""
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[\[\]{"\d])', data[:1000]))


def from_json(data: bytes) -> Table:
    if len(data) > MAX_MEGABYTES * 2**20:
        raise JobError(f"it is past JSON's limit of {MAX_MEGABYTES} MB; save it as CSV or Parquet")
    values = _values(data.decode())
    whole = values[0] if len(values) == 1 else values
    tables = sorted(_tables(whole, 0), key=_cell_count, reverse=True) or list(_tables([whole], 0))
    if not tables:
        raise JobError("it holds no list of rows; give an object for each row, in a list")
    columns = tables[0]
    count = len(next(iter(columns.values())))
    headed = not all(label[0].startswith("\0") for label in columns)
    labels = [tuple(map(text, label)) if headed else () for label in columns]
    cells, rows = list(map(_cells, columns.values())), np.arange(count) + 1
    return Table(labels, cells, rows, {"format": "json"}, title=data[:2000].decode(errors="ignore"))


def _values(content: str) -> list[Any]:
    """One, or one on each line."""
    decoder, space, values, place = json.JSONDecoder(), re.compile(r"[\s,]*"), [], 0
    try:
        while (gap := space.match(content, place)) and gap.end() < len(content):
            value, place = decoder.raw_decode(content, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        raise JobError(
            f"line {error.lineno:,}: it is not valid JSON ({error.msg}); export it again"
        ) from None
    except (RecursionError, ValueError):
        raise JobError("its lists are nested too deep, or a number is too long") from None
    return values


def _cell_count(columns: Columns) -> int:
    return sum(map(len, columns.values()))


def _is_plain(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, kind) for x in value)


def _tables(value: Any, depth: int) -> Iterator[Columns]:
    """Every table inside this value."""
    if depth > MAX_DEPTH or _is_plain(value) or not value:
        return
    if _is_list_of(value, list):
        yield from _from_rows(value, None)
    elif _is_list_of(value, dict):
        yield from _from_records(value)
        if len(value) == 1:  # a wrapper
            yield from _tables(value[0], depth + 1)
    elif isinstance(value, dict):
        yield from _from_object(value)
        for inner in value.values():
            if not _are_records_by_key(value):
                yield from _tables(inner, depth + 1)


def _from_object(value: dict[str, Any]) -> Iterator[Columns]:
    inner = list(value.values())
    names = next((value[x] for x in ("columns", "column_names", "fields") if x in value), None)
    rows = value.get("data", value.get("items", []))
    if isinstance(names, list) and _is_list_of(rows, list):
        index = value.get("index")
        named = isinstance(index, list) and len(index) == len(rows)
        for columns in _from_rows(rows, names):
            yield ({("",): index} if named else {}) | columns  # type: ignore[misc]
    elif _are_records_by_key(value):
        by_rows = all(re.match(r"\d", key) for key in value)
        keys = list(value) if by_rows else list(dict.fromkeys(key for x in inner for key in x))
        check_size(len(keys), len(inner[0]) if by_rows else len(inner))
        if by_rows:
            yield from ({("",): keys} | columns for columns in _from_records(inner))
        else:
            yield {("",): keys} | {(name,): list(map(x.get, keys)) for name, x in value.items()}
    elif all(_is_list_of(each, dict) for each in inner) and all(x == x.upper() for x in value):
        yield from _from_records([row | {"ticker": key} for key in value for row in value[key]])
    elif lists := dict(_lists_in(value, 0)):
        longest = max(map(len, lists.values()))
        yield {label: each for label, each in lists.items() if len(each) == longest}


def _are_records_by_key(value: dict[str, Any]) -> bool:
    """As dates that each have a bar, or columns that each have a value for every date."""
    return len(value) > 1 and all(
        isinstance(each, dict) and each and all(map(_is_plain, each.values()))
        for each in value.values()
    )


def _lists_in(value: dict[str, Any], depth: int) -> Iterator[tuple[Label, list[Any]]]:
    for key, each in value.items():
        if _is_list_of(each, dict) and len(each) == 1:
            each = each[0]
        if isinstance(each, dict) and depth < 2:
            yield from _lists_in(each, depth + 1)
        elif isinstance(each, list) and each and all(map(_is_plain, each)):
            yield (key,), each


def _from_rows(rows: list[list[Any]], names: list[Any] | None) -> Iterator[Columns]:
    check_size(len(rows), width := max(map(len, rows)))
    if names is None and all(isinstance(x, str) and not re.search(r"\d", x) for x in rows[0]):
        names, rows = rows[0], rows[1:]
    if width and rows:
        given = [name if isinstance(name, list) else [name] for name in names or ()]
        # A column with no name gets a stand-in that no name can equal.
        labels = [tuple(map(str, name)) for name in given[:width]]
        labels += [(f"\0{n}",) for n in range(len(labels), width)]
        yield {
            label: [row[n] if n < len(row) else None for row in rows]
            for n, label in enumerate(labels)
        }


def _from_records(records: list[dict[str, Any]]) -> Iterator[Columns]:
    """An object inside a record gives further columns."""
    keys = dict.fromkeys(key for record in records for key in record)
    check_size(len(records), len(keys))
    columns: Columns = {}
    for key in keys:
        cells = [record.get(key) for record in records]
        parts = dict.fromkeys(part for cell in cells if isinstance(cell, dict) for part in cell)
        check_size(len(records), len(columns) + len(parts))
        for part in parts:
            columns[key, part] = [x.get(part) if isinstance(x, dict) else None for x in cells]
        if not parts:
            columns[key,] = cells
    if columns := {label: x for label, x in columns.items() if all(map(_is_plain, x))}:
        yield columns


def _cells(values: list[Any]) -> Any:
    if {type(value) for value in values} <= {int, float, type(None)}:
        try:
            if (cells := pa.array(values)).type != pa.null():
                return cells
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([text(value).encode(errors="replace") for value in values], pa.string())
