import math

import numpy as np
import oracle
import pytest
from helpers import ROOT, assert_close, job

import mc

BASE = mc.load(ROOT / "configs" / "kodi.toml", ["simulation.backend=cpu"])


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({}, 1.00061),
        ({"market": {"spot": 0.95}}, 0.94814),
        ({"market": {"spot": 1.05}}, 1.05168),
        ({"model": {"volatility": 0.1}}, 1.00868),
        ({"model": {"volatility": 0.3}}, 0.98553),
        ({"market": {"rate": 0.01}}, 1.00061),
        ({"market": {"rate": 0.04}}, 1.00054),
        ({"market": {"dividend_yield": 0.03}}, 1.00563),
        ({"market": {"dividend_yield": 0.05}}, 0.99561),
    ],
)
def test_the_formula_values_of_wang_et_al(changes, value):
    result = mc.price(BASE.replace(**changes))
    assert result.reference.price == pytest.approx(value, abs=5e-6)
    assert_close(result, value, band=1.1e-4)


def test_one_date_is_a_sum_of_quantlibs_barrier_options():
    def down_and_out(strike, rebate=0):
        terms = {"type": "barrier", "direction": "down", "knock": "out", "barrier": 0.85}
        contract = terms | {"strike": strike, "rebate": rebate, "maturity": 1}
        return oracle.value(
            job(contract=contract, market=dict(BASE.market), model=dict(BASE.model))
        )

    def digital(strike):
        return (down_and_out(strike - 1e-5) - down_and_out(strike + 1e-5)) / 2e-5

    expected = digital(0.8) + down_and_out(1, 0.85) - down_and_out(1.1) + 0.1 * digital(1.1)
    one_date = BASE.replace(contract={"dates": [1]})
    assert mc.reference_price(one_date).price == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"contract": {"dates": [0.01, 0.013, 0.4, 1.7, 1.71]}, "market": {"rate": 0.3}},
        {"contract": {"dates": list(np.linspace(0.01, 1, 100))}, "schedule": {"steps": 3}},
        {"contract": {"principal": 1.15}, "market": {"rate": -0.05, "dividend_yield": -0.07}},
        {"contract": {"principal": 0.5}, "market": {"spot": 1.2}},
        {"model": {"volatility": 3}},
        {"model": {"volatility": 0.01}, "market": {"dividend_yield": 0.34}},
    ],
)
@pytest.mark.parametrize("controlled", [True, False])
def test_simulation_and_quadrature_agree(changes, controlled):
    simulation = {"paths": 2_000_000, "control_variates": controlled}
    result = mc.price(BASE.replace(**changes, simulation=simulation))
    assert_close(result, result.reference.price, band=5e-4)
    assert sum(result.probabilities.values()) == pytest.approx(1)


def test_probabilities_against_a_plain_simulation():
    random, count = np.random.default_rng(2010), 400_000
    x, outcome = np.zeros(count), np.full(count, "neither", "U12")
    for date, length in enumerate((0.1, 0.5, 0.15), 1):
        move = -0.04 * length + 0.2 * math.sqrt(length) * random.normal(size=count)
        lowest = x + (move - np.sqrt(move**2 - 0.08 * length * np.log(random.random(count)))) / 2
        x += move
        outcome[(outcome == "neither") & (lowest <= math.log(0.85))] = "knock_in"
        outcome[(outcome == "neither") & (x >= math.log(1.1))] = f"knock_out_{date}"
    expected = {name: np.mean(outcome == name) for name in set(outcome)}
    result = mc.price(BASE.replace(contract={"dates": [0.1, 0.6, 0.75]}))
    assert result.probabilities == pytest.approx(expected, abs=0.0035)


@pytest.mark.parametrize("volatility", [0, 1e-7])
@pytest.mark.parametrize(
    ("market", "value"),
    [
        ({}, math.exp(-0.015)),
        ({"spot": 0.85}, 0.85),
        ({"spot": 0.7}, 0.7),
        ({"spot": 1.08}, 1.08 * math.exp(-0.03)),
        ({"rate": 0.34}, 1.2 * math.exp(-0.17)),
        ({"dividend_yield": 0.42}, 0.85 ** (1 + 0.02 / 0.4)),
    ],
)
def test_no_volatility(volatility, market, value):
    result = mc.price(BASE.replace(market=market, model={"volatility": volatility}))
    assert (result.price, result.reference.price) == pytest.approx((value, value), abs=1e-6)


def test_dates_too_close_for_the_quadrature_still_simulate():
    case = BASE.replace(contract={"dates": [0.25, 0.5, 0.5 + 1e-8, 0.75]})
    assert_close(mc.price(case), 1.000608, band=1.1e-4)
    with pytest.raises(mc.JobError, match="nearest"):
        mc.reference_price(case)


@pytest.mark.parametrize(
    "terms",
    [
        {"dates": [0.5, 0.25]},
        {"dates": [0.5, 0.5]},
        {"dates": [0, 1]},
        {"dates": []},
        {"lower": 1.1},
        {"maturity": 1},
    ],
)
def test_bad_terms_name_the_key(terms):
    with pytest.raises(mc.JobError, match=rf"contract\.{next(iter(terms))}"):
        BASE.replace(contract=terms)
