import math
from datetime import date

import numpy as np
import plain
import pytest
from helpers import assert_close, dated, job, short

import mc
import paths

WEEK = [date(2015, 3, day) for day in range(2, 7)]
LUMPY = {"profile": {"15:30": 9}, "dispersion": 1.5, "persistence": -0.6}
FINE = {"paths": 600_000}


@pytest.mark.parametrize(
    ("days", "changes", "band"),
    [
        (1, {}, 0.03),
        (1, {"volume": {"profile": {"15:30": 9}}}, 0.04),  # the profile is worth 0.06
        (1, {"volume": {"profile": {"15:15": 0, "15:30": 0, "15:45": 0}}}, 0.06),
        (1, {"volume": LUMPY, "contract": {"right": "put"}, "model": {"volatility": 0.6}}, 0.08),
        (1, {"contract": {"monitoring": "spot"}, "market": {"spot": 1090}}, 0.1),
        (1, {"market": {"spot": 1105}}, 0.08),
        (5, {"market": {"spot": 915, "dividend_yield": 0.3}, "contract": {"right": "put"}}, 0.25),
        (
            2,
            {
                "contract": {"barrier": 1020, "rebate_paid": "expiry", "maturity": 0.05},
                "market": {"rate": 0.9},
            },
            0.1,
        ),
    ],
)
def test_stylised_price_agrees_with_the_plain_simulation(days, changes, band):
    case = short(days, schedule={"days": days}, simulation=FINE, **changes)
    assert_close(mc.price(case), *plain.simulate(case, WEEK[:days]), band=band)


@pytest.mark.parametrize(
    ("time", "days", "paid_on", "spot"),
    [
        ("2015-03-06T11:30", [date(2015, 3, 6)], date(2015, 3, 9), 1095),  # Friday's afternoon
        (
            "2015-04-02T12:00",
            [date(2015, 4, 2), date(2015, 4, 6)],
            date(2015, 4, 7),
            1060,
        ),  # Easter
    ],
)
def test_dated_price_agrees_with_the_plain_simulation(time, days, paid_on, spot):
    market, model = {"spot": spot, "rate": 0.6}, {"overnight_share": 0.4}
    case = dated(time, days[-1], market=market, model=model, volume=LUMPY, simulation=FINE)
    assert_close(mc.price(case), *plain.simulate(case, days, paid_on), band=0.08)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_main_job(precision):
    simulation = {"tolerance": 0.01, "precision": precision}
    result = mc.price(job(schedule={"days": 65}, simulation=simulation))
    assert_close(result, 53.660, 0.003, band=0.025)  # by ten sub-steps a quarter-hour
    assert result.variance_reduction > 450
    assert result.reference.price == pytest.approx(55.1019, abs=1e-4)
    assert result.converged
    assert 0.009 < result.half_width <= 0.01


@pytest.mark.parametrize(("precision", "error"), [("double", 1e-10), ("single", 2e-4)])
def test_the_kernel_walks_the_paths_of_the_library(precision, error):
    simulation = {"paths": 2 * 1500, "control_variates": False, "seed": 7, "precision": precision}
    simulation["leaps"] = False
    result = mc.price(short(6, market={"spot": 1070}, volume=LUMPY, simulation=simulation))
    grid, draw = paths.stylised_grid(6 / 252), {"seed": 7, "antithetic": True}
    prices = paths.gbm_paths(grid, 3000, spot=1070, volatility=0.3, rate=0.05, **draw)
    wma = paths.published_wma(grid, prices, paths.volume_paths(grid, 3000, **LUMPY, **draw))
    discount, hit = np.exp(-0.05 * grid.times[1:][grid.publishes]), wma >= 1100
    at_expiry = np.maximum(wma[:, -1] - 1000, 0) * discount[-1]
    payoff = np.where(hit.any(axis=1), 100 * discount[hit.argmax(axis=1)], at_expiry)
    assert result.price == pytest.approx(payoff.mean(), abs=error)
    assert result.probabilities == {"automatic_exercise": pytest.approx(hit.any(axis=1).mean())}


def without_noise(spot, rate, sign=1):
    """The 5-day, one-year contract on the forward curve."""
    edges = np.linspace(0, 1, 97)
    averages = spot * np.diff(np.exp(rate * edges)) * 96 / rate if rate else np.full(96, spot)
    quarters = [quarter for day in WEEK for quarter in plain.quarter_hours(day)]
    for i, (_, joined, publishes) in enumerate(quarters):
        wma = averages[i - joined : i + 1].mean()
        if publishes and sign * (wma - 1000) >= 100:
            return 100 * math.exp(-rate * edges[i + 1])
    return max(sign * (wma - 1000), 0) * math.exp(-rate)


@pytest.mark.parametrize("volatility", [0, 1e-7])
@pytest.mark.parametrize(
    ("right", "spot", "rate"),
    [("call", 1000, 0.05), ("call", 1080, 0.05), ("call", 1050, 0), ("call", 900, 0.05),
     ("call", 1200, -0.05), ("put", 1000, -0.03), ("put", 930, -0.2), ("put", 850, 0.05)],
)  # fmt: skip
def test_no_volatility(volatility, right, spot, rate):
    case = job(
        contract={"right": right, "maturity": 1},
        market={"spot": spot, "rate": rate},
        model={"volatility": volatility},
        schedule={"days": 5},
    )
    sign, result = 1 if right == "call" else -1, mc.price(case)
    assert result.converged
    assert result.price == pytest.approx(without_noise(spot, rate, sign), abs=1e-5)
    assert result.half_width < 1e-5
    forward = spot * math.exp(rate)
    if sign * (spot - 1000) >= 100:
        expected = 100
    elif sign * (forward - 1000) >= 100:
        expected = 100 * spot / (1000 + 100 * sign)
    else:
        expected = max(sign * (forward - 1000), 0) * math.exp(-rate)
    assert mc.reference_price(case).price == pytest.approx(expected, abs=1e-6)


def test_a_spot_past_the_barrier_waits_for_a_publication():
    far = mc.price(job(market={"spot": 1300}, schedule={"days": 65}))
    assert far.price == pytest.approx(100 * math.exp(-0.05 * 0.25 * 2 / 1248), abs=1e-9)
    assert far.probabilities["automatic_exercise"] == 1
    assert mc.price(job(market={"spot": 1101})).ci_high < 99.5


@pytest.mark.parametrize(("spot", "payoff"), [(950, 0), (1040, 40), (1100, 100), (1200, 100)])
def test_valuation_at_expiry(spot, payoff):
    delay = 1 if payoff == 100 else math.exp(-0.05 * 3 / 365)
    for case, expected in [
        (job(contract={"maturity": 0}, market={"spot": spot}), payoff),
        (dated("2015-03-06T16:00", "2015-03-06", market={"spot": spot}), payoff * delay),
    ]:
        assert mc.price(case).price == pytest.approx(expected, abs=1e-9)
        assert mc.reference_price(case).price == pytest.approx(expected, abs=1e-9)


def test_valuation_inside_a_window_counts_its_past_at_the_spot_and_says_so():
    double = FINE | {"precision": "double"}  # the interval is narrower than single's rounding
    result = mc.price(
        dated("2015-03-05T15:50", "2015-03-05", market={"rate": 0}, simulation=double)
    )
    # A third of the window is ahead, and a Brownian average has a third of the variance.
    deviation = 1000 * 0.3 * math.sqrt(1 / 252 / 30 / 3) / 3
    assert_close(result, deviation / math.sqrt(2 * math.pi), band=0.002)
    assert "inside a WMA window" in result.notes[0]


def test_if_no_path_pays_the_price_is_bounded():
    result = mc.price(short(2, market={"spot": 700}))
    assert (result.price, result.ci_low, result.converged) == (0, 0, True)
    assert result.ci_high == pytest.approx(
        2 * 700 * 0.3 * (2 / 252) ** 0.5 * 1.96**2 / (result.paths / 2), rel=0.01
    )
    assert result.std_error > 0
    assert "too rare" in result.notes[0]


@pytest.mark.parametrize(
    ("code", "time", "right", "expiry"),
    [
        ("AHMSP1000", "2006-01-02T09:00", "call", date(2006, 1, 30)),  # the 31st was a holiday
        ("pbbca1000", "2026-02-18T16:15", "put", date(2026, 2, 27)),
        ("ZTLKM1000", "2015-11-02T09:00", "put", date(2015, 12, 30)),
        ("OTLKM1000", "2015-11-02T09:00", "put", date(2016, 1, 29)),
    ],
)
def test_series_codes(code, time, right, expiry):
    case = dated(time, None, contract={"series": code, "right": None, "strike": None})
    contract = mc.reference_price(case).job.contract
    assert (contract.right, contract.strike, contract.expiry) == (right, 1000, expiry)


def test_a_dropped_digit_is_refused_until_the_strike_is_given():
    contract = {"series": "GASII1950", "strike": None}
    case = dated("2006-04-28T16:00", None, contract=contract, market={"spot": 12_000})
    with pytest.raises(mc.JobError, match=r"leading digit.*contract\.strike"):
        mc.price(case)
    for strike in (11_950, 1950):
        answer = mc.reference_price(case.replace(contract={"strike": strike}))
        assert answer.job.contract.strike == strike


def test_holidays_are_the_exchanges_plus_the_jobs():
    import exchange_calendars

    sessions = exchange_calendars.get_calendar(
        "XIDX", start="2005-01-03", end="2026-12-30"
    ).sessions
    case = dated("2005-01-03T08:00", "2026-12-30", schedule={"holidays": ["2015-03-04"]})
    result = mc.price(case.replace(model={"volatility": 0.1}, simulation={"paths": 4}))
    assert result.days == len(sessions) - 1
    assert not any("XIDX" in note for note in result.notes)
    assert "XIDX" in mc.reference_price(dated("2026-12-01T08:00", "2040-03-01")).notes[0]
