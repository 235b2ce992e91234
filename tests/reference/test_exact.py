"""The exact price, against closed forms, a finer lattice, the simulation and a convolution."""

import json
import pickle

import pandas as pd
import pytest
from click.testing import CliRunner
from desk import CASH, GAMMA, hundred
from greek_cases import CASES, by_convolution, true_greeks
from helpers import MAIN, assert_close, job, short
from random_jobs import random_job

import mc
from mc.cli import main
from mc.pricing.exact import exact_price
from mc.pricing.resolve import resolve
from mc.reference.exact.induction import after_the_first_step

EXACT = {"method": "exact"}


def exact(case):
    return mc.reference_price(case.replace(reference=EXACT)).price


def test_the_main_job_and_its_put():
    done = CliRunner().invoke(main, ["reference", str(MAIN), "--method", "exact", "--json"])
    found = json.loads(done.stdout)
    assert (found["price"], found["approximation"]) == (pytest.approx(53.6555484, abs=2e-6), None)
    assert exact(mc.load(MAIN, "right=put")) == pytest.approx(49.8318308, abs=2e-6)


@pytest.mark.parametrize("name", ["12 dates, up and out", "4 dates, down and out"])
def test_discrete_barriers_and_their_greeks_against_a_convolution(name):
    case = CASES[name]
    expected = by_convolution(case.contract, case.market.spot, 0.25, 0.05)
    assert exact(case) == pytest.approx(expected, abs=2e-5)
    found = mc.greeks(case.replace(reference=EXACT))
    for greek, value in true_greeks(case).items():
        assert getattr(found, greek).value == pytest.approx(value, rel=2e-3, abs=2e-5)


def test_a_vanilla_on_the_spot_is_black_and_scholes_or_the_pde():
    for case in (hundred(), hundred(market={"dividends": CASH})):
        assert exact(case) == pytest.approx(mc.reference_price(case).price, abs=2e-5)


@pytest.mark.parametrize("seed", range(60))
def test_a_finer_lattice_moves_no_random_job(seed):
    resolved = resolve(random_job(seed))
    usual, finer = (exact_price(resolved.job, resolved.scenario, 1e11, x).price for x in (1, 1.3))
    assert usual == pytest.approx(finer, abs=2e-8 * 1000)


def test_the_simulation_agrees_on_random_jobs():
    runs = [mc.price(random_job(seed).replace(simulation={"paths": 40_000})) for seed in range(40)]
    errors = [(run.price - exact(run.job)) / (run.std_error + 1e-5) for run in runs]
    assert max(map(abs, errors)) < 4
    assert 0.4 < sum(x * x for x in errors) / len(errors) < 1.9


def test_a_live_contract_takes_its_open_window_from_the_history():
    run = mc.price(mc.load(MAIN.with_name("indonesian-live.toml"), ["dispersion=0", "paths=1e5"]))
    assert_close(run, run.exact, band=0.2)


def test_the_desks_tools_take_it():
    case = short(5, market={"spot": 1060}, reference=EXACT)
    prices = [exact(case.replace(contract={"strike": strike})) for strike in (990, 1010)]
    book = mc.book(pd.DataFrame({"strike": [990, 1010]}), case)
    assert (book.table["price"].tolist(), book.std_error) == (prices, 0)
    assert mc.sweep(case, {"strike": [990, 1010]}).table["price"].tolist() == prices
    found = mc.implied_vol(short(1, reference=EXACT), exact(short(1)))
    assert (found.volatilities[0], found.std_errors[0]) == (pytest.approx(0.3, abs=1e-5), 0)
    theta = mc.greeks(case).theta.value
    assert theta == pytest.approx(
        252 * (exact(short(4, market={"spot": 1060})) - exact(case)), rel=0.1
    )


def test_with_no_variance_it_follows_the_forward():
    assert exact(
        short(2, market={"spot": 1050, "rate": 0}, model={"volatility": 0})
    ) == pytest.approx(50)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"volume": {"dispersion": 1}}, "volume.dispersion"),
        ({"contract": {"exercise": "american"}}, "contract.exercise"),
        ({"contract": {"monitoring": "continuous"}}, "contract.monitoring"),
        ({"contract": {"type": "asian"}}, "only the types"),
        ({"model": GAMMA}, "needs GBM"),
        ({"model": {"type": "mfbm", "hurst": 0.7}}, "markov"),
        ({"schedule": {"window": 45}}, "more than two steps"),
        ({"volume": {"profile": {"15:45": 0}}}, "no volume"),
        ({"volume": {"profile": {"15:30": 1e6}}}, "too uneven"),
    ],
)
def test_where_there_is_none_it_says_why(changes, reason):
    with pytest.raises(mc.JobError, match=f"no exact price: .*{reason}"):
        exact(job(**changes))


def test_a_result_has_none_there():
    assert mc.price(short(1, volume={"dispersion": 1})).exact is None


def test_a_result_works_its_exact_price_out_when_it_is_read():
    case = short(2, market={"spot": 1051}, simulation={"paths": 64})
    before = after_the_first_step.cache_info()
    run = pickle.loads(pickle.dumps(mc.price(case)))
    assert after_the_first_step.cache_info() == before
    assert run.exact == run.as_dict()["exact"] == exact(case)


@pytest.mark.parametrize("name", ["dividends", "indonesian-series"])
def test_an_ordinary_jobs_result_has_its_exact_price(name):
    case = mc.load(MAIN.with_name(f"{name}.toml"), ["paths=64", "backend=cpu"])
    assert mc.price(case).exact == exact(case)
