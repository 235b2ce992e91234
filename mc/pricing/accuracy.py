"""How accurate a run must be, and what its interval leaves out."""

import numpy as np

from estimators import Estimate
from mc.jobs.job import Job
from mc.models.scenario import Scenario
from mc.simulation.sampler import MIN_SAMPLES

RELATIVE_TOLERANCE = 1e-3
# Shares of the spot. A relative tolerance alone would never let a worthless option finish.
TOLERANCE_FLOOR = 1e-7
RARE_TOLERANCE_FLOOR = 1e-6
SINGLE_PRECISION_LIMIT = 5e-7

ENOUGH_EVENTS = 20  # samples of a jump in the payoff, past which the allowance for it fades
AVERAGE_BIAS = 0.002  # of the spot x a step's variance; see benchmarks/bias.py
LONG_STEP = 0.1  # the standard deviation of a step, past which its average is visibly off


def tolerance(job: Job, scenario: Scenario, estimate: Estimate) -> float | None:
    if job.simulation.paths or job.simulation.tolerance:
        return job.simulation.tolerance
    return default_tolerance(estimate.mean, scenario, estimate.rare)


def default_tolerance(price: float, scenario: Scenario, rare: bool = True) -> float:
    floor = RARE_TOLERANCE_FLOOR if rare else TOLERANCE_FLOOR
    return max(RELATIVE_TOLERANCE * abs(price), floor * scenario.spot)


def reached(estimate: Estimate, tolerance: float | None) -> bool:
    enough = estimate.samples >= MIN_SAMPLES
    return enough and tolerance is not None and estimate.half_width <= tolerance


def precision_needed(job: Job, scenario: Scenario) -> str:
    """Single precision, unless its rounding could rival the sampling error."""
    tight = (job.simulation.tolerance or np.inf) < SINGLE_PRECISION_LIMIT * scenario.spot
    return "double" if tight or scenario.deviation < 1e-3 else "single"


def caveats(job: Job, scenario: Scenario, hedged: bool) -> list[str]:
    notes = []
    if job.contract.heavy_tailed(scenario) and not hedged:
        remedy = "use the reference" if job.simulation.control_variates else "turn controls on"
        notes.append(
            "At this volatility much of the price lies in paths too rare to draw, so the interval "
            f"may be far too narrow; {remedy}."
        )
    return notes


def average_bias(job: Job, scenario: Scenario) -> float:
    """The most that taking a quarter-hour's average from two normals was measured to add."""
    if job.contract.monitoring != "wma":
        return 0.0
    longest = scenario.step_variance[scenario.grid.traded > 0].max(initial=0)
    return float(AVERAGE_BIAS * longest * scenario.spot)


def biases(job: Job, scenario: Scenario, precision: str, price: float, aim: float) -> list[str]:
    """Notes on those that are over a tenth of the interval."""
    notes = []
    # Both are an error in the price of the stock, which a remote contract hardly feels.
    felt = min(abs(price) / (0.1 * scenario.spot * scenario.deviation or 1e-300), 1)
    rounded = aim < felt * SINGLE_PRECISION_LIMIT * scenario.spot
    if precision == "single" and (rounded or precision_needed(job, scenario) == "double"):
        notes.append(
            "Single precision may be off by 5e-8 of the spot, which the interval leaves out; "
            'set simulation.precision = "double".'
        )
    bias = average_bias(job, scenario)
    if bias > AVERAGE_BIAS * LONG_STEP**2 * scenario.spot:
        notes.append(
            f"A quarter-hour moves the price by over {LONG_STEP:.0%}, so its average is "
            "approximate beyond the interval; check schedule.days and the model."
        )
    elif aim < 10 * felt * bias:
        notes.append(
            f"A quarter-hour's average is approximate. That may bias the price by up to "
            f"{bias:.1g}, which the interval leaves out."
        )
    return notes


def coarseness(job: Job, scenario: Scenario, bias: float, aim: float) -> list[str]:
    process = scenario.memory and scenario.memory.model
    untamed = (
        process and job.contract.bridges(scenario) and (process.hurst < 0.5 or not process.alpha)
    )
    size = f"may bias the price by about {bias:.2g}, which the interval leaves out"
    if untamed:
        return [
            "Between grid points these paths are not Brownian, so the chance of a touch is "
            f"approximate. The grid of {scenario.grid.steps:,} steps {size}."
        ]
    if not scenario.traits.exact_steps and not job.contract.on_exchange:
        return [
            f"The model's steps are not exact, and the bias of {scenario.grid.steps:,} of them is "
            "unknown; raise schedule.steps to see, where the contract allows that."
        ]
    if bias <= aim / 2:
        return []
    remedy = "; raise schedule.steps to see" if job.contract.free_grid else ""
    return [f"The grid of {scenario.grid.steps:,} steps {size}{remedy}."]


def rarity(estimate: Estimate) -> list[str]:
    if not estimate.rare:
        return []
    if estimate.mean == 0:
        return [
            "No path paid: the event is too rare for this many paths. The price is at most "
            f"{estimate.ci_high:.2g} with {100 * estimate.confidence:g} % confidence."
        ]
    if estimate.half_width <= RELATIVE_TOLERANCE * abs(estimate.mean):
        return []
    return [
        "So few paths may have missed rare outcomes that matter; the interval is widened to "
        "allow for them."
    ]
