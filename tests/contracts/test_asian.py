from datetime import date, datetime

import numpy as np
import oracle
import pytest
import QuantLib as ql
from daily import DAY, NEW_YORK, daily, mean_and_error, plain_days
from helpers import assert_close
from merton import Merton
from scipy.special import ndtr

import mc
import paths

CALL = {"right": "call", "strike": 100}
DATED = daily("asian", contract=CALL | {"expiry": date(2024, 12, 2)}, **NEW_YORK)
CASES = {
    "a day with a heavy open": daily("asian", 1, contract=CALL, volume={"profile": {"09:30": 20}}),
    "a week with a heavy close": daily(
        "asian",
        6,
        contract=CALL | {"window_days": 2, "lag_days": 1},
        volume={"profile": {"15:45": 20}},
    ),
    "pooled": daily(
        "asian",
        8,
        contract=CALL | {"average": "pooled", "past_fixings": [90, 104], "past_volumes": [0.5, 3]},
        volume={"daily_dispersion": 1.2},
    ),
    "average strike": daily(
        "asian", 8, contract={"right": "put", "average_strike": True, "past_fixings": [103]}
    ),
    "dated": DATED.replace(market={"rate": 0.5}),
}


@pytest.mark.parametrize("name", CASES)
def test_against_a_plain_simulation_on_sub_steps(name):
    job = CASES[name]
    terms, days = job.contract, plain_days(job, 100_000, parts=2)
    past = np.ones((len(days.vwap), 1)) * (terms.past_fixings or [])
    weights = np.hstack([np.ones_like(past) * (terms.past_volumes or 1), days.volume])
    last = weights.shape[1] - terms.lag_days
    window = slice(last - (terms.window_days or last), last)
    average = np.average(np.hstack([past, days.vwap])[:, window], 1, weights[:, window])
    gain = average - (terms.strike or days.close[:, -1])
    discount = days.discount[-1] * np.exp(-job.market.rate / 365 * bool(terms.expiry))
    value, error = mean_and_error(discount * np.maximum(gain, 0))
    assert_close(mc.price(job), value, error, band=0.025 * value)
    assert mc.check_controls(job.replace(simulation={"paths": 300_000})).passed


@pytest.mark.parametrize("right", ["call", "put"])
def test_against_quantlib_on_closes(right):
    """Fixings lie five days apart there, and two are past."""
    process = oracle.process(100, 0.05, 0.02, 0.5)
    dates = [ql.Settings.instance().evaluationDate + 5 * day for day in range(1, 9)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 95 + 104, 2, dates, *oracle.terms(right, 101, 40)
    )
    option.setPricingEngine(ql.FdBlackScholesAsianEngine(process, 200, 400, 400))
    terms = {"right": right, "strike": 101, "fixing": "close", "past_fixings": [95, 104]}
    job = daily(
        "asian",
        contract=terms | {"maturity": 40 / 365},
        market={"dividend_yield": 0.02},
        schedule={"days": 8},
    )
    assert_close(mc.price(job), option.NPV(), 0.001, band=0.01)


def test_the_continuous_asian_of_linetsky():
    market, simulation = {"spot": 2}, {"tolerance": 1e-4}
    job = daily("asian", 252, contract=CALL | {"strike": 2}, market=market, simulation=simulation)
    assert_close(mc.price(job), 0.2464157, band=3e-4)


def test_valued_during_a_day_its_trades_so_far_are_at_the_spot():
    """Half the day's volume is gone, so this is half an option on the rest's average."""
    noon = {"time": datetime(2024, 12, 2, 12, 45), "rate": 0}
    job = DATED.replace(market=noon, model={"overnight_share": 0}, volume={"profile": None})
    result = mc.price(job.replace(simulation={"paths": 50_000}))
    deviation = 0.5 * (DAY / 2 / 3) ** 0.5
    assert_close(result, 50 * (2 * ndtr(deviation / 2) - 1), 1e-5, band=1e-3)
    assert "taken at the spot" in result.notes[0]


@pytest.mark.parametrize("time", [datetime(2024, 11, 25, 16), datetime(2024, 11, 25, 12)])
def test_theta_is_the_next_day_with_a_fixing_at_the_spot(time):
    simulation = {"paths": 100_000}
    job = DATED.replace(
        market={"time": time}, contract={"past_fixings": [96]}, simulation=simulation
    )
    later = job.replace(market={"time": time.replace(day=26)}, contract={"past_fixings": [96, 100]})
    change = mc.price(later).price - mc.price(job).price
    assert mc.greeks(job).theta.value == pytest.approx(change / DAY, rel=0.01)


def test_after_the_last_close_it_is_owed_until_the_next():
    job = DATED.replace(contract={"past_fixings": [101, 105], "start": date(2024, 11, 29)})
    for day, owed in ((2, 3 * np.exp(-0.05 / 365)), (4, 0)):
        result = mc.price(job.replace(market={"time": datetime(2024, 12, day, 16)}))
        assert (result.status, result.outcome.payoff) == ("ended", 3)
        assert result.price == pytest.approx(owed)


def test_under_a_users_model_it_keeps_put_call_parity_with_the_weighted_forward():
    model = Merton(volatility=0.3, intensity=9, jump_mean=-0.05, jump_deviation=0.05)
    job = DATED.replace(contract={"strike": 1}, market={"rate": 0.9}, simulation={"paths": 100_000})
    result = mc.price(mc.Job(**dict(job) | {"model": model}))
    assert_close(result, mc.price(job).price, band=0.06)  # an even day would be 0.15 lower


def test_ten_years_of_a_market_that_never_closes():
    sections = {"market": {"time": datetime(2024, 1, 1)}, "schedule": {"hours": "24x7"}}
    terms = CALL | {"expiry": date(2033, 12, 31), "strike": 1e-9}
    result = mc.price(daily("asian", contract=terms, model={"volatility": 0.2}, **sections))
    years = result.days / 365
    value = 100 * np.expm1(0.05 * years) / (0.05 * years) * np.exp(-0.05 * (years + 1 / 365))
    assert (result.days, result.price) == (3653, pytest.approx(value, rel=1e-5))
    with pytest.raises(ValueError, match="at most"):
        paths.dated_grid(datetime(2024, 1, 1), terms["expiry"], hours=result.job.schedule.week)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"lag_days": 5}, "lag_days = 5: the average would end before it starts"),
        ({"window_days": 5, "lag_days": 1}, "window_days = 5: there are only 4"),
        ({"average_strike": True}, "strike and contract.average_strike"),
        ({"strike": None}, "strike is missing"),
    ],
)
def test_terms_that_make_no_sense(terms, message):
    with pytest.raises(mc.JobError, match=rf"contract\.{message}"):
        mc.price(daily("asian", 5, contract=CALL | terms))


@pytest.mark.parametrize(
    ("start", "message"),
    [(date(2024, 12, 3), "start"), (date(2024, 11, 21), "3 trading days back.*has 0")],
)
def test_a_start_that_makes_no_sense(start, message):
    with pytest.raises(mc.JobError, match=message):
        mc.price(DATED.replace(contract={"start": start}))
