"""Vendors' forms of market files and books, and cells that are not what a library hands over."""

import json
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import MAIN, short

import mc
from mc.market.request import open_tape

DAYS = pd.bdate_range("2024-06-03", periods=25)
DATES, CLOSES = DAYS.strftime("%Y-%m-%d").tolist(), [1000.05 + n * (n % 3) for n in range(25)]
CLOSES = [round(x, 2) for x in CLOSES]
VOLUMES = [100 + 900 * (n % 2) for n in range(25)]
SECONDS = (DAYS.as_unit("s").asi8).tolist()
TABLE = pd.DataFrame({"date": DATES, "close": CLOSES, "volume": VOLUMES})
DEFAULTS = short(2, simulation={"paths": 1024})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def assert_read(source, **options):
    tape = open_tape(source, None, None, options)[0]
    assert list(map(str, tape.dates)) == DATES
    assert tape.close.tolist() == CLOSES
    assert tape.values["volume"].tolist() == VOLUMES


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("日期,收盘价,成交量(手)", "gbk"),
        ("日期,收盤價,成交股數", "big5"),
        ("日付,終値,出来高", "shift_jis"),
        ("날짜,종가,거래량", "cp949"),
        ("Fecha,Último,Vol.", "cp1252"),
        ("Data,Fechamento,Quantidade", "utf-8"),
        ("Datum,Schlusskurs,Stück", "cp1252"),
        ("Date,Clôture,Quantité", "utf-8"),
        ("Data,Zamknięcie,Wolumen", "cp1250"),
        ("Дата,Цена,Объём", "cp1251"),
        ("Dates,PX_LAST,PX_VOLUME", "utf-8"),
        ("d,c,v", "utf-8"),
        ('"Trade\nDate","Close\r\n(IDR)",Volume', "utf-8"),
    ],
)
def test_names(path, header, encoding):
    path.write_bytes(f"{header}\n{TABLE.to_csv(index=False, header=False)}".encode(encoding))
    assert_read(path)


def test_no_name_has_two_roles():
    import tomllib
    from pathlib import Path

    from mc.market import names

    table = tomllib.loads(Path(names.__file__).with_suffix(".toml").read_text("utf-8"))
    for role, languages in table.items():
        role_of = names.average_role if role in names.AVERAGES else lambda x: names.role_of(x).name
        words = " ".join(languages.values()).split()
        assert {role_of(x) for x in words} == {role}


ROWS = list(zip(DATES, CLOSES, VOLUMES, strict=True))
RECORDS = TABLE.to_dict("records")


@pytest.mark.parametrize(
    "value",
    [
        {"status": "ok", "meta": {"a": 1}, "results": RECORDS, "errors": ["none"]},
        {"bars": {"AAAA": RECORDS}},
        {"s": "ok", "t": SECONDS, "c": CLOSES, "v": VOLUMES},
        {
            "Meta": {"1. Symbol": "A"},
            "Series": {d: {"4. close": str(c), "5. volume": v} for d, c, v in ROWS},
        },
        {
            "chart": {
                "result": [
                    {
                        "meta": {"ranges": ["1d"]},
                        "timestamp": SECONDS,
                        "indicators": {"quote": [{"close": CLOSES, "volume": VOLUMES}]},
                    }
                ]
            }
        },
        {"candles": [{"time": d, "volume": v, "mid": {"c": c}, "flags": [1]} for d, c, v in ROWS]},
        [["Date", "Close", "Volume"], *ROWS],
        [[t, c, c + 1, c - 1, c, v] for t, (_, c, v) in zip(SECONDS, ROWS, strict=True)],
    ],
)
def test_json(path, value):
    path.write_text(json.dumps(value, indent=1))
    assert_read(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"date": "2024-01-02", "close": 1}\n{"date": oops}', "line 2: it is not valid JSON"),
        ("[" * 100_000, "nested too deep"),
        ('{"error": {"code": {}}}', "no list of rows"),
        ("date,close\n11:34,5\n2024-01-03,5\n2024-01-02,6\n", 'line 2: date is "11:34"'),
        ('date,close,memo\n2024-01-02,5,"a\nb"\n2024-01-03,5x7,c\n', 'line 4: close is "5x7"'),
        ('date,close,memo\n2024-01-02,5,"a\n2024-01-03,5,b\n2024-01-04,5,c\n', "line 2: the quote"),
        ("Day,A,B,C,D\n2024-01-02,,,,1\n2024-01-03,1,2,3,4\n", "among: Day, A, B, C, D"),
    ],
)
def test_a_refusal_blames_the_right_place(path, text, message):
    path.write_text(text.replace("A,B,C,D", "AA,BB,CC,DD"))
    with pytest.raises(mc.JobError, match=message.replace("A, B, C, D", "AA, BB, CC, DD")):
        mc.calibrate(path)


def test_yahoos_dividends_and_splits(path):
    lines = (
        TABLE.assign(open=CLOSES)[["date", "open", "close", "volume"]]
        .to_csv(index=False)
        .split("\n")
    )
    lines[5:5] = [
        f"{DATES[4]},0.24 Dividend,,",
        f"{DATES[4]},2:1 Stock Splits" + ",2:1 Stock Splits" * 2,
    ]
    path.write_text("\n".join(lines))
    assert_read(path)


@pytest.mark.parametrize(
    ("cell", "utc"),
    [
        ("20250306  09:30:00 US/Eastern", "14:30"),
        ("2025-03-11 09:30 America/New_York", "13:30"),
        ("2025-03-06T09:30:00-05:00[America/New_York]", "14:30"),
        ("6 févr. 2025 09:30 +0700 WIB", "02:30"),
        ("2025年3月6日 09:30 KST", "00:30"),
    ],
)
def test_a_zones_name_after_the_time(cell, utc):
    tape = open_tape(pd.DataFrame({"time": [cell], "price": [1.0]}), "24x7", None, {})[0]
    assert f"{tape.time(tape.starts[0]):%H:%M}" == utc


def test_the_exchanges_timestamp_wins_over_the_local_one():
    assert_read(TABLE.rename(columns={"date": "timestamp"}).assign(local_timestamp="2020-01-01"))


def test_parquets_types(path):
    periods = TABLE.drop(columns="date").set_index(pd.PeriodIndex(DATES, freq="D"))
    assert_read(periods)
    periods.to_parquet(path)
    assert_read(path)
    wide = pd.DataFrame(dict.fromkeys("wxyz", 1) | {"aa": 1} | dict(TABLE)).set_index(DAYS)
    wide.drop(columns="date").to_parquet(path)
    assert_read(path)
    decimals = pa.array([Decimal(f"{x:.2f}") for x in CLOSES], pa.decimal128(12, 2))
    for closes in (decimals, pa.array(np.float32(CLOSES))):
        nested = {"book": [{"bids": ["x"]}] * 25, "tags": [["a"]] * 25}
        table = pa.table({"date": DATES, "close": closes, "volume": VOLUMES} | nested)
        encodings = {"date": "DELTA_BYTE_ARRAY", "volume": "DELTA_BINARY_PACKED"}
        pq.write_table(table, path, use_dictionary=False, column_encoding=encodings)
        assert_read(path)


def test_a_no_break_space_in_a_job(tmp_path):
    (tmp_path / "job.toml").write_text(MAIN.read_text().replace(" = ", "\xa0=\xa0"), "utf-8")
    assert mc.load(tmp_path / "job.toml") == mc.load(MAIN)


def workbook(path, rows, change=None, stored=None):
    """`stored` stands in the place of each formula's missing value."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(path)
    if stored:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in parts.items():
                archive.writestr(name, re.sub(rb"><f>(.*?)</f><v ?/?>(</v>)?", stored, data))
    return path


def values(source):
    return mc.book(source, DEFAULTS).table["value"].tolist()


BOOK = pd.DataFrame({"right": "call", "strike": [1000, 990], "quantity": [20_000, -10_000]})


@pytest.mark.parametrize(
    "text",
    [
        "side,right,strike,quantity\nBuy,call,1000,20000\nS,call,990,10000",
        "B/S,right,strike,quantity\nB,call,1000,20000\nS,call,990,-10000",
        "direction,side,strike,lots\nlong,call,1000,2\nshort,C,990,1",
        "position,strike,lots,lot size\nLong,1000,200,100\nShort,990,20,500",
        "strike,lots,quantity\n1000,7,20000\n990,7,-10000",
        "id,right,strike,quantity\nTotal,call,1000,20000\nb,call,990,-10000\nSum,,1990,10000",
        "id,right,strike,quantity\na,call,1000,20000\nb,call,990,-10000\n,,1990,10000",
        'strike,quantity,memo\n1000,20000,"two\nlines, 1 comma"\n990,-10000,12" pipe',
    ],
)
def test_sides_lots_totals_and_memos(path, text):
    path.write_text(text)
    assert values(path) == values(BOOK)


@pytest.mark.parametrize(("side", "quantity"), [("Buy", -5), ("hold", 5), ("", 5)])
def test_a_side_that_is_unclear_spoils_its_row(side, quantity):
    table = pd.DataFrame({"side": ["Sell", side], "strike": 1000, "quantity": [5, quantity]})
    assert [error[:11] for error in mc.book(table, DEFAULTS).table["error"]] == ["", "the side is"]


@pytest.mark.parametrize(
    "rows",
    [
        '1000,1,"Risk\n990,1,x\n980,1,y\n',
        '1000,1,"Risk\n990,1,12"\n980,1,y\n',
        '1000,"1,x\n990,1",x\n',
        '1000,"1,x',
    ],
)
def test_a_stray_quote_swallows_no_row(path, rows):
    path.write_text(f"strike,quantity,desk\n970,1,a\n{rows}")
    with pytest.raises(mc.JobError, match="line 3: the quote"):
        mc.book(path, DEFAULTS)


def test_merged_and_styled_cells(path):
    def change(sheet):
        sheet.merge_cells("C2:C3")
        sheet["XFD2"].font = sheet["A500000"].font = openpyxl.styles.Font(bold=True)

    rows = [["strike", "quantity", "volatility"], [1000, 20_000, 0.5], [990, -10_000]]
    assert values(workbook(path, rows, change)) == values(BOOK.assign(volatility=0.5))


def test_formulas(path):
    rows = [["strike", "quantity", "volatility"], [1000, 20_000, "=X9"], [990, -10_000]]
    for stored in (None, rb"><f>\1</f><v>0</v>"):
        assert "formula" in mc.book(workbook(path, rows, None, stored), DEFAULTS).table["error"][0]
    assert values(workbook(path, rows, None, rb' t="str"><f>\1</f><v></v>')) == values(BOOK)
    worked = workbook(path, rows, None, rb"><f>\1</f><v>0.3</v>")
    assert values(worked) == values(BOOK)
    with pytest.raises(mc.JobError, match=r"row 2: volume.*formula"):
        mc.calibrate(workbook(path, [list(TABLE), *([d, c, "=Z:Z"] for d, c, _ in ROWS)]))
