"""Importance sampling, against prices that need no simulation."""

import pytest
from helpers import assert_close, job, short
from scipy.stats import norm

import mc

FEW = {"paths": 20_000}
UP_IN = {"type": "barrier", "direction": "up", "knock": "in", "barrier": 1255}


@pytest.mark.parametrize(
    "terms",
    [
        {"strike": 1250},
        {"strike": 1250, "barrier": 1260, "monitoring": "spot"},
        {"strike": 780, "right": "put"},
        {"strike": 1250, "type": "vanilla", "monitoring": "wma"},
        {"strike": 1250} | UP_IN | {"monitoring": "wma"},
        {"strike": 1250, "monitoring": "continuous"},
        {"strike": 1400, "type": "vanilla"},
    ],
    ids=lambda terms: " ".join(map(str, terms.values())),
)
def test_a_remote_price_is_found_to_a_few_per_cent(terms):
    run = mc.price(short(10, contract=terms, simulation=FEW))
    value = run.reference.price if run.exact is None else run.exact
    assert value < 0.002
    assert_close(run, value, band=0.15 * value)


def test_its_probabilities_are_weighted_back():
    terms = {"strike": 1500, "barrier": 1550, "monitoring": "continuous"}
    run = mc.price(job(contract=terms, market={"rate": 0.045}, simulation=FEW))
    assert run.probabilities["automatic_exercise"] == pytest.approx(
        2 * norm.sf(0.438255 / 0.15), 0.05
    )


def test_on_every_back_end(elsewhere):
    elsewhere(short(2, contract={"strike": 1100}, simulation={"paths": 4096}))
