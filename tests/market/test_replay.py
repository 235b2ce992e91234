"""Real trades through the exchange's schedule, and other exchanges' hours."""

import json
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import plain
import pytest
from bars import synthetic_trades, trades
from click.testing import CliRunner
from helpers import DATA, ROOT, assert_close, dated, job, short

import mc
import paths
from mc.cli import main

real_files = pytest.mark.skipif(not DATA.exists(), reason="the real market files are absent")
LONG = {"timezone": "Europe/London", "sessions": ["08:00-09:50", "12:00-13:00"], "interval": 20}
HOURS = [{}, {"hours": "idx-2025"}, {"hours": "24x7"}, {"hours": "XNYS", "window": 15}, LONG]


def by_time(replay):
    found = replay.publications
    return dict(zip(found["time"].dt.strftime("%d %H:%M"), found["wma"], strict=True))


def test_against_a_plain_loop():
    tape = synthetic_trades(5, 300, first="2024-03-04")
    expected = []
    for day in tape["time"].dt.date.unique():
        for start, _, publishes in plain.quarter_hours(day):
            rows = tape[tape["time"].between(start - plain.QUARTER, start + plain.QUARTER)]
            expected += [np.average(rows["price"], weights=rows["volume"])] * publishes
    assert len(expected) == 4 * 17 + 15
    assert mc.replay(tape).publications["wma"].tolist() == pytest.approx(expected, rel=1e-13)


def test_both_ends_count_and_an_empty_window_repeats():
    tape = trades(
        ("09:29:59", 1, 1),
        ("09:30", 10, 1),
        ("10:00", 20, 1),
        ("10:00:00.001", 50, 2),
        ("14:20", 7, 1),
    )
    found = by_time(mc.replay(tape))
    assert [found[f"15 {t}"] for t in ("10:00", "10:15", "10:30", "10:45")] == [15, 40, 40, 40]
    assert (found["15 14:15"], found["15 14:30"], len(found)) == (40, 7, 17)


def test_the_closing_auction_counts_in_the_last_window():
    tape = trades(
        ("15:40", 10, 1), ("15:45", 10, 1), ("16:00:30", 40, 2), ("16:05", 99, 1), ("09:00", 5, 1)
    )
    found = by_time(mc.replay(tape, hours="idx-2025"))
    assert (found["15 09:30"], found["15 15:45"], found["15 16:00"]) == (5, 10, 25)


@pytest.mark.parametrize("keys", HOURS)
def test_replaying_a_simulated_tape_gives_the_simulators_wmas(keys):
    """Over a weekend on which America's clocks change, and on to one on which Britain's do."""
    schedule, start = mc.Schedule(**keys), datetime(2024, 3, 7)
    grid = paths.dated_grid(start, date(2024, 4, 2), schedule.closed, hours=schedule.week)
    prices, volumes = (
        paths.gbm_paths(grid, 1, spot=100, volatility=0.5),
        paths.volume_paths(grid, 1, dispersion=1),
    )
    ends = pd.Timestamp(schedule.zoned(start)) + pd.to_timedelta(
        np.rint(grid.times[1:] * 365 * 86_400), "s"
    )
    tape = pd.DataFrame(
        {"time": ends - timedelta(minutes=1), "price": prices.average[0], "size": volumes[0]}
    )
    found = mc.replay(tape[grid.traded > 0], hours=schedule).publications
    assert found["time"].tolist() == ends[grid.publishes].tolist()
    assert found["wma"].to_numpy() == pytest.approx(paths.published_wma(grid, prices, volumes)[0])


def test_daylight_saving():
    def steps(day, **keys):
        hours = mc.Schedule(**keys).week
        return paths.dated_grid(datetime.combine(day, datetime.min.time()), day, hours=hours)

    clock = {"hours": "24x7", "timezone": "America/New_York"}
    assert [steps(date(2024, *day), **clock).steps for day in ((3, 10), (3, 11), (11, 3))] == [
        92,
        96,
        100,
    ]
    grid = paths.dated_grid(
        datetime(2024, 3, 8, 16), date(2024, 3, 11), hours=mc.Schedule(hours="XNYS").week
    )
    assert grid.times[1] * 365 * 24 == pytest.approx(65.5 - 1)


@pytest.mark.parametrize(
    ("keys", "window"), [({"hours": "24x7"}, 30), ({"interval": 10, "window": 45}, 45)]
)
def test_other_hours_price_a_wma_like_the_mean_of_a_brownian_motion(keys, window):
    """Averaging over the last w of a life leaves the variance of the first life - 2w/3."""
    terms = {"type": "vanilla", "monitoring": "wma"}
    keys = {
        "schedule": keys | {"days": 1},
        "market": {"rate": 0},
        "simulation": {"tolerance": 0.002},
    }
    result = mc.price(short(1, contract=terms, **keys))
    life = (1 - 2 / 3 * window / (1440 if window == 30 else 300)) / 252
    shorter = job(contract={"type": "vanilla", "maturity": life}, market={"rate": 0})
    assert_close(result, mc.reference_price(shorter).price, band=0.005)


def test_round_the_clock_a_day_has_a_365th_of_the_variance():
    keys = {"contract": {"type": "vanilla"}, "schedule": {"hours": "24x7"}, "market": {"rate": 0}}
    price = mc.reference_price(dated("2024-03-01T00:00", "2024-03-10", **keys)).price
    same = job(contract={"type": "vanilla", "maturity": 10 / 365}, market={"rate": 0})
    assert price == pytest.approx(mc.reference_price(same).price)


def test_spelled_out_hours_are_the_named_ones():
    keys = {
        "timezone": "Asia/Jakarta",
        "calendar": "XIDX",
        "sessions": {
            "mon-thu": ["09:30-12:00", "13:30-16:00"],
            "Friday": "09:30-11:30, 14:00-16:00",
        },
        "publications": {
            "mon-thu": ["10:00-12:00", "14:15-16:00"],
            "fri": ["10:00-11:30", "14:15-16:00"],
        },
    }
    assert replace(mc.Schedule(**keys).week, real=None) == mc.Schedule().week


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hours": "idx"}, "did you mean idx-2025"),
        ({"sessions": ["09:00-10:00"]}, "needs schedule.timezone"),
        (LONG | {"sessions": ["18:00-17:00"]}, "passes midnight"),
        (LONG | {"sessions": {"someday": []}}, "names no days"),
        (LONG | {"sessions": ["9 to 5"]}, "not a time of day"),
        (LONG | {"publications": ["11:00"]}, "lies in no session"),
        (LONG | {"publications": ["09:00"]}, "add the close"),
        ({"interval": 1, "window": 60}, "at most 30"),
        ({"calendar": "Mars"}, "schedule.calendar"),
        ({"hours": "24x7", "days": 9000}, "past the limit"),
    ],
)
def test_bad_hours_are_named(keys, message):
    with pytest.raises(mc.JobError, match=message):
        mc.price(job(schedule=keys))


PATH = trades(
    ("09:40", 1000, 1), ("11:00", 1120, 1), ("11:00", 1000, 1), ("2024-01-16 15:50", 1050, 1)
)


@pytest.mark.parametrize(
    ("terms", "status", "time", "payoff"),
    [
        ({}, "expired", "16T16:00", 50),
        ({"expiry": "2024-01-31"}, "alive", "16T16:00", None),
        ({"strike": 960}, "automatic_exercise", "15T11:00", 96),
        ({"strike": 960, "start": "2024-01-15T12:00"}, "expired", "16T16:00", 90),
        ({"monitoring": "continuous"}, "automatic_exercise", "15T11:00", 100),
        ({"monitoring": "spot", "strike": 960}, "expired", "16T16:00", 90),
        ({"maturity": 1 / 252, "expiry": None}, "expired", "15T16:00", 60),
        (
            {"type": "barrier", "barrier": 1100, "direction": "up", "knock": "in"},
            "expired",
            "16T16:00",
            50,
        ),
        (
            {"type": "barrier", "barrier": 900, "direction": "down", "knock": "in", "rebate": 3},
            "expired",
            "16T16:00",
            3,
        ),
    ],
)
def test_what_a_tape_does_to_a_contract(terms, status, time, payoff):
    case = job(contract={"maturity": None, "expiry": "2024-01-16"} | terms)
    fate = mc.replay(PATH, job=case).outcome
    assert (fate.status, fate.time, fate.payoff) == (status, f"2024-01-{time}:00+07:00", payoff)


def run(*arguments):
    done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_the_commands_on_the_sample():
    bars, case = (
        ROOT / "configs" / name for name in ("synthetic-bars.csv", "indonesian-live.toml")
    )
    assert "Still alive" in run("replay", bars, "--job", case)
    assert "Ended" in run("replay", bars, "--job", case, "--set", "contract.strike=4000")
    printed = json.loads(run("replay", bars, "--json", "--column", "close=open"))
    assert printed["publications"][0]["time"] == "2015-03-02T10:00:00+07:00"
    assert printed["reading"]["columns"]["close"] == "Open"
    assert "[volume.profile]" in run("calibrate", bars, "--from", "2015-03-03")


@real_files
def test_the_independent_values_of_the_real_files():
    cat = by_time(mc.replay(DATA / "cat-trades.txt"))
    assert (cat["04 10:00"], cat["04 12:00"]) == pytest.approx((57.929777, 59.037196), abs=1e-6)
    assert mc.calibrate(DATA / "cat-trades.txt").exchange_volatility == pytest.approx(
        0.57229, abs=1e-5
    )
    put = job(contract={"right": "put", "strike": 7500})
    bbca = mc.replay(DATA / "bbca-5min-utc.csv", timezone="UTC", job=put)
    found = by_time(bbca)
    assert (found["27 10:00"], found["28 10:00"]) == pytest.approx((7562.015, 7323.174), abs=1e-3)
    assert (bbca.outcome.time, bbca.outcome.payoff) == ("2026-01-29T10:00:00+07:00", 750)
    assert bbca.outcome.level == pytest.approx(6450)
