"""Variance gamma and Heston, against QuantLib, their own laws and plain paths."""

import math

import numpy as np
import pytest
from daily import daily, mean_and_error
from desk import CASH, DOWN_OUT, FELLER, GAMMA, HESTON, RATES, hundred, plain, quantlib
from helpers import ROOT, assert_close, dated, job, short
from scipy import stats

import mc
import paths

MODELS = {"variance gamma": GAMMA, "Heston": HESTON}
both = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
WILD = HESTON | {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1, "rho": -0.9}


@pytest.mark.parametrize("strike", [60, 100, 150])
@pytest.mark.parametrize("model", [GAMMA, GAMMA | {"theta": 0.2, "nu": 0.5}, HESTON, FELLER, WILD])
def test_the_fourier_reference_against_quantlib(model, strike):
    terms = {"strike": strike, "right": "put" if strike < 100 else "call", "maturity": 2}
    case = hundred(contract=terms, market={"rate": RATES, "dividend_yield": 0.01}, model=model)
    found = mc.reference_price(case)
    assert (found.price, found.approximation) == (pytest.approx(quantlib(case), abs=2e-5), None)


def test_the_reference_holds_where_the_density_has_a_spike():
    model = GAMMA | {"volatility": 0.12, "theta": -0.14, "nu": 0.2}
    case = hundred(contract={"strike": 90, "maturity": 0.1}, market={"rate": 0.1}, model=model)
    assert mc.reference_price(case).price == pytest.approx(
        10.993703187, abs=1e-8
    )  # Fang and Oosterlee


@pytest.mark.parametrize("shape", [0.002, 0.3, 4, 1e4])
def test_the_gamma_clock_has_its_law(shape):
    keys = {"spot": 1, "volatility": 0, "theta": -1e-3, "nu": 1 / shape, "dtype": np.float64}
    last = paths.variance_gamma_paths(paths.even_grid(1), 400_000, **keys).spot[:, -1]
    clock = (np.log(last) - shape * math.log1p(1e-3 / shape)) / -1e-3
    for share in (0.5, 0.1, 0.01, 0.001):
        if (level := stats.gamma.isf(share, shape, scale=1 / shape)) > 1e-6:
            assert np.mean(clock > level) == pytest.approx(
                share, abs=4 * math.sqrt(share / 400_000)
            )


@pytest.mark.parametrize("model", [GAMMA, HESTON, FELLER, WILD])
def test_a_simulated_vanilla_is_within_its_error_and_its_stated_bias(model):
    run = mc.price(hundred(model=model, simulation={"tolerance": 0.02}))
    assert abs(run.price - run.reference.price) < 4 * run.std_error + run.grid_bias < 0.05
    assert run.grid_bias <= 0.005


def test_hestons_stated_bias_is_that_of_a_coarse_grid():
    run = mc.price(hundred(model=WILD, schedule={"steps": 8}, simulation={"tolerance": 0.004}))
    assert run.grid_bias / 4 < abs(run.price - run.reference.price) < run.grid_bias
    assert "raise schedule.steps" in run.notes[-1]


@pytest.mark.parametrize(
    "model",
    [GAMMA | {"volatility": 0.3, "nu": 0}, HESTON | {"theta": 0.09, "xi": 0}],
    ids=MODELS,
)
def test_each_tends_to_gbm(model):
    vanilla = mc.reference_price(hundred()).price
    assert mc.reference_price(hundred(model=model)).price == pytest.approx(vanilla, abs=1e-6)
    barrier = hundred(contract=DOWN_OUT, simulation={"tolerance": 0.03})
    run = mc.price(hundred(contract=DOWN_OUT, model=model, simulation={"tolerance": 0.03}))
    assert_close(run, mc.reference_price(barrier).price, band=0.07)
    keys = {"market": {"spot": 1070}, "simulation": {"tolerance": 0.04}}
    run, brownian = mc.price(short(3, model=model, **keys)), mc.price(short(3, **keys))
    assert_close(run, brownian.price, brownian.std_error, band=0.12)


@both
def test_the_wma_contract_with_a_dividend_against_plain_paths(model):
    model = model | ({"nu": 0.01} if "nu" in model else {"xi": 3})
    market = {"spot": 1060, "dividends": [{"time": 2 / 252, "amount": 10}]}
    case, grid = short(3, model=model, market=market), paths.stylised_grid(3 / 252)
    means = plain(case, 4 * grid.steps, 100_000, {160: lambda spot: spot - 10}).averages(4)
    wma = np.where(grid.joined, (means + np.roll(means, 1, axis=1)) / 2, means)[:, grid.publishes]
    hits, discount = wma >= 1100, np.exp(-0.05 * grid.times[1:][grid.publishes])
    last = (wma[:, -1] - 1000).clip(0) * discount[-1]
    values = np.where(hits.any(axis=1), 100 * discount[hits.argmax(axis=1)], last)
    assert_close(run := mc.price(case), *mean_and_error(values), band=0.45)
    assert run.variance_reduction > 20
    assert mc.check_controls(case).passed


@both
def test_a_days_vwap_against_plain_paths(model):
    """Under variance gamma a day's move is nearly always one jump, at any time of the day."""
    case = daily("asian", 1, contract={"right": "put", "strike": 100}, model=model)
    values = (100 - plain(case, 16, 1_000_000).averages(16)[:, 0]).clip(0) * math.exp(-0.05 / 252)
    run = mc.price(case.replace(simulation={"tolerance": 0.001}))
    assert_close(run, *mean_and_error(values.astype(float)), band=0.005)


def test_hestons_barrier_against_quantlib():
    case = hundred(contract=DOWN_OUT, model=HESTON, simulation={"tolerance": 0.03})
    run = mc.price(case)
    assert abs(run.price - quantlib(case)) < 4 * run.std_error + run.grid_bias < 0.08


def test_jumps_pass_a_barrier_with_no_bridge_between():
    terms = DOWN_OUT | {"knock": "in", "right": "put", "maturity": 0.1}
    case = hundred(contract=terms, model=GAMMA, simulation={"tolerance": 0.005})
    closes = plain(case, 100, 300_000).closes
    values = (closes.min(axis=1) <= 90) * (100 - closes[:, -1]).clip(0) * math.exp(-0.005)
    assert_close(mc.price(case), *mean_and_error(values), band=0.05)


def test_a_jump_delivers_a_kodis_stock_below_its_level():
    note = {"type": "kodi", "dates": [0.25], "upper": 1e3, "lower": 95, "rebate": 0, "principal": 1}
    case = mc.load(ROOT / "configs" / "kodi.toml").replace(
        contract=note, market={"spot": 100, "dividend_yield": 0}, model=GAMMA
    )
    assert_close(mc.price(case.replace(simulation={"tolerance": 0.02})), 100, band=0.05)


def test_hestons_policy_sees_the_variance():
    dates = [x / 5 for x in range(1, 6)]
    terms = {"right": "put", "exercise": "american", "exercise_dates": dates}
    case = hundred(contract=terms, market={"rate": 0.1, "dividends": CASH[:1]}, model=HESTON)
    run = mc.price(case.replace(simulation={"tolerance": 0.02, "fit_paths": 8192}))
    assert run.american.premium > 0.5
    assert quantlib(case) - 0.07 < run.price < quantlib(case) + 4 * run.std_error + run.grid_bias


def test_variance_gammas_bounds_are_close():
    terms = {"right": "put", "exercise": "american", "exercise_dates": 8}
    simulation = {"tolerance": 0.02, "upper_bound": True}
    run = mc.price(
        hundred(contract=terms, market={"rate": 0.1}, model=GAMMA, simulation=simulation)
    )
    assert run.american.european + 0.5 < run.price < run.american.upper_bound < 1.01 * run.price


def test_hestons_vega_moves_both_variances():
    def price(shift):
        keys = {key: (HESTON[key] ** 0.5 + shift) ** 2 for key in ("v0", "theta")}
        return mc.reference_price(hundred(model=HESTON | keys)).price

    vega = mc.greeks(
        hundred(model=HESTON, schedule={"steps": 32}, simulation={"paths": 40_000})
    ).vega
    assert abs(vega.value - (price(1e-4) - price(-1e-4)) / 2e-4) < 4 * vega.std_error < 2


@both
def test_they_run_on_the_variance_clock(model):
    terms, keys = {"type": "vanilla", "settlement_days": 0}, {"schedule": {"hours": "XNYS"}}
    night = model | {"overnight_share": 0.3}
    run = mc.price(
        dated("2026-03-09", "2026-03-20", contract=terms, market={"rate": 0}, model=night, **keys)
    )
    same = mc.reference_price(short(9, contract=terms, market={"rate": 0}, model=model)).price
    assert run.reference.price == pytest.approx(same)
    assert_close(run, same, band=0.06)


def test_a_price_with_no_variance_gets_a_note():
    model = GAMMA | {"theta": 0.3, "nu": 2}
    assert (
        "no finite variance" in mc.price(hundred(model=model, simulation={"paths": 1000})).notes[-1]
    )
    run = mc.price(hundred(contract={"right": "put"}, model=model, simulation={"tolerance": 0.1}))
    assert_close(run, run.reference.price, band=0.21)


def test_no_formula_for_gbm_answers_for_them():
    for case in (job(model=GAMMA), hundred(model=HESTON, market={"dividends": CASH})):
        with pytest.raises(mc.JobError, match="simulate this job with price"):
            mc.reference_price(case)
    with pytest.raises(mc.JobError, match="no volatility to solve for"):
        mc.implied_vol(hundred(model=HESTON), 10)
    price = mc.reference_price(hundred(model=GAMMA)).price
    assert mc.implied_vol(hundred(model=GAMMA), price).volatilities[0] == pytest.approx(0.28, 1e-4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GAMMA | {"theta": 2, "nu": 0.5}, "model.nu .*no finite forward"),
        (GAMMA | {"nu": -1}, "model.nu = -1: must be at least 0"),
        (HESTON | {"rho": -1.2}, "model.rho"),
        (HESTON | {"volatility": 0.3}, "model.volatility: .*v0 and theta"),
        ({"kappa": 2}, 'model.kappa belongs to model.type = "heston"'),
    ],
)
def test_bad_input_names_its_key(model, message):
    with pytest.raises(mc.JobError, match=message):
        hundred(model=model)


@both
def test_on_every_back_end(elsewhere, model):
    elsewhere(short(2, model=model, market={"spot": 1080}, simulation={"paths": 4096}))
