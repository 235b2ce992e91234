"""What a result shows beside its price: tranches, a fair discount, and a policy's bounds."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators import Estimate, Moments
from mc.contracts import Repurchase
from mc.contracts.account import Evidence
from mc.contracts.exercisable import Exercisable
from mc.contracts.repurchase import has_a_choice
from mc.jobs.result import EarlyExercise
from mc.simulation.sampler import Sampler

if TYPE_CHECKING:
    from mc.pricing.policies import Fit


def price_and_controls(sampler: Sampler, total: Moments) -> Moments:
    """Without the figures of the contract's account, which are no controls."""
    return _with_controls(sampler, total, 0) if sampler.figures else total


def _with_controls(sampler: Sampler, total: Moments, variable: int) -> Moments:
    joint = total.scatter.shape[1]
    kept = np.r_[variable, 1 : joint - sampler.figures]
    mean = np.hstack([total.mean[:, kept], total.mean[:, -1:]])
    return Moments(total.count, mean, total.scatter[:, kept][:, :, kept], total.strands[:, kept])


def findings(
    sampler: Sampler, total: Moments, price: Estimate, fit: "Fit", estimate: Callable[..., Estimate]
) -> dict[str, Any]:
    """Fields of the result."""
    contract, scenario = sampler.contract, sampler.scenario
    if isinstance(contract, Exercisable):
        return {"american": _bounds(price, fit, None, 0)}
    if sampler.account is None:
        return {}
    joint = total.scatter.shape[1]

    def figure(place: int, reach: float) -> Estimate:
        own = _with_controls(sampler, total, joint - sampler.figures + place)
        return estimate(own, bounds=(0, math.inf), reach=reach)

    shares = total.mean[0, joint + len(sampler.event_names()) :]
    shares = shares[: len(shares) - (sampler.generator.sides - 1)].reshape(-1, sampler.periods)
    found = sampler.account.findings(Evidence(figure, shares))
    foresight = found.pop("foresight", None)
    if isinstance(contract, Repurchase) and has_a_choice(contract, scenario):
        gap = foresight if scenario.between_dividends.martingale else None
        found["american"] = _bounds(price, fit, gap, contract.notional)
    return found


def _bounds(price: Estimate, fit: "Fit", gap: Estimate | None, unit: float) -> EarlyExercise:
    return EarlyExercise(
        interval_of="lower bound",
        lower_bound=price.mean,
        upper_bound=price.mean + unit * gap.mean if gap else None,
        upper_std_error=price.std_error + unit * gap.std_error if gap else None,
        european=None,
        premium=None,
        premium_std_error=None,
        fit_paths=fit.paths,
        fit_seconds=fit.seconds,
    )
