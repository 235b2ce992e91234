"""Which column of a market file holds what: by its name or, with no header, by its cells."""

import re

import numpy as np

from mc.errors import JobError
from mc.market.options import Reader, option
from mc.tables.numbers import readings
from mc.tables.table import Layout, Table
from paths.portable import Array

NAMES = {  # in order of preference, without spaces and signs
    "datetime": "datetime dateandtime timestamp tanggalwaktu tanggaljam tanggaldanwaktu ts dt "
    "opentime starttime barstart start periodstart localtime gmttime tradetime transacttime epoch "
    "unix unixtime unixtimestamp t closetime endtime barend end periodend",
    "date": "date tanggal tgl tradedate tradingdate tradingday dtyyyymmdd tanggaltransaksi "
    "tanggalperdagangan tanggalperdaganganterakhir",
    "time": "time timeofday waktu pukul jam waktutransaksi",
    "year": "year tahun yyyy",
    "month": "month bulan",
    "day": "day hari",
    "hour": "hour hours hh",
    "minute": "minute minutes min menit",
    "second": "second seconds sec detik",
    "millisecond": "millisecond milliseconds millis ms",
    "open": "open openprice opening openingprice pembukaan buka hargapembukaan hargabuka o",
    "high": "high highprice highest tertinggi hargatertinggi h",
    "low": "low lowprice lowest terendah hargaterendah l",
    "close": "close closeprice closing closingprice closelast penutupan tutup hargapenutupan "
    "hargatutup c adjclose adjustedclose",
    "price": "price tradeprice harga hargatransaksi last lastprice terakhir hargaterakhir ltp px p",
    "volume": "volume vol size quantity qty shares tradesize tradevolume lastsize lastqty jumlah "
    "jumlahsaham lembar kuantitas volumetransaksi volumesaham volumelot jumlahlot lot lots "
    "totalvolume basevolume volumefrom realvolume v q amount",
    "ticker": "ticker symbol sym kode kodesaham code stockcode saham emiten instrument",
    "id": "tradeid id tradeno tradenumber notransaksi",
}
ROLES = {name: (role, n) for role, names in NAMES.items() for n, name in enumerate(names.split())}
FILLER = {"utc", "gmt", "wib", "wita", "local", "idr", "rp", "usd", "ms", "us", "ns", "s"}
CLOCK = r"\d\d?:\d\d.*|\d\d?\.\d\d\.\d\d"
DATE = r".*\d[/.-]\w+[/.-]\d.*|.*[A-Za-z]{3}.*\d{4}.*|(19|20)\d{6}([ T].*)?|\d{9,19}([.,]\d+)?"
DATE += r"|[34]\d{4}[.,]\d{4,}"  # Excel's


def _words(label: str) -> list[str]:
    label = re.sub(r"^\d+\. |(?<=\w)\s*[(\[].*", "", label.lower())
    return re.findall("[a-z]+|%|[0-9]+", label)


def _role(words: list[str], common: set[str] = FILLER) -> tuple[str, int] | None:
    return ROLES.get("".join(words)) or ROLES.get("".join(w for w in words if w not in common))


def _is_name(label: str) -> bool:
    words = _words(label)
    return bool(_role(words) or (len(words) == 2 and {"open", "close", "volume"} & set(words)))


LAYOUT = Layout(_is_name, numeric=True)


def roles(table: Table, options: Reader) -> dict[str, int]:
    """The index of the column in each role."""
    given: dict[str, int] = {
        role: _index(table, name) for role, name in (options.columns or {}).items()
    }
    headed = any(any(labels) for labels in table.labels)
    found = _by_name(table, options, given) if headed else {}
    if {"price", "close"} & given.keys():
        found = {role: index for role, index in found.items() if role not in ("price", "close")}
    if {"datetime", "date"} & given.keys():
        replaced = ("datetime", "date", "time" if "datetime" in given else "")
        found = {role: index for role, index in found.items() if role not in replaced}
    found |= given
    if not ({"datetime", "date"} & found.keys() or {"year", "month", "day"} <= found.keys()):
        found = _times_by_cells(table, found, headed) | found
    if not headed and not {"price", "close"} & found.keys():
        found = _prices_by_cells(table, found) | found
    for name, needed in (
        ("price", {"price", "close"}),
        ("date", {"datetime", "date", "time", "hour", "year"}),
    ):
        if not needed & found.keys():
            names = ", ".join(table.column(n).name for n in range(len(table.cells)))[:300]
            raise JobError(
                f"no {name} column among: {names}; name it with {option('column')}, "
                f"as {name}=NAME or {name}=NUMBER"
            )
    return found


def _index(table: Table, name: str | int) -> int:
    wanted, count = str(name).strip().lower(), len(table.cells)
    for index, labels in enumerate(table.labels):
        if wanted in (" ".join(filter(None, labels)).lower(), *map(str.lower, labels)):
            return index
    if wanted.isdecimal() and 1 <= int(wanted) <= count:
        return int(wanted) - 1
    names = ", ".join(table.column(n).name for n in range(count))[:300]
    raise JobError(f'{option("column")} names "{name}", but the columns are: {names}')


def _by_name(table: Table, options: Reader, given: dict[str, int]) -> dict[str, int]:
    phrases = [set(_words(" ".join(labels))) for labels in table.labels]
    beside = [set().union(*(p for p in phrases if word in p)) for word in ("open", "high", "close")]
    # As in AAPL.Open, AAPL.High and AAPL.Close.
    common = FILLER | set.intersection(*beside) - {"bid", "ask", "adj", "price"}
    found: dict[str, list[tuple[int, int]]] = {}
    for index, labels in enumerate(table.labels):
        if index == 0 and len(labels) > 1:  # this corner names the header's own rows
            labels = tuple(each for each in labels if each.lower() not in ("price", "ticker"))
        known = (_role(_words(label), common) for label in (" ".join(labels), *labels))
        if (role := next(filter(None, known), None)) and index not in given.values():
            found.setdefault(role[0], []).append((role[1], index))
    chosen, ticker = {}, str(options.ticker or "").lower()
    for name, columns in found.items():
        best = [index for rank, index in columns if rank == min(columns)[0]]
        best = [
            n for n in best if ticker in map(str.lower, table.labels[n] if ticker else ())
        ] or best
        if len(best) > 1 and name not in (*given, "id"):
            rivals = " and ".join(f"{n + 1} ({table.column(n).name})" for n in best[:2])
            raise JobError(
                f"columns {rivals} could both be the {name}; choose with {option('column')}, or "
                f"among stocks with {option('ticker')}"
            )
        chosen[name] = best[0]
    if "minute" in chosen and "hour" not in chosen and "time" in chosen:  # Indonesian jam is both
        chosen["hour"] = chosen.pop("time")
    return chosen


def _looks(table: Table, index: int, pattern: str) -> bool:
    sample = table.column(index).sample(30) if index < len(table.cells) else []
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in sample) > len(sample)


def _times_by_cells(table: Table, taken: dict[str, int], headed: bool) -> dict[str, int]:
    free = [n for n in range(min(len(table.cells), 6)) if n not in taken.values()]
    if headed and "time" in taken and not _looks(table, taken["time"], CLOCK + r"|\d{1,6}"):
        return {}
    date = next((n for n in free if _looks(table, n, DATE)), None)
    if date is None or headed:
        clock = next((n for n in free if _looks(table, n, CLOCK) and not headed), None)
        return {"date": date} if date is not None else {} if clock is None else {"time": clock}
    after, sixty = date + 1, r"[0-5]?\d"
    if _looks(table, date, r".*\d:\d\d.*|\d{9,}.*"):
        return {"date": date}
    cells = table.column(date).sample()
    if len(set(cells)) < len(cells):  # a day has several rows, so their times must follow
        if all(_looks(table, after + n, x) for n, x in enumerate([sixty, sixty, sixty, ".+"])):
            return {"date": date, "hour": after, "minute": after + 1, "second": after + 2}
        if 2 * len(set(cells)) <= len(cells) and _looks(table, after, r"\d{1,9}|\d\d?\.\d\d"):
            return {"date": date, "time": after}
    return {"date": date} | ({"time": after} if _looks(table, after, CLOCK) else {})


def _prices_by_cells(table: Table, taken: dict[str, int]) -> dict[str, int]:
    """The usual orders: price and volume, or open, high, low, close and volume."""
    first = max(taken.get(role, -1) for role in ("datetime", "date", "time", "second")) + 1
    columns, found = {}, {}
    for index in sorted(set(range(len(table.cells))) - set(taken.values())):
        column = table.column(index)
        if _looks(table, index, r"[A-Z][A-Z\d.-]{2,}") and index < first:
            found["ticker"] = index
        elif index >= first and _looks(table, index, r"\D{0,3}\d[\d.,\s]*\w?"):
            read = readings(column._replace(cells=column.cells[:500].cast("string").fill_null("")))
            mark = max(read.fits, key=lambda mark: read.fits[mark].sum())
            columns[index] = read.values[mark][read.places]
    places, values = list(columns), list(columns.values())
    if len(places) >= 4:
        opening, high, low, close = values[:4]
        wrong = (high < np.maximum(opening, close)) | (low > np.minimum(opening, close))
        places = (
            places[:4] + places[5:] if len(places) == 6 and not _is_volume(values[4]) else places
        )
        names = ("open", "high", "low", "close", "volume") if wrong.mean() < 0.1 else ()
        return found | dict(zip(names, places, strict=False))
    if len(places) == 2 and _is_volume(values[0]) and not _is_volume(values[1]):
        places.reverse()
    elif len(places) == 3 or (
        len(places) == 2 and not (np.abs(values[0] - values[1]) > values[0] / 50).any()
    ):
        return found  # perhaps a bid and an ask
    return found | dict(zip(("price", "volume"), places, strict=False))


def _is_volume(values: Array) -> bool:
    """Volumes leap from row to row, and prices do not."""
    return bool((np.abs(np.diff(values)) > 0.3 * values[1:]).sum() > len(values) / 5)
