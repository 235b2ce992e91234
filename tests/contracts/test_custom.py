import json
import math

import numpy as np
import own_contracts
import pytest
from helpers import ROOT, assert_close, python, short
from own_contracts import State
from test_docs import EXAMPLES

import mc
import paths

BUILT_IN = short(
    2,
    market={"spot": 1080, "rate": 0},
    volume={"dispersion": 1, "profile": {"15:30": 3}},
    simulation={"paths": 3000, "control_variates": False, "leaps": False},
)
OWN = {
    "rule": own_contracts.Call(maturity=2 / 252),
    "function": mc.Payoff(function=own_contracts.on_stored_paths, maturity=2 / 252),
}


def with_contract(contract, case=BUILT_IN):
    return mc.Job(**dict(case) | {"contract": contract})


def example(name):
    scope = {"__name__": "example"}
    exec(EXAMPLES[name], scope)
    return scope["job"]


def test_the_asian_of_linetsky():
    result = mc.price(example("custom-0").replace(simulation={"tolerance": 2e-5}))
    assert_close(result, 0.2464157, band=5e-5)
    assert result.variance_reduction > 100


def test_the_vwap_call_against_stored_paths():
    case = example("custom-1").replace(simulation={"paths": 4000})
    grid, volume = paths.stylised_grid(5 / 252), case.volume.model_dump(exclude_none=True)
    prices = paths.gbm_paths(grid, 4000, spot=1000, volatility=0.3, rate=0.05, antithetic=True)
    vwap = np.average(prices.average, 1, paths.volume_paths(grid, 4000, **volume, antithetic=True))
    expected = np.maximum(vwap - 1000, 0).mean() * math.exp(-0.05 * 5 / 252)
    assert mc.price(case).price == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("kind", OWN)
def test_a_users_contract_on_every_back_end(kind, elsewhere):
    elsewhere(with_contract(OWN[kind]).replace(simulation={"control_variates": True}))


@pytest.mark.parametrize("kind", OWN)
def test_a_users_copy_of_the_call(kind):
    case = with_contract(OWN[kind])
    result = mc.price(case)
    assert result.price == pytest.approx(mc.price(BUILT_IN).price, abs=1e-4)
    assert json.loads(json.dumps(result.as_dict()))["reference"] is None
    with pytest.raises(mc.JobError, match=r"no closed form.*nearest"):
        mc.reference_price(case)


def test_workers_need_no_copy_of_the_users_file(client, tmp_path):
    (tmp_path / "mine.py").write_text((ROOT / "tests" / "own_contracts.py").read_text())
    script = (
        "import json, sys, mc, mine\n"
        "job = mc.Job(contract=mine.Call(maturity=2 / 252), **json.loads(sys.argv[1]))\n"
        "print(mc.price(job).price)"
    )
    remote = BUILT_IN.replace(simulation={"scheduler": client.scheduler.address})
    done = python("-c", script, remote.model_dump_json(exclude={"contract"}), cwd=tmp_path)
    assert done.stdout.strip() == str(mc.price(with_contract(OWN["rule"])).price), done.stderr


def uses_a_file(state, now, terms):
    return State(0, open("prices").read())


def misspells(state, now, terms):
    return State(0, now.wmaa)


def forgets_a_branch(state, now, terms):
    if now.published:
        return State(0, now.level)


def imports(state, now, terms):
    import decimal

    return State(0, decimal.Decimal(1))


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (mc.Rule(uses_a_file, State()), r"uses_a_file cannot compile.*open.*test_custom\.py, line"),
        (mc.Rule(misspells, State()), "wmaa"),
        (mc.Rule(forgets_a_branch, State()), "every branch"),
        (mc.Rule(imports, State()), "imports cannot compile"),
        (mc.Rule(own_contracts.step, State), "instance of a NamedTuple"),
        (mc.Rule(own_contracts.step, State(), State(np.ones(3))), "arrays of 40 steps"),
        (own_contracts.step, r"mc\.Rule"),
    ],
)
def test_a_bad_rule_gets_a_short_message(rule, message):
    class Broken(own_contracts.Call):
        def rule(self, scenario):
            return rule

    with pytest.raises(mc.JobError, match=message) as caught:
        mc.price(with_contract(Broken(maturity=2 / 252)))
    assert len(str(caught.value)) < 450


def test_bad_payoffs_are_named():
    class Summed(own_contracts.Call):
        def payoff(self, state, scenario):
            return state.value.mean()

    for contract, message in [
        (Summed(maturity=2 / 252), "one value for each path"),
        (mc.Payoff(function=lambda p: p.spot, maturity=0.01), "one payoff for each row"),
        (mc.Payoff(function=lambda p: np.nan * p.spot[:, 0], maturity=0.01), "not finite"),
        (mc.Payoff(function=lambda p: p.spot[:, 0], maturity=3), "10,000 steps"),
    ]:
        with pytest.raises(mc.JobError, match=message):
            mc.price(with_contract(contract))


def test_a_job_file_cannot_name_code():
    with pytest.raises(mc.JobError, match=r"contract\.type"):
        with_contract({"type": "payoff", "function": "os.system", "maturity": 1})
