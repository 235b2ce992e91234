"""Text with a separator between its cells: CSV, TSV, or columns set apart by spaces."""

import csv
import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from mc.tables.options import Reader, option
from mc.tables.quotes import head_records, refuse_stray_quotes
from mc.tables.table import HEAD_ROWS, Layout, Table, check_size, find_header, labels_of
from mc.validation.errors import JobError

MAX_RAGGED = 200_000  # rows that must be mended one by one


def read_delimited(data: bytes, layout: Layout, options: Reader) -> Table:
    """`data` is UTF-8 with no byte-order mark."""
    if b"\n" not in data[: 2**20]:
        data = data.replace(b"\r", b"\n")
    if layout.numeric and b"#" in data:
        data = re.sub(rb"(?m)^#(?![\w/!]*[,;\t]).*", b"", data)
    head = head_records(data, HEAD_ROWS)
    separator = options.separator or _separator(
        [line.decode(errors="ignore") for line in head], layout
    )
    if separator == " " and any(run in data for run in (b"  ", b"\t", b"\n ", b" \n", b" \r")):
        data = b"\n".join(b" ".join(line.split()) for line in io.BytesIO(data))
        head = head_records(data, HEAD_ROWS)
    rows = [_split(line.decode(errors="ignore"), separator) for line in head]
    header = find_header(rows, layout, options.header)
    body = [row for row in rows[header.stop :] if any(row)]
    width = _usual([len(row) for row in body]) if body else len(rows[header.start])
    names = [_aligned(row, body, width, separator) for row in rows[header.start : header.stop]]
    named = max(map(len, names), default=width)
    check_size(breaks := data.count(b"\n"), max(width, named))
    skip = sum(map(len, head[: header.stop]))
    first = data.count(b"\n", 0, skip) + 1
    try:
        cells, lines = _parse(data, skip, separator, width, named, first, layout.numeric)
    except JobError:
        refuse_stray_quotes(data, skip, separator, width)  # the likelier cause
        raise
    last_line = data[data.rfind(b"\n", 0, len(data) - 2) + 1 :]
    spanned = len(lines) and lines[-1] < breaks + (not data.endswith(b"\n"))
    if spanned or last_line.count(b'"') % 2:
        refuse_stray_quotes(data, skip, separator, width)
        lines = lines + _lines_inside_earlier_cells(cells)
    form = {"format": "text", "separator": separator, "header": header.start + 1 if header else 0}
    title = " ".join(cell for row in rows[: header.start] for cell in row)
    table = Table(labels_of(names, len(cells)), cells, lines, form, title)
    if not layout.numeric:  # there a row that is too long spoils only itself
        form["named"] = named
    elif named < width:  # a separator at each row's end is harmless, but a cell there is not
        for extra in map(table.column, range(named, width)):
            filled = pa.compute.not_equal(pa.compute.utf8_trim_whitespace(extra.cells), "")
            extra.refuse(filled, _too_many(named))
    return table


def _lines_inside_earlier_cells(columns: list[Any]) -> Any:
    inside = sum(np.asarray(pa.compute.count_substring(cells, "\n")) for cells in columns)
    return np.cumsum(inside) - inside


def _too_many(width: int) -> str:
    return (
        f"that is past the {width} columns of the header. Quote a cell that holds the separator, "
        f"or set {option('separator')}"
    )


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\r\n")], delimiter=separator), [])
    except csv.Error:
        return [line]


def _usual(counts: list[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count))


def _separator(lines: list[str], layout: Layout) -> str:
    """The first that splits a header as it does the data, or else the data alone."""
    lines = [line for line in lines if line.strip()] or [""]
    rows = {mark: [_split(line, mark) for line in lines] for mark in "\t;|,"}
    rows[" "] = [_split(" ".join(line.split()), " ") for line in lines]
    data = [n for n, line in enumerate(lines) if re.search(r"\d", line)] or [0]
    widths = {mark: _usual([len(split[n]) for n in data]) for mark, split in rows.items()}
    for mark, split in rows.items():
        if widths[mark] > 1 and any(map(layout.is_header, split[:20])):
            return mark
    for mark in "\t;|":
        if widths[mark] > 1:
            return mark
    # A comma may also be a mark in a number, or sit in a date.
    word = r"[^,]*|.* .*|\d{1,3}(,\d{3})+(\.\d+)?|[\d.]+,\d+\w?"
    spaced = all(re.fullmatch(word, cell) for cell in rows[" "][data[len(data) // 2]])
    return " " if spaced and widths[" "] > 1 else ","


def _aligned(names: list[str], body: list[list[str]], width: int, separator: str) -> list[str]:
    """Mend a header that lacks R's row names, or whose words the spaces split otherwise."""
    if separator == " " and len(names) > width:
        joined = re.sub(
            r"(?i)\b(adj|trade|last|open|close) (?=close|date|time|price)", r"\1_", " ".join(names)
        )
        names = joined.split(" ")
    if len(names) != width - 1 or not body or len(body[0]) != width:
        return names
    clocks = [n for n, cell in enumerate(body[0]) if re.match(r"\d\d?:\d\d", cell)]
    if separator == " " and clocks:
        return [*names[: clocks[0] - 1], "date", "time", *names[clocks[0] :]]
    return ["", *names] if [row[0] for row in body[:2]] == ["1", "2"] else names


def _parse(
    data: bytes, skip: int, separator: str, width: int, named: int, first: int, strict: bool
) -> tuple[list[Any], Any]:
    """Arrow takes the rows of the usual width. The others are padded, and put back in place."""
    ragged: dict[int, list[str]] = {}

    def mend(row: Any) -> str:
        ragged[first - 1 + row.number] = _split(row.text, separator)
        return "skip" if len(ragged) <= MAX_RAGGED else "error"

    def read(handler: Any) -> Any:
        names = list(map(str, range(width)))
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(skip) if len(data) > skip else b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=not handler, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=data.find(b'"', skip) >= 0,
                ignore_empty_lines=False,
                invalid_row_handler=handler,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns

    try:
        columns = read(None)
    except pa.ArrowInvalid:
        try:
            columns = read(mend)
        except pa.ArrowInvalid:
            where = f"line {min(ragged):,} and many more differ" if ragged else "a line differs"
            raise JobError(
                f"{where} from the usual {width} cells; look for a stray quote, or set "
                f"{option('separator')}"
            ) from None
    count = len(columns[0])
    columns += [pa.chunked_array([pa.repeat("", count)])] * (named - width)
    lines = np.arange(first, first + count + len(ragged), dtype=np.int32)
    if not ragged:
        return columns, lines
    if not strict:
        check_size(len(lines), longest := max(map(len, ragged.values())))
        columns += [pa.chunked_array([pa.repeat("", count)])] * (longest - len(columns))
    for line, row in ragged.items():
        if any(cell.strip() for cell in row[len(columns) :]) and re.search(r"\d", "".join(row)):
            raise JobError(f"line {line:,} has {len(row)} cells; {_too_many(len(columns))}")
    order = np.argsort(np.r_[np.setdiff1d(lines, list(ragged), True), list(ragged)], kind="stable")
    mended = (pa.array(cells) for cells in labels_of(list(ragged.values()), len(columns)))
    pairs = zip(columns, mended, strict=True)
    return [pa.chunked_array([*old.chunks, new]).take(order) for old, new in pairs], lines
