from datetime import date

import numpy as np
import pytest
from daily import DAY, NEW_YORK, daily, mean_and_error, plain_days
from helpers import assert_close
from scipy.interpolate import RectBivariateSpline

import mc

FREE = daily("repurchase", 12, contract={"earliest_day": 4})
CASES = {
    "plain": FREE,
    "closes": FREE.replace(contract={"fixing": "close", "earliest_day": 1, "discount": 0.02}),
    "live": FREE.replace(contract={"past_fixings": [104, 103, 99], "notional": 5e6}),
    "dated": FREE.replace(
        contract={"expiry": date(2024, 12, 13), "earliest_day": date(2024, 11, 30)}, **NEW_YORK
    ),
    "markov": FREE.replace(model={"type": "mfbm", "hurst": 0.7, "dynamics": "markov"}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_bounds_enclose_the_induction(name):
    result = mc.price(CASES[name].replace(simulation={"paths": 40_000}))
    notional, exact = result.job.contract.notional, result.reference.price
    assert_close(result, exact, 1e-6 * notional, band=1e-4 * notional)
    assert exact < result.american.upper_bound < exact + 3e-4 * notional


@pytest.mark.parametrize("amount", [3, 48])
def test_a_fixed_term_against_a_plain_simulation(amount):
    terms = {"discount": 0.01, "discount_amount": amount, "average": "pooled"}
    job = daily("repurchase", 8, contract=terms, volume={"daily_dispersion": 0.8})
    days = plain_days(job, 100_000, parts=1)
    average = np.average(days.vwap, 1, days.volume)
    shares = 1 / np.maximum(0.99 * average - amount, average / 2)
    value, error = mean_and_error(1 - shares * days.close[:, -1] * days.discount[-1])
    result = mc.price(job.replace(simulation={"paths": 100_000}))
    assert_close(result, value, error, band=0.002)
    assert result.american is None


def two_state_value(days, earliest, dispersion):
    """By induction on the gap and the volume so far, for closes."""
    gaps, logs = np.linspace(-0.5, 0.5, 101), np.linspace(-4, 6, 15)
    y, (z, z_odds) = np.linspace(-5, 5, 31), np.polynomial.hermite_e.hermegauss(9)
    y_odds, z_odds = np.exp(-y * y / 2) / np.exp(-y * y / 2).sum(), z_odds / z_odds.sum()
    moves, volumes = (0.05 - 0.125) * DAY + 0.5 * DAY**0.5 * y, np.exp(dispersion * z)
    total, waiting = np.exp(logs)[:, None, None] + volumes, None
    weight = volumes / total
    after = np.log((1 - weight) * np.exp(gaps[:, None, None, None] - moves[:, None]) + weight)
    for day in range(days, 1, -1):
        costs, inside = np.exp(-after), after.clip(-0.5, 0.5)
        if waiting:
            later = np.exp(waiting.ev(inside, np.log(total) + 0 * inside) - (after - inside))
            costs = np.minimum(costs, later) if day >= earliest else later
        waiting = RectBivariateSpline(gaps, logs, np.log(costs @ z_odds @ y_odds) - 0.05 * DAY)
    return 1 - np.exp(waiting.ev(0 * z, np.log(volumes).clip(-4, 6)) - 0.05 * DAY) @ z_odds


def test_with_random_volume_the_fitted_policy_is_nearly_the_best():
    terms = {"fixing": "close", "average": "pooled"}
    job = FREE.replace(
        contract=terms, volume={"daily_dispersion": 1}, simulation={"paths": 400_000}
    )
    result, best = mc.price(job), two_state_value(12, 4, 1)
    assert_close(result, best, 2e-5, band=2e-4)
    assert result.american.upper_bound > best
    with pytest.raises(mc.JobError, match="no closed form"):
        mc.reference_price(job)


@pytest.mark.parametrize("amount", [0, 2])
def test_at_the_fair_discount_it_is_worth_nothing(amount):
    job = FREE.replace(contract={"discount": -0.03, "discount_amount": amount})
    result = mc.price(job.replace(contract={"discount": mc.price(job).fair_discount}))
    assert abs(result.price) < 5e-5
    assert result.converged
    assert result.paths < 10**6


def test_greeks_against_the_induction():
    job = CASES["live"].replace(simulation={"paths": 20_000})
    found = mc.greeks(job)
    for greek, section, key, size in (
        (found.delta, "market", "spot", 0.2),
        (found.vega, "model", "volatility", 0.01),
    ):
        level = getattr(getattr(job, section), key)
        low, high = (job.replace(**{section: {key: level + x}}) for x in (-size, size))
        slope = (mc.reference_price(high).price - mc.reference_price(low).price) / (2 * size)
        assert abs(greek.value - slope) < 4 * greek.std_error < 0.03 * abs(slope)


def test_a_price_below_zero_has_an_implied_volatility():
    job = daily("repurchase", 4, contract={"earliest_day": 2, "discount": 0.03})
    price = mc.reference_price(job).price
    assert price < 0
    assert mc.implied_vol(job, price).volatilities == pytest.approx([0.5], abs=1e-4)


@pytest.mark.parametrize("day", [13, 0, date(2024, 1, 2), 2.5])
def test_an_earliest_day_that_makes_no_sense(day):
    with pytest.raises(mc.JobError, match=r"contract\.earliest_day"):
        mc.price(FREE.replace(contract={"earliest_day": day}))
