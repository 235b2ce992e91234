import math

import numpy as np
import oracle
import pytest
from helpers import dated, job, sampler_of
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import mc
from estimators import estimate
from mc.backends.cpu import outcomes


def closed(**changes):
    return mc.reference_price(job(**changes)).price


def quantlib(right, spot, barrier, rebate, days, rate, dividend, volatility):
    terms = {"type": "barrier", "knock": "out", "direction": "up" if right == "call" else "down"}
    terms |= {"right": right, "barrier": barrier, "rebate": rebate, "maturity": days / 365}
    market = {"spot": spot, "rate": rate, "dividend_yield": dividend}
    return oracle.value(job(contract=terms, market=market, model={"volatility": volatility}))


@given(
    right=st.sampled_from(["call", "put"]),
    spot=st.floats(905, 1095),
    days=st.integers(1, 1000),
    rate=st.floats(0, 0.2),
    dividend=st.floats(-0.02, 0.1),
    volatility=st.floats(0.1, 2),  # lower, QuantLib loses up to 6e-6 in the normal's tail
)
def test_closed_form_is_quantlibs(right, spot, days, rate, dividend, volatility):
    value = closed(
        contract={"right": right, "maturity": days / 365},
        market={"spot": spot, "rate": rate, "dividend_yield": dividend},
        model={"volatility": volatility},
    )
    barrier = 1100 if right == "call" else 900
    expected = quantlib(right, spot, barrier, 100, days, rate, dividend, volatility)
    assert value == pytest.approx(expected, abs=1e-8)


@given(
    side=st.sampled_from([1, -1]),
    spot=st.floats(905, 1095),
    life=st.floats(1 / 365, 2.75),
    rate=st.floats(0, 0.2),
    dividend=st.floats(-0.02, 0.1),
    volatility=st.floats(0.02, 0.1),
)
@example(side=1, spot=905, life=0.8, rate=0.14, dividend=0, volatility=0.05)
@example(side=1, spot=905, life=1.3, rate=0.14, dividend=0, volatility=0.058)
@example(side=1, spot=905, life=1.3, rate=0.14, dividend=0, volatility=0.02)
def test_closed_form_at_a_low_volatility_is_the_quadratures(
    side, spot, life, rate, dividend, volatility
):
    drift, deviation = rate - dividend - volatility**2 / 2, volatility * life**0.5
    level = math.log((1000 + 100 * side) / spot)

    def alive(x):
        missed = -math.expm1(-2 * level * (level - x) / deviation**2)
        return (spot * math.exp(x) - 1000) * missed * norm.pdf(x, drift * life, deviation)

    def hit(t):
        density = abs(level) / t * norm.pdf(level, drift * t, volatility * t**0.5)
        return 100 * math.exp(-rate * t) * density

    def integral(function, start, end):
        return quad(
            function, start, end, points=np.linspace(start, end, 9), epsabs=1e-10, epsrel=0
        )[0]

    option = math.exp(-rate * life) * integral(alive, math.log(1000 / spot), level)
    value = closed(
        contract={"right": "call" if side > 0 else "put", "maturity": life},
        market={"spot": spot, "rate": rate, "dividend_yield": dividend},
        model={"volatility": volatility},
    )
    assert value == pytest.approx(option + integral(hit, 0, life), abs=1e-9)


@pytest.mark.parametrize("paid", ["hit", "expiry"])
@pytest.mark.parametrize(("right", "barrier"), [("call", 1150), ("put", 800)])
@pytest.mark.parametrize(
    ("rate", "dividend"), [(0.08, 0.02), (-0.05, -0.07), (-0.03, 0), (0, -0.02)]
)
def test_rebate_against_the_first_passage_density(paid, right, barrier, rate, dividend):
    drift, distance, rebate = rate - dividend - 0.02, math.log(barrier / 1000), abs(barrier - 1000)

    def discounted_density(t):
        exponent = -((distance - drift * t) ** 2) / (0.08 * t) - rate * (t if paid == "hit" else 1)
        return abs(distance) / math.sqrt(0.08 * math.pi * t**3) * math.exp(exponent)

    option = quantlib(right, 1000, barrier, 0, 365, rate, dividend, 0.2)
    value = closed(
        contract={"right": right, "maturity": 1, "barrier": barrier, "rebate_paid": paid},
        market={"rate": rate, "dividend_yield": dividend},
        model={"volatility": 0.2},
    )
    assert value == pytest.approx(option + rebate * quad(discounted_density, 0, 1)[0], abs=1e-6)


def test_a_wma_job_is_labelled_as_approximated():
    assert mc.reference_price(job()).approximation == "continuous-spot approximation"
    exact = mc.reference_price(job(contract={"monitoring": "continuous"}))
    assert exact.approximation is None
    assert exact.price == pytest.approx(55.1019, abs=1e-4)


def test_dated_closed_form_uses_both_clocks_and_pays_a_day_later():
    # Ten trading days in 14 calendar days; expiry is a Friday, so payment waits three more.
    value = mc.reference_price(dated("2015-03-06T16:00", "2015-03-20")).price
    volatility = 0.3 * math.sqrt(10 / 252 / (14 / 365))
    option, whole = (quantlib("call", 1000, 1100, r, 14, 0.05, 0, volatility) for r in (0, 100))
    assert value == pytest.approx(whole - option + option * math.exp(-0.05 * 3 / 365), abs=1e-9)


@pytest.mark.parametrize(
    "case",
    [
        job(
            contract={"maturity": 2, "rebate_paid": "expiry"},
            schedule={"days": 1},
            market={"rate": 0.2},
        ),
        job(
            contract={"maturity": 2, "right": "put"},
            schedule={"days": 1},
            market={"rate": -0.1, "dividend_yield": -0.15},
        ),
        job(contract={"maturity": 0.02}, market={"spot": 1110}),
        dated(
            "2015-03-06T12:00",
            "2015-03-10",
            market={"spot": 1080, "rate": 0.9},
            model={"overnight_share": 0.7},
        ),
    ],
)
def test_the_stopped_closed_form_has_mean_zero(case):
    sampler = sampler_of(case, "single")
    state = sampler.state(outcomes(sampler.generator, range(400_000)))
    controls = sampler.contract.controls(state, sampler.scenario)
    for control in controls:
        result = estimate(control, antithetic=True)
        assert abs(result.mean) < 4 * result.std_error < 0.5
    assert np.corrcoef(controls[0], sampler.contract.payoff(state, sampler.scenario))[0, 1] > 0.3
