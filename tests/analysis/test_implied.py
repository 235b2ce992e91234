"""Every implied volatility is found, and reprices."""

import json

import pytest
from helpers import MAIN, ROOT, assert_close, job, python

import mc

ASTRA = job(contract={"strike": 11950}, market={"spot": 12750, "rate": 0.1275})
CONTINUOUS = ASTRA.replace(contract={"monitoring": "continuous"})


@pytest.mark.parametrize(
    ("price", "count"), [(1000, 2), (993.7222, 2), (1150, 2), (1170, 0), (900, 0)]
)
def test_each_root_reprices(price, count):
    found = mc.implied_vol(CONTINUOUS, price)
    assert len(found.volatilities) >= count
    for root in found.volatilities:
        again = mc.reference_price(CONTINUOUS.replace(model={"volatility": root}))
        assert again.price == pytest.approx(price, abs=1e-7)
    if price == 1000:
        assert found.volatilities == pytest.approx([0.11061, 0.18316], abs=1e-5)
    if price == 993.7222:
        assert 0 < found.volatilities[1] - found.volatilities[0] < 0.001
    if not count:
        assert found.volatilities == []
        assert "from 993.722 to 1159.09" in found.notes[-1]


def test_on_the_wma():
    case = ASTRA.replace(simulation={"tolerance": 0.2})
    found = mc.implied_vol(case, 1000)
    assert len(found.volatilities) == 2
    for root in found.volatilities:
        fresh = case.replace(model={"volatility": root}, simulation={"seed": 1})
        assert_close(mc.price(fresh), 1000, 0.11, band=0.7)
    other = mc.implied_vol(case.replace(simulation={"seed": 2}), 1000)
    for a, b, error in zip(found.volatilities, other.volatilities, found.std_errors, strict=True):
        assert 0 < abs(a - b) < 4 * 2**0.5 * error < 0.003


def test_a_job_needs_no_volatility_and_a_flat_price_says_so():
    case = job(contract={"type": "vanilla"}, model={"volatility": None})
    price = mc.reference_price(case.replace(model={"volatility": 0.45})).price
    assert mc.implied_vol(case, price).volatilities == pytest.approx([0.45])
    hit = mc.implied_vol(CONTINUOUS.replace(market={"spot": 14000}), 1195)
    assert "Every volatility from 0" in hit.notes[-1]


@pytest.mark.parametrize("price", [-1, float("nan"), "5", True])
def test_a_bad_price(price):
    with pytest.raises(mc.JobError, match="--price"):
        mc.implied_vol(CONTINUOUS, price)


def test_the_command():
    keys = "--price", "55.101912", "--set", "contract.monitoring=continuous", "--json"
    found = json.loads(python("-m", "mc", "implied-vol", MAIN, *keys).stdout)
    assert found["volatilities"][0] == pytest.approx(0.3, abs=1e-5)


def test_a_search_that_is_cut_short_says_so_and_its_error_covers_the_root():
    case = mc.load(ROOT / "configs" / "american-call.toml", "max_seconds=0.01")
    found = mc.implied_vol(case, 55)
    assert (found.converged, found.status) == (False, "time limit")
    assert any("stopped after" in note for note in found.notes)
    # A whole run gives 55.7 at a volatility of 0.3, and 55 near 0.292.
    assert abs(found.volatilities[0] - 0.292) < 2 * found.std_errors[0] < 0.2
