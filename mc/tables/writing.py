"""Output files: whole or not at all, and with users' text kept as text."""

import csv
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from mc.errors import JobError

TABLES, PICTURES = (".csv", ".xlsx"), (".png", ".svg", ".pdf")
NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")
FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[+-](?![\d.,\s]*(e[+-]?\d+)?%?$)", re.IGNORECASE)


def output_path(
    path: str | os.PathLike[str], kinds: Collection[str], inputs: Iterable[Any] = ()
) -> Path:
    """Checked before the work that it is for."""
    path = Path(path)
    if path.suffix.lower() not in kinds:
        raise JobError(f"{path}: name the output with one of the endings {', '.join(kinds)}")
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise JobError(f"{path}: cannot write there; choose a file in a folder that exists")
    for source in inputs:
        if isinstance(source, Path) and path.exists() and source.exists() and path.samefile(source):
            raise JobError(f"{path} is an input, and would be overwritten; choose another name")
    return path


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden file that takes the path's place once it is written."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        os.replace(draft, path)
    except OSError as error:
        raise JobError(
            f"{path}: cannot write it ({error.strerror}); close it in other programs, or choose "
            "another name"
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def write_table(table: pd.DataFrame, path: Path) -> None:
    rows = (
        [None if pd.isna(cell) is True else cell for cell in row]
        for part in ([tuple(table.columns)], table.itertuples(index=False, name=None))
        for row in part
    )
    with whole_file(path) as draft:
        (_write_workbook if path.suffix.lower() == ".xlsx" else _write_csv)(rows, draft)


def _write_csv(rows: Iterable[list[Any]], path: Path) -> None:
    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell

    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(safe, row) for row in rows)


def _write_workbook(rows: Iterable[list[Any]], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Prices")

    def safe(value: Any) -> Any:
        if value is None or isinstance(value, int | float):
            return value
        if NUMBER.fullmatch(value := str(value)):
            return float(value) if "." in value else int(value)
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda x: ascii(x[0])[1:-1], value))
        cell.data_type = "s"
        return cell

    for row in rows:
        sheet.append(list(map(safe, row)))
    book.save(path)
