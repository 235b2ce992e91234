"""`implied-vol`: every volatility at which a job has a given price."""

import math
import time
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from mc import accuracy
from mc.analysis.bumps import with_keys
from mc.engine import simulate
from mc.errors import JobError
from mc.job import Job
from mc.models import MAX_VOLATILITY, MFBM
from mc.prepare import Ended, Prepared, prepare, scenario_of
from mc.pricing import Pricing
from mc.result import Answer

LOWEST = 0.002  # of the scan, but for 0 itself
CHEAP_SCAN, DEAR_SCAN = 240, 32  # volatilities
ROUGH_FIT_PATHS, ROUGH_FIT_LOSS = 1024, 0.005


@dataclass(frozen=True, kw_only=True)
class ImpliedVol(Answer):
    price: float
    volatilities: list[float]  # in rising order
    std_errors: list[float]
    attainable: list[float]  # the lowest price and the highest
    attained_at: list[float]  # their volatilities
    method: str
    converged: bool
    seconds: float


class Point(NamedTuple):
    price: float
    error: float


def implied_vol(job: Job, price: float, *, client: Any = None) -> ImpliedVol:
    """By the reference where that is exact, and otherwise by simulation to the job's tolerance."""
    if isinstance(price, bool) or not (
        isinstance(price, int | float | np.number) and 0 <= price < math.inf
    ):
        raise JobError(f"--price {price}: give a price per share, of 0 or more")
    prepared = prepare(_with_a_volatility(job))
    if isinstance(prepared, Ended):
        raise JobError("the contract has ended, so no volatility moves its price; see wma-mc price")
    curve = _Curve(prepared, float(price), client)
    nodes = curve.scan()
    roots, notes = _roots(curve, nodes)
    ends = [pick(nodes, key=lambda x: curve.rough(x).price) for pick in (min, max)]
    low, high = (curve.rough(x).price if roots else curve.fine(x).price for x in ends)
    if not roots:
        notes.append(
            f"No volatility from 0 to {nodes[-1]:.3g} gives {price:g}. The prices that can be "
            f"reached run from {low:.6g} to {high:.6g}."
        )
    errors = [curve.root_error(root, roots) for root in roots]
    if not curve.converged:
        notes.append("Time ran out, so the errors are wide; raise simulation.max_seconds.")
    unknown = replace(prepared, job=with_keys(prepared.job, "model", volatility=None))
    return ImpliedVol(
        price=float(price),
        volatilities=roots,
        std_errors=errors,
        attainable=[low, high],
        attained_at=ends,
        method=curve.method,
        converged=curve.converged,
        seconds=curve.seconds,
        **unknown.context(*curve.notes, *notes),
    )


def _with_a_volatility(job: Job) -> Job:
    """The job may leave it out."""
    if not isinstance(job, Job) or job.model.volatility or job.market.history is not None:
        return job
    return with_keys(job, "model", volatility=0.3 / _weight(job))


def _weight(job: Job) -> float:
    model = job.model
    return (math.hypot(model.alpha, model.beta) or 1) if isinstance(model, MFBM) else 1


class _Curve:
    """The price by the volatility. A simulation is rough unless it comes near the target."""

    def __init__(self, prepared: Prepared, target: float, client: Any) -> None:
        self.prepared, self.target, self.client = prepared, target, client
        value = prepared.job.contract.reference(prepared.scenario)
        self.exact = value is not None and not value.approximation
        self.method = value.method if value and self.exact else "simulation"
        self.converged, self.seconds = True, 0.0
        self.notes: dict[str, None] = {}
        self._known: dict[tuple[float, bool], Point] = {}

    def scan(self) -> list[float]:
        """Volatilities between which the price is monotone, as far as that matters."""
        count = CHEAP_SCAN if self.method.startswith("closed") else DEAR_SCAN
        nodes = np.r_[0, np.geomspace(LOWEST, 0.999 * MAX_VOLATILITY, count)]
        nodes /= _weight(self.prepared.job)
        prices, errors = np.transpose([self.rough(x) for x in nodes.tolist()])
        turns = []
        for n in range(1, count):
            rises = prices[n] - prices[[n - 1, n + 1]]
            if rises.prod() > 0 and np.abs(rises).max() > errors[n] + self._rounding:
                turn = minimize_scalar(
                    lambda x, sign: -sign * self.rough(x).price,
                    bounds=(nodes[n - 1], nodes[n + 1]),
                    args=(np.sign(rises[0]),),
                    options={"xatol": nodes[n] * (1e-6 if self.exact else 0.02)},
                )
                turns.append(float(turn.x))
        return sorted({*nodes.tolist(), *turns})

    def rough(self, volatility: float) -> Point:
        return self._point(volatility, self.exact)

    def fine(self, volatility: float) -> Point:
        return self._point(volatility, True)

    def near(self, volatility: float) -> Point:
        point = self.rough(volatility)
        return self.fine(volatility) if abs(point.price - self.target) < 5 * point.error else point

    def excess(self, volatility: float, errors: float) -> float:
        """Over the target; 0 within so many standard errors."""
        price, error = self.near(volatility)
        slack = errors * error + self._rounding * (errors > 1)
        return price - self.target if abs(price - self.target) > slack else 0.0

    def root_error(self, root: float, roots: list[float]) -> float:
        """The price's error over the slope, on the flatter side."""
        if self.exact:
            return 0.0
        error, step = self.fine(root).error, 0.04 * max(root, LOWEST)
        step = min([step, *(abs(other - root) / 2 for other in roots if other != root)])
        sides = [x for x in (root - step, root + step) if x >= 0]
        rise = min(abs(self.near(x).price - self.fine(root).price) for x in sides)
        return min(error * step / rise, max(root, step)) if rise else max(root, step)

    @property
    def _rounding(self) -> float:
        share = 1e-12 if self.method.startswith("closed") else 1e-7
        return share * self.prepared.scenario.spot

    def _point(self, volatility: float, fine: bool) -> Point:
        if (key := (float(volatility), fine)) not in self._known:
            job = with_keys(self.prepared.job, "model", volatility=key[0])
            self._known[key] = self._solved(job) if self.exact else self._simulated(job, fine)
        return self._known[key]

    def _solved(self, job: Job) -> Point:
        started = time.perf_counter()
        value = job.contract.reference(scenario_of(job, self.prepared.tape, []))
        self.seconds += time.perf_counter() - started
        return Point(value.price, 0.0) if value else self._simulated(job, True)

    def _simulated(self, job: Job, fine: bool) -> Point:
        simulation, american = job.simulation, job.contract.exercise == "american"
        keys: dict[str, Any] = {"max_seconds": max(simulation.max_seconds - self.seconds, 1e-3)}
        if not fine:
            paths = min(2 * accuracy.MIN_SAMPLES, simulation.paths or math.inf)
            keys |= {"paths": paths, "tolerance": None, "fit_paths": ROUGH_FIT_PATHS}
        elif not simulation.paths:  # to the target's scale, which a price near 0 would not have
            usual = accuracy.default_tolerance(self.target, self.prepared.scenario)
            keys["tolerance"] = simulation.tolerance or usual
        job = with_keys(job, "simulation", **keys)
        scenario = scenario_of(job, self.prepared.tape, [])
        pricing = Pricing(replace(self.prepared, job=job, scenario=scenario))
        run = simulate(pricing, None, self.client)
        if run.status == "interrupted":
            raise pricing.failure or KeyboardInterrupt
        self.converged &= run.converged
        self.seconds += run.seconds
        if fine:
            self.notes |= dict.fromkeys(pricing.notes)
        price = max(run.price, pricing.american.floor) if pricing.american else run.price
        return Point(price, run.std_error + ROUGH_FIT_LOSS * price * (american and not fine) / 5)


def _roots(curve: _Curve, nodes: list[float]) -> tuple[list[float], list[str]]:
    def crossing(low: float, high: float) -> float:
        precision = 1e-12 if curve.method.startswith("closed") else 1e-5
        return float(brentq(curve.excess, low, high, args=(0.2,), xtol=1e-14, rtol=precision))

    def crossings(places: list[float]) -> list[float]:
        pairs = pairwise(places)
        return [crossing(a, b) for a, b in pairs if curve.excess(a, 0) * curve.excess(b, 0) < 0]

    roots, notes = [], []
    runs = [(level, list(run)) for level, run in groupby(nodes, lambda x: not curve.excess(x, 3))]
    for n, (level, run) in enumerate(runs):
        if not level:
            roots += crossings(run)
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
            roots += crossings(around) or run[:1]
    return sorted(set(roots)), notes
