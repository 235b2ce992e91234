"""Job -> grid -> blocks of paths -> moments -> result."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from estimators import Estimate, Moments, from_moments
from estimators.stopping import running_totals
from mc import __version__, accuracy, backends
from mc.errors import BackendError, JobError
from mc.job import Job
from mc.prepare import Ended, Prepared, prepare
from mc.refine import refined
from mc.result import Reference, Result, Status
from mc.scenario import Scenario
from mc.task import Task, make_task

ENDLESS = 2**62


def price(
    job: Job, *, progress: Callable[[Result], None] | None = None, client: Any = None
) -> Result:
    """Simulate the job until it reaches its tolerance or its number of paths.

    At `max_seconds`, or on Ctrl-C, it returns the estimate so far with `converged` false.
    `progress` is called with that estimate as the run goes. A Dask `client` spreads the work
    over its cluster.
    """
    prepared = prepare(job)
    if isinstance(prepared, Ended):
        return _settled(prepared)
    if prepared.job.contract.exercise == "european":
        run = _Run(prepared.job, *refined(prepared.job, prepared.scenario))
        return _simulate(prepared, run, progress, client)
    from mc.american.pricing import American

    fitted = American(prepared)
    run = _Run(fitted.job, fitted.scenario, fitted.bias, fitted.seconds, fitted.notes)
    result = _simulate(prepared, run, progress, client)
    return fitted.completed(result, lambda european: price(european, client=client))


class _Run(NamedTuple):
    """What is simulated in place of the job as it was asked."""

    job: Job
    scenario: Scenario
    bias: float
    spent: float = 0.0  # seconds
    notes: Sequence[str] = ()


def _simulate(
    prepared: Prepared, run: _Run, progress: Callable[[Result], None] | None, client: Any
) -> Result:
    job, scenario, bias, simulation = run.job, run.scenario, run.bias, run.job.simulation
    precision = simulation.precision or accuracy.precision_needed(job, scenario)
    task = make_task(job, scenario, precision)
    caveats = [*run.notes, *accuracy.caveats(job, scenario, task.hedged)]
    samples = range(-(-simulation.paths // task.walk.sides) if simulation.paths else ENDLESS)
    events, reference = task.event_names(), prepared.job.contract.reference(scenario)

    def report(total: Moments, unfinished: Status) -> Result:
        estimate = _estimate(task, total, simulation.confidence)
        tolerance = accuracy.tolerance(job, scenario, estimate)
        converged = estimate.samples == len(samples) or accuracy.reached(estimate, tolerance)
        aim = max(estimate.half_width, tolerance or 0)
        doubts = *accuracy.rarity(estimate), *accuracy.coarseness(job, scenario, bias, aim)
        probabilities = total.mean[0, total.scatter.shape[1] :].tolist()
        return Result(
            price=estimate.mean,
            std_error=estimate.std_error,
            ci_low=estimate.ci_low,
            ci_high=estimate.ci_high,
            confidence=estimate.confidence,
            paths=estimate.samples * task.walk.sides,
            seed=simulation.seed,
            backend=backend.name,
            precision=precision,
            converged=converged,
            status="converged" if converged else unfinished,
            seconds=time.perf_counter() - started,
            tolerance=tolerance,
            grid_bias=bias,
            variance_reduction=estimate.variance_reduction,
            probabilities=dict(zip(events, probabilities, strict=False)),
            reference=reference,
            days=scenario.grid.days,
            steps=scenario.grid.steps,
            **_context(prepared, *caveats, *backend.notes, *doubts),
        )

    total = None
    try:
        with backends.start(task, simulation, client) as backend:
            started = time.perf_counter() - run.spent
            with closing(backend.run(samples)) as batches:
                for total in running_totals(batches):
                    late = time.perf_counter() - started >= simulation.max_seconds
                    result = report(total, "time limit" if late else "running")
                    if result.status != "running":
                        break
                    if progress:
                        progress(result)
    except (KeyboardInterrupt, BackendError) as error:
        if total is None:
            raise
        if isinstance(error, BackendError):
            caveats.append(str(error))
        return report(total, "interrupted")
    return result


def reference_price(job: Job) -> Reference:
    """The job's value without simulation. The result says if that is an approximation."""
    prepared = prepare(job)
    if isinstance(prepared, Ended):
        return Reference(prepared.owed, "the contract has ended", **_context(prepared))
    contract, solver = prepared.job.contract, prepared.job.reference
    if solver.asked:
        value = contract.on_mesh(prepared.scenario, solver)
    else:
        value = contract.reference(prepared.scenario)
    if value is None:
        raise JobError(
            "this contract has no closed form; simulate it with price. "
            f"The nearest that has one is {job.contract.nearest_reference()}."
        )
    return Reference(**asdict(value), **_context(prepared))


def _settled(ended: Ended) -> Result:
    simulation = ended.job.simulation
    return Result(
        price=ended.owed,
        std_error=0.0,
        ci_low=ended.owed,
        ci_high=ended.owed,
        confidence=simulation.confidence,
        paths=0,
        seed=simulation.seed,
        backend="cpu",
        precision="double",
        converged=True,
        status="ended",
        seconds=0.0,
        tolerance=simulation.tolerance,
        grid_bias=0.0,
        variance_reduction=None,
        probabilities={},
        reference=None,
        days=0,
        steps=0,
        **_context(ended),
    )


def _estimate(task: Task, total: Moments, confidence: float) -> Estimate:
    if not np.isfinite(total.mean[0, 0]):
        raise JobError("the payoff is not finite on some paths; check the contract and its terms")
    contract, scenario = task.contract, task.scenario
    bounds, reach = contract.bounds(scenario), contract.reach(scenario)
    if reach == np.inf and not np.isfinite(bounds).all():
        # With no scale from the contract, one is assumed only to keep clear of 0 +- 0.
        reach = 0.0 if total.scatter[0, 0, 0] else 2 * scenario.deviation * scenario.spot
    return from_moments(
        total,
        antithetic=task.walk.sides == 2,
        confidence=confidence,
        bounds=bounds,
        reach=reach,
    )


def _context(prepared: Prepared | Ended, *notes: str) -> dict[str, Any]:
    return {
        "exercise": prepared.job.contract.exercise,
        "outcome": prepared.outcome,
        "job": prepared.job,
        "history": prepared.history,
        "notes": (*prepared.notes, *notes),
        "version": __version__,
    }
