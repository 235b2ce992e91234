"""The dividends that a market file lists. The fall on an ex-date is no volatility."""

import re
from datetime import date

import numpy as np

from mc.market import stamps
from mc.market.names import words
from mc.market.rows import MOST_DAILY_ROWS, Rows
from mc.market.tape import Tape
from mc.tables.numbers import numbers
from mc.tables.times import DAY
from mc.validation.errors import JobError
from paths.portable import HostArray

NAMES = {
    *("dividend", "dividends", "dividendamount", "cashdividend", "divcash", "exdividend"),
    *("div", "divamt", "dividen", "dividende", "dividendo", "dividendos"),
}
IN_A_ROW = re.compile(r"(?i)\W*(\d+(?:,\d{3})*(?:\.\d+)?)\s*dividend")


def in_rows(rows: Rows) -> dict[date, float]:
    """Yahoo's pages have a row such as "0.45 Dividend" among the daily prices."""
    column = rows.table.column(rows.roles.get("open", 0))
    if not column.is_text or len(rows.table.rows) > MOST_DAILY_ROWS or "open" not in rows.roles:
        return {}
    matches = enumerate(IN_A_ROW.match(cell or "") for cell in column.cells.to_pylist())
    amounts = {place: float(match[1].replace(",", "")) for place, match in matches if match}
    if not amounts:
        return {}
    days = (stamps.written(rows.table, rows.roles, rows.options)[0].values // DAY).view("M8[D]")
    scale = rows.options.price_scale or 1
    return {days[place].item(): scale * amount for place, amount in amounts.items()}


def in_a_column(rows: Rows, tape: Tape, places: HostArray | slice) -> dict[date, float]:
    """`places` lead from table to tape."""
    for index in rows.spare if rows.table.is_headed else ():
        column = rows.table.column(index)
        if "".join(words(column.name)) not in NAMES:
            continue
        try:
            amounts = numbers([column], [], rows.report["decimal"], [])[0][0][places]
        except JobError:
            rows.notes.append(f"{column.name} holds no amounts, so no dividend was allowed for.")
            continue
        paid, scale = np.flatnonzero(amounts > 0), rows.options.price_scale or 1
        return dict(zip(tape.days[paid].tolist(), (scale * amounts[paid]).tolist(), strict=True))
    return {}
