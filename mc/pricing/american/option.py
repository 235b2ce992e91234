"""An American job from end to end: the grid, the fit, the price and what goes beside it."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from estimators import Estimate
from mc.contracts.asking import reference_value
from mc.contracts.call_or_put import CallOrPut
from mc.jobs.job import Job
from mc.jobs.result import Boundary, EarlyExercise, Result, Status
from mc.models.scenario import Scenario
from mc.models.traits import is_brownian
from mc.pricing.accuracy import precision_of
from mc.pricing.american import dual
from mc.pricing.american.backward import FIT
from mc.pricing.american.boundary import boundary
from mc.pricing.american.dates import exercise_grid
from mc.pricing.american.fit import fit
from mc.pricing.american.policy import Policy, PolicyContract
from mc.pricing.american.proxy import PdeProxy
from mc.pricing.american.steps import LAGS
from mc.pricing.refine import lattice_bias
from mc.pricing.resolve import ResolvedJob
from mc.pricing.sampling import choose_sampler
from mc.reference import pde
from mc.simulation.sampler import Sampler
from paths import normals
from paths.volume import volume_rule

# Paths for the fit. Beside the proxy, only a WMA or another model leave much to learn.
FIT_PATHS, MORE_FIT_PATHS, FIT_STEPS = 2**11, 2**13, 2**26
UNFITTED = 0.25  # of a step's move: about the most that the proxy alone leaves to a fit
REFIT = 2**50  # path numbers between two fits that must be independent


class Refit(NamedTuple):
    """How a market beside a job's own gets its policy."""

    borrowed: Policy | None = None  # from a fit on the same steps, from the same spot
    draw: int = 0  # or else fitted on this independent set of paths


class American:
    """Making one fits the policy. `job` and `scenario` are then what the engine must simulate."""

    def __init__(self, resolved: ResolvedJob, refit: Refit | None = None) -> None:
        self._asked, terms, refit = resolved.job, resolved.job.contract, refit or Refit()
        assert isinstance(terms, CallOrPut)
        pde.kernel(), normals(1, 1, dtype=np.float32)  # compiled before the clock starts
        started, self._constant = time.perf_counter(), bool(terms.level)
        holder = PolicyContract.of(terms)
        self.scenario, self.bias = resolved.scenario, lattice_bias(resolved.scenario)
        if not resolved.final_grid:
            self.scenario, self.bias = exercise_grid(self._asked, holder, resolved.scenario)
        self._fit_paths, self.cut_short = 0, False
        self.notes: list[str] = []
        scenario = self.scenario
        european = reference_value(terms.european(), scenario)
        exact = european and not european.approximation
        self._european = max(0.0, european.price) if european and exact else None
        proxy, volume = PdeProxy(terms, scenario), self._asked.volume
        weights = volume_rule(scenario.grid, volume.profile or {}, 0.0, 0.0).terms.weight
        self.immediate = holder.immediate(scenario)
        self.floor = max(self.immediate, 0 if self._constant else self._european or 0)
        self._holder = holder.model_copy(
            update={
                "policy": Policy(
                    proxy.axis, proxy.curves(), np.zeros((scenario.grid.steps + 1, LAGS))
                ),
                "volume": weights * math.exp((volume.dispersion or 0) ** 2 / 2),
            }
        )
        self.job = self._asked.model_copy(update={"contract": self._holder})
        if refit.borrowed:
            self.policy.borrow(refit.borrowed)
        elif not (self._constant or (proxy.lattice and terms.monitoring != "wma")):  # it is exact
            self._fit(refit.draw, started + self._asked.simulation.max_seconds / 2)
        self.seconds = time.perf_counter() - started

    @property
    def policy(self) -> Policy:
        policy: Policy = self._holder.policy
        return policy

    @property
    def boundary(self) -> Boundary | None:
        return None if self._constant else boundary(self._holder, self.scenario)

    def shortfall(self, price: float) -> float:
        """What a fit that was cut short may have lost. On the spot, the proxy needs no fit."""
        scenario = self.scenario
        if not (
            self.cut_short
            and (self._holder.monitoring == "wma" or not is_brownian(scenario.between_dividends))
        ):
            return 0.0
        return min(UNFITTED * scenario.spot * math.sqrt(scenario.step_variance.max()), abs(price))

    def completed(self, run: Result, price: Callable[[Job], Result]) -> Result:
        """The run with its bounds and premium. `price` values the European contract."""
        aim, european, error = run.half_width, self._european, 0.0
        run = _at_least(run, self.floor, self.floor, self.floor)
        if european is None and run.converged:
            other = price(self._european_job(run))
            european, error = other.price, other.std_error
            run = replace(run, seconds=run.seconds + other.seconds)
            if other.status == "interrupted":
                run = _short(run, "interrupted")
            elif other.converged and not self._constant and other.price > run.price:
                run = replace(run, std_error=error)
                run = _at_least(run, other.price, other.ci_low, other.ci_high)
        gap = None
        if (
            self._asked.simulation.upper_bound
            and run.converged
            and self.scenario.between_dividends.martingale
        ):
            run, gap = self._with_gap(run, aim)
        found = EarlyExercise(
            interval_of="constant policy" if self._constant else "lower bound",
            lower_bound=run.price,
            upper_bound=run.price + gap.mean + self.bias if gap else None,
            upper_std_error=math.hypot(run.std_error, gap.std_error) if gap else None,
            european=european,
            premium=None if european is None else run.price - european,
            premium_std_error=None if european is None else run.std_error + error,
            fit_paths=self._fit_paths,
            fit_seconds=self.seconds,
        )
        if self.cut_short and run.converged:
            run = _short(run, "time limit")
        return replace(run, american=found, boundary=self.boundary)

    def _european_job(self, run: Result) -> Job:
        """To the same half-width as the run, in the time that is left."""
        left = max(self._asked.simulation.max_seconds - run.seconds, 1e-3)
        keys = {"upper_bound": False, "fit_paths": None, "max_seconds": left}
        job = self._asked.replace(
            simulation=keys | ({"tolerance": run.tolerance} if run.tolerance else {})
        )
        return job.model_copy(update={"contract": self._holder.terms.european()})

    def _with_gap(self, run: Result, half_width: float) -> tuple[Result, Estimate | None]:
        started, gap = time.perf_counter(), None
        deadline = started + self._asked.simulation.max_seconds - run.seconds
        try:
            gap = dual.gap(self._holder, self._plain_sampler("double"), half_width, deadline)
            run = run if gap else _short(run, "time limit")
        except KeyboardInterrupt:
            run = _short(run, "interrupted")
        notes = run.notes if gap else (*run.notes, "The upper bound was cut off.")
        return replace(run, notes=notes, seconds=run.seconds + time.perf_counter() - started), gap

    def _fit(self, draw: int, deadline: float) -> None:
        scenario: Scenario = self.scenario
        wanted = MORE_FIT_PATHS if self._holder.monitoring == "wma" else FIT_PATHS
        if not is_brownian(scenario.between_dividends):
            wanted = 4 * MORE_FIT_PATHS
        usual = min(wanted, FIT_STEPS // scenario.grid.steps)
        pairs = -(-(self._asked.simulation.fit_paths or usual) // 2)
        self._fit_paths = 2 * pairs
        first = FIT + draw * REFIT
        sampler = self._plain_sampler(precision_of(self.job, scenario, []))
        if undone := fit(self._holder, sampler, range(first, first + pairs), deadline):
            self.cut_short = True
            self.notes.append(
                f"The fit ran out of time {undone:,} steps from the start, so the lower bound may "
                "be loose; raise simulation.max_seconds."
            )
        if scenario.memory:
            self.notes.append(
                "The policy ignores the path's memory. A holder who used it could do better, so "
                "there is only a lower bound."
            )

    def _plain_sampler(self, precision: str) -> Sampler:
        simulation = self.job.simulation.model_copy(
            update={"control_variates": False, "sampler": "random"}
        )
        return choose_sampler(
            self.job.model_copy(update={"simulation": simulation}), self.scenario, precision
        )


def _at_least(run: Result, price: float, low: float, high: float) -> Result:
    """The holder can always exercise at once or never, so no lower bound need be below that."""
    ends = {"price": price, "ci_low": low, "ci_high": high}
    raised: dict[str, Any] = {name: max(getattr(run, name), end) for name, end in ends.items()}
    return replace(run, **raised)


def _short(run: Result, status: Status) -> Result:
    return replace(run, converged=False, status=status)
