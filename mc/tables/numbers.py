"""Numbers with either decimal mark, thousands marks, currency signs and suffixes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mc.tables.options import option
from mc.tables.table import Column
from mc.validation.errors import JobError
from paths.portable import HostArray

MARKS = {"point": (".", ","), "comma": (",", ".")}  # the decimal one, and that of thousands
SUFFIXES = {
    "": 1,
    "%": 0.01,
    "k": 1e3,
    "rb": 1e3,
    "m": 1e6,
    "mn": 1e6,
    "jt": 1e6,
    "b": 1e9,
    "bn": 1e9,
    "t": 1e12,
}
MYRIADS = {"万萬만": 4, "亿億억": 8}  # powers of ten
CURRENCY = r"rp\.?|idr|usd|eur|us\$|r\$|[$€£¥₩₽₹]"
DECORATION = rf"^[='\"]+|\"$|{CURRENCY}|[,.]-$|^\+|[\s\x{{a0}}\x{{202f}}\x{{2009}}]"
GROUP_GAP = r"(\d)[\s\x{a0}\x{202f}\x{2009}'\x{2019}_](\d{3})"


class Readings(NamedTuple):
    """A column's distinct cells, under each decimal mark. A cell with no digit is NaN."""

    column: Column
    distinct: Any
    places: HostArray  # of each cell among them
    values: dict[str, HostArray]
    fits: dict[str, HostArray]

    @property
    def marks(self) -> list[str]:
        return [mark for mark in MARKS if self.fits[mark].all()]

    @property
    def is_open(self) -> bool:
        return len(self.marks) == 2 and not np.array_equal(
            self.values["point"], self.values["comma"], equal_nan=True
        )


def numbers(
    columns: Sequence[Column], others: Sequence[Column], given: str | None, notes: list[str]
) -> tuple[list[HostArray], str | None]:
    """The columns' values, and the decimal mark. The `others` may help to settle that."""
    plain = [_plain(column, given) for column in columns]
    read = {n: readings(column) for n, column in enumerate(columns) if plain[n] is None}
    proven = {each.marks[0] for each in read.values() if len(each.marks) == 1}
    if any(
        c.is_text and "." in "".join(c.sample()) for n, c in enumerate(columns) if n not in read
    ):
        proven.add("point")
    if not (given or proven) and (undecided := [each for each in read.values() if each.is_open]):
        proven = {_settled(undecided, others, notes)}
    mark = given or (proven.pop() if len(proven) == 1 else None)
    for n, each in read.items():
        own = mark or max(MARKS, key=lambda mark: each.fits[mark][each.places].sum())
        remedy = f"write a number with a decimal {own}, remove the row, or set {option('decimal')}"
        each.column.refuse(~each.fits[own][each.places], remedy)
        if each.is_open and not mark:
            raise _undecided(each)
        plain[n] = each.values[own][each.places]
    return [values for values in plain if values is not None], mark


def _plain(column: Column, given: str | None) -> HostArray | None:
    """The quick way, for typed cells and for text that can be read in only one way."""
    cells = column.cells
    if column.is_text:
        sample = " ".join(column.sample())
        proves_point = given != "comma" and re.search(r"\.(\d\d?|\d{4,})\b", sample)
        with suppress(pa.ArrowInvalid):
            if proves_point or sample.replace(" ", "").isdigit():
                cells = cells.cast(pa.float64() if proves_point else pa.int64())
    if pa.types.is_temporal(cells.type):
        column.refuse(np.ones(len(cells), bool), f"it must be a number; see {option('column')}")
    if cells.type == pa.string():
        return None
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def distinct(cells: Any) -> tuple[Any, HostArray]:
    """The distinct cells, and each cell's place among them."""
    coded = pc.dictionary_encode(cells, null_encoding="encode")
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    return coded.dictionary, coded.indices.to_numpy()


def readings(column: Column) -> Readings:
    cells, places = distinct(column.cells)
    cells = pc.utf8_lower(pc.utf8_normalize(cells, "NFKC"))  # as for full-width digits
    cells = pc.replace_substring(cells, "\N{MINUS SIGN}", "-")
    for word, power in MYRIADS.items():
        cells = pc.replace_substring_regex(cells, rf"(\d)\s?[{word}]$", rf"\1e{power}")
    split = np.array(pc.match_substring_regex(cells, r"\d\s+(\d\d?|\d{4,})\b"), bool)
    for _ in range(2):  # neighbouring groups share a digit
        cells = pc.replace_substring_regex(cells, GROUP_GAP, r"\1\2")
    cells = pc.replace_substring_regex(cells, DECORATION, "")
    wordless = ~np.array(pc.match_substring_regex(cells, r"^\PN*$|^#"), bool)
    body = pc.replace_substring_regex(cells, r"[a-z%]+$", "")
    suffix, kinds = distinct(pc.replace_substring_regex(cells, r"^.*[^a-z%]", ""))
    # Beside ribu and juta, M is miliar.
    scales = SUFFIXES | ({"m": 1e9} if {"rb", "jt"} & set(suffix.to_pylist()) else {})
    scale = np.array([scales.get(each, np.nan) for each in suffix.to_pylist()], float)[kinds]
    values, fits = {}, {}
    for name, (mark, group) in MARKS.items():
        whole = rf"(\d+|[1-9]\d?\d?(\{group}\d\d\d?)*\{group}\d\d\d)"
        form = rf"^-?({whole}(\{mark}\d*)?|\d*\{mark}\d+|(\d+\{mark}?\d*|\{mark}\d+)e[+-]?\d+)$"
        fit = np.array(pc.match_substring_regex(body, form), bool) & ~np.isnan(scale) & ~split
        digits = pc.replace_substring(pc.replace_substring(body, group, ""), mark, ".")
        values[name] = pc.if_else(fit, digits, "nan").cast(pa.float64()).to_numpy() * scale
        fits[name] = fit | ~wordless
    return Readings(column, body, places, values, fits)


def _settled(undecided: list[Readings], others: Sequence[Column], notes: list[str]) -> str:
    """Every mark in these columns has three digits after it."""
    samples = (other._replace(cells=other.cells[:1000]) for other in others if other.is_text)
    proven = {each.marks[0] for each in map(readings, samples) if len(each.marks) == 1}
    if len(proven) == 1:
        return proven.pop()
    for each in undecided:
        cells = " ".join(each.distinct[:10_000].to_pylist())
        # No program writes both 985 and 1.050 with a decimal point.
        if re.search(r"(^| )\d{3}( |$)", cells) and (zero := re.search(r"([.,])\d\d0", cells)):
            return "comma" if zero[1] == "." else "point"
    # Prices in thousands are round. Decimals end in any digit.
    last = [
        end
        for each in undecided
        for end in re.findall(r"\.\d\d(\d)", str(each.distinct[:1000].to_pylist()))
    ]
    if len(last) >= 20 and sum(digit in "05" for digit in last) < len(last) / 2:
        notes.append(
            f"Every point in {undecided[0].column.name} has three digits after it, and was taken "
            f'as decimal; if it marks thousands, set {option("decimal")} to "comma".'
        )
        return "point"
    raise _undecided(undecided[0])


def _undecided(each: Readings) -> JobError:
    differ = np.abs(each.values["point"] - each.values["comma"])[each.places] > 0
    point, comma = (each.values[mark][each.places[differ.argmax()]] for mark in MARKS)
    return each.column.error(
        differ,
        f"that is {point:.10g} or {comma:.10g}, and nothing in the file tells a decimal mark from "
        f'a thousands mark. Set {option("decimal")} to "point" or "comma"',
    )
