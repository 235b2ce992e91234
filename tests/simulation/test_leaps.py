"""Leaps change no path, and their paths have the law of those that take every step."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, dated, sampler_of, short

import mc
from mc.backends import cpu
from mc.simulation.leaps import ALWAYS, CoarseStep
from mc.simulation.shared import SharedPaths
from paths.rule import flatten

STICKY = {"dispersion": 1.5, "persistence": 0.9}
KNOCK_IN = {"type": "barrier", "direction": "down", "knock": "in", "barrier": 960, "rebate": 5}
MARKOV = {"type": "mfbm", "hurst": 0.3, "alpha": 0, "dynamics": "markov", "volatility": 0.15}
CASES = {
    "call": short(20, market={"spot": 1040}, volume=STICKY),
    "put": short(20, contract={"right": "put", "monitoring": "spot"}, market={"spot": 950}),
    "knock-in": short(20, contract=KNOCK_IN | {"monitoring": "wma", "window": [0.02, 0.06]}),
    "vanilla": short(3, contract={"type": "vanilla", "monitoring": "wma"}, volume=STICKY),
    "no night": short(3, market={"spot": 1070}, schedule={"hours": "24x7", "window": 120}),
    "dated": dated(
        "2024-03-01T10:20", "2024-03-15", market={"spot": 1070}, model={"overnight_share": 0.4}
    ),
    "idle close": short(9, market={"spot": 1050}, volume={"profile": {"15:30": 0, "15:45": 0}}),
    "markov": short(10, market={"spot": 1050}, model=MARKOV),
    "drift": short(20, market={"spot": 1060, "rate": 0.5}, model={"volatility": 0.01}),
}


@pytest.mark.parametrize("name", CASES)
def test_leaps_change_no_outcome(name):
    ladder = sampler_of(CASES[name], "single").leaps
    top = flatten(CoarseStep(*CoarseStep._fields)._replace(spread=("price", "volume"))).index("top")
    coarse_steps = ladder.coarse_steps.copy()
    assert (coarse_steps[1:-1, top] < ALWAYS / 2).any(), "nothing is left out"
    coarse_steps[1:-1, top] = ALWAYS
    leaping, walking = (
        cpu.outcomes(x, range(5000)) for x in (ladder, replace(ladder, coarse_steps=coarse_steps))
    )
    np.testing.assert_array_equal(leaping, walking)


@pytest.mark.parametrize("name", CASES)
def test_the_price_is_that_of_the_plain_walk(name):
    case = CASES[name].replace(simulation={"paths": 200_000})
    found, plain = mc.price(case), mc.price(case.replace(simulation={"leaps": False, "seed": 1}))
    assert_close(found, plain.price, plain.std_error, band=0.3 if name == "knock-in" else 0.06)
    assert found.probabilities == pytest.approx(plain.probabilities, abs=0.006)


@pytest.mark.parametrize("name", CASES)
def test_every_control_has_mean_zero(name):
    total = (
        (sampler := sampler_of(CASES[name], "single"))
        .summarise(sampler.outcomes(range(2**17), "cpu", cpu.outcomes))
        .merged()
    )
    errors = np.sqrt(total.scatter[0].diagonal()[1:]) / 2**17
    assert errors.any()
    assert (np.abs(total.mean[0, 1 : 1 + len(errors)]) <= 4 * errors + 1e-9).all()


def test_a_chain_gives_each_contract_its_own_outcomes():
    terms = [{"strike": strike} for strike in (980, 940, 941, 1100, 941)] + [{"right": "put"}]
    cases = [CASES["call"].replace(contract=keys) for keys in terms]
    shared = SharedPaths([sampler_of(case, "single") for case in cases])
    assert len(shared.groups) == 2
    draws = shared.draws(range(999), "cpu", cpu.outcomes)
    for group, drawn in zip(shared.groups, draws, strict=True):
        for place, sampler in enumerate(group.samplers):
            alone = sampler.outcomes(range(999), "cpu", cpu.outcomes)
            np.testing.assert_array_equal(group.rows_of(place, drawn), alone)


def test_a_hit_inside_the_last_window_leaves_its_control_fair():
    """Such a path's state stops at the hit, while the window's noise runs on to the end."""
    case = short(1, contract={"barrier": 1250}, model={"volatility": 4.9}, schedule={"window": 120})
    sampler = sampler_of(case, "single")
    control = sampler.variables(sampler.outcomes(range(2**18), "cpu", cpu.outcomes)).controls[-1]
    pairs = control.reshape(2, -1).mean(axis=0)
    assert abs(pairs.mean()) < 4 * pairs.std() / 2**9 < 0.5  # the fault was 3.8


@pytest.mark.parametrize(("monitoring", "least"), [("wma", 3500), ("spot", 7000)])
def test_the_hedge_takes_most_of_the_overshoot(monitoring, least):
    """Without it the variance is cut some 700 times."""
    case = short(63, contract={"monitoring": monitoring}, simulation={"paths": 40_000})
    assert mc.price(case).variance_reduction > least
