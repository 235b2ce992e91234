"""Dates as text, in any order, in digits or with the names of months."""

import re
import unicodedata
from contextlib import suppress
from datetime import date

import numpy as np

from mc.tables.options import option
from mc.tables.table import Column
from paths.portable import HostArray

ORDERS = "dmy", "mdy", "ymd"
NAMES = (  # English, Indonesian, Spanish, Portuguese, German and French
    "jan ene|feb peb fev|mar mrz|apr abr avr|may mei mai|jun juin|jul juil|aug agu agt ags ago aou|"
    "sep set|oct okt out|nov nop|dec des dic dez"
)
MONTHS = {name: n for n, names in enumerate(NAMES.split("|"), 1) for name in names.split()}
WEEKDAY = r"\b(mon|tue|wed|thu|fri|sat|sun|sen|sel|rab|kam|jum|sab|min)[a-z']*|(?<=\d)(st|nd|rd|th)"


def days(
    column: Column, cells: list[str], places: HostArray, given: str | None
) -> tuple[HostArray, str]:
    """Days since 1970 for distinct cells, and the order that they are in. -1 marks a blank."""
    found = {}
    for order in [given] if given else ORDERS:
        read = (_day(cell, order, bool(given)) if cell else date(1969, 12, 31) for cell in cells)
        found[order] = np.array(list(read), "M8[D]")
    best = max(found, key=lambda order: (~np.isnat(found[order]))[places].sum())
    shown = {"dmy": "27/01/2026", "mdy": "01/27/2026"}.get(best if given else "", "2026-01-27")
    remedy = f"write every date in one form, such as {shown}, or set {option('date_order')}"
    column.refuse(np.isnat(found[best])[places], remedy)
    found = {order: each.astype(int) for order, each in found.items() if not np.isnat(each).any()}
    if "ymd" in found and len(found) > 1:  # read as years, days would span decades
        spans = {order: np.ptp(each) + 30 for order, each in found.items()}
        others = min(span for order, span in spans.items() if order != "ymd")
        if max(others, spans["ymd"]) > 5 * min(others, spans["ymd"]):
            found = {
                o: each for o, each in found.items() if (o == "ymd") == (spans["ymd"] < others)
            }
    (order, first), *rest = found.items()
    for other, second in rest:
        if (differ := (first != second)[places]).any():
            one, two = (
                np.datetime64(int(x[places[differ.argmax()]]), "D") for x in (first, second)
            )
            raise column.error(
                differ,
                f"that is {one} or {two}, and no date in the file tells whether the day or the "
                f'month comes first. Set {option("date_order")} to "{order}" or "{other}"',
            )
    return first, "ymd" if "ymd" in found else order


def _day(cell: str, order: str, insists: bool) -> date | None:
    """A year of four digits in front, or a named month, overrules the order."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", cell.lower()))
    cell = re.sub(WEEKDAY + r"|\bde\b", "", plain)
    parts = re.findall(r"[a-z]+|[0-9]+", cell)
    if len(parts) == 1 and parts[0].isdigit():
        digits = parts[0].zfill(len(parts[0]) + len(parts[0]) % 2)
        if len(digits) == 8 and (found := _checked(digits[:4], digits[4:6], digits[6:])):
            return found
        parts = [digits[:2], digits[2:4], digits[4:]]
    if len(parts) != 3:
        return None
    if names := [part for part in parts if not part.isdigit()]:
        month = MONTHS.get(names[0][:4]) or MONTHS.get(names[0][:3])
        if len(names) > 1 or not month:
            return None
        day, year = (part for part in parts if part.isdigit())
        day, year = (year, day) if len(day) == 4 else (day, year)
        return _checked(year, str(month), day)
    if len(parts[0]) == 4:
        return _checked(*parts)
    if order == "ymd" and not insists and re.search("[/.]", cell):
        return None
    return _checked(*(parts[order.index(part)] for part in "ymd"))


def _checked(year: str, month: str, day: str) -> date | None:
    if len(year) in (2, 4) and len(month + day) <= 4:
        full = int(year) + (len(year) == 2) * (1900 if int(year) >= 70 else 2000)
        with suppress(ValueError):
            return date(full, int(month), int(day)) if 1900 <= full <= 2200 else None
    return None
