"""`implied-vol`: every volatility at which a job has a given price."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import brentq

from mc.analysis.curve import CLEAR, Curve, NoTimeLeftError, weight_of
from mc.contracts import Repurchase
from mc.jobs import summary
from mc.jobs.job import Job, with_keys
from mc.jobs.result import Answer, Status
from mc.models import Heston
from mc.pricing.resolve import EndedJob, resolve
from mc.simulation.blas import one_blas_thread
from mc.validation.errors import BackendError, JobError, stopped_by

Roots = dict[float, float]  # each volatility, and its standard error


@dataclass(frozen=True, kw_only=True, repr=False)
class ImpliedVol(Answer):
    """Every volatility that gives a price. If it has not `converged`, there may be more.

    Attributes
    ----------
    volatilities, std_errors : list of float
        In rising order. The errors are 0 where a formula was solved.
    attainable, attained_at : list of float
        The lowest price and the highest, and their volatilities.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", "monitoring=continuous")
    >>> len(mc.implied_vol(job, 50).volatilities)
    1
    """

    price: float
    volatilities: list[float]  # in rising order
    std_errors: list[float]
    attainable: list[float]  # the lowest price and the highest
    attained_at: list[float]  # their volatilities
    method: str
    converged: bool
    seconds: float
    status: Status = "converged"

    _headline: ClassVar[tuple[str, ...]] = "price", "volatilities", "std_errors", "status"

    def _rows(self) -> list[summary.Row]:
        return [*summary.implied_rows(self), *summary.inputs(self)]


@one_blas_thread()
def implied_vol(
    job: Job, price: float, *, progress: Callable[[float], None] | None = None, client: Any = None
) -> ImpliedVol:
    """Find every volatility from 0 to 5 at which a job has a price.

    An exact reference is solved directly. Anything else is simulated to the job's tolerance.

    Parameters
    ----------
    job : Job
        It may omit its volatility.
    price : float
        Per share.
    progress : callable, optional
        Gets the share of the work that is done.
    client : dask.distributed.Client, optional
        Spreads the work over its cluster.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", "monitoring=continuous")
    >>> round(mc.implied_vol(job, 55.1019).volatilities[0], 3)
    0.3
    """
    least = -sys.float_info.max if isinstance(getattr(job, "contract", None), Repurchase) else 0
    if isinstance(price, bool) or not (
        isinstance(price, int | float | np.number) and least <= price < math.inf
    ):
        raise JobError(f"--price {price}: give a price per share, of 0 or more")
    if isinstance(getattr(job, "model", None), Heston):
        raise JobError(
            'model.type = "heston" has no volatility to solve for; for the implied volatility of '
            'its price, use "gbm"'
        )
    resolved = resolve(_with_a_volatility(job))
    if isinstance(resolved, EndedJob):
        raise JobError("the contract has ended, so no volatility moves its price; see wma-mc price")
    curve = Curve(resolved, float(price), client, progress)
    roots, notes, status = _search(curve)
    points = curve.points()
    ends = [pick(points, key=lambda x: points[x].price) for pick in (min, max)]
    low, high = (points[x].price for x in ends)
    if isinstance(job.model.volatility, tuple):
        notes.append("One flat volatility was solved for, in the place of the job's curve.")
    if status != "converged":
        notes.append(
            f"The search stopped after {len(points)} volatilities, from {min(points):.3g} to "
            f"{max(points):.3g}. The errors allow for that, but a root may be missing."
        )
    elif not roots:
        notes.append(
            f"No volatility from 0 to {max(points):.3g} gives {price:g}. The prices that can be "
            f"reached run from {low:.6g} to {high:.6g}."
        )
    unknown = replace(resolved, job=with_keys(resolved.job, "model", volatility=None))
    return ImpliedVol(
        price=float(price),
        volatilities=list(roots),
        std_errors=list(roots.values()),
        attainable=[low, high],
        attained_at=ends,
        method=curve.method,
        converged=status == "converged",
        status=status,
        seconds=curve.seconds,
        **unknown.context(*curve.notes, *notes),
    )


def _with_a_volatility(job: Job) -> Job:
    """The job may leave it out."""
    if not isinstance(job, Job) or job.model.volatility or job.market.history is not None:
        return job
    return with_keys(
        job, "model", volatility=min(0.3 / weight_of(job), job.model._highest_level() / 2)
    )


def _search(curve: Curve) -> tuple[Roots, list[str], Status]:
    solved: Roots = {}
    try:
        for root in _crossings(curve, list(curve.first_crossing() or ())):
            error = curve.root_error(root, [root])
            solved = {root: error} if curve.converged else {}
        nodes = curve.scan()
        roots, notes = _roots(curve, nodes)
        found = {root: curve.root_error(root, roots) for root in roots}
        if not roots:  # the range of prices is then the answer
            for pick in (min, max):
                curve.fine(pick(nodes, key=lambda x: curve.rough(x).price))
    except NoTimeLeftError:
        return _bracketed(curve, solved), [], "time limit"
    except (KeyboardInterrupt, BackendError) as stop:
        if len(curve.points()) < 2:
            raise
        return _bracketed(curve, solved), list(filter(None, [str(stop)])), stopped_by(stop)
    if not curve.converged:
        return _bracketed(curve, solved), [], "time limit"
    return found, notes, "converged"


def _bracketed(curve: Curve, solved: Roots) -> Roots:
    """The roots that the prices so far enclose, with errors that reach both ends."""
    points = curve.points()
    roots: Roots = {}
    excess = {x: point.price - curve.target for x, point in points.items()}
    clear = [x for x, point in points.items() if abs(excess[x]) > CLEAR * point.error]
    for low, high in pairwise([-math.inf, *clear, math.inf]):
        span = [x for x in points if low <= x <= high]
        unclear = [x for x in span if x not in clear]
        pairs = [(a, b) for a, b in pairwise(span) if excess[a] * excess[b] < 0]
        if inside := {x: error for x, error in solved.items() if low <= x <= high}:
            roots |= inside
        elif pairs or unclear:
            if pairs:
                a, b = pairs[0]
                root = a + (b - a) * excess[a] / (excess[a] - excess[b])
            else:
                root = min(unclear, key=lambda x: abs(excess[x]))
            reaches = [abs(end - root) for end in (low, high) if math.isfinite(end)]
            roots[root] = max(reaches) / len(reaches) if reaches else max(points)
    return roots


def _crossings(curve: Curve, places: list[float]) -> list[float]:
    precision = 1e-12 if curve.method.startswith("closed") else 1e-5
    return [
        float(brentq(curve.excess, low, high, args=(0.2,), xtol=1e-14, rtol=precision))
        for low, high in pairwise(places)
        if curve.excess(low, 0) * curve.excess(high, 0) < 0
    ]


def _roots(curve: Curve, nodes: list[float]) -> tuple[list[float], list[str]]:
    roots, notes = [], []
    runs = [(level, list(run)) for level, run in groupby(nodes, lambda x: not curve.excess(x, 3))]
    for n, (level, run) in enumerate(runs):
        if not level:
            roots += _crossings(curve, run)
        elif run[-1] > 1.1 * run[0]:
            roots += run[0], run[-1]
            notes.append(
                f"Every volatility from {run[0]:.3g} to about {run[-1]:.3g} gives this price, "
                "within its error. The list holds the two ends."
            )
        else:  # it crosses here, or only touches
            around = [
                *(runs[n - 1][1][-1:] if n else []),
                *run,
                *(runs[n + 1][1][:1] if runs[n + 1 :] else []),
            ]
            roots += _crossings(curve, around) or run[:1]
    return sorted(set(roots)), notes
