"""The reader of market files: dialects, ambiguities, and broken input."""

import gzip
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from bars import synthetic_bars, synthetic_trades
from dialects import dialects, options_for, write
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import mc
from mc.cli.flags import READER_FLAGS
from mc.market.request import open_tape

TRADES = synthetic_trades(days=2, per_day=120, first="2024-03-13")
BARS = synthetic_bars(2, 15, first="2024-03-13", ranges=True).rename(columns=str.lower)
BARS = BARS.rename(columns={"datetime": "time"})
DAYS = "2024-01-15", "2024-01-16"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture
def read(tmp_path):
    def run(text, hours=None, timezone=None, **options):
        (path := tmp_path / "file.csv").write_bytes(
            text.encode() if isinstance(text, str) else text
        )
        tape = open_tape(path, hours, timezone, options)[0]
        tape.refuse_clashes()
        return tape

    return run


def daily(*prices, separator=";"):
    rows = (f"2024-01-{15 + n}{separator}{price}" for n, price in enumerate(prices))
    return "\n".join([f"Date{separator}Close", *rows])


def times_of(tape):
    return [tape.time(start).replace(tzinfo=None).isoformat(" ") for start in tape.starts]


@settings(max_examples=250, phases=[Phase.generate])
@given(dialect=dialects, table=st.sampled_from([TRADES, BARS]))
def test_every_dialect_gives_the_same_wmas(dialect, table, folder):
    expected = mc.replay(table).publications
    found = mc.replay(write(table, dialect, folder), **options_for(dialect)).publications
    assert len(expected) == 34
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


@settings(max_examples=250)
@given(dialect=dialects, data=st.data())
def test_broken_files_never_give_a_traceback(dialect, data, folder):
    path = write(
        BARS[:12],
        dialect
        | {
            "file": data.draw(
                st.sampled_from(["csv"] * 6 + ["xlsx", "gz", "parquet", "lines", "split"])
            )
        },
        folder,
    )
    content = bytearray(path.read_bytes())
    junk = st.sampled_from(
        [b"", b"\n", b'"', b",", b"-", b":", b"e999", b"9" * 25, b"\xff", b"nan", b" "]
    )
    for _ in range(data.draw(st.integers(1, 4))):
        # The range is fixed because an archive's size varies with the clock.
        at = data.draw(st.integers(0, 9999)) % (len(content) + 1)
        content[at : at + data.draw(st.sampled_from([0, 1, 9, 10**6]))] = data.draw(junk)
    path.write_bytes(content)
    with suppress(mc.JobError):
        assert (mc.replay(path).publications["wma"] > 0).all()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["4.800", "4.850,5"], [4800, 4850.5]),
        (["4.800", "4.85"], [4.8, 4.85]),
        (["985", "1.050"], [985, 1050]),
        (["985", "1,050"], [985, 1050]),
        (["0.480", "4.850"], [0.48, 4.85]),
        (["Rp 4.800,-", "Rp1.234.567"], [4800, 1234567]),
        (["$1,234.50", "1,23,456.5"], [1234.5, 123456.5]),
        (["27,06M", "1,5K"], [27.06e6, 1500]),
        (["1,5 jt", "2 M"], [1.5e6, 2e9]),
        (["1\N{NO-BREAK SPACE}234,5", "1'234"], [1234.5, 1234]),
        (["4.800E+03", "4.825E+03"], [4800, 4825]),
        (["1,5E+03", "'12"], [1500, 12]),
        (["\N{FULLWIDTH DIGIT SEVEN}", "1.5"], [7, 1.5]),
    ],
)
def test_numbers(read, cells, values):
    assert read(daily(*cells)).close.tolist() == pytest.approx(values)


def test_another_column_settles_a_mark(read):
    assert read("Tanggal;Terakhir;Perubahan%\n15/01/2024;4.800;0,42%").close[0] == 4800
    assert read("Date;Price;Vol.\n01/15/2024;4,800;27.06M").close[0] == 4800


def test_three_decimals_that_end_in_any_digit_are_decimals(read):
    tape = read(TRADES.assign(price=TRADES["price"] / 77).to_csv(index=False, float_format="%.3f"))
    assert tape.close.max() < 100
    assert "taken as decimal" in " ".join(tape.notes)


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("Senin, 15 Januari 2024 09.45", "2024-01-15 09:45:00"),
        ("15 Agt 2024 14:45:00 WIB", "2024-08-15 14:45:00"),
        ("Jan 15th 2024 2:45 PM", "2024-01-15 14:45:00"),
        ("20240115T024500Z", "2024-01-15 09:45:00"),
        ("15.01.2024 03:45:00.250 GMT+0100", "2024-01-15 09:45:00.250000"),
        ("202401150945", "2024-01-15 09:45:00"),
        ("1705286700.5", "2024-01-15 09:45:00.500000"),
    ],
)
def test_times(read, cell, time):
    assert times_of(read(f"time;price;volume\n{cell};10;1")) == [time]


@pytest.mark.parametrize("clock", ["945", "94500", "94500000", "09.45", "0.40625", "35100"])
def test_times_of_day_beside_a_date(read, clock):
    unit = {"time_unit": "s"} if clock == "35100" else {}
    tape = read(f"date;time;price;size\n20240115;{clock};10;1", **unit)
    assert times_of(tape) == ["2024-01-15 09:45:00"]


@pytest.mark.parametrize("stamp", [" 00:00:00-05:00", " 00:00:00+13:00", " 16:00", "T02:00:00Z"])
def test_a_daily_bar_keeps_its_day(read, stamp):
    tape = read("date,close\n" + "".join(f"{day}{stamp},5\n" for day in DAYS))
    assert (tape.kind, list(map(str, tape.dates))) == ("daily", list(DAYS))


@pytest.mark.parametrize(
    ("text", "message", "option", "close"),
    [
        (daily("4.800", "4.850"), "thousands mark.*--decimal", {"decimal": "comma"}, 4850),
        (
            "date,close\n02/03/2024,1\n03/03/2024,2",
            "month comes first.*--date-order",
            {"date_order": "dmy"},
            2,
        ),
        (
            "time,price\n2024-01-15 02:45,7",
            'outside trading hours.*--timezone.*"UTC"',
            {"timezone": "utc"},
            7,
        ),
        ("time,price\n2024-01-15 15:45Z,7", "outside trading hours.*--hours", {"hours": "XNYS"}, 7),
        ("time,price\n09:45:00,7", "no date.*--day", {"day": "2024-01-15"}, 7),
        (
            "date,bid,ask\n2024-01-15,7,8",
            "no price column.*--column",
            {"columns": {"price": "ask"}},
            8,
        ),
        (
            "2024-01-15,700,701\n2024-01-16,701,702",
            "no price column",
            {"columns": {"price": 3}},
            702,
        ),
        (
            "date,code,close\n2024-01-15,A,7\n2024-01-15,B,8",
            "holds A, B.*--ticker",
            {"ticker": "a"},
            7,
        ),
        (
            "Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-15,7,8",
            "could both be",
            {"ticker": "B"},
            8,
        ),
        (
            daily("3.980.000.000", "985.000.000"),
            "spreadsheet.*--price-scale",
            {"price_scale": 1e-6},
            985,
        ),
        (
            "time,open,close\n2024-01-15 09:45,7,7",
            "its length.*--bar-minutes",
            {"bar_minutes": 5},
            7,
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, text, message, option, close):
    with pytest.raises(mc.JobError, match=message):
        read(text)
    assert read(text, **option).close[-1] == pytest.approx(close)


def test_every_option_has_a_flag():
    flags = {*READER_FLAGS, "columns", "where", "drop_duplicates", "keep_suspect"} - {
        "hours",
        "timezone",
    }
    assert flags == set(mc.Reader.model_fields)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,close\n", "no rows"),
        (daily("5", "5x7"), 'line 3: Close is "5x7"'),
        (daily("5.5", "5,25"), "line 3: Close"),
        ("date,close\n2024-01-15,1\n2024-02-30,1", 'line 3: date is "2024-02-30"'),
        ("date,close\n13/01/2024,1\n01/14/2024,1", "line 3: date"),
        ("date,close\n2024-01-15,1\n2024-01-15,2", "line 3 repeats the time of line 2"),
        ("# note\ndate,close\n2024-01-15,1,5", "line 3.*past the 2 columns"),
        ("date,close\n2024-01-15,1\n2024-01-16,1,5\n2024-01-17,1", "line 3 has 3 cells"),
        ("date,close,volume\n2024-01-15,1,-5", "line 2: volume"),
        ("time,price\n2024-01-15 09:45,1\n2024-01-15 09:46+07:00,1", "offset, or none"),
        ("time,price\n1.70529E+12,1", "spreadsheet has rounded"),
        ("date,close\n2024-01-01,1\n2024-01-08,1\n2024-01-15,1", "a week or more"),
        (b"\xd0\xcf\x11\xe0\xa1", "old .xls"),
        (b"PK\3\4 and no more", "damaged"),
        (gzip.compress(b"date,close\n" * 99, mtime=0)[:30], "damaged"),
    ],
)
def test_a_bad_file_names_its_fault(read, text, message):
    with pytest.raises(mc.JobError, match=rf"file\.csv: .*{message}"):
        read(text)


def test_dropped_rows_are_reported(read):
    rows = ["15,5,9", "16,null,null", "17,5,0", "18,-5,9", "19,6,9", "19,6,9"]
    tape = read(
        "\n".join(["date,close,volume", *(f"2024-01-{row}" for row in rows), "Total,11,36"])
    )
    assert {entry["reason"]: entry["rows"] for entry in tape.report["dropped"]} == {
        "no price": [3],
        "no volume traded": [4],
        "impossible price": [5],
        "repeats another row": [7],
        "below the table": [8],
    }
    assert tape.close.tolist() == [5, 6]


def test_equal_trades_count_unless_their_numbers_repeat(read):
    twice = "2024-01-15 09:45:00,5,9,1\n" * 2
    assert len(read("time,price,size,broker\n" + twice)) == 2
    assert len(read("time,price,size,broker\n" + twice, drop_duplicates=True)) == 1
    assert len(read("time,price,size,trade id\n" + twice)) == 1


def test_a_file_without_volume_is_said_to_have_none(read):
    assert "The file has no volume." in read(daily(5, 6)).notes
    for table in (TRADES.drop(columns="volume"), TRADES.assign(volume=0)):
        with pytest.raises(mc.JobError, match="has no volume"):
            mc.replay(table)


def test_a_clock_that_goes_back(read):
    times = pd.date_range("2024-11-03 04:00", periods=16, freq="15min", tz="UTC")
    walls = times.tz_convert("America/New_York").tz_localize(None)
    table = pd.DataFrame({"time": walls, "close": 5.0})
    tape = read(table.to_csv(index=False), "24x7", "America/New_York")
    assert np.array_equal(tape.starts, times.as_unit("ns").asi8)
    with pytest.raises(mc.JobError, match=r"line 2.*clocks"):
        read("time,price\n2024-03-10 02:30,5", "24x7", "America/New_York")


def test_frames_with_an_index_or_stacked_names():
    expected, frame = mc.replay(BARS).publications, BARS.set_index("time")
    stacked = pd.concat({"ABCD": frame}, axis=1).swaplevel(axis=1).rename_axis(None)
    for table in (frame, frame.tz_localize("Asia/Jakarta").tz_convert("UTC"), stacked):
        pd.testing.assert_frame_equal(mc.replay(table).publications, expected)


def test_a_workbook_with_several_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Read me": ["first"]}).to_excel(book, sheet_name="Notes")
        TRADES.to_excel(book, sheet_name="A", index=False)
        TRADES[:120].to_excel(book, sheet_name="B", index=False)
    with pytest.raises(mc.JobError, match=r"sheets \(A, B\).*--sheet"):
        mc.replay(path)
    assert len(mc.replay(path, sheet="b").publications) == 17


def test_a_file_past_the_limit_is_refused_packed_or_not(tmp_path, monkeypatch):
    monkeypatch.setattr("mc.tables.sources.MAX_MEGABYTES", 1)
    data = b"date,close\n" * 100_000
    (tmp_path / "a").write_bytes(data)
    (tmp_path / "b").write_bytes(gzip.compress(data) + gzip.compress(b"the stated size is this"))
    with zipfile.ZipFile(tmp_path / "c", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data)
    pd.DataFrame({"price": ["9" * 1000] * 2000}).to_parquet(tmp_path / "d")
    for name in "abcd":
        with pytest.raises(mc.JobError, match="past the limit of 1 MB"):
            mc.replay(tmp_path / name)


def test_typed_times_at_a_fixed_offset():
    times = pd.date_range("2024-03-01T09:30+07:00", periods=30, freq="min")
    frame = pd.DataFrame({"time": times, "price": 100.0, "volume": 5})
    assert mc.replay(frame).publications["time"][0].isoformat() == "2024-03-01T10:00:00+07:00"
