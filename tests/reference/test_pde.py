import re
from itertools import product

import pytest
from helpers import ROOT, job

import mc

BARRIERS = [
    {"type": "barrier", "right": right, "direction": direction, "knock": knock, "window": window}
    | {"barrier": 1100 if direction == "up" else 930, "rebate": 5}
    for right, direction, knock, window in product(
        ("call", "put"), ("up", "down"), ("in", "out"), (None, [0.05, 0.2])
    )
]
CALL = job(contract={"monitoring": "continuous"})


def solved(case, **keys):
    return mc.reference_price(case.replace(reference=keys))


@pytest.mark.parametrize(
    "case",
    [
        *(job(contract=terms, market={"dividend_yield": 0.02}) for terms in BARRIERS),
        mc.load(ROOT / "configs" / "kodi.toml"),
        job(contract={"type": "vanilla", "maturity": 10}, model={"volatility": 1}),
        CALL.replace(model={"volatility": 0.002}),
        CALL.replace(market={"spot": 1099.99}),
        CALL.replace(market={"rate": -0.05}, contract={"right": "put", "rebate_paid": "expiry"}),
    ],
)
def test_the_pde_agrees_with_the_closed_forms(case):
    answer = solved(case, method="crank-nicolson")
    assert answer.method.startswith("PDE")
    assert answer.price == pytest.approx(
        mc.reference_price(case).price, abs=1e-7 * case.market.spot
    )


@pytest.mark.parametrize("method", ["implicit", "explicit"])
def test_every_scheme_converges(method):
    assert solved(CALL, method=method).price == pytest.approx(55.1019, abs=1e-4)


def test_an_unstable_explicit_mesh_is_refused_with_a_step_that_works():
    with pytest.raises(mc.JobError, match=r"time_step = 0\.001 makes .* unstable") as refusal:
        solved(CALL, method="explicit", price_step=5, time_step=0.001)
    step = float(re.search(r"use (\S+) or less", str(refusal.value))[1])
    assert step == pytest.approx(1 / (0.3 * 220) ** 2, rel=0.02)
    answer = solved(CALL, method="explicit", price_step=5, time_step=step)
    assert answer.price == pytest.approx(55.1019, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price_step": 1}, "go together"),
        ({"price_step": 1e-9, "time_step": 0.1}, "too long; lengthen"),
        ({"price_step": 1, "time_step": 1e-12}, "too long; lengthen"),
        ({"price_step": 900, "time_step": 0.1}, "shorten"),
        ({"method": "euler"}, "reference.method"),
    ],
)
def test_bad_meshes_are_named(keys, message):
    with pytest.raises(mc.JobError, match=message):
        solved(CALL, **keys)


@pytest.mark.parametrize("barrier", [99.8, 99.99])
def test_the_explicit_scheme_beside_a_barrier(barrier):
    terms = {"type": "barrier", "strike": 100, "direction": "down", "knock": "out"}
    case = job(contract=terms | {"barrier": barrier, "maturity": 0.5}, market={"spot": 100})
    solved = mc.reference_price(case.replace(reference={"method": "explicit"}))
    assert solved.price == pytest.approx(mc.reference_price(case).price, abs=2e-4)
