"""`check_controls`: whether a contract's control variates have the mean that it claims."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from estimators.controls import regress
from mc.jobs.display import Displayed
from mc.jobs.job import Job, with_keys
from mc.pricing.engine import simulate
from mc.pricing.findings import price_and_controls
from mc.pricing.resolve import EndedJob, resolve
from mc.pricing.run import PricingRun
from mc.simulation.blas import one_blas_thread
from mc.validation.errors import JobError

MOST_PATHS, MOST_STEPS = 2**23, 2**30  # by default: a few seconds
ALLOWED = 4  # standard errors


@dataclass(frozen=True, kw_only=True, repr=False)
class ControlCheck(Displayed):
    """Each control variate's sample mean, which should be 0, in the order of `controls`.

    Attributes
    ----------
    passed : bool
        Whether every mean lies within four standard errors of 0.
    unseen_bias : float
        What a wrong mean could add to the price, and still be likely to pass.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> check = mc.check_controls(job)
    >>> len(check.means) == len(check.std_errors) > 0
    True
    """

    passed: bool  # every mean lies within four standard errors of 0
    means: list[float]
    std_errors: list[float]
    unseen_bias: float  # of the price: what a wrong mean could add, and still be likely to pass
    paths: int
    notes: tuple[str, ...]

    _headline: ClassVar[tuple[str, ...]] = "passed", "means", "std_errors", "unseen_bias"


@one_blas_thread()
def check_controls(job: Job, *, client: Any = None) -> ControlCheck:
    """Test that a contract's control variates have a mean of 0, on which its interval rests.

    Parameters
    ----------
    job : Job
        It runs on its `simulation.paths`, or else on some millions.
    client : dask.distributed.Client, optional
        Spreads the work over its cluster.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> mc.check_controls(job).passed
    True
    """
    resolved = resolve(job)
    if isinstance(resolved, EndedJob):
        raise JobError("the contract has ended, so it has no controls to check; see mc.price")
    paths = job.simulation.paths or min(MOST_PATHS, MOST_STEPS // resolved.scenario.grid.steps)
    keys = {"paths": paths, "tolerance": None, "control_variates": True, "sampler": "random"}
    pricing = PricingRun(replace(resolved, job=with_keys(resolved.job, "simulation", **keys)))
    pricing.reference = None
    run, total = simulate(pricing, None, client), pricing.latest().total
    total = price_and_controls(pricing.sampler, total)
    count, mean, scatter = int(total.count[0]), total.mean[0], total.scatter[0]
    places = 1 + np.array(pricing.sampler.users_controls or range(len(scatter) - 1), int)
    means, errors = mean[places], np.sqrt(scatter.diagonal()[places] / (count - 1) / count)
    weights = regress(count, mean, scatter).weights[places]
    notes = [
        f"Control {number} has a mean of {value:.3g} +- {error:.2g} (standard error), and not 0; "
        "correct the known value that it subtracts."
        for number, (value, error) in enumerate(zip(means, errors, strict=True), 1)
        if not abs(value) <= ALLOWED * error
    ]
    passed = not notes
    if not len(places):
        notes.append("The contract has no controls in this market, so nothing was checked.")
    if not run.converged:
        notes.append(f"The check stopped early ({run.status}), so it is less sharp.")
    return ControlCheck(
        passed=passed,
        means=means.tolist(),
        std_errors=errors.tolist(),
        unseen_bias=float(ALLOWED * np.abs(weights) @ np.nan_to_num(errors)),
        paths=run.paths,
        notes=tuple(notes),
    )
