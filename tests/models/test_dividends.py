"""Dividends and curves, against QuantLib, closed forms and plain paths."""

import math
from datetime import date, datetime

import numpy as np
import pytest
from daily import daily, mean_and_error
from desk import CASH, DOWN_OUT, RATES, VOLATILITIES, hundred, plain, quantlib
from helpers import ROOT, assert_close, dated, job, short

import mc
import paths

AMERICAN = {"exercise": "american"}
PAYING, CURVED = {"market": {"dividends": CASH}}, {"market": {"rate": RATES}}
CURVED["model"] = {"volatility": VOLATILITIES}
UP_IN = DOWN_OUT | {"barrier": 115, "direction": "up", "knock": "in", "right": "put"}
AGAINST_QUANTLIB = {
    "cash": hundred(**PAYING),
    "cash, knock-out": hundred(contract=DOWN_OUT, **PAYING),
    "cash, knock-in": hundred(contract=UP_IN, **PAYING),
    "cash, American call": hundred(contract=AMERICAN, **PAYING),
    "cash, Bermudan put": hundred(
        contract=AMERICAN | {"right": "put", "exercise_dates": [0.4, 0.8, 1]}, **PAYING
    ),
    "curves": hundred(**CURVED),
    "curves, knock-out": hundred(contract=DOWN_OUT, **CURVED),
    "a curve of yields, American": hundred(contract=AMERICAN, market={"dividend_yield": RATES}),
}


@pytest.mark.parametrize("name", AGAINST_QUANTLIB)
def test_the_pde_the_tree_and_the_simulation_agree_with_quantlib(name):
    case = AGAINST_QUANTLIB[name]
    run, expected = mc.price(case.replace(simulation={"tolerance": 0.01})), quantlib(case)
    assert run.reference.approximation is None
    assert run.reference.price == pytest.approx(expected, abs=0.004)
    assert_close(run, run.reference.price - run.grid_bias, band=0.021)
    if "curves" not in name or "knock" in name:
        tree = case.replace(reference={"method": "binomial"})
        assert mc.reference_price(tree).price == pytest.approx(expected, abs=0.02)


def test_a_fraction_comes_off_the_spot_and_what_is_seen_at_that_instant_comes_first():
    def price(*dividends, **terms):
        return mc.reference_price(hundred(contract=terms, market={"dividends": dividends})).price

    lower = mc.reference_price(hundred(market={"spot": 97})).price
    assert price({"time": 0.5, "fraction": 0.03}) == pytest.approx(lower, rel=1e-12)
    assert price({"time": 0, "amount": 3}) == pytest.approx(lower, abs=1e-4)
    assert price({"time": 1, "amount": 3}) == price({"time": 2, "amount": 3}) == price()
    assert price({"time": 0, "amount": 60}, strike=50, **AMERICAN) == 50


def test_a_dividend_above_the_spot_leaves_a_thousandth_of_it():
    case = hundred(contract={"strike": 0.01}, market={"dividends": [{"time": 0.5, "amount": 900}]})
    run = mc.price(case.replace(simulation={"tolerance": 1e-4}))
    assert run.price == pytest.approx(0.1 - 0.01 * math.exp(-0.05), abs=2e-4)
    assert "0.1 %" in "".join(run.notes)


@pytest.mark.parametrize("knock", ["out", "in"])
def test_with_no_variance_a_dividend_crosses_the_barrier_at_its_instant(knock):
    terms = DOWN_OUT | {"knock": knock, "rebate": 2, "strike": 80}
    market = {"dividends": [{"time": 0.5, "amount": 13}]}
    run = mc.price(hundred(contract=terms, market=market, model={"volatility": 0}))
    forward = (100 * math.exp(0.025) - 13) * math.exp(0.025)
    assert forward > 90  # so a look at the end of a step would miss it
    expected = 2 * math.exp(-0.025) if knock == "out" else (forward - 80) * math.exp(-0.05)
    assert (run.price, run.reference.price) == pytest.approx((expected, expected), abs=1e-6)


def test_a_kodi_delivers_the_stock_that_a_dividend_has_left():
    case = mc.load(ROOT / "configs" / "kodi.toml")
    spot, first = case.market.spot, case.contract.dates[0]
    case = case.replace(market={"dividends": [{"time": first / 2, "amount": 0.3 * spot}]})
    run = mc.price(case.replace(simulation={"tolerance": 5e-4 * spot}))
    assert_close(run, run.reference.price, band=1.1e-3 * spot)
    assert run.price < 0.9 * case.contract.lower / min(case.contract.lower / spot, 1)


@pytest.mark.parametrize(
    ("terms", "size"),
    [
        ({"right": "put"}, {"amount": 60}),
        (
            {"type": "barrier", "barrier": 930, "direction": "down", "knock": "in"}
            | {"strike": 920, "monitoring": "wma"},
            {"fraction": 0.06},
        ),
    ],
    ids=["cash", "fraction"],
)
def test_on_the_wma_the_drop_comes_at_the_next_open_and_is_not_smeared(terms, size):
    case = short(3, contract=terms, market={"dividends": [{"time": 1.5 / 252} | size]})
    grid = paths.stylised_grid(3 / 252)
    drop = {40 * 4: lambda spot: spot * (1 - size.get("fraction", 0)) - size.get("amount", 0)}
    means = plain(case, 4 * grid.steps, 60_000, drop).averages(4)
    wma = np.where(grid.joined, (means + np.roll(means, 1, axis=1)) / 2, means)[:, grid.publishes]
    hits = wma <= case.contract.option.barrier
    discount = np.exp(-0.05 * grid.times[1:][grid.publishes])
    if "knock" in terms:
        values = hits.any(axis=1) * np.maximum(wma[:, -1] - 920, 0) * discount[-1]
    else:
        last = (1000 - wma[:, -1]).clip(0) * discount[-1]
        values = np.where(hits.any(axis=1), 100 * discount[hits.argmax(axis=1)], last)
    run = mc.price(case.replace(simulation={"paths": 200_000}))
    assert_close(run, *mean_and_error(values), band=0.5)
    stepped = mc.price(run.job.replace(simulation={"leaps": False}))
    assert_close(run, stepped.price, stepped.std_error, band=0.2)
    assert mc.check_controls(run.job).passed


def test_leaps_keep_their_controls_and_lose_no_hit_where_a_window_spans_the_dividend():
    market = {"dividends": [{"time": 2 / 365, "amount": 40}, {"time": 4 / 365, "amount": 30}]}
    terms, schedule = {"right": "put", "maturity": 6 / 365}, {"hours": "24x7"}
    case = job(contract=terms, market=market, schedule=schedule, simulation={"paths": 100_000})
    run, stepped = mc.price(case), mc.price(case.replace(simulation={"leaps": False}))
    assert_close(run, stepped.price, stepped.std_error, band=0.15)
    assert run.variance_reduction > 100


DAILY = {
    "asian": {"right": "call", "strike": 95},
    "hurdle": {"levels": [100], "window_days": 3},
    "repurchase": {},
}


@pytest.mark.parametrize("size", [{"amount": 6}, {"fraction": 0.06}], ids=["cash", "fraction"])
@pytest.mark.parametrize("kind", DAILY)
def test_daily_contracts_against_plain_days(kind, size):
    market = {"dividends": [{"time": 1.2 / 252} | size]}
    case = daily(kind, 6, contract=DAILY[kind], market=market, simulation={"paths": 200_000})
    drop = {2 * 12: lambda spot: spot * (1 - size.get("fraction", 0)) - size.get("amount", 0)}
    walked = plain(case, 6 * 12, 150_000, drop)
    vwaps, closes = walked.averages(12), walked.closes[:, 11::12]
    discount = np.exp(-0.05 * np.arange(1, 7) / 252)
    passes = (vwaps[:, :-2] + vwaps[:, 1:-1] + vwaps[:, 2:]) / 3 >= 100
    first = 2 + passes.argmax(axis=1)
    values, band = {
        "asian": (discount[-1] * (vwaps.mean(axis=1) - 95).clip(0), 0.04),
        "hurdle": (passes.any(axis=1) * (discount * closes)[np.arange(len(first)), first], 0.6),
        "repurchase": (1 - discount[-1] * closes[:, -1] / vwaps.mean(axis=1), 6e-4),
    }[kind]
    run = mc.price(case)
    assert_close(run, *mean_and_error(values), band=band)
    assert mc.check_controls(case).passed
    assert kind == "hurdle" or run.variance_reduction > 50


def test_a_repurchases_induction_knows_fractions_and_declines_cash():
    market = {"dividends": [{"time": 4 / 252, "fraction": 0.02}]}
    case = daily("repurchase", 10, contract={"earliest_day": 3}, market=market)
    assert_close(mc.price(case), mc.reference_price(case).price, band=1e-4)
    with pytest.raises(mc.JobError, match="no cash dividends"):
        mc.reference_price(case.replace(market={"dividends": [{"time": 0.01, "amount": 2}]}))


NEW_YORK = {"schedule": {"hours": "XNYS"}}


def test_on_the_dated_clock_curves_and_dividends_take_dates():
    market = {
        "rate": [[date(2026, 3, 10), 0.02], [date(2026, 3, 30), 0.06]],
        "dividends": [
            {"date": "2026-03-02", "amount": 500},
            {"date": "2026-03-14", "fraction": 0.03},
        ],
    }
    model = {"volatility": [[date(2026, 3, 13), 0.4], [date(2026, 3, 27), 0.3]]}
    terms = {"type": "vanilla", "settlement_days": 0}
    case = dated("2026-03-09", "2026-03-20", contract=terms, market=market, model=model, **NEW_YORK)
    interest = 0.02 + (0.06 * 21 - 0.02) * 10 / 20  # in days, over 11 of them
    variance = 0.16 * 4 + (0.09 * 14 - 0.16 * 4) * 5 / 10  # in trading days, over 9
    flat = job(
        contract={"type": "vanilla", "maturity": 1},
        market={"spot": 970, "rate": interest / 365},
        model={"volatility": math.sqrt(variance / 252)},
    )
    run = mc.price(case)
    assert run.reference.price == pytest.approx(mc.reference_price(flat).price, rel=1e-10)
    assert_close(run, run.reference.price, band=0.03)
    assert run.job.market.time == datetime(2026, 3, 9, 16)
    assert any("2026-03-14" in note for note in run.notes)  # a Saturday


def test_greeks_shift_whole_curves_and_keep_the_dates():
    def price(rate=0.0, volatility=0.0, later=0.0):
        return mc.reference_price(
            hundred(
                contract={"maturity": 1 - later},
                market={
                    "rate": [[time - later, x + rate] for time, x in RATES],
                    "dividends": [{"time": 0.3 - later, "fraction": 0.04}],
                },
                model={"volatility": [[time - later, x + volatility] for time, x in VOLATILITIES]},
            )
        )

    found = mc.greeks(price().job)
    for name, key in (("rho", "rate"), ("vega", "volatility"), ("theta", "later")):
        slope = (price(**{key: 1e-4}).price - price(**{key: -1e-4}).price) / 2e-4
        greek = getattr(found, name)
        assert abs(greek.value - slope) < 4 * greek.std_error < 0.08 * abs(slope)


@pytest.mark.parametrize("clock", ["dated", "stylised", "daily"])
def test_theta_keeps_a_dividend_of_the_day_that_passes(clock):
    terms = {"type": "vanilla", "strike": 700, "monitoring": "wma"}
    dividend = {"date": "2026-03-10"} if clock == "dated" else {"time": 0}
    market = {"rate": 0, "dividends": [dividend | {"amount": 50}]}
    if clock == "dated":
        case = dated("2026-03-09", "2026-03-12", contract=terms, market=market, **NEW_YORK)
    else:
        asian = {"type": "asian", "strike": 700, "window_days": 2}
        case = short(4, contract=asian if clock == "daily" else terms, market=market)
    found = mc.greeks(case.replace(simulation={"paths": 20_000}))
    assert found.price == pytest.approx(250, abs=0.05)
    assert abs(found.theta.value) < 20  # a lost dividend would make it 12,600


def test_a_users_formula_is_labelled_on_a_curve_and_declines_cash():
    class Formula(mc.Vanilla):
        def reference(self, scenario):
            return super().reference(scenario)

    def with_formula(case):
        return case.model_copy(update={"contract": Formula(right="call", strike=100, maturity=1)})

    assert "constant-market" in mc.reference_price(with_formula(hundred(**CURVED))).approximation
    with pytest.raises(mc.JobError, match="no closed form"):
        mc.reference_price(with_formula(hundred(**PAYING)))


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        ("market", {"rate": [[1, 0.05], [0.5, 0.04]]}, "market.rate = .*rising order"),
        ("market", {"rate": [[1, 5]]}, "market.rate = .*probably meant 0.05"),
        ("market", {"rate": [0.05, 0.06]}, "market.rate = .*list of pairs"),
        ("market", {"rate": []}, "market.rate = .*1 to 200"),
        ("market", {"rate": [[1, math.nan]]}, "market.rate = .*finite"),
        ("market", {"dividend_yield": [[x, 0] for x in range(1, 202)]}, "yield = .*1 to 200"),
        ("market", {"rate": [[date(2026, 1, 5), 0.05]]}, "market.rate is in dates"),
        ("market", {"dividends": [{"time": 0.5, "amount": -1}]}, "market.dividends.0.amount"),
        ("market", {"dividends": [{"time": 0.5, "fraction": 3}]}, "fraction = 3: .*0.03"),
        ("market", {"dividends": [{"time": 0.5}]}, "market.dividends: .*amount or a fraction"),
        ("market", {"dividends": [{"amount": 1, "tme": 1}]}, "dividends.tme: .*mean time"),
        ("market", {"dividends": CASH[::-1]}, "market.dividends = .*rising order"),
        ("market", {"dividends": CASH[:1] * 501}, "market.dividends = .*at most 500"),
        ("market", {"dividends": [{"date": "2026-01-05", "amount": 1}]}, "dividends is in dates"),
        ("model", {"volatility": [[0.5, 0.4], [1, 0.2]]}, "model.volatility: .*variance falls"),
        ("model", {"type": "mfbm", "hurst": 0.7, "volatility": [[1, 0.3]]}, "a curve needs"),
    ],
)
def test_bad_input_names_its_key(section, keys, message):
    with pytest.raises(mc.JobError, match=message):
        hundred(**{section: keys})


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ([["2026-03-13", 0.6], ["2026-03-20", 0.2]], "variance falls by 2026-03-20"),
        ([["2026-03-02", 0.3]], "before market.time"),
    ],
)
def test_a_dated_curve_is_checked_on_its_calendar(curve, message):
    with pytest.raises(mc.JobError, match=f"model.volatility.*{message}"):
        mc.price(dated("2026-03-09", "2026-03-20", model={"volatility": curve}, **NEW_YORK))


@pytest.mark.parametrize("leaps", [True, False])
def test_cash_dividends_on_every_back_end(elsewhere, leaps):
    market = {"dividends": [{"time": 1 / 252, "amount": 60}]}
    simulation = {"paths": 4096, "leaps": leaps}
    elsewhere(short(3, contract={"right": "put"}, market=market, simulation=simulation))
