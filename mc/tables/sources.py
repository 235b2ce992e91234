"""A file of any format, packed or not, or a DataFrame, as a table."""

import io
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mc.errors import JobError
from mc.files import as_utf8, read_bytes
from mc.market.options import Reader, option
from mc.tables.delimited import read_delimited
from mc.tables.table import HEAD_ROWS, Layout, Table, check_size, find_header, labels_of, text

MAX_MEGABYTES = 800  # unpacked
MAX_WORKBOOK_MEGABYTES, MAX_WORKBOOK_CELLS = 200, 8_000_000


def read_table(source: Any, layout: Layout, options: Reader) -> Table:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "DataFrame")
    if not isinstance(source, Path):
        raise JobError(f"give a file's path or a DataFrame, not a {type(source).__name__}")
    data = read_bytes(source, MAX_MEGABYTES)
    try:
        if data.startswith(b"PK\3\4"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if any(name.startswith("xl/") for name in archive.namelist()):
                _check_unpacked(archive, MAX_WORKBOOK_MEGABYTES)
                return _from_workbook(data, layout, options)
            data = _only_member(archive)
        if data.startswith(b"PAR1"):
            return _from_parquet(data)
    except JobError:
        raise
    except Exception as error:  # these libraries raise all kinds on a damaged file
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise JobError(f"the file is damaged ({cause}); export it again") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise JobError("it is an old .xls workbook, or has a password; save it as XLSX or CSV")
    data, encoding = as_utf8(data, options.encoding)
    table = read_delimited(data, layout, options)
    return replace(table, form=table.form | {"encoding": encoding})


def _check_unpacked(archive: zipfile.ZipFile, megabytes: int) -> None:
    if sum(member.file_size for member in archive.infolist()) > megabytes * 2**20:
        raise JobError(f"unpacked, it is past the limit of {megabytes} MB; split the file")


def _only_member(archive: zipfile.ZipFile) -> bytes:
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise JobError(f"this archive of {len(names)} files is no workbook; save as XLSX or CSV")
    _check_unpacked(archive, MAX_MEGABYTES)
    with archive.open(names[0]) as member:
        return member.read(archive.getinfo(names[0]).file_size)


def _from_workbook(data: bytes, layout: Layout, options: Reader) -> Table:
    import openpyxl

    def rows_of(sheet: Any, most: int | None = None, as_cell: Any = text) -> list[list[Any]]:
        sheet.reset_dimensions()  # some programs state a wrong size
        rows, count = [], 0
        for row in sheet.iter_rows(values_only=True, max_row=most):
            if (count := count + len(row) + 1) > MAX_WORKBOOK_CELLS:
                raise JobError(
                    f"it is past a workbook's limit of {MAX_WORKBOOK_CELLS:,} cells; save it as CSV"
                )
            rows.append(list(map(as_cell, row)))
        return rows

    def score(sheet: Any) -> int:
        head = rows_of(sheet, HEAD_ROWS)
        return min(max((sum(map(layout.is_name, row)) + any(row) for row in head), default=0), 3)

    with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        if options.sheet is None:
            scores = [score(sheet) - (sheet.sheet_state != "visible") for sheet in sheets]
            chosen = [
                sheet for sheet, each in zip(sheets, scores, strict=True) if each == max(scores)
            ]
            chosen = chosen if max(scores) else chosen[:1]
        else:
            wanted = str(options.sheet).lower()
            chosen = [s for s in sheets if s.title.lower() == wanted] or [
                s for n, s in enumerate(sheets, 1) if str(n) == wanted
            ]
        if len(chosen) != 1:
            titles = ", ".join(sheet.title for sheet in chosen or sheets)
            raise JobError(f"choose one of its sheets ({titles}) with {option('sheet')}")
        rows, typed = rows_of(chosen[0]), []
        if not layout.numeric:  # a formula that no program has worked out must not pass for blank
            typed = rows_of(chosen[0], as_cell=lambda value: value)
            raw = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[chosen[0].title]
            formulas = rows_of(raw)
            rows = [
                [a or b for a, b in zip(*pair, strict=True)]
                for pair in zip(rows, formulas, strict=True)
            ]
    header = find_header(rows[:HEAD_ROWS], layout, options.header)
    check_size(len(rows), width := max(map(len, rows)))
    cells = [pa.array(column, pa.string()) for column in labels_of(rows[header.stop :], width)]
    form = {"format": "xlsx", "sheet": chosen[0].title, "header": header.start + 1 if header else 0}
    numbers = np.arange(header.stop, len(rows)) + 1
    originals = [
        [row[n] if n < len(row) else None for row in typed[header.stop :]] for n in range(width)
    ]
    labels = labels_of(rows[header.start : header.stop], width)
    return Table(labels, cells, numbers, form, originals if typed else None)


def _from_parquet(data: bytes) -> Table:
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(pa.BufferReader(data))
    check_size(about.num_rows, about.num_columns)
    # Text stays in its dictionary, or one long cell repeated could fill the memory.
    columns = (about.schema.column(n) for n in range(about.num_columns))
    words = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
    size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
    if size <= MAX_MEGABYTES * 2**20:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=words).read()
        size = sum(_decoded_size(chunk) for column in table.columns for chunk in column.chunks)
    if size > MAX_MEGABYTES * 2**20:
        raise JobError(f"unpacked, it is past the limit of {MAX_MEGABYTES} MB; split the file")
    labels: list[tuple[str, ...]] = [
        ("" if name.startswith("__index") else name,) for name in table.column_names
    ]
    cells = list(map(_plain, table.columns))
    return Table(labels, cells, np.arange(table.num_rows) + 1, {"format": "parquet"})


def _decoded_size(chunk: Any) -> int:
    if not pa.types.is_dictionary(chunk.type) or chunk.type.value_type not in (
        pa.string(),
        pa.binary(),
    ):
        return int(chunk.nbytes)
    return int(
        pa.compute.sum(pa.compute.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
    )


def _from_frame(frame: pd.DataFrame, kind: str) -> Table:
    def arrow(values: Any) -> Any:
        try:
            # Arrow would give a mix of offsets, or of dates and times, the first cell's type.
            if values.dtype != object:
                return _plain(pa.array(values, from_pandas=True))
        except pa.ArrowException:
            pass
        return pa.array(
            ["" if pd.isna(cell) is True else text(cell) for cell in values], pa.string()
        )

    check_size(*frame.shape)
    names: list[Any] = list(frame.columns)
    columns: list[Any] = [frame.iloc[:, n] for n in range(frame.shape[1])]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        levels = range(frame.index.nlevels)
        names, columns = (
            [*frame.index.names, *names],
            [*map(frame.index.get_level_values, levels), *columns],
        )
    numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    labels = [
        () if numbered else tuple(map(text, n if isinstance(n, tuple) else [n])) for n in names
    ]
    rows = np.arange(len(frame)) + 1
    return Table(labels, list(map(arrow, columns)), rows, {"format": kind}, columns)


def _plain(cells: Any) -> Any:
    """Numbers and times keep their types, and all else becomes text."""
    types = pa.types
    if types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if types.is_decimal(cells.type) or types.is_floating(cells.type):
        return cells.cast(pa.float64())
    if types.is_integer(cells.type) or (
        types.is_temporal(cells.type) and not types.is_interval(cells.type)
    ):
        return cells
    try:
        return cells.cast(pa.string()).fill_null("")
    except pa.ArrowException:
        return pa.array(list(map(text, cells.to_pylist())), pa.string())
