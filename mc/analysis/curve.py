"""A job's price as a function of its volatility, found point by point within a time limit."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from mc.contracts.asking import reference_value
from mc.contracts.daily import exposure
from mc.jobs.job import Job, with_keys
from mc.models import MFBM
from mc.pricing import accuracy
from mc.pricing.engine import simulate
from mc.pricing.exact import exact_if_quick, exact_price, wants_exact
from mc.pricing.resolve import ResolvedJob, rescenario
from mc.pricing.run import PricingRun
from mc.reference.value import Value
from mc.simulation.sampler import MIN_SAMPLES

LOWEST = 0.002  # of the scan, but for 0 itself
CHEAP_SCAN, DEAR_SCAN = 240, 32  # volatilities
ROUGH_FIT_PATHS, ROUGH_FIT_LOSS = 1024, 0.005
CLEAR = 5  # errors from the target, past which a price surely lies on its side
FEWEST = 3  # prices, however short the time


class Point(NamedTuple):
    price: float
    error: float


class NoTimeLeftError(Exception):
    pass


def weight_of(job: Job) -> float:
    """A year's volatility for each unit of the key `volatility`."""
    model = job.model
    return (math.hypot(model.alpha, model.beta) or 1) if isinstance(model, MFBM) else 1


class Curve:
    """The price by the volatility. A simulation is rough unless it comes near the target."""

    def __init__(
        self,
        resolved: ResolvedJob,
        target: float,
        client: Any,
        progress: Callable[[float], None] | None,
    ) -> None:
        self.resolved, self.target, self.client = resolved, target, client
        if wants_exact(resolved.job):
            value: Value | None = exact_price(resolved.job, resolved.scenario)
        else:
            value = reference_value(resolved.job.contract, resolved.scenario)
        self.exact = value is not None and not value.approximation
        self.method = value.method if value and self.exact else "simulation"
        self.converged, self.seconds, self._progress = True, 0.0, progress
        self.notes: dict[str, None] = {}
        self._known: dict[tuple[float, bool], Point] = {}
        count = CHEAP_SCAN if self.method.startswith("closed") else DEAR_SCAN
        highest = resolved.job.model._highest_level()
        self.nodes = np.r_[0, np.geomspace(LOWEST, 0.999 * highest, count)]
        self.nodes /= weight_of(resolved.job)

    def points(self) -> dict[float, Point]:
        """The best price so far at each volatility, in rising order."""
        return {volatility: point for (volatility, _), point in sorted(self._known.items())}

    def first_crossing(self) -> tuple[float, float] | None:
        """The nodes around a root near the job's own volatility, in case time runs out later."""
        nodes: list[float] = self.nodes.tolist()
        low = high = int(np.abs(self.nodes - (self.resolved.job.model._level() or 0)).argmin())
        first = self.rough(nodes[low]).price - self.target
        while low > 0 or high < len(nodes) - 1:
            below, above = (abs(self.rough(nodes[n]).price - self.target) for n in (low, high))
            downward = first > 0 if low == high else below < above  # most prices rise with it
            if high == len(nodes) - 1 or (downward and low > 0):
                low -= 1
                new, pair = nodes[low], (nodes[low], nodes[low + 1])
            else:
                high += 1
                new, pair = nodes[high], (nodes[high - 1], nodes[high])
            if (self.rough(new).price - self.target) * first < 0:
                return pair
        return None

    def scan(self) -> list[float]:
        """Volatilities between which the price is monotone, as far as that matters."""
        nodes, count = self.nodes, len(self.nodes) - 1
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
        near = abs(point.price - self.target) < CLEAR * point.error
        return self.fine(volatility) if near else point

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
        return share * exposure(self.resolved.job.contract, self.resolved.scenario)

    def _point(self, volatility: float, fine: bool) -> Point:
        if (key := (float(volatility), fine)) not in self._known:
            limit = self.resolved.job.simulation.max_seconds
            if self.seconds >= limit and len(self._known) >= FEWEST:
                raise NoTimeLeftError
            job = with_keys(self.resolved.job, "model", volatility=key[0])
            self._known[key] = self._solved(job) if self.exact else self._simulated(job, fine)
            if self._progress:  # the turns and the roots take about half as many as the scan
                count = len(self._known) / len(self.nodes)
                self._progress(min(max(count / math.hypot(count, 1), self.seconds / limit), 1))
        return self._known[key]

    def _solved(self, job: Job) -> Point:
        started = time.perf_counter()
        scenario = rescenario(self.resolved, job)
        if wants_exact(job):
            price = exact_if_quick(job, scenario)
        else:
            value = reference_value(job.contract, scenario)
            price = value.price if value else None
        self.seconds += time.perf_counter() - started
        return self._simulated(job, True) if price is None else Point(price, 0.0)

    def _simulated(self, job: Job, fine: bool) -> Point:
        simulation = job.simulation
        left = simulation.max_seconds - self.seconds
        keys: dict[str, Any] = {"max_seconds": max(left / 4, 1e-3)}  # a root takes several prices
        if not fine:
            paths = min(2 * MIN_SAMPLES, simulation.paths or math.inf)
            keys |= {"paths": paths, "tolerance": None, "fit_paths": ROUGH_FIT_PATHS}
        elif not simulation.paths:  # to the target's scale, which a price near 0 would not have
            usual = accuracy.default_tolerance(self.target, job, self.resolved.scenario)
            keys["tolerance"] = simulation.tolerance or usual
        job = with_keys(job, "simulation", **keys)
        scenario = rescenario(self.resolved, job)
        pricing = PricingRun(replace(self.resolved, job=job, scenario=scenario))
        pricing.reference = None  # it would cost more than a rough price does
        run = simulate(pricing, None, self.client)
        if pricing.failure or run.status == "interrupted":
            raise pricing.failure or KeyboardInterrupt
        self.seconds += run.seconds
        if fine:
            self.notes |= dict.fromkeys(pricing.notes)
            self.converged &= run.converged and not (
                pricing.american and pricing.american.cut_short
            )
        if not pricing.american:
            return Point(run.price, run.std_error)
        price = max(run.price, pricing.american.floor)
        loss = ROUGH_FIT_LOSS * price * (not fine) + pricing.american.shortfall(price)
        return Point(price, run.std_error + loss / CLEAR)
