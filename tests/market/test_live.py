"""Contracts in mid-life, valued on their history."""

import math

import pytest
from bars import trades
from helpers import assert_close, dated

import mc

FLAT = {"profile": {}, "dispersion": 0, "persistence": 0}


def minutes(price, first, last, day="2024-01-15"):
    """A trade of 10 shares in the middle of each minute."""
    return [(f"{day} {m // 60}:{m % 60}:30", price, 10) for m in range(first, last)]


def live(rows, time, expiry="2024-01-16", contract=None, market=None, **keys):
    contract = {"start": "2024-01-15"} | (contract or {})
    market = {"spot": None, "history": trades(*rows)} | (market or {})
    return dated(time, expiry, contract=contract, market=market, volume=FLAT, **keys)


HIT = minutes(1000, 570, 600) + minutes(1150, 600, 640) + minutes(1000, 640, 700)


def test_a_contract_that_has_hit_is_ended():
    result = mc.price(live(HIT, None))
    assert (result.status, result.converged, result.price) == ("ended", True, 0)
    fate = result.outcome
    assert (fate.status, fate.time) == ("automatic_exercise", "2024-01-15T10:30:00+07:00")
    assert (fate.level, fate.payoff) == (1150, 100)
    assert mc.reference_price(live(HIT, None)).outcome == fate


def test_a_payoff_that_is_still_owed():
    later = mc.price(live(HIT, "2024-01-15T16:00", contract={"rebate_paid": "expiry"}))
    assert later.price == pytest.approx(100 * math.exp(-0.05 * 2 / 365))
    rows = minutes(1030, 570, 960)
    expired = mc.price(live(rows, "2024-01-16T10:00", "2024-01-15"))
    assert expired.outcome.status == "expired"
    assert expired.price == pytest.approx(30 * math.exp(-0.05 / 4 / 365))


def test_a_hit_before_the_start_or_after_the_valuation_does_not_count():
    for case in (
        live(HIT, None, contract={"start": "2024-01-15T11:00"}),
        live(HIT, "2024-01-15T10:00"),
    ):
        assert mc.reference_price(case).outcome.status == "alive"


def test_a_knock_in_becomes_a_vanilla():
    terms = {"type": "barrier", "barrier": 1100, "direction": "up", "knock": "in"}
    vanilla = mc.reference_price(live(HIT, None, contract={"type": "vanilla"})).price
    assert mc.reference_price(live(HIT, None, contract=terms)).price == vanilla > 5


def test_the_trades_so_far_count_by_their_volume():
    """With no volatility the rest of the last window trades at the spot, at the usual pace."""
    rows = minutes(1000, 570, 720) + minutes(1000, 810, 930) + minutes(1060, 930, 950)
    keys = {"market": {"spot": 1030, "rate": 0}, "model": {"volatility": 0}}
    result = mc.price(live(rows, "2024-01-15T15:50", "2024-01-15", **keys))
    assert result.price == pytest.approx((20 * 60 + 10 * 30) / 30, abs=0.05)
    assert not [note for note in result.notes if "taken at the spot" in note]
    busy = [*rows, ("15:40", 1060, 400)]
    result = mc.price(live(busy, "2024-01-15T15:50", "2024-01-15", **keys))
    pace = 10 + 400 / 289
    assert result.price == pytest.approx((600 * 60 + 10 * pace * 30) / (600 + 10 * pace), abs=0.05)


def test_an_empty_last_window_repeats_the_last_wma():
    keys = {"market": {"spot": 1090, "rate": 0}, "contract": {"start": None}}
    result = mc.price(
        live(minutes(1040, 840, 920), "2024-01-15T16:00", "2024-01-15", **keys).replace(
            market={"spot": 1040}
        )
    )
    assert result.price == pytest.approx(40)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_the_price_is_continuous_across_a_publication(exercise):
    """The WMA is 1,085 and the spot has fallen away from it, so the stale right matters."""
    rows = minutes(1080, 570, 645) + minutes(1095, 645, 660) + [("10:59:58", 1070, 1)]
    keys = {"contract": {"exercise": exercise}, "simulation": {"tolerance": 0.02}}
    before, at, after = (
        mc.price(live(rows, f"2024-01-15T{time}", **keys))
        for time in ("10:59:59", "11:00:00", "11:00:01")
    )
    for other in (at, after):
        assert_close(other, before.price, before.std_error, band=0.06)
    assert (before.price > 87.4) == (exercise == "american")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contract": {"start": "2024-01-10"}}, "the history starts later"),
        ({"contract": {"start": "2024-01-16"}}, "after the valuation"),
        (
            {"market": {"history": None, "spot": 1000, "time": "2024-01-15T12:00"}},
            "needs market.history",
        ),
        (
            {"market": {"time": "2024-01-17T12:00"}, "contract": {"strike": 1100}},
            "no prices of the expiry day",
        ),
    ],
)
def test_a_history_that_cannot_tell(changes, message):
    with pytest.raises(mc.JobError, match=message):
        mc.price(live(HIT, None, **changes))
