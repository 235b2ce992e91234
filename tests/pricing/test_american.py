"""Early exercise by simulation: the two bounds, the stale WMA and the hard cases."""

import json
import math
from datetime import date

import numpy as np
import oracle
import plain
import pytest
from click.testing import CliRunner
from helpers import ROOT, assert_close, bits, dated, job, short

import mc
from estimators.regression import least_squares
from mc.cli import main
from mc.pricing.american.curves import CELLS, CORRECTION

AMERICAN = {"exercise": "american"}
PUT = AMERICAN | {"type": "vanilla", "right": "put", "maturity": 0.2}
BARRIER = PUT | {"type": "barrier", "barrier": 1100, "direction": "up", "knock": "out"}
BOTH = {"upper_bound": True}
WMA = short(2, contract=AMERICAN, market={"spot": 1080}, simulation=BOTH | {"tolerance": 0.01})


def config(name, **keys):
    return mc.load(ROOT / "configs" / f"american-{name}.toml").replace(simulation=keys)


@pytest.fixture(scope="module")
def on_wma():
    return mc.price(WMA)


@pytest.mark.parametrize(
    "case",
    [
        config("put"),
        config("partial", **BOTH),
        config("delft", **BOTH),
        job(contract=PUT | {"right": "call"}, market={"rate": -0.1}, simulation=BOTH),
        job(contract=PUT, market={"rate": -0.02, "dividend_yield": -0.2}, simulation=BOTH),
        job(contract=BARRIER | {"right": "call", "window": [0, 0.1]}, simulation=BOTH),
        job(contract=BARRIER | {"exercise_dates": 4, "rebate": 3}, simulation=BOTH),
        job(
            contract=PUT,
            market={"rate": 0.15},
            model={"type": "mfbm", "hurst": 0.8, "dynamics": "markov"},
            simulation=BOTH,
        ),
    ],
)
def test_the_bounds_bracket_the_pde(case):
    result = mc.price(case)
    american, exact = result.american, result.reference.price
    assert result.reference.approximation is None
    assert american.interval_of == "lower bound"
    assert american.lower_bound == result.price <= exact + 4 * result.std_error
    assert american.upper_bound >= exact - 4 * american.upper_std_error
    assert american.upper_bound - american.lower_bound < 0.005 * exact
    assert american.premium > 10 * result.std_error


def test_the_upper_bound_holds_for_a_poor_policy(monkeypatch):
    """With a good one the gap is lost in the noise, and any formula would pass."""

    def too_eager(holder, *_):
        holder.policy.curves[:-1, CORRECTION : CORRECTION + CELLS] = -0.1

    monkeypatch.setattr("mc.pricing.american.option.fit", too_eager)
    result = mc.price(config("put", tolerance=0.002))
    assert result.price < 4.4778 - 0.02
    assert 4.4778 - 4 * result.american.upper_std_error < result.american.upper_bound < 4.6


def test_exercise_at_any_moment_is_not_quietly_bermudan():
    case = job(contract=PUT | {"maturity": 1}, market={"rate": 0.2}, simulation={"tolerance": 0.05})
    exact, result = oracle.american(case), mc.price(case)
    assert result.grid_bias < 0.05 / 4
    assert_close(result, exact - result.grid_bias, band=0.11)
    coarse = mc.price(case.replace(schedule={"steps": 20}))
    assert coarse.grid_bias > 0.5
    assert_close(coarse, exact - coarse.grid_bias, 0.01, band=0.12)
    assert "raise schedule.steps" in " ".join(coarse.notes)


def test_the_constant_policy_by_simulation():
    terms = {"strike": 105, "barrier": 102, "exercise_level": 85.323}
    result = mc.price(config("partial", tolerance=0.005).replace(contract=terms))
    assert result.american.interval_of == "constant policy"
    assert_close(result, 5.3051, band=0.011)


def test_the_stale_wma_is_worth_a_premium_between_close_bounds(on_wma):
    american = on_wma.american
    assert 0 < american.upper_bound - american.lower_bound < 0.005 * on_wma.price
    european = mc.price(short(2, market={"spot": 1080}, simulation={"tolerance": 0.01}))
    assert american.european == european.price
    assert american.premium > 2


def test_a_plain_holder_who_follows_the_boundary_gets_nearly_the_price(on_wma):
    value, error = plain.follow(WMA, [date(2024, 1, 1), date(2024, 1, 2)], on_wma.boundary)
    noise = 4 * math.hypot(error, on_wma.std_error)
    assert noise < 0.07
    assert value < on_wma.american.upper_bound + noise
    assert value > on_wma.price - 0.15 - noise  # the table leaves out the newest WMA


def test_the_boundary_of_a_put():
    case = job(contract=PUT | {"maturity": 1}, market={"rate": 0.1})
    boundary = mc.price(case).boundary
    assert (boundary.low == 0).all()
    assert boundary.high[-1] == pytest.approx(1000, rel=0.01)
    half = np.interp(0.5, boundary.times, boundary.high)

    def time_value(spot):
        later = case.replace(contract={"maturity": 0.5}, market={"spot": spot})
        return oracle.american(later) - (1000 - spot)

    assert time_value(0.96 * half) < 0.001 < 0.1 < time_value(1.02 * half)


@pytest.mark.parametrize(
    ("terms", "market"),
    [({"right": "call"}, {}), ({}, {"rate": 0}), ({}, {"rate": -0.05})],
)
def test_no_premium_where_waiting_is_free(terms, market):
    case = job(contract=PUT | terms, market=market)
    result = mc.price(case)
    assert_close(result, oracle.value(case), band=0.05)
    assert 0 <= result.american.premium < 0.02


def test_never_below_immediate_exercise():
    result = mc.price(job(contract=PUT, market={"spot": 500}))
    assert result.ci_low == result.price == result.ci_high == 500


def test_no_path_in_the_money():
    result = mc.price(job(contract=PUT | {"strike": 300}, simulation=BOTH))
    assert 0 <= result.ci_low <= result.price <= result.american.upper_bound < 1e-6


def test_singular_regressions():
    still = job(contract=PUT | {"maturity": 10}, market={"rate": 0.1, "dividend_yield": 0.2})
    assert 0.9999 * 250 < mc.price(still.replace(model={"volatility": 0})).price <= 250
    assert_close(mc.price(config("put", fit_paths=2, tolerance=0.002)), 4.4778, band=0.005)
    x = np.linspace(0, 1, 5000)
    basis = np.array([x, x, 0 * x])
    assert least_squares(basis, 3 * x) @ basis == pytest.approx(3 * x, abs=0.01)


def test_the_dated_clock_pays_an_exercise_a_day_later():
    terms = PUT | {"maturity": None}
    case = dated(
        "2024-03-01T10:00", "2024-03-05", contract=terms, market={"spot": 500, "rate": 0.5}
    )
    wait = 3.25 / 365  # from Friday morning to Monday's close
    assert mc.price(case).price >= 500 * math.exp(-0.5 * wait) - 1e-9
    assert mc.price(case).price < 499


def test_with_memory_there_is_a_lower_bound_and_a_note():
    model = {"type": "mfbm", "hurst": 0.7}
    keys = BOTH | {"tolerance": 0.3, "fit_paths": 8000}
    case = job(contract=PUT | {"maturity": 1}, model=model, simulation=keys)
    result = mc.price(case)
    assert "ignores the path's memory" in " ".join(result.notes)
    assert result.american.upper_bound is None
    assert 0 <= result.american.premium < 0.05 * result.price
    assert result.half_width > 0  # the policy is itself as good as waiting, not merely floored


def test_the_same_bits_on_any_number_of_threads():
    one, two = (mc.price(config("put", threads=threads)) for threads in (1, 2))
    assert bits(one) == bits(two)
    assert one.american.upper_bound == two.american.upper_bound


def test_a_time_limit_cuts_the_fit_and_says_so():
    result = mc.price(WMA.replace(simulation={"max_seconds": 1e-3}))
    assert (result.status, result.american.upper_bound) == ("time limit", None)
    assert "fit ran out of time" in " ".join(result.notes)


def test_the_command_shows_both_bounds():
    command = ["price", str(ROOT / "configs" / "american-partial.toml"), "--upper-bound"]
    text = CliRunner().invoke(main, command).stdout
    assert all(words in text for words in ("of the lower bound", "Upper bound", "Premium"))
    printed = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)
    assert printed["exercise"] == "american"
    assert printed["american"]["lower_bound"] < printed["american"]["upper_bound"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"contract": {"exercise_dates": 5}},
            'exercise_dates needs contract.exercise = "american"',
        ),
        ({"simulation": BOTH}, "simulation.upper_bound applies only"),
        ({"contract": BARRIER | {"exercise_level": 1200}}, "pays nothing there"),
        ({"contract": BARRIER | {"exercise_level": "good"}}, 'or "best"'),
        ({"contract": BARRIER | {"exercise_level": 900, "exercise_dates": 3}}, "keep one"),
        ({"contract": BARRIER | {"exercise_level": 900, "monitoring": "wma"}}, "continuous"),
        ({"contract": AMERICAN | {"maturity": 10}}, "at most 45,000 steps"),
    ],
)
def test_bad_terms_are_named(changes, message):
    with pytest.raises(mc.JobError, match=message):
        mc.price(job(**changes))


@pytest.mark.parametrize("volatility", [0.001, 0.003])
def test_a_put_with_next_to_no_volatility_is_worth_the_perpetual_one(volatility):
    case = job(
        contract={"type": "vanilla", "right": "put", "strike": 100, "maturity": 0.5},
        market={"spot": 100, "dividend_yield": 0.02},
        model={"volatility": volatility},
        simulation={"paths": 200_000},
    ).replace(contract={"exercise": "american"})
    drift = 0.03 / volatility**2 - 0.5
    power = drift + (drift**2 + 0.1 / volatility**2) ** 0.5
    perpetual = 100 / (1 + power) * (power / (1 + power)) ** power
    run = mc.price(case)
    assert -4 * run.std_error < perpetual - run.price < 4 * run.std_error + run.grid_bias
    assert 4 * run.std_error + run.grid_bias < 0.15 * perpetual
    assert run.reference.price == pytest.approx(perpetual, rel=1e-3)
