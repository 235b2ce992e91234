from datetime import date, datetime

import numpy as np
import pytest
from daily import DAY, NEW_YORK, daily, mean_and_error, plain_days
from helpers import ROOT, assert_close, bits
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

import mc

COUNT = {"levels": [102, 108], "shares": [3, 1], "window_days": 5, "required_days": 3}
MEAN = {"levels": [102, 108], "window_days": 4}
LATE = {"test_from": 11 * DAY, "delivery": "expiry", "strike": 105}
CASES = {
    "count": daily("hurdle", 12, contract=COUNT),
    "live, with a strike": daily(
        "hurdle", 12, contract=COUNT | {"past_fixings": [109, 99, 103, 90], "strike": 101}
    ),
    "late, at expiry": daily("hurdle", 16, contract=MEAN | LATE, market={"dividend_yield": 0.3}),
    "pooled": daily(
        "hurdle",
        12,
        contract=MEAN | {"average": "pooled", "past_fixings": [95, 107], "past_volumes": [0.2, 5]},
        volume={"daily_dispersion": 1.0, "profile": {"09:30": 30}},
    ),
    "dated": daily("hurdle", contract=COUNT | {"expiry": date(2024, 12, 6)}, **NEW_YORK),
}


def plain_tranche(job, days, level):
    """The value of a share on each path, and the place of its day of vesting, or -1."""
    terms, count = job.contract, len(days.vwap)
    past, window = len(terms.past_fixings or ()), terms.window_days

    def windows(earlier, coming):
        rows = np.tile(np.r_[np.zeros(window - 1), earlier], (count, 1))
        return sliding_window_view(np.hstack([rows, coming]), window, axis=1)[:, past:]

    fixings = windows(terms.past_fixings or (), days.vwap)
    if terms.required_days:
        passes = (fixings >= level).sum(axis=2) >= terms.required_days
    else:
        volumes = windows(terms.past_volumes or np.ones(past), days.volume)
        passes = (np.average(fixings, 2, volumes) >= level) & (volumes > 0).all(axis=2)
    passes[:, : max(round((terms.test_from or 0) / DAY) - 1, 0)] = False
    day = np.where(passes.any(axis=1), passes.argmax(axis=1), -1)
    paid = day if terms.delivery == "hit" else np.full(count, -1)
    worth = np.maximum(days.close[np.arange(count), paid] - terms.strike, 0) * days.discount[paid]
    return (day >= 0) * worth, day


@pytest.mark.parametrize("name", CASES)
def test_against_a_plain_simulation_on_sub_steps(name):
    job = CASES[name].replace(simulation={"paths": 200_000})
    result, days = mc.price(job), plain_days(job, 60_000, parts=1)
    for tranche in result.tranches:
        values, day = plain_tranche(job, days, tranche.level)
        value, error = mean_and_error(values)
        assert_close(tranche, value, error, band=max(0.05 * value, 0.12))
        assert tranche.probability == pytest.approx(np.mean(day >= 0), abs=0.009)
        years = -np.log(days.discount) / job.market.rate
        around = years[np.quantile(day[day >= 0], [0.48, 0.52], method="lower")]
        assert around[0] - 1e-9 <= tranche.median_years <= around[1] + 1e-9
    total = sum(each.shares * each.price for each in result.tranches)
    assert total == pytest.approx(result.price, rel=1e-9)


def test_the_filing_of_united_homes():
    job = mc.load(ROOT / "configs" / "earn-out.toml", "tolerance=0.005")
    prices = [each.price for each in mc.price(job).tranches]
    assert prices == pytest.approx([4.72, 4.03, 3.46], rel=0.015)


@pytest.mark.parametrize("controls", [True, False])
def test_one_day_left_is_a_digital_on_the_share(controls):
    terms = COUNT | {"fixing": "close", "past_fixings": [109, 99, 103, 90]}
    simulation = {"paths": 200_000, "control_variates": controls}
    first, second = mc.price(daily("hurdle", 1, contract=terms, simulation=simulation)).tranches
    deviation = 0.5 * DAY**0.5
    d = (np.log(100 / 102) + 0.05 * DAY) / deviation
    assert_close(first, 100 * ndtr(d + deviation / 2), band=0.4)
    odds = pytest.approx(ndtr(d - deviation / 2), abs=4 * first.probability_std_error)
    assert (first.probability, first.median_years) == (odds, pytest.approx(DAY))
    assert (second.price, second.probability, second.median_years) == (0, 0, None)


def test_a_tranche_that_has_vested_is_worth_its_delivery():
    job = daily("hurdle", 63, contract=COUNT | {"past_fixings": [103, 104, 102, 90, 90, 90]})
    job = job.replace(market={"dividend_yield": 0.04}, simulation={"paths": 9000})
    for delivery, value in (("hit", 0), ("expiry", 100 * np.exp(-0.01))):
        result = mc.price(job.replace(contract={"delivery": delivery}))
        vested, waiting = result.tranches
        assert (vested.probability, vested.median_years) == (1, 0)
        assert vested.price == pytest.approx(value, abs=1e-9)
        assert 0.2 < waiting.probability < 0.7
        assert "vested on past fixing 3" in result.notes[0]
    untested = mc.price(job.replace(contract={"test_from": -0.5 * DAY}))
    assert untested.tranches[0].probability < 0.9


def test_a_past_fixing_a_hair_short_of_the_level_fails_for_good():
    runs = [
        mc.price(daily("hurdle", 12, contract=COUNT | {"past_fixings": [fixing] * 4}))
        for fixing in (102 - 1e-9, 90)
    ]
    assert bits(runs[0]) == bits(runs[1])


def test_days_before_the_start_never_count():
    job = CASES["dated"].replace(simulation={"paths": 9000})
    begun = job.replace(contract={"start": date(2024, 11, 25), "past_fixings": [200, 200, 103]})
    alone = job.replace(contract={"past_fixings": [103]})
    assert bits(mc.price(begun)) == bits(mc.price(alone))
    ahead = mc.price(job.replace(contract={"start": date(2024, 12, 4)}, market={"spot": 300}))
    assert ahead.tranches[0].median_years == pytest.approx(11 / 365)  # the third close from then


@pytest.mark.parametrize("name", ["late, at expiry", "dated"])
@pytest.mark.parametrize("model", [{}, {"type": "mfbm", "hurst": 0.8, "dynamics": "markov"}])
def test_the_controls_have_a_mean_of_zero(name, model):
    job = CASES[name].replace(model=model, simulation={"paths": 400_000})
    check = mc.check_controls(job)
    assert check.passed
    assert len(check.means) == 10


def test_with_memory_it_agrees_with_stored_paths():
    import paths

    model = {"type": "mfbm", "hurst": 0.8, "beta": 4}
    job = CASES["count"].replace(model=model, simulation={"paths": 100_000})
    keys = {"spot": 100, "volatility": 0.5, "hurst": 0.8, "beta": 4, "rate": 0.05, "seed": 5}
    fine = paths.mfbm_paths(paths.even_grid(12 * DAY, 48), 100_000, **keys)
    days = plain_days(job, 1)._replace(
        vwap=fine.average.reshape(-1, 12, 4).mean(axis=2), close=fine.spot[:, 4::4]
    )
    for tranche in mc.price(job).tranches:
        value, error = mean_and_error(plain_tranche(job, days, tranche.level)[0])
        assert_close(tranche, value, error, band=1)


def test_greeks_of_a_live_digital_leave_the_past_alone():
    terms = {"levels": [102], "window_days": 3, "required_days": 3, "fixing": "close"}
    job = daily("hurdle", 1, contract=terms | {"past_fixings": [102.01, 102.01]})
    found, deviation = mc.greeks(job.replace(simulation={"paths": 200_000})), 0.5 * DAY**0.5
    d = (np.log(100 / 102) + 0.05 * DAY) / deviation + deviation / 2
    delta = ndtr(d) + np.exp(-d * d / 2) / np.sqrt(2 * np.pi) / deviation
    assert abs(found.delta.value - delta) < 4 * found.delta.std_error < 0.1 * delta
    assert found.theta.value == pytest.approx(-found.price / DAY)  # at the spot, the day fails


def test_theta_counts_what_the_day_delivers():
    terms = COUNT | {"levels": [90], "shares": None, "past_fixings": [95, 95]}
    found = mc.greeks(daily("hurdle", 12, contract=terms, simulation={"paths": 9000}))
    assert abs(found.theta.value) < 30  # and not -25,200


@pytest.mark.parametrize("name", ["pooled", "dated"])
def test_on_every_back_end(name, elsewhere):
    elsewhere(CASES[name].replace(simulation={"paths": 4200}))


@pytest.mark.gpu
def test_tranches_on_cuda():
    job = CASES["count"].replace(simulation={"paths": 4200, "sampler": "sobol"})
    ours, theirs = (mc.price(job.replace(simulation={"backend": x})) for x in ("cpu", "cuda"))
    np.testing.assert_allclose(theirs.vesting.probabilities, ours.vesting.probabilities, atol=1e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"required_days": 6}, "required_days = 6 is more than the 5"),
        ({"shares": [1]}, "shares has 1 entries"),
        ({"window_days": 251}, "window_days = 251: must be at most 250"),
        ({"levels": [1] * 17}, "levels.*at most 16"),
        ({"test_from": 1.0}, "test_from = 1.0 lies after the last day"),
        ({"test_from": date(2024, 1, 2)}, "test_from.*needs contract.expiry"),
        ({"test_from": "soon"}, "test_from.*years, or a date"),
        ({"past_volumes": [1]}, "past_volumes has 1 entries"),
        ({"past_fixings": [1], "past_volumes": [3e6]}, "past_volumes count median days"),
        ({"average": "pooled"}, "average.*required_days"),
        ({"start": datetime(2024, 1, 2)}, "start needs contract.expiry"),
        ({"monitoring": "wma"}, "monitoring"),
    ],
)
def test_terms_that_make_no_sense(terms, message):
    with pytest.raises(mc.JobError, match=rf"contract\.{message}"):
        mc.price(daily("hurdle", 12, contract=COUNT | terms))
