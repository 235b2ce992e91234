"""A user's contract in mid-life, and the recipe that moves one into the package."""

from typing import Literal, NamedTuple

import numpy as np
import own_contracts
import pandas as pd
import pytest
from bars import synthetic_bars
from helpers import assert_close, bits, short

import mc
from mc.contracts import CONTRACTS
from mc.contracts.base import StockLike

BARS = synthetic_bars(10, 5, first="2024-03-18", dispersion=0.5)
BARS[["Open", "Close"]] *= 1060 / BARS["Close"].iloc[-1]
START, EXPIRY = "2024-03-25T09:30", "2024-04-03"


def live(contract, history=BARS, time="2024-03-28T10:20", **simulation):
    return mc.Job(
        contract=contract,
        market=mc.Market(rate=0.05, history=history, time=time),
        model=mc.GBM(volatility=0.3, overnight_share=0.2),
        volume=mc.Volume(profile={}, dispersion=0, persistence=0),
        simulation=mc.Simulation(**{"paths": 200_000, "backend": "cpu"} | simulation),
    )


class Tape(NamedTuple):
    turnover: float = 0.0
    volume: float = 0.0
    steps: float = 0.0
    log_return: float = 0.0


def trade(state, now, terms):
    turnover = state.turnover + now.volume * now.average
    return Tape(turnover, state.volume + now.volume, now.step, now.log_return)


class Vwap(mc.Contract):
    """Pays the volume-weighted price of its whole life."""

    def rule(self, scenario):
        return mc.Rule(trade, Tape())

    def payoff(self, state, scenario):
        return scenario.settlement_discount * state.turnover / state.volume

    def events(self, state, scenario):
        spot = scenario.spot * np.exp(state.log_return)
        return {"whole": 1.0 * (state.steps == scenario.grid.steps), "spot": spot}

    def controls(self, state, scenario):
        return [state.turnover]  # wrong, and so never to be used


def test_a_users_copy_of_the_call_is_live_like_the_built_in_one():
    own = live(own_contracts.Call(start=START, expiry=EXPIRY))
    built_in = mc.price(live(mc.Indonesian(right="call", strike=1000, start=START, expiry=EXPIRY)))
    run = mc.price(own)
    # The copy is paid at the last close, and not a day later.
    assert_close(run, built_in.price, 0.003, band=0.15)
    assert run.outcome.status == "alive"
    assert run.outcome.level == pytest.approx(built_in.outcome.level)


def test_a_live_contract_on_every_back_end(elsewhere):
    own = live(own_contracts.Call(start=START, expiry=EXPIRY))
    elsewhere(own.replace(simulation={"paths": 500}))


def test_a_hit_in_the_history_ends_it():
    high = BARS.copy()
    high.loc[high["Datetime"] >= "2024-03-26 11:00", ["Open", "Close"]] += 120
    own, built_in = (
        mc.price(live(contract, high))
        for contract in (
            own_contracts.Call(start=START, expiry=EXPIRY),
            mc.Indonesian(right="call", strike=1000, start=START, expiry=EXPIRY),
        )
    )
    assert (own.status, own.price, own.outcome.payoff) == ("ended", 0, 100)
    assert own.outcome.time == built_in.outcome.time
    assert mc.replay(high, job=own.job).outcome == own.outcome


def test_the_past_counts_by_its_volume_and_bumps_leave_it_alone():
    case = live(Vwap(start=START, expiry=EXPIRY)).replace(market={"rate": 0})
    known = BARS[BARS["Datetime"] < "2024-03-28 10:20"]
    past, spot = known[known["Datetime"] >= START], known["Close"].iloc[-1]
    # Today has 16 2/3 quarter-hours left. Good Friday is closed, and three days follow.
    ahead = (50 / 3 + 60) * 3 * known["Volume"].mean()
    share = ahead / (ahead + past["Volume"].sum())
    expected = share * spot + (1 - share) * np.average(past["Close"], weights=past["Volume"])
    run = mc.price(case)
    assert_close(run, expected, 0.005, band=0.03)
    assert run.probabilities == {"whole": 1, "spot": pytest.approx(spot, abs=0.05)}
    found = mc.greeks(case.replace(simulation={"paths": 20_000}))
    assert found.delta.value == pytest.approx(share, abs=0.002)
    assert abs(found.theta.value) < 4 * found.theta.std_error + 1 < 10


@pytest.mark.parametrize(
    ("time", "owed"), [("2024-03-27T17:00", True), ("2024-03-29T10:00", False)]
)
def test_after_expiry_it_is_worth_what_is_yet_to_be_paid(time, owed):
    run = mc.price(live(Vwap(start=START, expiry="2024-03-27"), time=time))
    life = BARS[BARS["Datetime"].between(START, "2024-03-28")]
    assert run.outcome.status == "expired"
    assert run.outcome.payoff == pytest.approx(np.average(life["Close"], weights=life["Volume"]))
    assert run.price == pytest.approx(owed * run.outcome.payoff, rel=2e-4)


def test_what_cannot_be_live_says_why():
    daily = BARS.groupby(BARS["Datetime"].dt.date)[["Close"]].last()
    with pytest.raises(mc.JobError, match="bars that divide"):
        mc.price(live(Vwap(start=START, expiry=EXPIRY), daily))
    with pytest.raises(mc.JobError, match="needs a step rule"):
        mc.price(live(mc.Payoff(function=len, start=START, expiry=EXPIRY)))


@pytest.mark.parametrize("base", [mc.Contract, StockLike])
def test_moving_a_contract_into_the_package_changes_no_path(base, monkeypatch, tmp_path):
    class Moved(base):
        type: Literal["moved"] = "moved"
        rule, payoff = own_contracts.Call.rule, own_contracts.Call.payoff

    keys = {"maturity": 0.1, "monitoring": "continuous"}
    case = short(1, simulation={"paths": 4096})
    before = mc.price(mc.Job(**dict(case) | {"contract": own_contracts.Call(**keys)}))
    monkeypatch.setitem(CONTRACTS, "moved", Moved)
    job = mc.Job(**dict(case) | {"contract": keys | {"type": "moved"}})
    after = mc.price(job)
    assert (after.steps, after.price) == (100, before.price)
    assert mc.book(pd.DataFrame({"spot": [1000]}), job).total == before.price


def test_a_contract_says_whether_it_may_leap():
    class Leaping(mc.Indonesian):
        """It has a rule of its own, so what its parent says of leaps does not count."""

        def rule(self, scenario):
            return super().rule(scenario)

    class Declared(Leaping):
        def leap_plan(self, scenario):
            return super().leap_plan(scenario)

    case = short(3, market={"spot": 1070}, simulation={"paths": 4096})
    silent, declared = (
        mc.price(mc.Job(**dict(case) | {"contract": kind(**case.contract.model_dump())}))
        for kind in (Leaping, Declared)
    )
    assert bits(silent) == bits(mc.price(case.replace(simulation={"leaps": False})))
    assert bits(declared) == bits(mc.price(case))
