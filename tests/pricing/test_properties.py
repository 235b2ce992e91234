"""What must hold for any valid job; and the audit of intervals in its quick form."""

import math

import pytest
from coverage_cases import HARD, ORDINARY, coverage
from helpers import assert_close, job, short
from hypothesis import given, settings
from hypothesis import strategies as st

import mc

LEVELS = {"strike", "barrier", "rebate", "upper", "lower", "principal"}
level = st.floats(700, 1400)
common = {
    "right": st.sampled_from(["call", "put"]),
    "strike": level,
    "maturity": st.sampled_from([0, 0.004, 0.05, 1.5]),
    "monitoring": st.sampled_from(["wma", "spot", "continuous"]),
}
barrier = {
    "barrier": level,
    "direction": st.sampled_from(["up", "down"]),
    "knock": st.sampled_from(["in", "out"]),
    "rebate": st.sampled_from([0, 30]),
}
note = {
    "upper": st.floats(1000, 1400),
    "lower": st.floats(600, 999),
    "rebate": level,
    "principal": level,
}
contracts = st.one_of(
    st.fixed_dictionaries({"type": st.just("indonesian"), **common}),
    st.fixed_dictionaries({"type": st.just("vanilla"), **common}),
    st.fixed_dictionaries({"type": st.just("barrier"), **common, **barrier}),
    st.fixed_dictionaries({"type": st.just("kodi"), "dates": st.just([0.1, 0.3]), **note}),
)
volatility = st.sampled_from([0, 1e-4, 0.05, 0.3, 1.2])
memory = {
    "type": st.just("mfbm"),
    "hurst": st.sampled_from([0.3, 0.8]),
    "dynamics": st.just("markov"),
}
jobs = st.fixed_dictionaries(
    {
        "contract": contracts,
        "market": st.fixed_dictionaries(
            {
                "spot": level,
                "rate": st.floats(-0.05, 0.2),
                "dividend_yield": st.sampled_from([0, 0.1]),
            }
        ),
        "model": st.fixed_dictionaries({"volatility": volatility})
        | st.fixed_dictionaries({"volatility": volatility, **memory}),
        "schedule": st.fixed_dictionaries({"days": st.integers(1, 6)}),
        "volume": st.fixed_dictionaries({"dispersion": st.sampled_from([0, 1.5])}),
        "simulation": st.fixed_dictionaries(
            {
                "paths": st.just(2048),
                "sampler": st.sampled_from(["random", "sobol"]),
                "antithetic": st.booleans(),
            }
        ),
    }
)


def bounds(terms, market):
    """From buying and holding the stock and bonds. A WMA lags the spot by up to two steps."""
    life = terms.get("maturity", 0.3)
    bond, stock = (
        math.exp(-market["rate"] * life),
        market["spot"] * math.exp(-market["dividend_yield"] * life),
    )
    if terms["type"] == "kodi":
        amounts = [terms[key] for key in LEVELS & terms.keys()] + [market["spot"]]
        return min(amounts) * min(bond, 1), max(amounts) * max(bond, 1)
    if terms["type"] == "indonesian":
        return 0, terms["strike"] / 10 * max(bond, 1)
    lag, sign = stock * 0.25 * life / 20, 1 if terms["right"] == "call" else -1
    least = sign * (stock - terms["strike"] * bond) - lag if terms["type"] == "vanilla" else 0
    most = stock + lag if sign > 0 else terms["strike"] * bond
    return max(least, 0), most + terms.get("rebate", 0) * max(bond, 1)


@settings(max_examples=120)
@given(jobs)
def test_a_price_is_finite_within_its_bounds_and_scales_with_its_levels(sections):
    run, (least, most) = (
        mc.price(mc.Job(**sections)),
        bounds(sections["contract"], sections["market"]),
    )
    assert run.ci_low <= run.price <= run.ci_high < math.inf
    slack = 4 * run.std_error + 1e-3
    assert least - slack <= run.price <= most + slack
    # A power of two scales without rounding, so no path changes sides of a barrier.
    terms = {key: x / 64 if key in LEVELS else x for key, x in sections["contract"].items()}
    market = sections["market"] | {"spot": sections["market"]["spot"] / 64}
    small = mc.price(mc.Job(**sections | {"contract": terms, "market": market}))
    assert 64 * small.price == pytest.approx(run.price, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("barrier with a rebate", "random"),
        ("knock-in", "sobol"),
        ("one day, WMA", "random"),
        ("jump seldom hit", "random"),
        ("rebate seldom paid, WMA", "random"),
        ("500 paths, hurdle", "random"),
        ("barrier in a window", "random"),
        ("far out, continuous", "random"),
        ("one day, continuous", "random"),
    ],
)
def test_intervals_cover(name, sampler):
    share, width, _ = coverage(name, sampler, 300)
    assert share > 0.95 - 4 * (0.95 * 0.05 / 300) ** 0.5
    assert width < (1.25 if name in ORDINARY else 7 if "jump" in name else 3)


def test_a_knock_out_leaves_no_stock_in_its_residual():
    # With the plain stock as its control, the error is 2 and one interval in eight misses.
    case = HARD["volatility 140 %, knock-out"].replace(simulation={"paths": 8192})
    assert_close(mc.price(case), mc.reference_price(case).price, band=1.2)


def test_a_tolerance_near_a_bias_changes_the_precision_or_gets_a_note():
    forward = job(contract={"type": "vanilla", "strike": 100}, simulation={"tolerance": 4e-4})
    assert mc.price(forward).precision == "double"
    fine = short(1, contract={"type": "vanilla", "monitoring": "wma"}, simulation={"paths": 4e6})
    notes = " ".join(mc.price(fine).notes)
    assert "Single precision" in notes
    assert "quarter-hour's average" in notes
    assert not mc.price(short(1)).notes
