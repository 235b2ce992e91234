"""Each day's real session, against exchange_calendars."""

import math
from datetime import date, datetime
from itertools import takewhile

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, dated

import mc
from mc.jobs.schedule import holidays_of
from mc.market.fit import USUAL_HOURS
from paths import dated_grid
from paths.timetable import steps_on, trading_days

PAST_MIDNIGHT = {"CMES", "IEPA", "us_futures"}
CODES = sorted(set(exchange_calendars.get_calendar_names(include_aliases=False)) - PAST_MIDNIGHT)


@pytest.mark.parametrize("code", CODES)
def test_every_calendar_has_the_librarys_days_and_hours(code):
    schedule = mc.Schedule(hours=code)
    table = exchange_calendars.get_calendar(code).schedule["2018":"2026"]
    first, last = table.index[0].date(), table.index[-1].date()
    days = list(takewhile(last.__ge__, trading_days(first, holidays_of(schedule), schedule.week)))
    assert days == list(table.index.date)
    steps = steps_on(days, schedule.week)
    seconds = {name: table[name].dt.as_unit("s").astype("int64").to_numpy() for name in table}
    assert np.array_equal(steps.begins[np.roll(steps.closes_day, 1)], seconds["open"])
    assert np.array_equal(steps.ends[steps.closes_day], seconds["close"])
    assert steps.publishes[steps.closes_day].all()
    pause = np.minimum(seconds["break_end"], seconds["close"]) - np.maximum(
        seconds["break_start"], seconds["open"]
    )
    pause = np.where(table["break_start"].isna(), 0, pause.clip(0))
    trading = np.bincount(steps.day, steps.ends - steps.begins)
    assert np.array_equal(trading, seconds["close"] - seconds["open"] - pause)


@pytest.mark.parametrize("code", USUAL_HOURS)
def test_the_hours_that_are_suggested_are_the_librarys(code):
    ours, theirs = USUAL_HOURS[code], mc.Schedule(hours=code).week
    assert (ours.zone, ours.sessions) == (
        theirs.zone.replace("Calcutta", "Kolkata"),
        theirs.sessions,
    )


OWN = {"timezone": "America/New_York", "sessions": ["09:30-16:00"], "calendar": "XNYS"}


@pytest.mark.parametrize(
    ("keys", "hours"),
    [({"hours": "XNYS"}, 3.5), (OWN, 3.5), ({"hours": "XNYS", "calendar": "none"}, 6.5)],
)
def test_new_york_closes_early_after_thanksgiving(keys, hours):
    week = mc.Schedule(**keys).week
    grid = dated_grid(datetime(2026, 11, 27, 9, 30), date(2026, 11, 27), hours=week)
    assert grid.times[-1] * 365 * 24 == pytest.approx(hours)
    assert grid.clock[-1] == pytest.approx(1 / 252)


def test_far_years_and_the_set_of_closed_days():
    schedule = mc.Schedule(hours="XNYS", holidays=["2024-03-05"])
    assert {date(2024, 3, 5), date(2024, 12, 25), date(2150, 12, 25)} <= schedule.closed
    assert date(1985, 12, 25) in holidays_of(schedule)


@pytest.mark.parametrize("leaps", [True, False])
def test_a_close_at_an_odd_time_keeps_its_whole_window(leaps):
    """Amsterdam trades for 305 minutes on Christmas Eve."""
    case = dated(
        "2025-12-24T09:00",
        "2025-12-24",
        contract={"type": "vanilla", "monitoring": "wma"},
        market={"rate": 0},
        schedule={"hours": "XAMS"},
        simulation={"tolerance": 0.003, "leaps": leaps},
    )
    # The mean of a Brownian motion over 30 minutes keeps a third of their variance.
    deviation = 0.3 * math.sqrt((305 - 20) / 305 / 252)
    assert_close(mc.price(case), 1000 * math.erf(deviation / 8**0.5), 1e-4, band=0.01)
    times = pd.date_range("2025-12-24 09:00:30", "2025-12-24 16:00", freq="min")
    prices = 100.0 + np.arange(len(times))
    trades = pd.DataFrame({"time": times, "price": prices, "volume": 1})
    last = mc.replay(trades, hours="XAMS").publications.iloc[-1]
    assert (f"{last['time']:%H:%M}", last["wma"]) == ("14:05", prices[275:305].mean())


@pytest.mark.parametrize("time", ["2026-11-25T15:00", "2026-11-27T12:00"])
def test_theta_spans_a_whole_day_beside_an_early_close(time):
    case = dated(time, "2026-12-04", schedule={"hours": "XNYS"}, simulation={"paths": 64})
    assert mc.greeks(case).bumps["time"] == pytest.approx(1 / 252)


def test_an_american_option_across_an_odd_close():
    terms = {"type": "vanilla", "monitoring": "wma", "exercise": "american"}
    keys = {"schedule": {"hours": "XAMS"}, "simulation": {"paths": 8192, "upper_bound": True}}
    run = mc.price(dated("2025-12-24T12:50", "2025-12-29", contract=terms, **keys))
    assert run.american.european < run.price < run.american.upper_bound < 1.05 * run.price
