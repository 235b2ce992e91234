"""A market that is not flat: simulation and PDE read the same curves, and formulas step aside."""

import numpy as np
import pytest
from helpers import assert_close, job

import mc
from mc.models.curves import Curves


class Steep(Curves):
    """A rate that rises from 0 to 20 % in a quarter, and a yield of 30 % for its first half."""

    def interest(self, start, end):
        return 0.4 * (end**2 - start**2)

    def growth(self, start, end):
        return self.interest(start, end) - 0.3 * (np.minimum(end, 0.125) - np.minimum(start, 0.125))


@pytest.fixture
def steep(monkeypatch):
    monkeypatch.setattr("mc.pricing.markets.curves_of", lambda job: Steep())


@pytest.mark.usefixtures("steep")
@pytest.mark.parametrize(
    "terms",
    [
        {"monitoring": "continuous"},
        {"type": "vanilla", "right": "put"},
        {"type": "vanilla", "exercise": "american", "exercise_dates": 4, "right": "put"},
    ],
    ids=["barrier", "vanilla", "bermudan"],
)
def test_every_method_reads_the_curves(terms):
    case = job(contract=terms, simulation={"tolerance": 0.05})
    run, tree = mc.price(case), mc.reference_price(case.replace(reference={"method": "binomial"}))
    assert_close(run, run.reference.price, band=0.11)
    assert tree.price == pytest.approx(run.reference.price, abs=0.02)
    assert run.reference.method.startswith("closed") == (
        terms == {"type": "vanilla", "right": "put"}
    )


@pytest.mark.usefixtures("steep")
def test_leaps_and_their_controls_hold_on_any_curves():
    case = job(simulation={"paths": 200_000})
    plain = mc.price(case.replace(simulation={"leaps": False, "control_variates": False}))
    assert_close(mc.price(case), plain.price, plain.std_error, band=0.3)
    assert mc.check_controls(case).passed
    assert plain.price < 50  # it is 53.7 in the flat market
