"""One table of trades or bars, written as many vendors and spreadsheets would write it."""

import gzip

import pandas as pd
from hypothesis import strategies as st

NAMES = [
    {},
    {
        "price": "Harga",
        "volume": "Jumlah",
        "date": "Tanggal",
        "time": "Waktu",
        "close": "Penutupan",
    },
    {"price": "LAST", "volume": "QTY", "datetime": "Time Stamp", "high": "Tertinggi"},
    {"price": "Price (IDR)", "volume": "<VOL>", "date": "Trade Date", "datetime": "Date/Time"},
    {"price": "PX_LAST", "close": "PX_CLOSE", "volume": "PX_VOLUME", "open": "PX_OPEN"},
    {"price": "Précio", "close": "Clôture", "volume": "Stück", "date": "Fecha", "time": "Heure"},
    {"price": "成交价", "close": "終値", "volume": "거래량", "date": "Дата", "high": "Najwyższy"},
    {
        "price": "p",
        "volume": "v",
        "datetime": "t",
        "open": "o",
        "high": "h",
        "low": "l",
        "close": "c",
    },
]
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%Y%m%d",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%Y/%m/%d",
]
CLOCKS = ["%H:%M:%S", "%H.%M.%S", "%I:%M:%S %p", "%H%M%S", "%H:%M:%S.%f"]
STAMPS = [
    "one",
    "two",
    "parts",
    "offset",
    "utc",
    "compact",
    "named",
    "excel",
    "s",
    "ms",
    "us",
    "ns",
]
JSON = "records", "lines", "columns", "split", "table"

dialects = st.fixed_dictionaries(
    {
        "names": st.sampled_from(NAMES),
        "stamp": st.sampled_from(["one", "two", *STAMPS]),
        "date": st.sampled_from(DATES),
        "clock": st.sampled_from(CLOCKS),
        "marks": st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]),
        "separator": st.sampled_from([",", ";", "\t", "|", " "]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "file": st.sampled_from(["csv", "csv", "csv", "gz", "xlsx", "parquet", "frame", *JSON]),
        "extras": st.sets(st.sampled_from(["title", "blank", "newest", "footer", "bare", "end"])),
        "meaning": st.sampled_from(["", "", "", "two stocks", "boards", "quotes", "running total"]),
    }
)


def _times(times, dialect):
    stamp, date, clock = dialect["stamp"], dialect["date"], dialect["clock"]
    zoned = times.dt.tz_localize("Asia/Jakarta")
    if stamp == "two":
        return {"date": times.dt.strftime(date), "time": times.dt.strftime(clock)}
    if stamp == "parts":
        parts = {part: getattr(times.dt, part) for part in ("hour", "minute", "second")}
        return {"date": times.dt.strftime(date)} | parts
    if stamp in ("s", "ms", "us", "ns"):
        return {"datetime": zoned.dt.as_unit(stamp).astype("int64").astype(str)}
    return {
        "datetime": {
            "one": times.dt.strftime(
                f"{date} {clock if '%H%M' not in clock or date == '%Y%m%d' else '%X'}"
            ),
            "offset": zoned.dt.tz_convert("America/New_York").map(pd.Timestamp.isoformat),
            "utc": zoned.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
            "named": zoned.dt.tz_convert("America/New_York").dt.strftime("%Y%m%d %X US/Eastern"),
            "compact": times.dt.strftime("%Y%m%d%H%M%S"),
            "excel": ((times - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).map(
                "{:.9f}".format
            ),
        }[stamp]
    }


def options_for(dialect):
    """Those that a user would have to give."""
    return {"ticker": "aaaa"} if _meaning(dialect) == "two stocks" else {}


def _meaning(dialect):
    return "" if "bare" in dialect["extras"] else dialect["meaning"]


def _in_other_terms(table, meaning):
    """The same market, among other rows or with another kind of volume."""
    if meaning == "running total":
        return table.assign(volume=table.groupby(table["time"].dt.date)["volume"].cumsum())
    if not meaning:
        return table
    ours, theirs = {
        "two stocks": ("AAAA", "BBBB"),
        "boards": ("RG", "NG"),
        "quotes": ("Trade", "Bid"),
    }[meaning]
    other = table[::3].map(lambda x: x + 900 if isinstance(x, float) else x).assign(what=theirs)
    both = pd.concat([table.assign(what=ours), other])
    return both.sort_values("time", kind="stable", ignore_index=True)


def write(table, dialect, folder):
    """`table` has a column `time`, and then numbers. Returns a path or a DataFrame."""
    extras, kind, separator = dialect["extras"], dialect["file"], dialect["separator"]
    if "end" in extras and "close" in table:
        table = table.assign(time=table["time"] + table["time"].diff().min())
    table = _in_other_terms(table, _meaning(dialect))
    marks = str.maketrans(dict(zip(".,", dialect["marks"], strict=True)))
    numbers = table.drop(columns="time")
    if kind in ("csv", "gz"):
        numbers = numbers.map(
            lambda x: (
                x if isinstance(x, str) else f"{x:,.{2 * isinstance(x, float)}f}".translate(marks)
            )
        )
    cells = pd.DataFrame(_times(table["time"], dialect)).join(numbers)
    if dialect["stamp"] == "one" and kind not in ("csv", "gz", *JSON):
        cells["datetime"] = table["time"]
    cells = cells.rename(columns=dialect["names"])[:: -1 if "newest" in extras else 1]
    path, header = folder / f"tape.{kind}", "bare" not in extras
    if kind == "frame":
        return cells
    if kind == "parquet":
        cells.to_parquet(path, index=False)
    elif kind in JSON:
        cells.to_json(path, orient=kind.replace("lines", "records"), lines=kind == "lines")
    elif kind == "xlsx":
        cells.to_excel(path, index=False, header=header, startrow=2 * ("title" in extras))
    else:
        lines = cells.to_csv(index=False, sep=separator, header=header).splitlines()
        lines[5:5] = ["", separator * (cells.shape[1] - 1)] * ("blank" in extras)
        lines[:0] = ["Société: its price and volume", "Exported 2024", ""] * ("title" in extras)
        lines += ["", "Source: a vendor"] * ("footer" in extras)
        encoding = "utf-8" if dialect["names"].get("date") == "Дата" else dialect["encoding"]
        data = dialect["newline"].join([*lines, ""]).encode(encoding)
        path.write_bytes(gzip.compress(data) if kind == "gz" else data)
    return path
