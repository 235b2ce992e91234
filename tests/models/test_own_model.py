"""A model in one file: nothing that holds only for GBM may answer for it."""

import math
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, cuda_source, job, needs, on_cuda, sampler_of, short
from merton import Merton
from scipy.special import ndtr

import mc

KEYS = {"volatility": 0.2, "intensity": 3, "jump_mean": -0.08, "jump_deviation": 0.1}
VANILLA = {"type": "vanilla", "maturity": 0.5}


def under(case, kind=Merton, **keys):
    return mc.Job(**dict(case) | {"model": kind(**KEYS | keys)})


def series(spot=1000, volatility=0.2, years=0.5, rate=0.05):
    """Merton's: Black and Scholes' price, given each number of jumps."""
    total, gain = 0, math.expm1(-0.08 + 0.1**2 / 2)
    for n in range(40):
        forward = spot * math.exp((rate - 3 * gain) * years) * (1 + gain) ** n
        deviation = math.sqrt(volatility**2 * years + n * 0.1**2)
        d = math.log(forward / 1000) / deviation + deviation / 2
        chance = math.exp(-3 * years) * (3 * years) ** n / math.factorial(n)
        total += chance * (forward * ndtr(d) - 1000 * ndtr(d - deviation))
    return math.exp(-rate * years) * total


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_the_vanilla_is_mertons_series(sampler):
    run = mc.price(under(job(contract=VANILLA, simulation={"paths": 4e6, "sampler": sampler})))
    assert_close(run, series(), band=0.2)
    assert (run.reference, run.steps, run.grid_bias, run.notes) == (None, 1, 0, ())


def test_its_greeks_are_the_series_own():
    found = mc.greeks(under(job(contract=VANILLA, simulation={"paths": 1e6})))
    expected = {
        "delta": (series(spot=1001) - series(spot=999)) / 2,
        "gamma": series(spot=1001) - 2 * series() + series(spot=999),
        "vega": (series(volatility=0.201) - series(volatility=0.199)) / 0.002,
        "theta": (series(years=0.499) - series(years=0.501)) / 0.002,
        "rho": (series(rate=0.051) - series(rate=0.049)) / 0.002,
    }
    for name, value in expected.items():
        greek = getattr(found, name)
        assert abs(greek.value - value) < 4 * greek.std_error < 0.08 * abs(value), name


def plain_indonesian(spot, count=200_000):
    """Two days, with each quarter-hour in five parts, and each jump at its own time."""
    random, parts, length = np.random.default_rng(0), 5, 2 / 252 / 200
    drift = (0.05 - 0.02 - 40 * math.expm1(-0.08 + 0.005)) * length
    log_price, earlier, paid = np.full(count, math.log(spot)), 0, np.full(count, np.nan)
    for quarter in range(40):
        average = 0
        for _ in range(parts):
            jumps, before = random.poisson(40 * length, count), np.exp(log_price)
            deviation = np.sqrt(0.04 * length + 0.01 * jumps)
            log_price += drift - 0.08 * jumps + deviation * random.normal(size=count)
            average += (before + np.exp(log_price)) / 2 / parts
        wma, earlier = (average + earlier) / 2, average
        if quarter % 20 not in (0, 10, 11):  # those publish nothing
            discount = math.exp(-0.05 * (quarter + 1) * parts * length)
            paid[np.isnan(paid) & (wma >= 1100)] = 100 * discount
    paid = np.where(np.isnan(paid), np.maximum(wma - 1000, 0) * discount, paid)
    return paid.mean(), paid.std() / count**0.5


def test_the_indonesian_contract_against_a_plain_simulation():
    case = under(short(2, market={"spot": 1070}, simulation={"paths": 400_000}), intensity=40)
    run = mc.price(case)
    assert_close(run, *plain_indonesian(1070), band=0.4)
    assert mc.check_controls(case).passed
    found = mc.greeks(case.replace(simulation={"paths": 100_000}))
    up, down = (mc.price(case.replace(market={"spot": 1070 + x})).price for x in (2, -2))
    assert abs(found.delta.value - (up - down) / 4) < 4 * found.delta.std_error < 0.03


def test_with_no_jumps_it_is_gbm():
    case = short(5, market={"spot": 1060}, model={"volatility": 0.2}, simulation={"paths": 2e5})
    assert_close(mc.price(under(case, intensity=0)), mc.price(case).price, 0.002, band=0.12)


@pytest.mark.parametrize(
    "contract", [VANILLA, {"maturity": 1 / 252}], ids=["vanilla", "indonesian"]
)
def test_on_every_back_end(contract, elsewhere):
    elsewhere(under(job(contract=contract, simulation={"paths": 600}), intensity=4))


@pytest.mark.gpu
def test_greeks_on_cuda():
    case = under(job(contract=VANILLA, simulation={"paths": 600}), intensity=4)
    delta = mc.greeks(on_cuda(case)).delta.value
    assert delta == pytest.approx(mc.greeks(case).delta.value, abs=1e-3)


@pytest.mark.mocked
def test_it_compiles_for_a_gpu():
    needs("numba-cuda", "nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    from gpuless import machine_code

    code = machine_code(cuda_source(sampler_of(under(short(1)), "single")), 80)
    assert (code.local_bytes, ".f64" in code.ptx) == (0, False)


def test_what_needs_gbm_declines_or_says_so():
    case = under(job(contract={"monitoring": "continuous"}, simulation={"paths": 8192}))
    for solver in ({}, {"method": "binomial"}):
        with pytest.raises(mc.JobError, match="Gaussian model"):
            mc.reference_price(case.replace(reference=solver))
    run = mc.price(case)
    assert (run.steps, run.reference) == (100, None)
    assert run.grid_bias > 0
    assert any("may bias the price" in note for note in run.notes)


def test_a_model_that_declares_nothing_or_too_much():
    class Silent(Merton):
        traits: ClassVar = mc.Traits(normals=2)

    class Boastful(Merton):
        traits: ClassVar = mc.GBM.traits

    case = job(contract=VANILLA, simulation={"paths": 40_000})
    run = mc.price(under(case, Silent))
    assert_close(run, series(), band=3)
    assert run.steps == 126
    assert "not exact" in run.notes[0]
    with pytest.raises(mc.JobError, match="must not be declared Gaussian"):
        mc.price(under(case, Boastful))


def test_the_desks_tools_keep_the_model(tmp_path):
    case = under(job(contract=VANILLA, simulation={"paths": 8192}))
    price = mc.price(case).price
    assert mc.book(pd.DataFrame({"strike": [1000]}), case).total == price
    assert mc.sweep(case, {"spot": [1000]}).table["price"][0] == price
    assert mc.implied_vol(case, price).volatilities == [pytest.approx(0.2, abs=0.003)]
    assert mc.report(case, tmp_path / "report.html").price == price
    last = mc.Payoff(
        function=lambda paths: paths.discount[-1] * np.maximum(paths.spot[:, -1] - 1000, 0),
        maturity=0.5,
        monitoring="discrete",
        monitoring_dates=1,
    )
    assert mc.price(mc.Job(**dict(case) | {"contract": last})).price == pytest.approx(price, 1e-5)
