"""What the engine asks of any contract, and whose code gives the answer."""

from typing import (
    Any,
    Self,
)

from mc.contracts.base import Contract
from mc.contracts.controls import SKEWED
from mc.contracts.leaps import LeapPlan
from mc.contracts.unseen import Sample, Unseen
from mc.models.scenario import Scenario
from mc.models.traits import is_brownian
from mc.reference.value import Value
from paths.grid import Grid
from paths.rule import Rule
from paths.wma import Past, spot_rule, wma_rule


class Wrapper(Contract):
    """To the engine, a contract made from another one."""

    terms: Contract

    @classmethod
    def of(cls, terms: Contract, **keys: Any) -> Self:
        shared = {key: getattr(terms, key) for key in ("maturity", "expiry", "monitoring")}
        return cls.model_construct(terms=terms, **shared, **keys)


def unwrapped(contract: Contract) -> Contract:
    return unwrapped(contract.terms) if isinstance(contract, Wrapper) else contract


def publication_rule(contract: Contract, grid: Grid, spot: float, past: Past | None) -> Rule:
    """Of the level that the contract watches."""
    if contract.monitoring == "wma":
        return wma_rule(grid, past or Past(spot))
    return spot_rule(grid, spot, constantly=contract.monitoring != "spot")


def reference_value(contract: Contract, scenario: Scenario) -> Value | None:
    """None where the contract's formulas do not know this market, or its past."""
    if scenario.record or (contract.exercise == "american" and contract.regressors):
        return None  # they would leave that past, or that right, out
    if not scenario.between_dividends.gaussian:
        return contract._by_transform(scenario)
    if is_built_in(contract, "reference"):
        return contract.reference(scenario)
    value = contract.reference(scenario) if scenario.traits.gaussian else None
    varies = scenario.dividends or not scenario.curves.flat
    varies = varies or isinstance(getattr(scenario.model, "volatility", None), tuple)
    return value.approximating("constant-market") if value and varies else value


def unseen_in(contract: Contract, scenario: Scenario, sample: Sample) -> Unseen:
    ours = all(is_built_in(contract, method) for method in ("rule", "payoff", "reach", "jump"))
    if ours and is_brownian(scenario.traits) and scenario.deviation < SKEWED:
        return contract._unseen(scenario, sample)
    return Contract._unseen(contract, scenario, sample)


def is_built_in(contract: Contract, method: str) -> bool:
    module: str = getattr(type(unwrapped(contract)), method).__module__
    return module.startswith("mc.")


def leap_plan_of(contract: Contract, scenario: Scenario) -> LeapPlan | None:
    if contract.on_exchange and _speaks_for_the_rule(contract, "leap_plan"):
        return contract.leap_plan(scenario)
    return None


def suits_stock_numeraire(contract: Contract) -> bool:
    """Whether its payoff weighs its paths back, if they are drawn under the stock's measure."""
    return _speaks_for_the_rule(contract, "_suits_stock_numeraire")


def has_exact_replay(contract: Contract) -> bool:
    """Whether it reads its own past off a history, and so needs no `Record` of it."""
    return _speaks_for_the_rule(contract, "_replays_exactly")


def _speaks_for_the_rule(contract: Contract, name: str) -> bool:
    """Whether the class that says this is the one that gives the rule, or comes after it."""
    for kind in type(contract).__mro__:
        if name in vars(kind) or "rule" in vars(kind):
            return name in vars(kind)
    return False
