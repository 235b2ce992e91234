"""How fine a grid must be where the bridge is not exact, and what bias is left."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mc.contracts import Vanilla
from mc.contracts.asking import is_built_in, unwrapped
from mc.contracts.daily import AveragingContract, exposure
from mc.jobs.job import Job, Simulation
from mc.models import GBM
from mc.models.curves import FlatCurves, ZeroCurves
from mc.models.heston import PROBE_STEPS
from mc.models.scenario import Scenario
from mc.pricing import accuracy
from mc.pricing.grids import grid_of, may_skip_steps
from mc.pricing.markets import market_on
from mc.pricing.sampling import choose_sampler
from mc.simulation.generator import knows_its_dates
from paths.grid import MAX_STEPS
from paths.mfbm import Mfbm
from paths.portable import Array

SHARE = 0.25  # of the tolerance, left to the grid
# Multiples of 60, so that most dates fall on the lattice. A Markov path has none, and needs fewer.
STEP_COUNTS, MARKOV_STEP_COUNTS = [60 * 2**k for k in range(7)], [4 * 2**k for k in range(10)]
LEAST_STEPS, MOST_STEPS = 100, 4096
MOST_FELT = 10  # times as much as a vanilla
OUT_OF_REACH = 960  # steps, where none of those grids is fine enough
PILOT_SAMPLES, PILOT_STEPS = 4096, 2**20


def on_steps(job: Job, scenario: Scenario, steps: int, dates: Sequence[float] = ()) -> Scenario:
    """The same market on so many even steps, cut at the contract's dates and at these."""
    return market_on(grid_of(job, steps, dates), job, scenario.spot)


def refined(job: Job, scenario: Scenario, least: int = 1) -> tuple[Scenario, float]:
    """The scenario on a grid that suits the tolerance, and the likely size of that grid's bias."""
    contract, process = job.contract, scenario.mfbm
    if scenario.model and scenario.model._step_bias(scenario, False, False) is not None:
        return _by_the_models_bias(job, scenario, least)
    if isinstance(contract, AveragingContract):  # its days are its grid, and it needs no bridge
        return scenario, lattice_bias(scenario) * exposure(contract, scenario) / scenario.spot
    if process is None:
        return _without_a_formula(job, scenario, least)
    if may_skip_steps(contract) and least == 1 and contract.bridges(scenario):
        scenario = on_steps(job, scenario, MAX_STEPS)
    if not contract.bridges(scenario):
        return scenario, lattice_bias(scenario)
    free = contract.free_grid and not job.schedule.steps

    def on(steps: int) -> Scenario:
        dates = () if scenario.memory else process.quantiles(scenario.grid.times[-1], steps)
        return on_steps(job, scenario, steps, dates)

    least = max(least, contract.default_steps)
    counts = sorted(
        {max(steps, least) for steps in (STEP_COUNTS if scenario.memory else MARKOV_STEP_COUNTS)}
    )
    if scenario.memory is None:
        price = 0.1 * scenario.spot * min(scenario.deviation, 1)  # well out of the money
        scale = min(contract.reach(scenario) / scenario.deviation, 20 * scenario.spot)
    else:
        price, scale = _pilot(job, on(counts[0]) if free else scenario)

    def bias(market: Scenario) -> float:
        error = _bridge_error(market) if market.memory else _drift_error(process, market)
        return scale * error + lattice_bias(market)

    if not free:
        return scenario, bias(scenario)
    allowed = SHARE * (job.simulation.tolerance or accuracy.default_tolerance(price, job, scenario))
    fine = next((s for s in map(on, counts) if bias(s) <= allowed), None)
    fine = fine or on(max(counts[0], OUT_OF_REACH))
    return fine, bias(fine)


def _may_be_refined(job: Job, scenario: Scenario) -> bool:
    contract, terms = job.contract, unwrapped(job.contract)
    if job.schedule.steps or not scenario.grid.times[-1]:
        return False
    if terms.monitoring_dates:
        return is_built_in(terms, "rule") or knows_its_dates(terms, terms.rule(scenario))
    return contract.free_grid or may_skip_steps(contract)


def _by_the_models_bias(job: Job, scenario: Scenario, least: int) -> tuple[Scenario, float]:
    """For a model that knows what its steps do to a vanilla. A payoff that jumps feels it more."""
    contract, terms, size = job.contract, unwrapped(job.contract), exposure(job.contract, scenario)
    watches = not isinstance(terms, Vanilla) or terms.exercise == "american"
    bridges, usual = contract.bridges(scenario), 2 * scenario.deviation * size
    scale = size * (1 + min(contract.jump(scenario) / usual, MOST_FELT) if usual else 1)

    def bias(market: Scenario) -> float:
        return float(scale * market.model._step_bias(market, watches, bridges))

    if not _may_be_refined(job, scenario):
        return scenario, bias(scenario)
    price = 0.2 * size * min(scenario.deviation, 1)  # out of the money
    allowed = SHARE * (job.simulation.tolerance or accuracy.default_tolerance(price, job, scenario))
    # An American holder's fit costs much more for each step, and loses more than a fine grid gains.
    most = MOST_STEPS if contract is terms else max(least, OUT_OF_REACH // 2)
    steps = max(least, contract.default_steps * (not terms.monitoring_dates), 1)
    while bias(scenario) > allowed and steps < most:
        wanted = max(scenario.grid.steps * bias(scenario) / allowed, 1.1 * steps, PROBE_STEPS)
        steps = min(PROBE_STEPS * math.ceil(wanted / PROBE_STEPS), most)
        scenario = on_steps(job, scenario, steps)
    return scenario, bias(scenario)


def _without_a_formula(job: Job, scenario: Scenario, least: int) -> tuple[Scenario, float]:
    """Where a model's steps or the bridge are not exact, a free grid gets a step a trading day."""
    contract, traits = job.contract, scenario.between_dividends
    # The grid is cut at the points of the job's own curves, so each step has constant coefficients.
    even = isinstance(scenario.model, GBM) or traits.constant_coefficients
    even = even and isinstance(scenario.curves, FlatCurves | ZeroCurves)
    rough_bridge = not (traits.gaussian and even) and contract.bridges(scenario)
    if traits.exact_steps and not rough_bridge:
        return scenario, 0.0
    if may_skip_steps(contract) and _may_be_refined(job, scenario):
        scenario = on_steps(job, scenario, least if least > 1 else MAX_STEPS)
    elif contract.free_grid and not job.schedule.steps:
        steps = max(scenario.grid.days, scenario.grid.steps, LEAST_STEPS)
        scenario = on_steps(job, scenario, steps)
    if traits.gaussian or not rough_bridge or not scenario.deviation:
        return scenario, 0.0
    # No worse than with no bridge at all, which moves a barrier by so much (Broadie et al. 1997).
    shift = 0.5826 * math.sqrt(scenario.step_variance.max())
    return scenario, shift * min(contract.reach(scenario) / scenario.deviation, 2 * scenario.spot)


def _drift_error(process: Mfbm, scenario: Scenario) -> float:
    """The bridge takes time as linear in variance. This is the interest by which that is off."""
    grid = scenario.grid
    total = np.diff(scenario.variance)
    lag = 2 * np.abs(process.markov_shape(grid.clock).sag) @ np.diff(grid.times) / total.sum()
    return float(lag * max(map(abs, scenario.curves.steepest(grid.times))))


def _bridge_deviation(scenario: Scenario, extra: Array = 0.0) -> float:
    """The bridge's mean standard deviation, with `extra` variance."""
    deviations = np.sqrt(scenario.shape.bridge + extra)
    return float(np.average(deviations, weights=np.diff(scenario.grid.clock)))


def _bridge_error(scenario: Scenario) -> float:
    """The doubt covers the weights that would have been right, for H from 0.2 to 0.9.

    The weight was fitted to fBM alone, so it is less sure beside a Brownian part.
    """
    assert scenario.memory
    model, (brownian, fractional) = scenario.memory.model, scenario.memory.step_variances()
    doubt = abs(2 * model.hurst - 1) * max(model.bridge_weight, 0.25)
    doubt *= 0.3 + 0.7 * brownian.sum() / (brownian + fractional).sum()
    return _bridge_deviation(scenario, doubt * fractional) - _bridge_deviation(scenario)


def lattice_bias(scenario: Scenario) -> float:
    """An at-the-money option's change in value, were its expiry off by the lattice's misfit."""
    misfit = scenario.memory.misfit if scenario.memory else 0.0
    return 0.2 * scenario.spot * min(scenario.deviation, 1) * round(misfit, 12)


def _pilot(job: Job, scenario: Scenario) -> tuple[float, float]:
    """A rough price, and its sensitivity to the bridge's deviation, from a few paths twice over."""
    from mc.backends.cpu import outcomes

    assert scenario.memory
    samples = range(min(PILOT_SAMPLES, max(PILOT_STEPS // scenario.grid.steps, 256)))
    plain = job.model_copy(update={"simulation": Simulation(control_variates=False)})
    payoffs = []
    for wider in (1, 2):
        widened = replace(scenario, memory=scenario.memory._replace(widening=wider))
        sampler = choose_sampler(plain, widened, "single")
        state = sampler.state(sampler.outcomes(samples, "cpu", outcomes))
        payoffs.append(job.contract.payoff(state, scenario))
    change = payoffs[1] - payoffs[0]
    most = abs(change.mean()) + 2 * change.std() / math.sqrt(len(change))
    if not math.isfinite(most):
        return 0.0, 0.0  # the run itself will say what is wrong
    return float(payoffs[0].mean()), float(most / (2**0.5 - 1) / _bridge_deviation(scenario))
