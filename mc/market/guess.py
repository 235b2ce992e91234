"""The roles of columns that have no name, from their cells."""

import re

import numpy as np

from mc.tables.numbers import readings
from mc.tables.options import option
from mc.tables.table import Table
from mc.validation.errors import JobError
from paths.portable import HostArray

CLOCK = r"\d\d?:\d\d.*|\d\d?\.\d\d\.\d\d"
EPOCH = r"\d{9,19}([.,]\d+)?"
DATE = r".*\d[/.-]\w+[/.-]\d.*|.*[A-Za-z]{3}.*\d{4}.*|(19|20)\d{6}([ T].*)?|" + EPOCH
DATE += r"|[34]\d{4}[.,]\d{4,}"  # Excel's
NUMBER, TICKER = r"\D{0,4}\d[\d.,'\s]*([eE][+-]?\d+|\D{0,4})", r"\^?[A-Za-z][\w.=/-]*"
MOST_COLUMNS, ROWS = 16, 500  # that are looked at


def suits(table: Table, index: int, kind: str) -> bool:
    """Whether a column's cells are of the kind "number" or "time"."""
    pattern = NUMBER if kind == "number" else rf"{DATE}|{CLOCK}|\d{{3,6}}"
    return _looks(table, index, pattern)


def _looks(table: Table, index: int, pattern: str) -> bool:
    sample = table.column(index).sample(30) if index < len(table.cells) else []
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > len(sample)


def _first_values(table: Table, index: int) -> HostArray:
    column = table.column(index)
    read = readings(column._replace(cells=column.cells[:ROWS].cast("string").fill_null("")))
    mark = max(read.fits, key=lambda mark: read.fits[mark].sum())
    return read.values[mark][read.places]


def times(table: Table, taken: dict[str, int]) -> dict[str, int]:
    headed = table.is_headed
    free = [n for n in range(len(table.cells)) if n not in taken.values()]
    free = [n for n in free if n < (6 if headed else MOST_COLUMNS) or not any(table.labels[n])]
    if headed and "time" in taken and not _looks(table, taken["time"], CLOCK + r"|\d{1,6}"):
        return {}
    date = _likeliest_date(table, [n for n in free[:MOST_COLUMNS] if _looks(table, n, DATE)])
    if headed:
        return {} if date is None else {"date": date}
    if date is None:
        clock = next((n for n in free if _looks(table, n, CLOCK)), None)
        return {} if clock is None else {"time": clock}
    return {"date": date} | _time_of_day(table, date)


def _likeliest_date(table: Table, places: list[int]) -> int | None:
    """A long number may be an epoch, but also a trade's id or a turnover."""
    if len(places) < 2 or not _looks(table, places[0], EPOCH):
        return places[0] if places else None
    if written := [n for n in places if not _looks(table, n, EPOCH) and _has_marks(table, n)]:
        return written[0]
    values = {n: _first_values(table, n) for n in places if _looks(table, n, EPOCH)}
    ranks = {n: _rank_as_epoch(each) for n, each in values.items()}
    first, *rivals = [n for n in values if ranks[n] == max(ranks.values())]
    # A bar's start and its end are no rivals.
    if rivals := [n for n in rivals if abs(values[n][0] / values[first][0] - 1) > 1e-3]:
        raise JobError(
            f"columns {first + 1} and {rivals[0] + 1} could both be the time; choose with "
            f"{option('column')}, as datetime=NUMBER"
        )
    return first


def _has_marks(table: Table, index: int) -> bool:
    return not _looks(table, index, r"[34]\d{4}[.,]\d+")  # which may as well be a price


def _rank_as_epoch(values: HostArray) -> tuple[bool, ...]:
    gaps, digits = np.diff(values), len(f"{np.nanmax(values, initial=1):.0f}")
    seconds = values / 1000 ** max((digits - 9) // 3, 0)
    plausible = bool(((seconds > 3e8) & (seconds < 2.5e9)).all())  # the years 1980 to 2050
    in_order = bool((gaps >= 0).all() or (gaps <= 0).all())
    counts_rows = bool(len(gaps) and (np.abs(gaps) == np.abs(gaps[0])).all() and abs(gaps[0]) < 5)
    return plausible, in_order, not counts_rows, digits > 10, bool((gaps == 0).any())


def _time_of_day(table: Table, date: int) -> dict[str, int]:
    after, sixty = date + 1, r"[0-5]?\d"
    if _looks(table, date, r".*\d:\d\d.*|\d{9,}.*"):
        return {}
    cells = table.column(date).sample()
    if len(set(cells)) < len(cells):  # a day has several rows, so their times must follow
        if all(_looks(table, after + n, x) for n, x in enumerate([sixty, sixty, sixty, ".+"])):
            return {"hour": after, "minute": after + 1, "second": after + 2}
        if 2 * len(set(cells)) <= len(cells) and _looks(table, after, r"\d{1,9}|\d\d?\.\d\d"):
            return {"time": after}
    return {"time": after} if _looks(table, after, CLOCK + "|0+") else {}


def numbers(table: Table, taken: dict[str, int]) -> dict[str, int]:
    """The usual orders: price and volume, or four prices and volume. Also a ticker in front."""
    first = max(taken.get(role, -1) for role in ("datetime", "date", "time", "second")) + 1
    free = [n for n in range(min(len(table.cells), MOST_COLUMNS)) if n not in taken.values()]
    tickers = [n for n in free if n < first and _looks(table, n, TICKER)]
    found = {"ticker": tickers[0]} if tickers else {}
    price = taken.get("price", taken.get("close"))
    columns = {n: _first_values(table, n) for n in free if _looks(table, n, NUMBER)}
    if price is not None:  # the user's own
        prices = _first_values(table, price)
        later = {n: values for n, values in columns.items() if n > price}
        return found | _volume_among(later, prices)
    later = {n: values for n, values in columns.items() if n >= first}
    if len(later) >= 4 and (bar := _bar_among(later)):
        rest = {n: values for n, values in later.items() if n not in bar.values()}
        return found | bar | _volume_among(rest, later[bar["close"]])
    return found | _trade_among(later if len(later) > 1 or not columns else columns, later)


def _bar_among(columns: dict[int, HostArray]) -> dict[str, int]:
    """The high and the low are known by their values, and the open comes before the close."""
    places = list(columns)[:4]
    values = np.array([columns[n] for n in places])
    for high, low in ((1, 2), (2, 1), (2, 3), (1, 0), (0, 1)):
        wrong = (values[high] < values.max(axis=0)) | (values[low] > values.min(axis=0))
        if wrong.mean() < 0.1 and (values[high] > 3 * values[low]).mean() < 0.1:
            opening, close = (n for n in range(4) if n not in (high, low))
            order = {"open": opening, "high": high, "low": low, "close": close}
            return {role: places[n] for role, n in order.items()}
    return {}


def _trade_among(columns: dict[int, HostArray], after_time: dict[int, HostArray]) -> dict[str, int]:
    columns = {n: values for n, values in columns.items() if not _is_counter(values)} or after_time
    steady = [n for n, values in columns.items() if not _leaps(values)] or list(columns)[:1]
    if not steady:
        return {}
    prices = columns[steady[0]]
    if any(_is_near(columns[n], prices) for n in steady[1:]):
        return {}  # perhaps a bid and an ask
    others = {n: values for n, values in columns.items() if n != steady[0]}
    return {"price": steady[0]} | _volume_among(others, prices)


def _volume_among(columns: dict[int, HostArray], prices: HostArray) -> dict[str, int]:
    """The first that is no VWAP, adjusted close or id."""
    places = [
        n
        for n, values in columns.items()
        if not (_is_near(values, prices) or _follows(values, prices) or _is_counter(values))
    ]
    return {"volume": places[0]} if places else {}


def _leaps(values: HostArray) -> bool:
    """Volumes leap from row to row, and prices do not."""
    return bool((np.abs(np.diff(values)) > 0.3 * values[1:]).sum() > len(values) / 5)


def _is_near(values: HostArray, prices: HostArray) -> bool:
    near = np.abs(values - prices) <= prices / 20
    return bool(near.any() and (near | (values == 0)).mean() > 0.9)


def _follows(values: HostArray, prices: HostArray) -> bool:
    """At another level, as a close that is adjusted for splits does."""
    with np.errstate(all="ignore"):
        apart, moves = np.abs(np.diff(np.log([values / prices, prices])))
    return bool(len(moves) and np.median(apart) < np.median(moves) / 2)


def _is_counter(values: HostArray) -> bool:
    """An id rises in every row, and by little beside its size."""
    gaps = np.diff(values)
    steady = (gaps > 0).all() or (gaps < 0).all()
    whole = len(gaps) > 4 and not (values % 1).any()
    return bool(
        whole and steady and (np.abs(gaps).max() == 1 or np.ptp(values) < values.min() / 50)
    )
