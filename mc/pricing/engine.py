"""Job -> grid -> blocks of paths -> moments -> result."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from mc.contracts.asking import reference_value
from mc.jobs.job import Job
from mc.jobs.result import Reference, Result
from mc.pricing.exact import exact_if_quick, exact_price, wants_exact
from mc.pricing.resolve import EndedJob, ResolvedJob, resolve
from mc.pricing.run import PricingRun, batches
from mc.simulation.blas import one_blas_thread
from mc.validation.errors import BackendError, JobError, stopped_by

Progress = Callable[[Result], None]


@one_blas_thread()
def price(job: Job, *, progress: Progress | None = None, client: Any = None) -> Result:
    """Simulate a job until it reaches its tolerance or its number of paths.

    At `simulation.max_seconds`, or on Ctrl-C, it returns the estimate so far, not `converged`.

    Parameters
    ----------
    job : Job
        `load` reads one from a file.
    progress : callable, optional
        Gets the `Result` so far, as the run goes.
    client : dask.distributed.Client, optional
        Spreads the work over its cluster.

    Examples
    --------
    >>> round(mc.price(mc.load("configs/indonesian-call.toml")).price, 1)
    53.7
    """
    resolved = resolve(job)
    if isinstance(resolved, EndedJob):
        return settled(resolved)
    pricing = PricingRun(resolved)
    run = completed(pricing, simulate(pricing, progress, client), client)
    if run.status == "interrupted":
        return run
    if resolved.tape is None:
        return replace(run, _exact=partial(_exact_later, resolved.job))
    with suppress(KeyboardInterrupt):  # the history's file may change, so this cannot wait
        return replace(run, _exact=exact_if_quick(resolved.job, resolved.scenario))
    return run


def _exact_later(job: Job) -> float | None:
    resolved = resolve(job)
    assert isinstance(resolved, ResolvedJob)
    return exact_if_quick(resolved.job, resolved.scenario)


def simulate(pricing: PricingRun, progress: Progress | None, client: Any) -> Result:
    try:
        with closing(batches([pricing], client)) as running:
            for (blocks,) in running:
                pricing.add(blocks)
                if pricing.converged or pricing.late:
                    break
                if progress:
                    progress(pricing.result("running"))
    except (KeyboardInterrupt, BackendError) as error:
        if not pricing.samples:
            raise
        if isinstance(error, BackendError):
            pricing.failure = error
            pricing.notes.append(str(error))
        return pricing.result(stopped_by(error))
    return pricing.result("time limit")


def completed(pricing: PricingRun, run: Result, client: Any) -> Result:
    """An American price gets its bounds and its premium."""
    if pricing.american is None:
        return run
    return pricing.american.completed(run, lambda european: price(european, client=client))


def reference_price(job: Job) -> Reference:
    """Price a job without simulation: in closed form, by its PDE, on a tree, or exactly.

    The result says if that is an approximation. A job that has no such price raises a `JobError`.

    Examples
    --------
    >>> round(mc.reference_price(mc.load("configs/indonesian-call.toml")).price, 4)
    55.1019
    """
    return reference_of(resolve(job))


@one_blas_thread()
def reference_of(resolved: ResolvedJob | EndedJob) -> Reference:
    if isinstance(resolved, EndedJob):
        return Reference(resolved.owed, "the contract has ended", **resolved.context())
    contract, solver = resolved.job.contract, resolved.job.reference
    scenario = resolved.scenario
    if wants_exact(resolved.job):
        return Reference(**asdict(exact_price(resolved.job, scenario)), **resolved.context())
    if scenario.record:
        raise JobError("references know no past of a contract's own rule; simulate it with price")
    if not scenario.between_dividends.gaussian:
        value = None if solver.asked else reference_value(contract, scenario)
        if value is None:
            raise JobError(
                "the PDE and the closed forms need a Gaussian model. Variance gamma and Heston "
                "have a reference only for a European vanilla with no cash dividends, and no "
                "[reference] keys; simulate this job with price"
            )
    elif solver.asked:
        value = contract.on_mesh(scenario, solver)
    else:
        value = reference_value(contract, scenario)
    if value is None:
        raise JobError(
            "this contract has no closed form; simulate it with price. "
            f"The nearest that has one is {contract.nearest_reference()}."
        )
    return Reference(**asdict(value), **resolved.context())


def settled(ended: EndedJob) -> Result:
    return _without_paths(ended, ended.owed)


def solved(resolved: ResolvedJob) -> Result:
    """The exact price in the place of a simulated one."""
    value, grid = exact_price(resolved.job, resolved.scenario), resolved.scenario.grid
    run = _without_paths(resolved, value.price)
    return replace(
        run,
        status="converged",
        reference=value,
        _exact=value.price,
        days=grid.days,
        steps=grid.steps,
    )


def _without_paths(resolved: ResolvedJob | EndedJob, price: float) -> Result:
    simulation = resolved.job.simulation
    return Result(
        price=price,
        std_error=0.0,
        ci_low=price,
        ci_high=price,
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
        **resolved.context(),
    )
