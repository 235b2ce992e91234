from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from bars import synthetic_bars
from helpers import DATA, dated

import mc

BARS = synthetic_bars(20, dispersion=0.5)


@pytest.fixture
def taken(tmp_path):
    """What a job with nothing but a rate takes from these bars."""

    def take(bars, market=None, **changes):
        file = tmp_path / "bars.csv"
        file.write_bytes(bars if isinstance(bars, bytes) else bars.to_csv(index=False).encode())
        market = {"spot": None, "history": file} | (market or {})
        changes.setdefault("model", {"volatility": None})
        return mc.reference_price(dated(None, "2017-06-02", market=market, **changes)).history[
            "taken"
        ]

    return take


def test_known_parameters_come_back(taken):
    bars = synthetic_bars(250, dispersion=0.7, persistence=0.5)
    found = taken(bars)
    assert found["market.spot"] == bars["Close"].iloc[-1]
    assert found["market.time"] == "2016-02-12T16:00:00"
    assert found["model.volatility"] == pytest.approx(0.3, rel=4 / np.sqrt(2 * len(bars)))
    assert found["model.overnight_share"] == 0
    assert found["volume.dispersion"] == pytest.approx(0.7, abs=0.04)
    assert found["volume.persistence"] == pytest.approx(0.5, abs=0.05)
    profile = found["volume.profile"]
    assert (profile["09:30"] / profile["11:00"], len(profile)) == (pytest.approx(3, rel=0.25), 20)


def test_nights_count_once_and_are_told_apart(taken):
    found = taken(synthetic_bars(250, overnight=0.3))
    assert found["model.volatility"] == pytest.approx(0.3, rel=0.06)
    assert found["model.overnight_share"] == pytest.approx(0.3, abs=0.08)


def test_bid_ask_bounce_is_not_volatility(taken):
    found = taken(synthetic_bars(250, spread=0.004))  # taken at face value it would give 0.45
    assert found["model.volatility"] == pytest.approx(0.3, rel=0.07)


def test_daily_bars(taken):
    bars = synthetic_bars(250, minutes=15)
    daily = bars.groupby(bars["Datetime"].dt.date.rename("Date"))[["Close", "Volume"]].last()
    found = taken(daily.reset_index())
    expected = np.sqrt(252) * np.log(daily["Close"]).diff().std()
    assert found["model.volatility"] == pytest.approx(expected, rel=1e-5)
    assert found["market.time"] == "2016-02-12T16:00:00"
    assert "volume.profile" not in found


def test_bars_without_volume_change_nothing(taken):
    clock = pd.date_range("2015-03-01", "2015-03-29", freq="5min").difference(BARS["Datetime"])
    fillers = pd.DataFrame({"Datetime": clock, "Open": 1.0, "Close": 1.0, "Volume": 0})
    assert taken(pd.concat([BARS, fillers])) == taken(BARS)


def test_halts_holes_and_splits_do_not_distort(taken):
    bars = synthetic_bars(120)
    time = bars["Datetime"].dt
    bars.loc[time.month > 6, ["Open", "Close"]] /= 5
    found = taken(bars[(time.month != 4) & (time.hour != 10)].round({"Open": 2, "Close": 2}))
    assert found["model.volatility"] == pytest.approx(0.3, rel=0.07)


def test_the_job_wins_and_later_bars_are_unseen(taken):
    market = {"time": datetime(2015, 3, 13, 16)}
    found = taken(BARS, market, volume={"dispersion": 0.1})
    earlier = taken(BARS[BARS["Datetime"] < "2015-03-14"])
    assert found == {
        k: v for k, v in earlier.items() if k not in ("market.time", "volume.dispersion")
    }
    assert "model.overnight_share" not in taken(BARS, model={"volatility": 0.2})


def test_zones_orders_and_dialects(taken):
    utc = BARS.assign(Datetime=BARS["Datetime"] - pd.Timedelta(hours=7))
    expected = taken(BARS)
    assert taken(utc, {"history_timezone": "utc"}) == expected
    assert taken(utc.assign(Datetime=utc["Datetime"].dt.tz_localize("UTC"))) == expected
    assert taken(pd.concat([BARS[::-1], BARS[:9]])) == expected
    text = BARS.rename(columns=str.upper).to_csv(index=False, sep=";", lineterminator="\r\n\r\n")
    assert taken(text.encode("utf-16")) == expected
    with pytest.raises(mc.JobError, match=r"outside trading hours.*history_timezone"):
        taken(utc)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("", "empty"), ("date,close\n2015-03-02,1\n2015-03-03,1.1\n", "too few.*model.volatility")],
)
def test_a_bad_file_names_the_key(taken, rows, message):
    with pytest.raises(mc.JobError, match=rf"market\.history: bars\.csv.*{message}"):
        taken(rows.encode())


@pytest.mark.skipif(not DATA.exists(), reason="the real market files are absent")
def test_real_bars_give_a_converged_price():
    market = {"rate": 0.0475, "history": DATA / "bbca-5min-utc.csv", "history_timezone": "UTC"}
    result = mc.price(mc.Job(contract={"type": "indonesian", "series": "PBBCA7400"}, market=market))
    assert result.converged
    assert (result.job.contract.expiry, result.days) == (date(2026, 2, 27), 7)
    assert 0.35 < result.job.model.volatility < 0.55
    assert result.price == pytest.approx(result.reference.price, rel=0.06)
