"""Market files whose columns, rows or days are not what they seem."""

import numpy as np
import pandas as pd
import pytest
from bars import synthetic_bars, synthetic_trades
from helpers import dated

import mc

TRADES = synthetic_trades(days=2, per_day=120, first="2024-03-13")
BARS = synthetic_bars(2, 15, first="2024-03-13", ranges=True)
DAY = TRADES["time"].dt.date
EPOCH = TRADES["time"].dt.tz_localize("Asia/Jakarta").dt.as_unit("ms").astype("int64")


def assert_same_wmas(source, like=TRADES, **options):
    found = mc.replay(source, **options)
    pd.testing.assert_frame_equal(found.publications, mc.replay(like).publications, rtol=1e-12)
    return " ".join(found.notes)


def mixed(column, ours, theirs, factor=1.2, every=2):
    other = TRADES[::every].assign(price=TRADES["price"] * factor, **{column: theirs})
    return pd.concat([TRADES.assign(**{column: ours}), other], ignore_index=True)


def daily(days, volatility=0.3, year=252):
    moves = np.random.default_rng(0).choice([-1, 1], len(days)) * volatility / year**0.5
    return pd.DataFrame({"date": days, "close": 100 * np.exp(moves.cumsum()), "volume": 1000})


@pytest.fixture
def saved(tmp_path):
    def save(table, **keys):
        table.to_csv(tmp_path / "file.csv", index=False, **keys)
        return tmp_path / "file.csv"

    return save


@pytest.mark.parametrize(
    ("column", "ours", "theirs"),
    [("Stock", "AAAA", "BBBB"), ("efek", "Alpha Inc", "Beta Inc"), ("no", 7203, 6758)],
)
def test_several_stocks_are_found_by_name_or_by_contents(column, ours, theirs):
    table = mixed(column, ours, theirs)
    for options in ({}, {"ticker": "ZZZZ", "columns": {"ticker": column}}):
        with pytest.raises(mc.JobError, match=rf"{str(theirs).upper()}.*--ticker"):
            mc.replay(table, **options)
    assert_same_wmas(table, ticker=ours)


def test_stocks_on_different_days_and_stocks_with_no_column():
    first = DAY[0] == DAY
    blocks = TRADES.assign(price=TRADES["price"] * (1 + first), x=np.where(first, "AAAA", "BBBB"))
    with pytest.raises(mc.JobError, match="AAAA, BBBB"):
        mc.replay(blocks)
    assert "several stocks" in " ".join(mc.replay(mixed("x", 1, 2).drop(columns="x")).notes)


def test_columns_that_merely_go_with_the_price_are_no_tickers():
    random = np.random.default_rng(0)
    buys, level = random.random(len(TRADES)) < 0.5, 50 + (DAY[0] != DAY) * 5
    table = TRADES.assign(price=level + buys, side=np.where(buys, "B", "S"), bid=level, lag=level)
    table["broker"] = random.choice(["YP", "PD", "CC"], len(table))
    assert not assert_same_wmas(table, like=table[["time", "price", "volume"]])


def test_a_ticker_must_match_something(saved):
    with pytest.raises(mc.JobError, match="names no ticker"):
        mc.replay(TRADES, ticker="AAAA")
    stacked = pd.concat({"AAAA.JK": BARS.set_index("Datetime")}, axis=1).swaplevel(axis=1)
    with pytest.raises(mc.JobError, match=r"holds AAAA\.JK, and no ZZZZ"):
        mc.replay(stacked, ticker="ZZZZ")
    assert_same_wmas(stacked, like=BARS, ticker="aaaa")
    assert_same_wmas(saved(TRADES), ticker="FILE")  # the file's name bears it out
    closes = daily(pd.bdate_range("2024-06-03", periods=30))
    wide = pd.DataFrame({"Date": closes["date"], "AAAA": closes["close"], "BBBB": 1.0})
    assert mc.calibrate(wide, ticker="AAAA").volatility == mc.calibrate(closes).volatility


@pytest.mark.parametrize(
    ("column", "ours", "theirs"),
    [("Papan", "RG", "TN"), ("x", "TRADE", "ASK"), ("Type", "T", "Q"), ("x", "", "Cancelled")],
)
def test_rows_that_are_no_regular_trades_are_left_out(column, ours, theirs):
    assert f"By the column {column}" in assert_same_wmas(mixed(column, ours, theirs, 1.001))


@pytest.mark.parametrize(("column", "factor"), [("Board", 1), ("segment", 1.2)])
def test_kinds_of_rows_that_are_not_understood_are_chosen_with_where(column, factor):
    table = mixed(column, "main", "block", factor, every=100)
    with pytest.raises(mc.JobError, match=r"BLOCK, MAIN.*--where"):
        mc.replay(table)
    assert_same_wmas(table, where={column: "Main"})
    assert mc.replay(table, where={column: ["main", "block"]}).reading["rows"] == len(table)
    with pytest.raises(mc.JobError, match=r'no row has "MAINE".*BLOCK, MAIN'):
        mc.replay(table, where={column: "maine"})


@pytest.mark.parametrize("by_day", [True, False])
def test_a_running_total(by_day):
    for table, name in ((TRADES, "volume"), (BARS, "Volume")):
        days = table.iloc[:, 0].dt.date if by_day else np.zeros(len(table))
        running = table.assign(**{name: table.groupby(days)[name].cumsum()})
        assert "running total" in assert_same_wmas(running[::-1], like=table)
        literal = mc.replay(running, running_volume=False).publications
        assert literal["volume"].sum() > 5 * mc.replay(table).publications["volume"].sum()


def test_a_running_total_that_starts_in_mid_day_does_not_count_its_past():
    running = TRADES.assign(volume=TRADES.groupby(DAY)["volume"].cumsum())
    assert_same_wmas(running[40:], like=TRADES[41:])


def test_snapshots_with_yesterdays_close_and_the_days_range():
    prices = TRADES.groupby(DAY)["price"]
    table = TRADES.rename(columns={"price": "last", "volume": "lastSize"}).assign(
        open=prices.transform("first"), high=prices.cummax(), low=prices.cummin(), close=4900.0
    )
    assert "earlier close" in assert_same_wmas(table)
    assert_same_wmas(table.drop(columns="close").assign(volume=table["lastSize"].cumsum()))
    closes = daily(pd.bdate_range("2024-06-03", periods=30))
    both = closes.assign(last=closes["close"], close=closes["close"].shift())
    assert mc.calibrate(both).drift == mc.calibrate(closes).drift


IDS = 1_310_000_000 + np.arange(len(TRADES))
PRICE, SIZE = TRADES["price"], TRADES["volume"]
OPEN, HIGH, LOW, CLOSE, VOLUME = (BARS[name] for name in BARS.columns[1:])
SECONDS = BARS["Datetime"].dt.tz_localize("Asia/Jakarta").dt.as_unit("s").astype("int64")
COMPACT = [BARS["Datetime"].dt.strftime(form) for form in ("%Y%m%d", "%H%M%S")]


@pytest.mark.parametrize(
    ("columns", "like"),
    [
        ([IDS, PRICE, SIZE, 2 * IDS - 10**9, EPOCH, True], TRADES),
        ([IDS, PRICE, SIZE, PRICE * SIZE, EPOCH // 1000], TRADES),
        ([EPOCH, IDS, PRICE, SIZE], TRADES),
        ([EPOCH, SIZE, PRICE], TRADES),
        (
            [
                "AAAA",
                0,
                *(TRADES["time"].dt.strftime(x) for x in ("%Y%m%d", "%H%M%S")),
                PRICE,
                SIZE,
            ],
            TRADES,
        ),
        ([SECONDS, OPEN, HIGH, LOW, CLOSE, (OPEN + CLOSE) / 2, VOLUME, 7], BARS),
        ([SECONDS, LOW, HIGH, OPEN, CLOSE, VOLUME], BARS),
        ([1000 * SECONDS, OPEN, HIGH, LOW, CLOSE, VOLUME, 1000 * SECONDS + 899_999], BARS),
        (["F.US", 15, *COMPACT, OPEN, HIGH, LOW, CLOSE, VOLUME, 0], BARS),
    ],
)
def test_files_with_no_header(saved, columns, like):
    path = saved(pd.DataFrame(dict(enumerate(columns))), header=False)
    assert "has no header" in assert_same_wmas(path, like)


def test_daily_rows_behind_a_ticker_and_a_period(saved):
    table = daily(pd.bdate_range("2024-06-03", periods=30))
    close, day = table["close"].round(4), table["date"].dt.strftime("%Y%m%d")
    columns = ["AAAA.US", "D", day, "000000", close, close + 1, close - 1, close, 500, 0]
    found = mc.calibrate(saved(pd.DataFrame(dict(enumerate(columns))), header=False))
    assert found.volatility == pytest.approx(mc.calibrate(table).volatility, rel=1e-4)


def test_the_note_on_a_guess_stays_beside_a_given_column(saved):
    notes = assert_same_wmas(saved(TRADES, header=False), columns={"price": 2})
    assert "hold date in column 1, volume in column 3" in notes


def test_a_bar_that_moved_is_no_filler():
    bars = synthetic_bars(30, 30, overnight=0.1, ranges=True)
    first = ~bars["Datetime"].dt.date.duplicated()
    holed = bars.assign(Volume=bars["Volume"].where(~first & (bars.index < len(bars) - 3), 0))
    whole, found = mc.calibrate(bars), mc.calibrate(holed)
    assert (found.volatility, found.overnight_share) == (whole.volatility, whole.overnight_share)
    case = dated(None, "2015-05-29", market={"spot": None, "history": holed})
    assert mc.reference_price(case).job.market.spot == bars["Close"].iloc[-1]


def test_a_move_across_a_holiday_that_the_calendar_lacks_counts_and_a_hole_is_listed():
    days = pd.bdate_range("2024-06-03", periods=120)
    found = mc.calibrate(daily(days.delete(range(30, 36))), hours="XLON")
    assert (found.returns, found.excluded) == (113, [])
    assert "taken for holidays" in " ".join(found.notes)
    found = mc.calibrate(daily(days.delete(range(30, 60))), hours="XLON")
    assert found.excluded == [
        {"reason": "a move across days with no rows", "dates": ["2024-08-26"]}
    ]
    bars = synthetic_bars(30, 30)
    later = bars["Datetime"] + pd.to_timedelta(7 * (bars["Datetime"] > "2015-03-15"), "D")
    assert mc.calibrate(bars.assign(Datetime=later)).volatility == mc.calibrate(bars).volatility


@pytest.mark.parametrize(
    ("times", "hours", "year"),
    [
        (pd.bdate_range("2024-01-01", periods=200), "24x7", 252),
        (pd.date_range("2024-01-01", periods=200), None, 365),
        (pd.date_range("2024-01-01", periods=1200, freq="4h"), "24x7", 6 * 252),
    ],
)
def test_the_files_week_outranks_the_hours(times, hours, year):
    table = daily(times if year == 365 else times[times.day_of_week < 5], year=year)
    found = mc.calibrate(table, hours=hours)
    assert found.volatility == pytest.approx(0.3, rel=0.01)
    assert "The estimates follow the file" in " ".join(found.notes)


def session(first, last, zone=None):
    days = [
        pd.date_range(f"2025-03-{d} {first}", f"2025-03-{d} {last}", freq="5min") for d in (12, 13)
    ]
    times = days[0].append(days[1]).tz_localize(zone)
    return pd.DataFrame({"time": times, "open": 5.0, "close": 5.0, "volume": 1})


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (session("09:30", "15:55"), '"XNYS"'),
        (session("13:30", "19:55"), '"XNYS" and --timezone .* "UTC"'),
        (session("08:00", "16:25", "Europe/London"), '"XLON"'),
        (pd.concat([session("09:00", "11:55"), session("13:30", "15:55")]), '"idx-2025"'),
        (pd.concat([session("02:00", "04:55"), session("06:30", "08:55")]), '"idx-2025" and .*UTC'),
        (session("00:00", "23:55"), '"24x7"'),
    ],
)
def test_rows_outside_the_hours_get_the_hours_that_fit(table, advice):
    try:
        said = " ".join(mc.replay(table).notes)
    except mc.JobError as error:
        said = str(error)
    assert pd.Series(said).str.contains(f"outside trading hours.*--hours [^;]*{advice}")[0]


def test_trading_before_and_after_hours_is_noted():
    assert "after hours" in " ".join(mc.replay(session("04:00", "19:55"), hours="XNYS").notes)


def test_a_daily_bar_on_a_saturday():
    closes = pd.bdate_range("2024-06-03", periods=40, tz="UTC") + pd.Timedelta(hours=20)
    assert "Saturday, when" in " ".join(mc.calibrate(daily(closes)).notes)
    assert "Saturday" not in " ".join(mc.calibrate(daily(closes), hours="XNYS").notes)


def test_many_repeats_suggest_their_option():
    twice = pd.concat([TRADES, TRADES[:100]])
    assert "--drop-duplicates" in " ".join(mc.replay(twice).notes)
    assert "--drop-duplicates" not in assert_same_wmas(twice, drop_duplicates=True)


def test_a_repeated_day_matters_only_inside_the_span():
    table = daily(pd.bdate_range("2023-01-02", periods=300))
    twice = pd.concat([table, table[3:4].assign(close=90.0)])
    with pytest.raises(mc.JobError, match="row 301 repeats the time of row 4"):
        mc.calibrate(twice)
    later = {"start": "2023-02-01"}
    assert mc.calibrate(twice, **later).volatility == mc.calibrate(table, **later).volatility
    case = dated(None, "2024-03-28", market={"spot": None, "history": twice})
    assert mc.reference_price(case).job.market.spot == table["close"].iloc[-1]
    with pytest.raises(mc.JobError, match="repeats the time"):
        mc.reference_price(case.replace(market={"time": "2023-06-01T10:00"}))


def test_a_volume_that_is_not_recognised_is_not_called_absent():
    table = TRADES.rename(columns={"volume": "units"})
    with pytest.raises(mc.JobError, match=r"\(units\) was recognised.*volume=NAME") as refusal:
        mc.replay(table)
    assert "no volume" not in str(refusal.value) + " ".join(mc.calibrate(table).notes)


def test_exponents_and_stray_spellings_change_nothing(saved):
    table = (
        mixed("Board", "RG", "N\nG", 1)
        .assign(close=4900.0, stock="AAAA")
        .rename(columns={"price": "last"})
    )
    table.loc[:3, "stock"] = "\uff21AAA."
    assert_same_wmas(saved(table, float_format="%.5E"), where={"Board": "rg"})
