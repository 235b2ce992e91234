"""Users' contracts on the daily grid: windows, integers, a past, and early exercise."""

from typing import ClassVar, NamedTuple

import numpy as np
import pytest
from daily import DAY, Convertible, MaskedHurdle, daily, mean_and_error, plain_days, with_contract
from helpers import assert_close
from numpy.lib.stride_tricks import sliding_window_view

import mc
import paths

TERMS = {"levels": [110], "window_days": 30, "required_days": 20}
PLAIN = {"paths": 20_000, "control_variates": False}
HURDLE = daily("hurdle", 90, contract=TERMS, simulation=PLAIN | {"precision": "double"})
MASKED = with_contract(
    MaskedHurdle(maturity=90 * DAY), HURDLE.replace(simulation={"precision": None})
)


def test_a_mask_of_30_bits_is_exact_also_over_a_past():
    for past in (None, [111] * 19 + [100] * 9):
        own, built_in = (
            mc.price(x.replace(contract={"past_fixings": past})) for x in (MASKED, HURDLE)
        )
        assert own.price == pytest.approx(built_in.price, rel=1e-12)
    ended = mc.price(MASKED.replace(contract={"past_fixings": [100] + [111] * 21}))
    assert (ended.price, ended.outcome.time, ended.outcome.payoff) == (0, "past fixing 21", 111)


class Bits(NamedTuple):
    mask: float = 0.0


class Modulus(NamedTuple):
    size: float


def doubled(state, now, terms):
    return Bits((2.0 * state.mask + 1.0) % terms.size)


class Doubling(mc.DailyContract):
    size: float

    def rule(self, scenario):
        return mc.Rule(doubled, Bits(), Modulus(self.size))

    def payoff(self, state, scenario):
        return state.mask


def test_a_mask_in_a_float_gets_double_precision():
    job = with_contract(Doubling(size=2**30, maturity=40 * DAY), HURDLE)
    result = mc.price(job.replace(simulation={"precision": "single", "paths": 8}))
    assert (result.price, result.precision) == (2**30 - 1, "double")
    assert "integers need double" in result.notes[0]


def test_an_integer_past_53_bits_is_refused():
    class Count(NamedTuple):
        value: int = 1

    class Growing(mc.DailyContract):
        def rule(self, scenario):
            return mc.Rule(lambda state, now, terms: Count(2 * state.value + 1), Count())

        def payoff(self, state, scenario):
            return state.value % 2

    with pytest.raises(mc.JobError, match=r"2\^53"):
        mc.price(with_contract(Growing(maturity=60 * DAY), HURDLE))


@pytest.mark.parametrize(("days", "past"), [(5, ()), (250, (70, *[99] * 243))])
def test_a_window_against_a_plain_simulation(days, past):
    """The low past fixing leaves the long window on the seventh day."""
    for life in (6, 7):
        note = Convertible(maturity=life * DAY, days=days, floor=60, past_fixings=past)
        job = with_contract(note, HURDLE)
        found = plain_days(job, 20_000, parts=1)
        fixings = np.hstack([np.tile(past, (20_000, 1)), found.vwap])
        lowest = sliding_window_view(fixings, days, axis=1)[:, -1].min(axis=1)
        payoffs = np.maximum(found.close[:, -1] / np.maximum(0.9 * lowest, 60), 1)
        assert_close(mc.price(job), *mean_and_error(found.discount[-1] * payoffs), band=0.005)


class Put(NamedTuple):
    exercise_value: float = 0.0
    spot: float = 0.0


class OwnPut(mc.DailyContract):
    early_exercise: ClassVar = True
    regressors: ClassVar = ("spot",)

    def rule(self, scenario):
        return mc.Rule(offer, Put())

    def payoff(self, state, scenario):
        return state.exercise_value


def offer(state, now, terms):
    return Put(now.discount * max(105.0 - now.spot, 0.0), now.spot)


def test_early_exercise_against_the_pde():
    terms = {"right": "put", "strike": 105, "exercise": "american", "exercise_dates": 50}
    vanilla = daily("vanilla", 50, contract=terms, market={"rate": 0.3})
    job = with_contract(OwnPut(maturity=50 * DAY, exercise="american", fixing="close"), vanilla)
    result, exact = mc.price(job), mc.reference_price(vanilla).price
    assert_close(result, exact, 0.005, band=0.04)
    assert exact > 0.5 + mc.price(job.replace(contract={"exercise": "european"})).price
    assert result.american.lower_bound == result.price
    delta = mc.greeks(job.replace(simulation={"paths": 50_000})).delta
    low, high = (mc.reference_price(vanilla.replace(market={"spot": x})).price for x in (99, 101))
    assert delta.value == pytest.approx((high - low) / 2, abs=0.012)


def test_a_live_convertible_with_early_exercise_on_every_back_end(elsewhere):
    note = Convertible(maturity=20 * DAY, exercise="american", past_fixings=[85, 90], floor=80)
    job = with_contract(note, daily("asian", 1, contract={"right": "call", "strike": 1}))
    job = job.replace(simulation={"paths": 3000, "fit_paths": 2000})
    elsewhere(job)
    assert mc.price(job).price > 0.99 * 100 / 80  # it can convert at once, at the floor


@pytest.mark.gpu
def test_integers_on_cuda():
    job = MASKED.replace(simulation={"paths": 2000})
    on_cuda = mc.price(job.replace(simulation={"backend": "cuda"}))
    assert on_cuda.price == pytest.approx(mc.price(job).price, rel=1e-9)


@pytest.mark.parametrize(
    ("window", "message"),
    [
        (mc.Window(251, ["spot"]), "1 to 250"),
        (mc.Window(5, ["price"]), "choose among exercise_value, spot"),
        (mc.Window(5, "spot"), "a list"),
        (mc.Window(5, ["spot", "exercise_value"], [1, 2, 3]), "a column for each field"),
    ],
)
def test_a_window_that_makes_no_sense(window, message):
    class Faulty(OwnPut):
        def rule(self, scenario):
            return mc.Rule(
                lambda state, now, terms, kept: paths.before(kept, 1), Put(), window=window
            )

    with pytest.raises(mc.JobError, match=message):
        mc.price(with_contract(Faulty(maturity=DAY), HURDLE))


def test_early_exercise_needs_its_fields():
    class Faulty(OwnPut):
        regressors: ClassVar = ("price",)

    with pytest.raises(mc.JobError, match="regressors"):
        mc.price(with_contract(Faulty(maturity=DAY, exercise="american"), HURDLE))
