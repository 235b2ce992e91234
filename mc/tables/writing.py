"""Output files: whole or not at all, and with users' text kept as text."""

import csv
import io
import math
import os
import re
import secrets
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mc.validation.errors import JobError
from mc.validation.text import escaped

TABLES, PICTURES = (".csv", ".xlsx"), (".png", ".svg", ".pdf")
LONGEST_CELL, CUT_MARK = 32_767, " [cut: a workbook's cell holds no more]"
NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[+-](?![\d.,\s]*(e[+-]?\d+)?%?$)", re.IGNORECASE)


def output_path(
    path: str | os.PathLike[str], kinds: Collection[str], inputs: Iterable[Any] = ()
) -> Path:
    """Checked before the work that it is for."""
    path = Path(path)
    if path.suffix.lower() not in kinds:
        raise JobError(f"{path}: name the output with one of the endings {', '.join(kinds)}")
    try:
        with suppress(FileNotFoundError):
            path.lstat()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise JobError(f"{path}: cannot write there ({cause}); choose another name") from None
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise JobError(f"{path}: cannot write there; choose a file in a folder that exists")
    for source in inputs:
        if isinstance(source, Path) and _same_file(path, source):
            raise JobError(f"{path} is an input, and would be overwritten; choose another name")
    return path


def _same_file(path: Path, other: Path) -> bool:
    return os.path.exists(path) and os.path.exists(other) and path.samefile(other)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden file that takes the path's place once it is written."""
    draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}")
    try:
        yield draft
        os.replace(draft, path)
    except OSError as error:
        raise JobError(
            f"{path}: cannot write it ({error.strerror}); make room on the disk, close it in "
            "other programs, or choose another name"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def write_table(table: pd.DataFrame, path: Path) -> list[str]:
    """Returns notes on what the format could not hold."""
    rows = (
        [None if pd.isna(cell) is True else cell for cell in row]
        for part in ([tuple(table.columns)], table.itertuples(index=False, name=None))
        for row in part
    )
    with whole_file(path) as draft:
        if is_workbook(path):
            return _write_workbook(rows, draft)
        _write_csv(rows, draft)
    return []


def _write_csv(rows: Iterable[list[Any]], path: Path) -> None:
    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell

    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerows(map(safe, row) for row in rows)


def _write_workbook(rows: Iterable[list[Any]], path: Path) -> list[str]:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    book, cut_rows = Workbook(write_only=True), []
    sheet = book.create_sheet("Prices")

    def cell_of(value: Any, row: int) -> Any:
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        if _has_a_type_in_a_workbook(value):
            return value
        text = NOT_IN_XML.sub(escaped, str(value))
        if len(units := text.encode("utf-16-le")) > 2 * LONGEST_CELL:  # as Excel counts
            kept = units[: 2 * (LONGEST_CELL - len(CUT_MARK))]
            text = kept.decode("utf-16-le", "ignore") + CUT_MARK
            cut_rows.append(row)
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"  # never a formula
        return cell

    for number, row in enumerate(rows, 1):
        sheet.append([cell_of(value, number) for value in row])
    book.save(packed := io.BytesIO())
    path.write_bytes(packed.getvalue())
    if not cut_rows:
        return []
    return [
        f"A workbook's cell holds {LONGEST_CELL:,} characters, so text was cut in "
        f"{len(cut_rows):,} of them, first in row {cut_rows[0]:,}. A .csv keeps it whole."
    ]


def _has_a_type_in_a_workbook(value: Any) -> bool:
    if isinstance(value, date | time):
        return getattr(value, "tzinfo", None) is None and getattr(value, "year", 1900) >= 1900
    if isinstance(value, int):
        return abs(value) < 10**15  # it keeps 15 digits
    return value is None or (isinstance(value, float) and math.isfinite(value))
