"""Early exercise without simulation: the PDE, the tree, and Jun and Ku's constant policy."""

import oracle
import pytest
from helpers import ROOT, job

import mc

PARTIAL = mc.load(ROOT / "configs" / "american-partial.toml")
DELFT = mc.load(ROOT / "configs" / "american-delft.toml")


def american(kind="vanilla", market=None, **terms):
    terms = {"type": kind, "right": "put", "maturity": 0.2, "exercise": "american"} | terms
    return job(contract=terms, market=market or {})


def value(case, **keys):
    return mc.reference_price(case.replace(reference=keys)).price


@pytest.mark.parametrize(
    "case",
    [
        american(),
        american(maturity=1, exercise_dates=5),
        american(right="call", market={"dividend_yield": 0.1}),
        american(right="call", market={"rate": -0.1}),
        american(market={"rate": -0.02, "dividend_yield": -0.2}),
        american("barrier", barrier=1100, direction="up", knock="out"),
        american("barrier", barrier=1100, direction="up", knock="in", market={"rate": 0.2}),
        american("barrier", barrier=900, direction="down", knock="out", rebate=100),
    ],
)
def test_the_pde_agrees_with_quantlib(case):
    early, slack = value(case), 0.002 if case.contract.type == "vanilla" else 0.01
    assert early == pytest.approx(oracle.american(case), abs=slack)
    european = case.model_copy(update={"contract": case.contract.european()})
    assert early > value(european) + 2 * slack


@pytest.mark.parametrize("method", ["crank-nicolson", "implicit", "explicit", "binomial"])
def test_each_method_gives_the_delft_reports_put(method):
    answer = mc.reference_price(DELFT.replace(reference={"method": method}))
    assert answer.price == pytest.approx(12.3395, abs=1e-3)
    assert method in answer.method.lower()
    assert ("projected SOR" in answer.method) == (method in ("crank-nicolson", "implicit"))


def test_an_unstable_mesh_is_refused_for_an_american_option_too():
    with pytest.raises(mc.JobError, match=r"unstable on this mesh; use \S+ or less"):
        value(DELFT, method="explicit", price_step=1, time_step=0.01)


def row(strike, barrier, opens, level):
    terms = {"strike": strike, "barrier": barrier, "window": [opens, 0.5]}
    return PARTIAL.replace(contract=terms | {"exercise_level": level})


@pytest.mark.parametrize(
    ("terms", "printed"),
    [
        ((95, 105, 0.1, 78.907), 1.6007),
        ((97.5, 105, 0.1, 80.6617), 2.0797),
        ((100, 105, 0.1, 82.39), 2.6525),
        ((102.5, 105, 0.1, 84.1115), 3.3261),
        ((105, 105, 0.1, 85.806), 4.1064),
        ((105, 106, 0.1, 85.9635), 3.7282),
        ((105, 106, 0.3, 90.195), 1.5594),
    ],
)
def test_jun_and_kus_rows(terms, printed):
    answer = mc.reference_price(row(*terms))
    assert answer.method.startswith("closed form")
    assert answer.price == pytest.approx(printed, abs=1e-4)


@pytest.mark.parametrize(
    ("terms", "printed", "corrected"),
    [
        ((105, 102, 0.1, 85.323), 5.3852, 5.3051),
        ((105, 102, 0.3, 89.5545), 2.5611, 2.4809),
        ((105, 104, 0.1, 85.6485), 4.5065, 4.4978),
        ((105, 104, 0.3, 89.88), 1.9952, 1.9865),
    ],
)
def test_their_rows_with_the_barrier_below_the_strike_are_too_high(terms, printed, corrected):
    case = row(*terms)
    assert value(case) == pytest.approx(corrected, abs=1e-4)
    assert value(case, method="crank-nicolson") == pytest.approx(corrected, abs=1e-4)
    assert printed - corrected > 0.005


def test_the_best_level_and_the_optimal_policy():
    best = mc.reference_price(PARTIAL.replace(contract={"exercise_level": "best"}))
    assert best.job.contract.exercise_level == pytest.approx(82.39, abs=0.01)
    assert best.price == pytest.approx(2.6525, abs=1e-4)
    assert value(PARTIAL) == pytest.approx(2.66885, abs=1e-4)


def test_without_volatility_the_holder_picks_the_best_day():
    # K exp(-rt) - S exp(-qt) peaks where rK exp(-rt) = qS exp(-qt).
    case = american(maturity=10, market={"rate": 0.1, "dividend_yield": 0.2})
    assert value(case.replace(model={"volatility": 0})) == pytest.approx(250, abs=1e-4)
