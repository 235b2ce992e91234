"""Each bar's own VWAP, from a column of them or from turnover over volume."""

import math
from dataclasses import replace

import numpy as np

from mc.market.names import AVERAGES, average_role
from mc.market.rows import Rows
from mc.market.tape import Tape
from mc.tables.numbers import numbers
from mc.tables.options import option
from mc.validation.errors import JobError
from paths.portable import HostArray

ROUNDING, WIDE = 0.002, 0.25  # how far a VWAP may lie outside a bar's range, or from its close
MOST_OUTSIDE = 0.1  # of the rows


def with_vwaps(rows: Rows, tape: Tape, places: HostArray | slice) -> Tape:
    """`places` lead from table to tape. The report says where the VWAPs came from, or why not."""
    if tape.kind == "trades":
        return tape
    for role, index, is_given in _candidates(rows):
        name = rows.table.column(index).name
        try:
            vwaps, source = _read(rows, tape, role, index, places)
        except JobError as error:
            if is_given:
                raise JobError(f"{option('column')}: {name} is no {role}: {error}") from None
            rows.report.setdefault("vwap", f"not from {name}: {error}")
        else:
            rows.report["vwap"] = source
            return replace(tape, values=tape.values | {"vwap": vwaps})
    return tape


def _candidates(rows: Rows) -> list[tuple[str, int, bool]]:
    if given := [(role, rows.roles[role], True) for role in AVERAGES if role in rows.roles]:
        return given
    if not rows.table.is_headed:
        return []
    named = {
        index: average_role(" ".join(labels)) for index, labels in enumerate(rows.table.labels)
    }
    free = [index for index in named if index != rows.roles.get("volume")]
    return [(role, index, False) for role in AVERAGES for index in free if named[index] == role]


def _read(
    rows: Rows, tape: Tape, role: str, index: int, places: HostArray | slice
) -> tuple[HostArray, str]:
    column = rows.table.column(index)
    values = numbers([column], [], rows.report["decimal"], [])[0][0][places]
    values, source = values * (rows.options.price_scale or 1), f"from {column.name}"
    if role == "turnover":
        if "volume" not in tape.values:
            raise JobError("the file has no volume to divide it by")
        volume = tape.values["volume"]
        values, source = values / np.where(volume > 0, volume, np.nan), f"{source} over the volume"
    if not (known := np.isfinite(values) & (values > 0) & (tape.close > 0)).any():
        raise JobError("it holds no prices")
    # Turnover often comes in thousands, and volume in lots.
    if power := round(math.log10(np.median(tape.close[known] / values[known]))):
        values, source = values * 10.0**power, f"{source}, times 1e{power}"
    plausible = known & _within_the_bar(values, tape)
    if (outside := 1 - plausible.sum() / known.sum()) > MOST_OUTSIDE:
        raise JobError(f"{outside:.0%} of its prices lie outside their bars")
    return np.where(plausible, values, np.nan), source


def _within_the_bar(prices: HostArray, tape: Tape) -> HostArray:
    def edge(role: str, side: int) -> HostArray:
        given = tape.values.get(role, tape.close * np.nan)
        return np.where(given > 0, given * (1 + side * ROUNDING), tape.close * (1 + WIDE) ** side)

    return np.asarray((prices >= edge("low", -1)) & (prices <= edge("high", 1)))
