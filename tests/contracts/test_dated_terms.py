"""Windows, lists of dates, the time of expiry and the day of payment."""

import math
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pytest
from bars import synthetic_bars
from desk import DOWN_OUT, hundred, quantlib
from helpers import ROOT, assert_close, dated, job
from scipy.stats import multivariate_normal, norm

import mc
from mc.analysis.report import _toml
from mc.jobs import summary

NOW, EXPIRY = "2026-03-09", "2026-03-20"
UP_OUT = {"type": "barrier", "barrier": 1050, "direction": "up", "knock": "out"}


def new_york(now=NOW, expiry=EXPIRY, **changes):
    return dated(now, expiry, schedule={"hours": "XNYS"}, **changes)


def discrete(dates):
    return {"monitoring": "discrete", "monitoring_dates": dates}


def chance_below(level, variances):
    """That a driftless price of 1,000 is below it at each of these total variances."""
    law = multivariate_normal(-np.array(variances) / 2, np.minimum.outer(variances, variances))
    return law.cdf(np.full(len(variances), math.log(level / 1000)))


@pytest.mark.parametrize("clock", ["stylised", "dated"])
def test_only_listed_dates_count_and_the_expiry_need_not_be_one(clock):
    keys = {"market": {"rate": 0}, "simulation": {"paths": 200_000}}
    if clock == "dated":
        terms = UP_OUT | discrete(["2026-03-02", "2026-03-11", "2026-03-17"])
        run = mc.price(new_york(contract=terms, **keys))
        assert any("1 is past" in note for note in run.notes)
    else:
        run = mc.price(job(contract=UP_OUT | discrete([2 / 252, 6 / 252]), **keys))
    expected = 1 - chance_below(1050, [0.09 * 2 / 252, 0.09 * 6 / 252])
    assert run.probabilities["knock_out"] == pytest.approx(expected, abs=0.0035)
    assert run.steps == 3


def test_a_look_that_is_listed_for_now_sees_the_spot():
    terms = UP_OUT | discrete([NOW, EXPIRY]) | {"rebate": 7}
    case = new_york(contract=terms, market={"spot": 1060})
    assert (mc.price(case).price, mc.greeks(case).delta.value) == (7, 0)


@pytest.mark.parametrize("monitoring", ["continuous", "spot"])
def test_a_window_holds_both_its_days(monitoring):
    terms = UP_OUT | {"window": ["2026-03-11", "2026-03-15"], "monitoring": monitoring}
    keys = {"market": {"rate": 0}, "simulation": {"paths": 100_000}}
    run = mc.price(new_york(contract=terms, **keys))
    terms |= {"window": [1 / 252, 4 / 252], "maturity": 9 / 252}
    same = job(contract=terms, schedule={"hours": "XNYS"}, **keys)
    other = mc.price(same.replace(simulation={"seed": 1}))
    assert_close(run, other.price, other.std_error, band=0.5)
    assert run.reference.price == pytest.approx(other.reference.price, abs=0.02)


def test_a_history_is_watched_only_in_the_window_and_on_listed_dates():
    bars = synthetic_bars(10, first="2024-03-04").assign(Open=5000.0, Close=5000.0)
    noon = bars["Datetime"] == "2024-03-06 10:00"
    bars.loc[noon, "Close"], bars.loc[bars["Datetime"] == "2024-03-07 15:55", "Close"] = 5600, 5550

    def fate(**terms):
        terms |= UP_OUT | {"barrier": 5500, "strike": 5000, "start": "2024-03-04"}
        market = {"history": bars, "spot": None}
        case = dated(
            "2024-03-15", "2024-03-28", contract=terms, market=market, simulation={"paths": 8}
        )
        return mc.price(case).outcome.level

    assert fate(window=["2024-03-05", "2024-03-06"]) == 5600
    assert fate(window=["2024-03-07", "2024-03-28"]) == 5550
    assert fate(window=["2024-03-08", "2024-03-28"]) == 5000
    assert fate(**discrete(["2024-03-06", "2024-03-07"])) == 5550
    assert fate(**discrete(["2024-03-06", "2024-03-28"])) == 5000


def test_with_listed_dates_exercise_now_needs_now_listed():
    def priced(dates):
        terms = {"right": "put", "exercise": "american", "exercise_dates": dates}
        return mc.price(hundred(contract=terms, market={"spot": 50}))

    later = priced([0.4])
    both = later.job.replace(contract={"exercise_dates": [0.4, 1]})
    assert later.reference.price == pytest.approx(quantlib(both), abs=0.002)
    assert later.price < 49
    assert priced([0, 0.4]).price == priced([0, 0.4]).reference.price == 50


def test_theta_keeps_listed_dates():
    def case(later):
        terms = {"right": "put", "exercise": "american", "maturity": 1 - later}
        terms["exercise_dates"] = [0.2 - later, 0.6 - later]
        return hundred(contract=terms, market={"spot": 80, "rate": 0.1})

    slope = (mc.reference_price(case(0.005)).price - mc.reference_price(case(-0.005)).price) / 0.01
    theta = mc.greeks(case(0).replace(simulation={"paths": 60_000})).theta
    assert abs(theta.value - slope) < 4 * theta.std_error < 1


@pytest.mark.parametrize("monitoring", ["spot", "wma"])
def test_it_expires_at_its_time(monitoring):
    terms = {"type": "vanilla", "expiry_time": "08:00:00", "monitoring": monitoring}
    keys = {"market": {"rate": 0}, "schedule": {"hours": "24x7"}}
    run = mc.price(dated("2026-03-09T20:00", "2026-03-10", contract=terms, **keys))
    hours = 12 - (monitoring == "wma") / 3  # a third of the last half-hour's variance counts
    deviation = 0.3 * math.sqrt(hours / 24 / 365)
    assert_close(run, 1000 * (2 * norm.cdf(deviation / 2) - 1), 1e-4, band=0.012)
    assert mc.price(
        run.job.replace(market={"time": "2026-03-10T09:00", "spot": 1003})
    ).price == pytest.approx(3)


@pytest.mark.parametrize(("days", "paid"), [(None, 14), (0, 11), (1, 14), (3, 16)])
def test_the_payoff_waits_for_its_day(days, paid):
    terms = {"type": "vanilla", "strike": 900, "settlement_days": days}
    run = mc.price(new_york(contract=terms, model={"volatility": 0}))
    expected = (1000 * math.exp(0.05 * 11 / 365) - 900) * math.exp(-0.05 * paid / 365)
    assert (run.price, run.reference.price) == pytest.approx((expected, expected), abs=1e-7)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_lag_discounts_a_rebate_and_an_exercise_alike(exercise):
    terms = DOWN_OUT | {"rebate": 30, "exercise": exercise}
    case = hundred(contract=terms, simulation={"paths": 20_000})
    run, lagged = mc.price(case), mc.price(case.replace(contract={"settlement_days": 126}))
    assert lagged.price == pytest.approx(run.price * math.exp(-0.025), abs=0.01)
    assert lagged.reference.price == pytest.approx(run.reference.price * math.exp(-0.025), abs=1e-4)


@pytest.mark.parametrize("monitoring", ["continuous", "wma"])
def test_a_dated_hit_is_paid_at_a_later_close(monitoring):
    terms = UP_OUT | {
        "barrier": 1003.5,
        "rebate": 100,
        "settlement_days": 2,
        "monitoring": monitoring,
    }
    case = new_york(contract=terms, market={"rate": 0.35}, model={"volatility": 0})
    assert mc.price(case).price == pytest.approx(
        100 * math.exp(-0.35 * 8 / 365)
    )  # Friday to Tuesday


def test_a_barriers_rebate_may_wait_for_the_expiry():
    def price(**terms):
        return mc.price(hundred(contract=DOWN_OUT | terms, simulation={"tolerance": 0.02}))

    run, bare = price(rebate=10, rebate_paid="expiry"), price()
    expected = bare.reference.price + 10 * math.exp(-0.05) * run.probabilities["knock_out"]
    assert run.reference.price == pytest.approx(expected, abs=0.02)
    assert_close(run, run.reference.price, band=0.05)


def test_five_years_of_dated_american_exercise_is_an_ordinary_job():
    terms = {"type": "vanilla", "right": "put", "exercise": "american"}
    run = mc.price(
        new_york(expiry="2031-03-10", contract=terms, simulation={"paths": 8192, "fit_paths": 256})
    )
    assert run.steps < 4000
    assert run.price == pytest.approx(run.reference.price, rel=0.004)


def test_the_term_sheet_is_reproduced_from_its_report(tmp_path):
    case = mc.load(ROOT / "configs" / "term-sheet.toml", ["paths=4096", "expiry_time=12:00"])
    (tmp_path / "job.toml").write_text(_toml(run := mc.price(case)))
    assert mc.price(mc.load(tmp_path / "job.toml")).price == run.price
    assert "0.9 on 2026-05-08" in summary.result(run)


def test_a_rule_that_takes_each_step_for_a_date_is_refused_where_that_is_false():
    class Sum(NamedTuple):
        total: float = 0.0

    class Mean(mc.Contract):
        def rule(self, scenario):
            return mc.Rule(lambda state, now, terms: Sum(state.total + now.spot), Sum())

        def payoff(self, state, scenario):
            return state.total

    case = hundred(market={"dividends": [{"time": 0.3, "amount": 1}]})
    with pytest.raises(mc.JobError, match=r"now\.published"):
        mc.price(case.model_copy(update={"contract": Mean(maturity=1, **discrete(4))}))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"window": [EXPIRY, NOW]}, "contract.window must be"),
        ({"window": [0, 0.01]}, "contract.window is in years"),
        ({"window": [NOW, "2026-04-01"]}, "contract.window has 2026-04-01, after the expiry"),
        (discrete(["2026-03-14"]), "monitoring_dates has 2026-03-14, .*next is 2026-03-16"),
        (discrete([EXPIRY, NOW]), "contract.monitoring_dates = .*rising order"),
        (discrete([0.01]), "contract.monitoring_dates is in years"),
        (discrete([]), "contract.monitoring_dates = .*1 to 10,000"),
        ({"exercise": "american", "exercise_dates": [NOW, 0.01]}, "mixes years and dates"),
        ({"expiry_time": "08:00"}, "contract.expiry_time .*09:30-16:00"),
        ({"expiry_time": "noon"}, "contract.expiry_time .*time of day"),
        ({"expiry_time": "11:07", "monitoring": "wma"}, "the nearest is 11:00"),
        ({"settlement_days": -1}, "contract.settlement_days"),
        ({"knock": "in", "rebate_paid": "hit"}, "contract.rebate_paid"),
    ],
)
def test_bad_terms_name_their_key(terms, message):
    with pytest.raises(mc.JobError, match=message):
        mc.price(new_york(contract=UP_OUT | terms))


def test_a_date_is_its_close_even_an_early_one():
    run = mc.price(new_york(date(2026, 11, 27), "2026-12-04", simulation={"paths": 8}))
    assert run.job.market.time == datetime(2026, 11, 27, 13)
