"""An XLSX workbook as a table: as it looks in a spreadsheet, which is not how it is stored."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from mc.tables.options import Reader, option
from mc.tables.table import HEAD_ROWS, Layout, Table, check_size, find_header, labels_of, text
from mc.validation.errors import JobError

MAX_CELLS = 8_000_000
Rows = dict[int, list[Any]]  # those that are not blank, by their number from 1


def from_workbook(data: bytes, layout: Layout, options: Reader) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
        sheet = _chosen(_opened(data, values=True).worksheets, layout, options)
        markup, rows = archive.read(_path_of(sheet.title, archive)), _filled_rows(sheet)
        if re.search(rb"<(\w+:)?f[ >/]", markup):
            _show_unworked_formulas(rows, sheet, data, _is_from_a_script(archive))
    head = _head(rows)
    header = find_header(head, layout, options.header)
    body = {number: row for number, row in rows.items() if number > header.stop}
    width = max(map(len, rows.values()))
    check_size(len(body), width)
    for row in body.values():
        row += [None] * (width - len(row))
    _fill_merged(body, markup, across=not layout.numeric)
    columns = [[row[n] for row in body.values()] for n in range(width)]
    return Table(
        labels=labels_of(head[header.start : header.stop], width),
        cells=[pa.array(list(map(text, column)), pa.string()) for column in columns],
        rows=np.array(list(body), int),
        form={"format": "xlsx", "sheet": sheet.title, "header": header.start + 1 if header else 0},
        title=" ".join([sheet.title, *(cell for row in head[: header.start] for cell in row)]),
        originals=None if layout.numeric else columns,
    )


def _opened(data: bytes, values: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _chosen(sheets: list[Any], layout: Layout, options: Reader) -> Any:
    def score(sheet: Any) -> int:
        head = _head(_filled_rows(sheet, HEAD_ROWS))
        names = max((sum(map(layout.is_name, row)) + any(row) for row in head), default=0)
        return int(min(names, 3) - (sheet.sheet_state != "visible"))

    if options.sheet is None:
        scores = list(map(score, sheets))
        chosen = [sheet for sheet, each in zip(sheets, scores, strict=True) if each == max(scores)]
        chosen = chosen if max(scores) else chosen[:1]
    else:
        wanted = str(options.sheet).lower()
        chosen = [sheet for sheet in sheets if sheet.title.lower() == wanted]
        chosen = chosen or [sheet for n, sheet in enumerate(sheets, 1) if str(n) == wanted]
    if len(chosen) != 1:
        titles = ", ".join(sheet.title for sheet in chosen or sheets)
        raise JobError(f"choose one of its sheets ({titles}) with {option('sheet')}")
    return chosen[0]


def _filled_rows(sheet: Any, most: int | None = None) -> Rows:
    """Cells that have only a style are left out, and count toward no limit."""
    sheet.reset_dimensions()  # some programs state a wrong size
    rows, count = {}, 0
    for number, cells in enumerate(sheet.iter_rows(values_only=True, max_row=most), 1):
        if filled := len(cells) - cells.count(None):
            places = (place for place, cell in enumerate(cells, 1) if cell is not None)
            width = next(place for seen, place in enumerate(places, 1) if seen == filled)
            rows[number] = list(cells[:width])
            if (count := count + width + 1) > MAX_CELLS:
                raise JobError(
                    f"it is past a workbook's limit of {MAX_CELLS:,} cells; save it as CSV"
                )
    return rows


def _head(rows: Rows) -> list[list[str]]:
    last = min(max(rows, default=0), HEAD_ROWS)
    return [list(map(text, rows.get(number, ()))) for number in range(1, last + 1)]


def _path_of(title: str, archive: zipfile.ZipFile) -> str:
    def elements(path: str, tag: str) -> Iterator[dict[str, str]]:
        for element in ElementTree.fromstring(archive.read(path)).iterfind(f".//{{*}}{tag}"):
            yield {key.rpartition("}")[2]: value for key, value in element.items()}

    link = next(x["id"] for x in elements("xl/workbook.xml", "sheet") if x["name"] == title)
    links = elements("xl/_rels/workbook.xml.rels", "Relationship")
    target = next(each["Target"] for each in links if each["Id"] == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _is_from_a_script(archive: zipfile.ZipFile) -> bool:
    """Such a file asks the spreadsheet to work out every formula when it is opened."""
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))


def _show_unworked_formulas(rows: Rows, sheet: Any, data: bytes, scripted: bool) -> None:
    """A formula with no value takes its cell as text, so that it passes for neither blank nor 0."""
    raw = _opened(data, values=False)[sheet.title]
    raw.reset_dimensions()
    formulas = [
        (formula, value)
        for pair in zip(raw.iter_rows(), sheet.iter_rows(), strict=True)
        for formula, value in zip(*pair, strict=True)
        if formula.data_type == "f"
    ]
    # Some scripts store a 0 for every formula.
    zeros_are_void = scripted and not any(value.value for _, value in formulas)
    for formula, value in formulas:
        gives_empty_text = value.value is None and value.data_type in ("str", "s")
        if not gives_empty_text and (value.value is None or zeros_are_void):
            row = rows.setdefault(formula.row, [])
            row += [None] * (formula.column - len(row))
            row[formula.column - 1] = str(getattr(formula.value, "text", formula.value) or "=")
    for number in sorted(rows):
        rows[number] = rows.pop(number)


def _fill_merged(body: Rows, markup: bytes, across: bool) -> None:
    """A merged cell's value is stored in its first cell alone."""
    from openpyxl.utils import range_boundaries

    numbers = np.array(list(body), int)
    for span in re.findall(rb'<(?:\w+:)?mergeCell [^>]*ref="([A-Z]+\d+:[A-Z]+\d+)"', markup):
        left, top, right, bottom = range_boundaries(span.decode())
        if top in body and left <= len(body[top]):
            value, last = body[top][left - 1], min(right if across else left, len(body[top]))
            for number in numbers[slice(*np.searchsorted(numbers, [top, bottom + 1]))].tolist():
                body[number][left - 1 : last] = [value] * (last - left + 1)
