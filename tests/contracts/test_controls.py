"""A user's control variates: the manual's own, the notes on them, and the call that tests them."""

import re

import numpy as np
import own_contracts
import pytest
from helpers import ROOT, assert_close

import mc


@pytest.fixture(scope="module")
def asian():
    code = re.search(r"```python\n(.*?)job = ", (ROOT / "docs" / "custom.md").read_text(), re.S)
    exec(code[1], names := {"__name__": "example"})
    return names["Asian"]


def dated(kind, **simulation):
    return mc.Job(
        contract=kind(strike=100, expiry="2026-03-31", monitoring="continuous"),
        market=mc.Market(spot=100, rate=0.05, time="2026-03-04T09:30"),
        model=mc.GBM(volatility=0.3),
        schedule=mc.Schedule(hours="XNYS"),
        simulation=mc.Simulation(backend="cpu", **simulation),
    )


def test_the_manuals_asian_on_the_dated_clock(asian):
    run = mc.price(dated(asian))
    plain = mc.price(dated(asian, paths=1_000_000, control_variates=False))
    assert_close(run, plain.price, plain.std_error, band=0.015)
    assert run.price == pytest.approx(2.077, abs=0.003)
    assert [note[:36] for note in run.notes] == ["The interval rests on the contract's"]
    assert not plain.notes


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"overnight_share": 0.4}},
        {"contract": {"maturity": 0.1}},
        {"contract": {"maturity": 0.02, "monitoring": "wma"}},
        {"contract": {"maturity": 0.1}, "model": {"type": "mfbm", "hurst": 0.7}},
    ],
    ids=["nights", "stylised", "quarter-hours", "memory"],
)
def test_its_control_has_a_mean_of_zero_on_every_clock(asian, changes):
    check = mc.check_controls(dated(asian, paths=200_000).replace(**changes))
    assert (check.passed, len(check.means)) == (True, 1)
    assert check.unseen_bias < 0.04


def test_a_wrong_mean_is_found(asian):
    class Wrong(asian):
        def controls(self, state, scenario):
            return [control + 0.04 for control in super().controls(state, scenario)]

    check = mc.check_controls(dated(Wrong, paths=1_000_000))
    assert not check.passed
    assert abs(check.means[0] - 0.04) < 4 * check.std_errors[0] < 0.02
    assert "Control 1 has a mean of 0.0" in check.notes[0]


def test_every_dropped_control_gets_a_note():
    class Careless(own_contracts.Call):
        def controls(self, state, scenario):
            noise = np.sin(1e4 * state.value)
            return [noise, 0 * noise, noise + 50, np.nan * noise, 2 * noise]

    case = mc.Job(
        contract=Careless(maturity=2 / 252),
        market=mc.Market(spot=1000, rate=0.05),
        model=mc.GBM(volatility=0.3),
        simulation=mc.Simulation(paths=4096, backend="cpu"),
    )
    notes = " ".join(mc.price(case).notes)
    assert re.findall(r"Control (\d) of the contract was dropped: (\w+ \w+ \w+)", notes) == [
        ("2", "it did not"),
        ("3", "its sample mean"),
        ("4", "it is not"),
        ("5", "it repeats the"),
    ]
