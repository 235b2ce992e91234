import itertools
import math

import numpy as np
import oracle
import pytest
import QuantLib as ql
from helpers import assert_close, dated, job

import mc

KINDS = list(itertools.product(("call", "put"), ("up", "down"), ("in", "out")))
every_kind = pytest.mark.parametrize(("right", "direction", "knock"), KINDS)
PLAIN = {"paths": 400_000, "control_variates": False}


def barrier(right, direction, knock, contract=None, market=None, volatility=0.3, **sections):
    terms = {
        "type": "barrier",
        "right": right,
        "direction": direction,
        "knock": knock,
        "strike": 100,
    }
    terms |= {"barrier": 115 if direction == "up" else 88, "maturity": 1} | (contract or {})
    market = {"spot": 100, "rate": 0.06, "dividend_yield": 0.02} | (market or {})
    return job(contract=terms, market=market, model={"volatility": volatility}, **sections)


def vanilla_of(case):
    terms = case.contract.model_dump(include={"right", "strike", "maturity"})
    return mc.Job(**dict(case) | {"contract": mc.Vanilla(**terms)})


def closed(case):
    return mc.reference_price(case).price


def random_terms(right, direction, knock, count):
    random = np.random.default_rng(KINDS.index((right, direction, knock)))
    for _ in range(count):
        level = 100 * math.exp(random.uniform(0.01, 0.3) * (1 if direction == "up" else -1))
        terms = {
            "strike": random.uniform(70, 140),
            "barrier": level,
            "maturity": int(random.integers(20, 900)) / 365,
        }
        terms["rebate"] = random.choice([0, random.uniform(0, 20)])
        market = {"rate": random.uniform(0, 0.2), "dividend_yield": random.uniform(0, 0.1)}
        yield barrier(right, direction, knock, terms, market, random.uniform(0.1, 0.6))


@every_kind
def test_closed_forms_are_quantlibs(right, direction, knock):
    for case in random_terms(right, direction, knock, 40):
        for each in (case, vanilla_of(case)):
            assert closed(each) == pytest.approx(oracle.value(each), abs=1e-9)


@every_kind
@pytest.mark.parametrize("controlled", [False, True])
def test_simulations_agree_with_quantlib(right, direction, knock, controlled):
    simulation = {"paths": 400_000, "control_variates": controlled}
    for steps, case in enumerate(random_terms(right, direction, knock, 3), 1):
        for each in (case.replace(schedule={"steps": steps}), vanilla_of(case)):
            assert_close(
                mc.price(each.replace(simulation=simulation)), oracle.value(each), band=0.4
            )


def test_a_rebate_is_discounted_from_the_hit_inside_one_long_step():
    terms = {"strike": 200, "rebate": 100, "maturity": 3}  # the rebate alone
    case = barrier("call", "up", "out", terms, {"rate": 0.3}, simulation={"paths": 2_000_000})
    result = mc.price(case)
    assert result.steps == 1
    assert_close(result, oracle.value(case), band=0.05)  # mid-step discounting is off by 25


@pytest.mark.parametrize(
    "monitoring", [{}, {"monitoring": "wma"}, {"monitoring": "discrete", "monitoring_dates": 7}]
)
@pytest.mark.parametrize(("right", "direction"), [("call", "up"), ("put", "up"), ("call", "down")])
def test_in_plus_out_is_vanilla_on_every_path(monitoring, right, direction):
    terms = {"window": [0.2, 0.8]} | monitoring
    cases = [
        barrier(
            right,
            direction,
            knock,
            terms,
            simulation=PLAIN | {"paths": 20_000},
            schedule={"days": 3},
        )
        for knock in ("in", "out")
    ]
    cases.append(cases[1].replace(contract={"barrier": 1e9 if direction == "up" else 1e-9}))
    inside, outside, vanilla = map(mc.price, cases)
    assert min(inside.price, outside.price) > 0.1
    assert inside.price + outside.price == pytest.approx(vanilla.price, abs=1e-9)
    assert closed(cases[0]) + closed(cases[1]) == pytest.approx(closed(vanilla_of(cases[0])))


@every_kind
@pytest.mark.parametrize("window", [[0, 0.4], [0.3, 1], [0.3, 0.7]])
def test_windows_by_quadrature_and_by_simulation(right, direction, knock, window):
    case = barrier(right, direction, knock, {"window": window, "rebate": 4}, {"rate": 0.2})
    assert_close(mc.price(case.replace(simulation={"paths": 500_000})), closed(case), band=0.12)


@pytest.mark.parametrize("direction", ["up", "down"])
def test_windows_against_quantlibs_partial_time_barriers(direction):
    for window, kind in [([0, 0.4], ql.PartialBarrier.Start), ([0.4, 1], ql.PartialBarrier.EndB2)]:
        case = barrier("call", direction, "out", {"window": window, "strike": 85})
        option = ql.PartialTimeBarrierOption(
            oracle.kind(direction, "out"),
            kind,
            case.contract.barrier,
            0,
            oracle.TODAY + 146,
            *oracle.terms("call", 85, 365),
        )
        model = oracle.process(100, 0.06, 0.02, 0.3)
        option.setPricingEngine(ql.AnalyticPartialTimeBarrierOptionEngine(model))
        assert closed(case) == pytest.approx(option.NPV(), abs=1e-4)  # its bivariate normal's error


@every_kind
def test_whole_and_empty_windows(right, direction, knock):
    case = barrier(right, direction, knock, {"rebate": 4}, simulation={"paths": 200_000})
    unwatched = closed(vanilla_of(case)) if knock == "out" else 4 * math.exp(-0.06)
    for window, expected in [
        ([0, 1], oracle.value(case)),
        ([0.5, 0.5], unwatched),
        ([], unwatched),
    ]:
        windowed = case.replace(contract={"window": window})
        assert closed(windowed) == pytest.approx(expected)
        result = mc.price(windowed)
        assert abs(result.price - expected) <= 4 * result.std_error + 1e-9 < 0.2
    nearly = case.replace(contract={"window": [1e-7, 1 - 1e-7]})
    assert closed(nearly) == pytest.approx(oracle.value(case), abs=2e-5)


@every_kind
def test_discrete_dates_against_a_plain_simulation(right, direction, knock):
    terms = {"monitoring": "discrete", "monitoring_dates": 4, "rebate": 5}
    case = barrier(right, direction, knock, terms, {"rate": 0.2}, simulation={"paths": 400_000})
    z = np.random.default_rng(4).normal(size=(1_000_000, 4))
    spot = 100 * np.exp(np.cumsum((0.18 - 0.045) / 4 + 0.15 * z, axis=1))
    past = spot >= 115 if direction == "up" else spot <= 88
    vanilla = np.maximum((spot[:, -1] - 100) * (1 if right == "call" else -1), 0) * math.exp(-0.2)
    if knock == "in":
        payoff = np.where(past.any(axis=1), vanilla, 5 * math.exp(-0.2))
    else:
        payoff = np.where(past.any(axis=1), 5 * np.exp(-0.05 * (1 + past.argmax(axis=1))), vanilla)
    assert_close(mc.price(case), payoff.mean(), payoff.std() / 1000, band=0.12)


@pytest.mark.parametrize("monitoring", ["wma", "spot"])
@pytest.mark.parametrize("window", [None, [0.25, 0.75]])
@pytest.mark.parametrize(
    "kind", [("call", "down", "in"), ("put", "up", "out"), ("put", "down", "in")]
)
def test_controls_leave_the_price_at_publications_unchanged(monitoring, window, kind):
    terms = {"monitoring": monitoring, "window": window, "rebate": 2}
    case = barrier(*kind, terms, schedule={"days": 1})
    plain = mc.price(case.replace(simulation=PLAIN | {"paths": 2_000_000, "seed": 1}))
    result = mc.price(case.replace(simulation={"paths": 300_000}))
    assert_close(result, plain.price, plain.std_error, band=0.08)
    assert result.variance_reduction > 1.2 * plain.variance_reduction


@pytest.mark.parametrize("monitoring", ["wma", "spot", "continuous"])
def test_the_indonesian_option_is_a_knock_out(monitoring):
    shared = {"schedule": {"days": 2}, "simulation": {"paths": 10_000}}
    ours = job(contract={"right": "put", "monitoring": monitoring}, **shared)
    terms = {"type": "barrier", "direction": "down", "knock": "out", "barrier": 900, "rebate": 100}
    general = job(contract=terms | {"right": "put", "monitoring": monitoring}, **shared)
    assert mc.price(ours).price == mc.price(general).price


def test_continuous_monitoring_on_the_dated_clock():
    terms = {"monitoring": "continuous"}
    case = dated(
        "2015-03-06T16:00",
        "2015-03-13",
        contract=terms,
        market={"spot": 1060, "rate": 0},
        model={"overnight_share": 0.5},
    )
    # Without interest the two clocks differ by a change of time, and the closed form is exact.
    assert_close(mc.price(case.replace(simulation={"paths": 2_000_000})), closed(case), band=0.05)


def test_a_vanilla_on_the_wma_is_the_option_without_a_barrier():
    shared = {
        "schedule": {"days": 1},
        "volume": {"profile": {"15:30": 9}},
        "simulation": {"paths": 2_000_000},
    }
    far = mc.price(job(contract={"barrier": 3000}, **shared))
    result = mc.price(job(contract={"type": "vanilla", "monitoring": "wma"}, **shared))
    assert_close(result, far.price, far.std_error, band=0.15)
    assert result.reference.price - result.price > 2


@every_kind
@pytest.mark.parametrize("gap", [0, 10])
def test_a_spot_on_or_past_the_barrier_is_a_hit(right, direction, knock, gap):
    spot = 115 + gap if direction == "up" else 88 - gap
    case = barrier(
        right, direction, knock, {"rebate": 3}, {"spot": spot}, simulation={"paths": 100_000}
    )
    expected, result = 3 if knock == "out" else oracle.value(vanilla_of(case)), mc.price(case)
    assert closed(case) == pytest.approx(expected)
    assert result.price == pytest.approx(expected, abs=1e-6)
    assert result.probabilities == {f"knock_{knock}": 1}


@every_kind
@pytest.mark.parametrize("window", [None, [0.2, 0.9]])
@pytest.mark.parametrize("volatility", [0, 1e-7])
@pytest.mark.parametrize("rate", [0.25, -0.2, -0.03])
def test_no_volatility(right, direction, knock, window, volatility, rate):
    market = {"rate": rate, "dividend_yield": 0}
    case = barrier(right, direction, knock, {"rebate": 3, "window": window}, market, volatility)
    when = math.log(case.contract.barrier / 100) / rate
    vanilla = max((100 - 100 * math.exp(-rate)) * (1 if right == "call" else -1), 0)
    if 0 < when < 0.9:
        expected = vanilla if knock == "in" else 3 * math.exp(-rate * when)
    else:
        expected = 3 * math.exp(-rate) if knock == "in" else vanilla
    result = mc.price(case)
    assert result.converged
    assert (result.price, closed(case)) == pytest.approx((expected, expected), abs=1e-5)


@every_kind
def test_volatility_of_300_per_cent_and_a_negative_rate(right, direction, knock):
    case = barrier(
        right, direction, knock, {"rebate": 3}, {"rate": -0.02}, 3.0, simulation={"paths": 200_000}
    )
    assert closed(case) == pytest.approx(oracle.value(case), abs=1e-9)
    for each in (case, vanilla_of(case)):
        assert_close(mc.price(each), oracle.value(each), band=0.5)


@pytest.mark.parametrize(("direction", "knock"), [kind[1:] for kind in KINDS[:4]])
@pytest.mark.parametrize("window", [None, [0, 4], [4, 10], [4, 4]])
def test_a_price_that_lies_in_paths_too_rare_to_draw(direction, knock, window):
    terms = {"maturity": 10, "window": window, "rebate": 3}
    case = barrier("call", direction, knock, terms, volatility=3, simulation={"paths": 100_000})
    for each in (case, vanilla_of(case)):
        assert_close(mc.price(each), closed(each), band=0.6)
    unhedged = mc.price(vanilla_of(case).replace(simulation={"control_variates": False}))
    assert "too rare to draw" in unhedged.notes[0]


@pytest.mark.parametrize("knock", ["in", "out"])
def test_a_heavy_tail_with_one_date_is_a_gap_option(knock):
    terms = {"strike": 50, "monitoring": "discrete", "monitoring_dates": 1, "maturity": 4}
    case = barrier("call", "down", knock, terms, volatility=3, simulation={"paths": 400_000})

    def call(strike):
        return oracle.value(vanilla_of(case.replace(contract={"strike": strike})))

    above = call(88) + 38 * (call(87.99) - call(88.01)) / 0.02
    assert_close(mc.price(case), above if knock == "out" else call(50) - above, band=0.1)


def test_a_call_that_never_pays_is_bounded():
    result = mc.price(vanilla_of(barrier("call", "up", "in", {"strike": 2000})))
    assert result.price == 0 < result.reference.price < result.ci_high < 1e-3


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"window": [0.5, 1.5]}, r"contract\.window.*within the life"),
        ({"window": [0.6, 0.5]}, r"contract\.window.*order"),
        ({"window": [-0.1, 0.5]}, r"contract\.window"),
        ({"window": [0.5]}, r"contract\.window.*\[start, end\]"),
        ({"rebate": -1}, r"contract\.rebate"),
        ({"monitoring": "discrete"}, r"contract\.monitoring_dates"),
        ({"monitoring_dates": 4}, r"contract\.monitoring_dates"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(mc.JobError, match=message):
        barrier("call", "up", "out", terms)


@every_kind
@pytest.mark.parametrize("window", [(0, 0.3), (0.1, 0.4), (0.2, 0.5)])
def test_a_windows_controls_cut_the_variance_and_leave_the_price(right, direction, knock, window):
    case = barrier(right, direction, knock, {"maturity": 0.5, "window": window, "rebate": 1})
    run = mc.price(case.replace(simulation={"paths": 65_536}))
    plain = mc.price(case.replace(simulation=PLAIN | {"seed": 1}))
    assert_close(run, plain.price, plain.std_error, band=0.2)
    assert_close(run, run.reference.price, band=0.025)
    assert not run.notes
