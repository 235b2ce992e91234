"""Daily fixings from market files, and the contracts that live on them."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from daily import MaskedHurdle, daily, with_contract
from helpers import DATA, ROOT, bits

import mc

BARS = ROOT / "configs" / "synthetic-bars.csv"
DATES = pd.bdate_range("2024-01-22", "2024-02-16")  # no holiday in New York
CLOSE = 100 + 3 * np.sin(np.arange(20.0))
VWAP, VOLUME = CLOSE - 0.37, 1000 * np.exp(np.cos(np.arange(20.0) ** 2))
DAYS = pd.DataFrame(
    {"Date": DATES, "High": CLOSE + 1, "Low": CLOSE - 1, "Close": CLOSE, "Volume": VOLUME}
)
CALL = {"right": "call", "strike": 100, "average": "pooled", "expiry": date(2024, 2, 23)}


def replayed(frame, **options):
    return mc.replay(frame, hours="XNYS", **options)


def live(kind, terms, history=None, **market):
    history = DAYS.assign(VWAP=VWAP) if history is None else history
    return daily(
        kind,
        contract={"start": date(2024, 2, 5)} | terms,
        market={"history": history, "spot": None} | market,
        schedule={"hours": "XNYS"},
        simulation={"paths": 9000},
    )


@pytest.mark.parametrize(
    ("columns", "options", "source"),
    [
        ({"VWAP": VWAP}, {}, "from VWAP"),
        ({"Avg. Price (USD)": VWAP}, {}, "from Avg. Price (USD)"),
        ({"Turnover": VWAP * VOLUME}, {}, "from Turnover over the volume"),
        ({"成交额": VWAP * VOLUME / 1e4}, {}, "over the volume, times 1e4"),
        ({"Value": VOLUME * 7, "Nilai": VWAP * VOLUME}, {}, "from Nilai"),
        ({"x": VWAP}, {"columns": {"vwap": "x"}}, "from x"),
    ],
)
def test_a_days_vwap_comes_from_its_column_or_its_turnover(columns, options, source):
    found = replayed(DAYS.assign(**columns), **options)
    np.testing.assert_allclose(found.fixings["vwap"], VWAP)
    assert source in found.reading["vwap"]
    assert found.notes == ()


def test_without_one_it_says_that_it_approximates():
    unadjusted = replayed(DAYS.assign(VWAP=2 * VWAP))
    assert "outside their bars" in unadjusted.reading["vwap"]
    for found in (replayed(DAYS), unadjusted):
        np.testing.assert_allclose(found.fixings["vwap"], CLOSE)
        assert "Each day's VWAP is approximated by the day's (high" in found.notes[0]
    gap = replayed(DAYS.assign(VWAP=np.where(np.arange(20) == 1, np.nan, VWAP)))
    assert gap.notes[0].startswith("The VWAP of 2024-01-23 is approximated")
    with pytest.raises(mc.JobError, match=r"x is no vwap: 100%"):
        replayed(DAYS.assign(x=2 * VWAP), columns={"vwap": "x"})


def test_a_file_of_vwaps_alone():
    found = replayed(pd.DataFrame({"Date": DATES, "VWAP": VWAP}))
    assert found.as_dict()["fixings"][0] == {
        "date": "2024-01-22",
        "vwap": VWAP[0],
        "close": VWAP[0],
        "volume": None,
    }


def test_trades_outside_the_hours_do_not_count():
    times = ["08:00", "09:30", *["12:00"] * 30, "15:59", "18:00"]
    trades = pd.DataFrame(
        {
            "time": pd.to_datetime([f"2024-01-22 {time}:00.001" for time in times]),
            "price": [90, 100, *[102] * 30, 101, 110],
            "size": [50, 100, *[10] * 30, 100, 50],
        }
    )
    (day,) = replayed(trades).fixings.itertuples()
    assert (day.vwap, day.close, day.volume) == (pytest.approx(101.4), 101, 500)


@pytest.mark.skipif(not DATA.exists(), reason="needs the market files")
def test_the_exchanges_own_file():
    found = mc.replay(DATA / "bbca-daily-exchange.csv", hours="idx-2025")
    assert found.fixings["vwap"][0] == pytest.approx(424_672_625_000 / 13_701_900)


def test_a_history_gives_the_past_fixings_and_volumes():
    result = mc.price(live("asian", CALL))
    terms = {
        "past_fixings": VWAP[10:].tolist(),
        "past_volumes": (VOLUME / np.median(VOLUME))[10:].tolist(),
    }
    by_hand = result.job.replace(contract=terms | {"start": None}, market={"history": None})
    assert bits(result) == bits(mc.price(by_hand))
    assert result.job.volume.daily_dispersion == pytest.approx(np.log(VOLUME).std(ddof=1), abs=1e-4)
    assert list(result.history["fixings"].values()) == pytest.approx(VWAP[10:])


def test_during_a_day_the_history_gives_its_trades_so_far():
    bars = mc.replay(BARS).fixings
    day = bars["date"].iloc[-2]
    noon = datetime(day.year, day.month, day.day, 11)
    terms = {"right": "call", "strike": 1, "expiry": day}
    job = daily(
        "asian", contract=terms, market={"history": BARS, "time": noon, "spot": 2000, "rate": 0}
    )
    early = mc.replay(BARS).publications.set_index("time").tz_localize(None)
    windows = early.loc[[noon - timedelta(minutes=back) for back in (60, 30, 0)]]
    share = 6 / (16 if day.weekday() == 4 else 20)
    value = share * np.average(windows["wma"], weights=windows["volume"]) + (1 - share) * 2000 - 1
    job = job.replace(volume={"profile": {}})
    assert mc.price(job).price == pytest.approx(value, abs=0.01)
    delta = mc.greeks(job.replace(simulation={"paths": 9000})).delta.value
    assert delta == pytest.approx(1 - share, abs=1e-3)


def test_replay_and_price_agree_on_when_a_tranche_vested():
    terms = {
        "levels": [102, 110],
        "window_days": 5,
        "required_days": 2,
        "expiry": date(2024, 2, 23),
    }
    job = live("hurdle", terms | {"start": date(2024, 1, 22), "fixing": "close"})
    note = "The tranche at 102 vested on 2024-01-24, and has been delivered."
    assert note in mc.price(job).notes
    assert note in replayed(DAYS, job=job).notes
    over = job.replace(contract={"expiry": date(2024, 2, 9)})
    assert mc.price(over).outcome == replayed(DAYS, job=over).outcome
    assert mc.price(over).outcome.payoff == CLOSE[2]


def test_a_users_rule_runs_over_the_history():
    history = DAYS.assign(High=200, Close=CLOSE + 20, VWAP=VWAP + 20)
    contract = MaskedHurdle(start=date(2024, 1, 22), expiry=date(2024, 3, 1))
    fate = mc.price(with_contract(contract, live("asian", CALL, history))).outcome
    assert (fate.status, fate.time[:16], fate.payoff) == (
        "ended",
        "2024-02-16T16:00",
        CLOSE[-1] + 20,
    )


@pytest.mark.parametrize(
    ("terms", "market", "message"),
    [
        ({"start": date(2024, 1, 17)}, {}, "starts later, on 2024-01-22, and lacks 3"),
        ({}, {"time": datetime(2024, 2, 21, 16)}, "lacks the fixings of 2024-02-20, 2024-02-21"),
    ],
)
def test_a_history_that_lacks_fixings_is_refused(terms, market, message):
    with pytest.raises(mc.JobError, match=message):
        mc.price(live("asian", CALL | terms, **market))


def test_calibrate_finds_the_daily_volume_keys():
    rng, z = np.random.default_rng(0), np.zeros(1500)
    for day in range(1, len(z)):
        z[day] = 0.6 * z[day - 1] + 0.8 * rng.standard_normal()
    closes = 100 * np.exp(0.01 * rng.standard_normal(len(z)).cumsum())
    frame = pd.DataFrame({"Date": pd.date_range("2020-01-01", periods=len(z)), "Close": closes})
    found = mc.calibrate(frame.assign(Volume=1e6 * np.exp(0.7 * z)), hours="24x7")
    for key, truth in (("daily_dispersion", 0.7), ("daily_persistence", 0.6)):
        error = found.std_errors["daily_volume"][key]
        assert abs(found.daily_volume[key] - truth) < 4 * error < 0.12
        assert f"\n{key} = 0." in found.toml
