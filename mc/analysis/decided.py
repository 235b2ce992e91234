"""Contracts whose fate today's spot has decided. Bumps must not bring them back to life."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mc.contracts import Kodi
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.single_barrier import SingleBarrier, looks_now
from mc.contracts.vanilla import without_barrier
from mc.pricing.resolve import ResolvedJob, scenario_of
from mc.reference.induction import rebate_now


class Decided(NamedTuple):
    """A payment of known size, and its Greeks."""

    price: float
    reason: str
    delta: float = 0.0
    theta: float = 0.0
    rho: float = 0.0


def decided(resolved: ResolvedJob) -> Decided | None:
    contract, scenario = resolved.job.contract, resolved.scenario
    if isinstance(contract, Kodi) and scenario.spot <= contract.lower:
        return Decided(
            scenario.spot, "The spot has touched `lower`, so the note is the stock.", 1.0
        )
    if not isinstance(contract, CallOrPut):
        return None
    option, level = contract.option, contract.level
    if _is_hit(resolved) and not option.knock_in:
        reason = "The spot is at or past the barrier, so the contract has ended."
        if option.paid_at_hit:
            price, wait = (
                rebate_now(option, scenario),
                scenario.grid.settles[0] * scenario.grid.lags,
            )
            return Decided(price, reason, rho=float(-wait * price) or 0.0)
        price = option.rebate * scenario.settlement_discount
        rate, _ = scenario.curves.steepest(np.array([0, 1e-6]))
        return Decided(price, reason, theta=rate * price, rho=-scenario.grid.settlement * price)
    if level and option.sign * (scenario.spot - level) >= 0 and is_held(resolved):
        return exercised(resolved)
    return None


def exercised(resolved: ResolvedJob) -> Decided:
    contract, scenario = resolved.job.contract, resolved.scenario
    assert isinstance(contract, CallOrPut)
    delay = float(scenario.grid.settles[0])
    discount = math.exp(-scenario.curves.interest(0, delay))
    price = discount * float(contract.option.intrinsic(scenario.spot))
    reason = "The holder exercises at once, so these are the payoff's Greeks."
    return Decided(price, reason, discount * contract.option.sign, 0.0, -delay * price or 0.0)


def is_held(resolved: ResolvedJob) -> bool:
    """Whether the holder has the option now, and need not wait for it to knock in."""
    contract = resolved.job.contract
    return isinstance(contract, CallOrPut) and _is_hit(resolved) == contract.option.knock_in


def knocked_in(resolved: ResolvedJob) -> ResolvedJob:
    """The vanilla that a knock-in has become, if it has; or else the job as it is."""
    contract = resolved.job.contract
    if not (isinstance(contract, SingleBarrier) and contract.option.knock_in and _is_hit(resolved)):
        return resolved
    if contract.level:  # a vanilla has no constant policy, so the barrier moves out of reach
        far = resolved.scenario.spot * 1e3**-contract.option.side
        plain: CallOrPut = contract.model_copy(update={"barrier": far})
    else:
        plain = without_barrier(contract)
    job = resolved.job.model_copy(update={"contract": plain})
    note = "The spot is at or past the barrier, so these are the vanilla's Greeks."
    scenario = scenario_of(job, resolved.tape, [])
    return replace(resolved, job=job, scenario=scenario, notes=(*resolved.notes, note))


def _is_hit(resolved: ResolvedJob) -> bool:
    contract = resolved.job.contract
    if not (isinstance(contract, SingleBarrier) and looks_now(contract)):
        return False
    return contract.option.side * (resolved.scenario.spot - contract.option.barrier) >= 0
