"""Known parameters come back, within the stated errors, whatever is wrong with the file."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from bars import synthetic_bars, synthetic_trades
from fbm import FBM
from helpers import DATA, job
from scipy.stats import jarque_bera

import mc


def daily(logs):
    return pd.DataFrame(
        {"date": pd.date_range("1995-01-01", periods=len(logs)), "close": 100 * np.exp(logs)}
    )


def fractional(count, hurst):
    np.random.seed(1)
    return FBM(count - 1, hurst, (count - 1) / 365).fbm()


def score(found, key, truth, most):
    value, error = found.as_dict(), found.std_errors
    for part in key.split("."):
        value, error = value[part], error[part]
    assert error < most, "too noisy to catch anything"
    return abs(value - truth) / error


def test_the_likelihood_estimates_are_the_reports():
    returns = np.random.default_rng(0).normal(0.001, 0.02, 500)
    found = mc.calibrate(daily(np.r_[0, returns.cumsum()]), hours="24x7")
    assert found.volatility == pytest.approx(returns.std(ddof=1) * 365**0.5)
    assert found.drift == pytest.approx(365 * returns.mean() + found.volatility**2 / 2)
    assert found.std_errors["volatility"] == pytest.approx(found.volatility / 1000**0.5, rel=0.3)
    assert found.normality["p_value"] == pytest.approx(jarque_bera(returns).pvalue)
    fat = daily(0.01 * np.random.default_rng(0).standard_t(4, 500).cumsum())
    assert not mc.calibrate(fat, hours="24x7").normality["normal"]


def test_intraday_parameters_come_back_despite_bounce():
    keys = {"overnight": 0.25, "spread": 0.004, "dispersion": 0.7, "persistence": 0.5}
    found = mc.calibrate(synthetic_bars(250, **keys))
    assert score(found, "volatility", 0.3, 0.01) < 4  # at face value it would be 0.45
    assert score(found, "overnight_share", 0.25, 0.04) < 4
    assert score(found, "hurst", 0.5, 0.03) < 4  # and this 0.25
    assert score(found, "volume.dispersion", 0.7, 0.015) < 4
    assert score(found, "volume.persistence", 0.5, 0.02) < 4
    assert score(found, "volume.profile.09:30", 3 / 12 ** (1 / 20), 0.15) < 4
    assert found.mfbm["beta"] == 0


def test_the_errors_are_the_scatter_of_the_estimates():
    keys = {"overnight": 0.25, "spread": 0.004, "dispersion": 0.7, "persistence": 0.5}
    fits = [mc.calibrate(synthetic_bars(30, seed=seed, **keys)) for seed in range(30)]
    for key, truth in {"volatility": 0.3, "hurst": 0.5, "volume.dispersion": 0.7}.items():
        assert 0.55 < np.sqrt(np.mean([score(fit, key, truth, 1) ** 2 for fit in fits])) < 1.5


def test_trades():
    found = mc.calibrate(synthetic_trades(20, 3000, spread=0.002))
    assert score(found, "volatility", 0.3, 0.012) < 4
    assert score(found, "hurst", 0.5, 0.05) < 4


def test_the_exchanges_five_steps():
    tape = synthetic_trades(5, 200)
    days = tape.groupby(tape["time"].dt.date)["price"]
    expected = 100 * np.sqrt(days.var().mean()) / days.mean().mean()
    assert mc.calibrate(tape).exchange_volatility == pytest.approx(expected)


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_the_hurst_index(hurst):
    assert (
        score(
            mc.calibrate(daily(0.1 * fractional(4000, hurst)), hours="24x7"), "hurst", hurst, 0.03
        )
        < 4
    )


def test_the_mfbm_weights():
    brownian = np.random.default_rng(0).normal(0, 365**-0.5, 30_000).cumsum()
    found = mc.calibrate(
        daily(0.1 * (0.28 * brownian + 0.96 * fractional(30_000, 0.8))), hours="24x7"
    )
    assert score(found, "mfbm.hurst", 0.8, 0.04) < 4
    assert score(found, "mfbm.alpha", 0.28, 0.04) < 4
    assert score(found, "mfbm.volatility", 0.1, 0.015) < 4


def test_splits_fillers_and_corrupt_prices_are_named_and_left_out():
    clean = daily(np.random.default_rng(0).normal(0, 0.015, 1000).cumsum()).assign(volume=1e7)
    dirty = clean.copy()
    dirty.loc[600:, "close"] /= 2
    dirty.loc[[100, 300, 301], "close"] *= [1.25, 10, 10]
    dirty.loc[200, ["close", "volume"]] = 5, 0
    dirty.loc[400, "close"] = 0
    found, expected = (mc.calibrate(table, hours="24x7") for table in (dirty, clean))
    named = {day for entry in found.excluded for day in entry["dates"]}
    assert named == {str(day.date()) for day in clean["date"][[100, 200, 300, 301, 400, 600]]}
    assert found.volatility == pytest.approx(expected.volatility, rel=0.01)
    assert expected.excluded == []
    assert mc.calibrate(dirty, hours="24x7", keep_suspect=True).volatility > 2 * found.volatility


def test_a_ruined_file_is_refused():
    random = np.random.default_rng(0)
    table = daily(random.normal(0, 0.015, 300).cumsum() + np.log(10) * random.integers(0, 3, 300))
    with pytest.raises(mc.JobError, match=r"fetch the file again.*--keep-suspect"):
        mc.calibrate(table, hours="24x7")


def test_the_toml_goes_into_a_job():
    found = mc.calibrate(synthetic_bars(10, dispersion=0.5, overnight=0.2))
    case = job(**tomllib.loads(found.toml))
    assert case.model.volatility == pytest.approx(found.volatility, rel=1e-5)
    assert case.volume.profile == pytest.approx(found.volume["profile"], rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "2031-01-01"}, "runs from 2015-03-02"),
        ({"end": "soon"}, "--to soon"),
        ({"decimals": 2}, "did you mean decimal"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(mc.JobError, match=message):
        mc.calibrate(synthetic_bars(2), **keys)


@pytest.mark.skipif(not DATA.exists(), reason="the real market files are absent")
@pytest.mark.parametrize(
    ("name", "keys", "volatility", "named"),
    [
        ("aapl-5min-yfinance.csv", {"hours": "XNYS"}, 0.24, ""),
        ("btc-15min-tradingview.csv", {"hours": "24x7"}, 0.5, ""),
        ("asii-daily-investing.csv", {}, 0.26, ""),
        ("asii-daily-yahoo.csv", {"start": "2006-01-27", "end": "2006-04-28"}, 0.42, "2006-01-30"),
        ("bbca-daily-exchange.csv", {}, 0.25, "2021-10-13"),
        ("tlkm-daily-mangled.csv", {"price_scale": 1e-6}, 0.3, ""),
    ],
)
def test_the_real_files(name, keys, volatility, named):
    found = mc.calibrate(DATA / name, **keys)
    assert found.volatility == pytest.approx(volatility, abs=0.01)
    assert named in str(found.excluded)


def daily_closes(returns):
    days = pd.bdate_range("2015-01-05", periods=len(returns) + 1)
    return pd.DataFrame({"Date": days, "Close": 100 * np.exp(np.r_[0, returns].cumsum())})


def test_variance_gamma_is_found_where_it_is_and_not_where_it_is_not():
    random = np.random.default_rng(5)
    clock, z = random.gamma(1 / 252 / 0.004, 0.004, 2500), random.standard_normal(2500)
    found = mc.calibrate(daily_closes(-0.8 * (clock - 1 / 252) + 0.25 * np.sqrt(clock) * z))
    for key, (value, band) in {
        "volatility": (0.25, 0.03),
        "theta": (-0.8, 0.5),
        "nu": (0.004, 0.002),
    }.items():
        assert (
            abs(found.variance_gamma[key] - value)
            < 4 * found.std_errors["variance_gamma"][key]
            < band
        )
    assert found.variance_gamma_test["better"]
    assert "variance-gamma" in found.toml
    brownian = mc.calibrate(daily_closes(0.25 * z / 252**0.5))
    assert not brownian.variance_gamma_test["better"]
    assert "variance-gamma" not in brownian.toml


@pytest.mark.parametrize("listed_by", ["column", "row", "job", "an adjusted file"])
def test_a_listed_dividend_is_no_volatility(listed_by, tmp_path):
    bars = daily_closes(0.1 * np.random.default_rng(6).standard_normal(100) / 252**0.5)
    volatility, day = mc.calibrate(bars).volatility, bars["Date"][60]
    amount = 0.08 * bars["Close"][59]
    if listed_by != "an adjusted file":
        bars.loc[60:, "Close"] *= 0.92
        assert mc.calibrate(bars).volatility > 1.4 * volatility
    if listed_by == "job":
        market = {"rate": 0, "history": bars, "dividends": [{"date": day.date(), "fraction": 0.08}]}
        call = mc.Vanilla(right="call", strike=100, expiry="2015-09-01")
        found = mc.reference_price(mc.Job(contract=call, market=market)).job.model
    elif listed_by == "row":
        lines = bars.assign(Open=bars["Close"])[["Date", "Open", "Close"]].to_csv(index=False)
        (tmp_path / "a.csv").write_text(f"{lines}{day.date()},{amount} Dividend,\n2015-05-26,99,\n")
        found = mc.calibrate(tmp_path / "a.csv")
    else:
        found = mc.calibrate(bars.assign(Dividends=amount * (bars.index == 60)))
    assert found.volatility == pytest.approx(volatility, rel=1e-4)
