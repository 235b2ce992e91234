"""Greeks against QuantLib, and against small bumps of references that take no part in them."""

import json
import math
from dataclasses import astuple

import numpy as np
import pytest
import QuantLib as ql
from greek_cases import CASES, UP_OUT, greek_coverage, hundred, true_greeks
from helpers import MAIN, ROOT, dated, job, python, short

import mc
from mc.analysis.greeks import NAMES

VANILLA = {"type": "vanilla", "maturity": 0.2}
WINDOW = {"type": "barrier", "direction": "up", "knock": "out", "barrier": 1200}


def quantlib(kind, spot=1000, volatility=0.3, rate=0.05, days=73):
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2024)
    count, exercise = ql.Actual365Fixed(), ql.EuropeanExercise(today + days)
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (0, rate))
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(surface)
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 1000)
    if kind == "vanilla":
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    else:
        option = ql.BarrierOption(ql.Barrier.UpOut, 1100, 100, payoff, exercise)
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


def differences(price, spot, step, years):
    """`price` takes changes of the spot, volatility, time in steps of `years`, and rate."""
    up, down = price(step * spot, 0, 0, 0), price(-step * spot, 0, 0, 0)
    return {
        "delta": (up - down) / (2 * step * spot),
        "gamma": (up - 2 * price(0, 0, 0, 0) + down) / (step * spot) ** 2,
        "vega": (price(0, step, 0, 0) - price(0, -step, 0, 0)) / (2 * step),
        "theta": (price(0, 0, 1, 0) - price(0, 0, -1, 0)) / (2 * years),
        "rho": (price(0, 0, 0, step) - price(0, 0, 0, -step)) / (2 * step),
    }


def assert_agree(found, expected, band, bias=1e-4):
    for name, value in expected.items():
        greek = getattr(found, name)
        assert 4 * greek.std_error < band * (5 if name == "gamma" else 1) * abs(value), name
        assert abs(greek.value - value) <= 4 * greek.std_error + bias * abs(value), name


@pytest.mark.parametrize(("kind", "spot"), [("vanilla", 1000), ("call", 1000), ("call", 1089)])
def test_against_quantlib(kind, spot):
    terms = VANILLA if kind == "vanilla" else {"monitoring": "continuous", "maturity": 0.2}
    found = mc.greeks(job(contract=terms, market={"spot": spot}, simulation={"paths": 2e6}))

    def price(s, v, t, r):
        return quantlib(kind, spot + s, 0.3 + v, 0.05 + r, 73 - t)

    expected = differences(price, spot, 1e-4, 1 / 365)
    if spot == 1089:  # gamma is all but 0 there, so its band is a share of that at the money
        assert abs(found.gamma.value - expected.pop("gamma")) < 4 * found.gamma.std_error < 5e-4
    assert_agree(found, expected, 0.02)


@pytest.mark.parametrize("name", ["kodi", "barrier-window", "american-put", "mfbm-table-1"])
def test_against_the_reference(name):
    case = mc.load(ROOT / "configs" / f"{name}.toml", ["simulation.paths=1e6"])
    case = case.model_copy(update={"reference": mc.Solver()})
    if name == "american-put":
        case = case.replace(simulation={"paths": 50_000}, contract={"exercise_dates": None})

    def price(s, v, t, r):
        market = {"spot": case.market.spot + s, "rate": case.market.rate + r}
        moved = case.replace(market=market, model={"volatility": case.model.volatility + v})
        later = moved.model_copy(update={"contract": case.contract.aged(0.005 * t)})
        return mc.reference_price(later).price

    expected = differences(price, case.market.spot, 0.004, 0.005)
    if name == "kodi":  # both are all but 0
        del expected["gamma"], expected["rho"]
    assert_agree(mc.greeks(case), expected, 0.06, bias=0.004)


def test_time_moves_every_date():
    terms = job(contract=WINDOW | {"window": [0, 0.2]}).contract.aged(0.05)
    assert (terms.maturity, *terms.window) == pytest.approx((0.2, 0, 0.15))
    note = mc.load(ROOT / "configs" / "kodi.toml").contract
    assert note.aged(0.05).dates == pytest.approx((0.2, 0.45, 0.7))


@pytest.mark.parametrize("spot", [1030, 1089])
def test_on_the_wma_wide_bumps_agree_with_narrow_ones(spot):
    case = short(5, market={"spot": spot}, simulation={"paths": 400_000})
    found = mc.greeks(case)
    for name, section, key, step in [
        ("delta", "market", "spot", 1),
        ("vega", "model", "volatility", 0.004),
    ]:
        level, slopes = getattr(getattr(case, section), key), []
        for seed in range(1, 13):
            own = case.replace(simulation={"seed": seed, "paths": 100_000})
            up, down = (mc.price(own.replace(**{section: {key: level + x}})) for x in (step, -step))
            slopes.append((up.price - down.price) / (2 * step))
        ours = getattr(found, name)
        band = 4 * np.hypot(ours.std_error, np.std(slopes, ddof=1) / 12**0.5)
        assert abs(ours.value - np.mean(slopes)) < band < 0.08 * abs(ours.value)


def test_the_errors_cover_the_scatter_of_the_greeks():
    case = short(3, market={"spot": 1060})
    runs = [mc.greeks(case.replace(simulation={"paths": 8192, "seed": n})) for n in range(40)]
    for name in NAMES:
        values, errors = np.transpose([astuple(getattr(run, name)) for run in runs])
        assert 0.3 < values.var(ddof=1) / np.mean(errors**2) < 1.7


@pytest.mark.parametrize(
    "name",
    ["12 dates, up and out", "4 dates, down and out", "a hair inside the barrier", "Bermudan put"],
)
def test_dates_stay_put_and_errors_cover_the_bumps_bias(name):
    found = mc.greeks(CASES[name].replace(simulation={"paths": 400_000}))
    for greek, value in true_greeks(CASES[name]).items():
        assert abs(getattr(found, greek).value - value) < 4 * getattr(found, greek).std_error
    assert found.delta.std_error < 0.02 * abs(found.delta.value)
    if "hair" not in name:  # spread anew, the dates would give a theta several times off
        assert 4 * found.theta.std_error < 0.5 * abs(found.theta.value)


def test_the_audit_of_greeks_in_brief():
    shares = [share for share, _ in greek_coverage("12 dates, down and out", 60, 8192).values()]
    assert min(shares) >= 0.85
    assert np.mean(shares) >= 0.93


NEW_YORK = {"hours": "XNYS"}


@pytest.mark.parametrize(
    "time",
    ["2026-04-03T12:00", "2026-04-03T17:00", "2026-04-04T08:00", "2026-04-02T23:00"],
    ids=["holiday", "holiday's evening", "weekend", "night"],
)
def test_theta_spans_one_trading_day_from_any_moment(time):
    terms = {"type": "vanilla", "monitoring": "spot"}
    case = dated(time, "2026-04-30", contract=terms, schedule=NEW_YORK, market={"rate": 0})
    found = mc.greeks(case.replace(simulation={"paths": 1_000_000}))

    def black(days):  # at the money, with no interest
        return 1000 * math.erf(0.3 * math.sqrt(days / 252 / 8))

    assert found.bumps["time"] == pytest.approx(1 / 252)
    assert abs(found.theta.value - 252 * (black(18) - black(19))) < 4 * found.theta.std_error < 9


@pytest.mark.parametrize("spot", [120, 121, 150])
def test_past_a_continuous_barrier(spot):
    dead = mc.greeks(hundred(UP_OUT | {"rebate": 3}, spot))
    assert dead.price == 3
    assert [astuple(getattr(dead, name)) for name in NAMES] == [(0, 0)] * 5
    keys = {"simulation": {"paths": 20_000}}
    alive = mc.greeks(hundred(UP_OUT | {"knock": "in"}, spot).replace(**keys))
    plain = hundred({"type": "vanilla", "strike": 100, "maturity": 1}, spot)
    for name, value in true_greeks(plain).items():
        greek = getattr(alive, name)
        assert abs(greek.value - value) < 4 * greek.std_error < 0.3 * abs(value)


def test_american_greeks_keep_to_the_time_limit():
    case = mc.load(ROOT / "configs" / "american-call.toml", ["max_seconds=0.01", "days=5"])
    found = mc.greeks(case)
    assert (found.converged, found.status) == (False, "time limit")
    assert any("ran out of time" in note for note in found.notes)


def test_progress_only_rises():
    shares = []
    mc.greeks(short(2, simulation={"tolerance": 0.01}), progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[-1] <= 1


def test_theta_on_the_exchange_is_the_next_trading_days_change():
    fine = {"tolerance": 0.005}
    friday, monday = (
        dated(t, "2024-03-08", simulation=fine) for t in ("2024-03-01T10:00", "2024-03-04T10:00")
    )
    found = mc.greeks(friday)
    change = mc.price(monday).price - mc.price(friday).price
    assert found.theta.value * found.bumps["time"] == pytest.approx(change, abs=0.015)
    assert found.bumps["time"] == pytest.approx(1 / 252, rel=0.03)
    last = mc.greeks(short(1, market={"spot": 1010}))
    assert last.theta.value == pytest.approx((10 - last.price) * 252)


def test_the_main_job_is_fine_enough_by_default():
    found = mc.greeks(mc.load(MAIN).replace(simulation={"tolerance": None}))
    assert found.delta.std_error < 0.005 * found.delta.value
    assert found.gamma.std_error < 0.05 * found.gamma.value


def test_a_cluster_gives_the_same_greeks(client):
    case = short(2, simulation={"paths": 20_000})
    assert mc.greeks(case, client=client).gamma == mc.greeks(case).gamma


def test_the_command_and_its_time_limit():
    keys = "--set", "simulation.paths=1e9", "--set", "simulation.max_seconds=0.2"
    done = python("-m", "mc", "greeks", MAIN, "--json", *keys)
    assert done.returncode == 3
    found = json.loads(done.stdout)
    assert all(found[name].keys() == {"value", "std_error"} for name in NAMES)
    assert found["delta"]["value"] == pytest.approx(0.409, abs=0.01)
