"""How accurate a run must be, and what its interval leaves out."""

import numpy as np

from estimators import Estimate
from mc.contracts import Hurdle, Repurchase
from mc.contracts.base import is_unbounded
from mc.contracts.daily import exposure, on_daily_vwaps
from mc.contracts.integers import needs_double
from mc.contracts.rules import check_shape
from mc.jobs.job import Job
from mc.models.scenario import Scenario
from mc.models.traits import is_brownian
from mc.simulation.sampler import MIN_SAMPLES

RELATIVE_TOLERANCE = 1e-3
# Shares of the spot. A relative tolerance alone would never let a worthless option finish.
TOLERANCE_FLOOR = 1e-7
RARE_TOLERANCE_FLOOR = 1e-6
SINGLE_PRECISION_LIMIT = 5e-7
REPURCHASE_FLOOR = 1e-5  # of the notional, for a fair deal is worth 0
LUMPY = 20  # a volume, in median days, that a running sum in single precision does not forget

ENOUGH_EVENTS = 20  # samples of a jump in the payoff, past which the allowance for it fades
AVERAGE_BIAS = 0.002  # of the spot x a step's variance; see benchmarks/bias.py
LONG_STEP = 0.1  # the standard deviation of a step, past which its average is visibly off


def tolerance(job: Job, scenario: Scenario, estimate: Estimate) -> float | None:
    if job.simulation.paths or job.simulation.tolerance:
        return job.simulation.tolerance
    return default_tolerance(estimate.mean, job, scenario, estimate.rare)


def default_tolerance(price: float, job: Job, scenario: Scenario, rare: bool = True) -> float:
    floor = RARE_TOLERANCE_FLOOR if rare else TOLERANCE_FLOOR
    if isinstance(job.contract, Repurchase):
        floor = REPURCHASE_FLOOR
    return max(RELATIVE_TOLERANCE * abs(price), floor * exposure(job.contract, scenario))


def reached(estimate: Estimate, tolerance: float | None) -> bool:
    enough = estimate.samples >= MIN_SAMPLES
    return enough and tolerance is not None and estimate.half_width <= tolerance


def precision_needed(job: Job, scenario: Scenario) -> str:
    """Single precision, unless its rounding could rival the sampling error."""
    least = SINGLE_PRECISION_LIMIT * exposure(job.contract, scenario)
    tight, days = (job.simulation.tolerance or np.inf) < least, scenario.days
    if days and isinstance(job.contract, Hurdle) and job.contract.average == "pooled":
        tight |= max(np.exp(3 * days.dispersion), days.volumes.max(initial=0)) > LUMPY
    return "double" if tight or scenario.deviation < 1e-3 else "single"


def precision_of(job: Job, scenario: Scenario, notes: list[str]) -> str:
    """As the job asks or needs; but a rule that counts in integers always gets doubles."""
    asked = job.simulation.precision
    if not type(job.contract).__module__.startswith("mc."):
        check_shape(rule := job.contract.rule(scenario), scenario.grid.steps)
        if needs_double(rule):
            if asked == "single":
                notes.append("The contract's integers need double precision, so that was used.")
            return "double"
    return asked or precision_needed(job, scenario)


def caveats(job: Job, scenario: Scenario, hedged: bool) -> list[str]:
    notes = []
    if (
        scenario.grid.weighting
        and on_daily_vwaps(job.contract)
        and not is_brownian(scenario.between_dividends)
    ):
        notes.append(
            "Inside a day, the volume's profile and the night are allowed for as if the price were "
            "Brownian, which under this model is approximate."
        )
    if scenario.model and not scenario.model._has_a_variance(float(scenario.grid.clock[-1])):
        if is_unbounded(job.contract, scenario):
            notes.append(
                "Under these parameters the price has no finite variance, so the interval may be "
                "far too narrow; use the reference, or price the put."
            )
    elif job.contract.heavy_tailed(scenario) and not hedged:
        remedy = "use the reference" if job.simulation.control_variates else "turn controls on"
        notes.append(
            "At this volatility much of the price lies in paths too rare to draw, so the interval "
            f"may be far too narrow; {remedy}."
        )
    return notes


def average_bias(job: Job, scenario: Scenario) -> float:
    """The most that taking a step's average from two normals was measured to add."""
    contract = job.contract
    if contract.monitoring != "wma" and not on_daily_vwaps(contract):
        return 0.0
    longest = scenario.step_variance[scenario.grid.traded > 0].max(initial=0)
    steepness = 1.0
    if isinstance(contract, Hurdle) and scenario.deviation:  # a payoff that jumps has a large delta
        steepness += 1 / scenario.deviation
    return float(AVERAGE_BIAS * longest * steepness * exposure(contract, scenario))


def biases(job: Job, scenario: Scenario, precision: str, price: float, aim: float) -> list[str]:
    """Notes on those that are over a tenth of the interval."""
    notes = []
    # Both are an error in the price of the stock, which a remote contract hardly feels.
    size, step = exposure(job.contract, scenario), "day" if scenario.days else "quarter-hour"
    felt = min(abs(price) / (0.1 * size * scenario.deviation or 1e-300), 1)
    rounded = aim < felt * SINGLE_PRECISION_LIMIT * size
    if precision == "single" and (rounded or precision_needed(job, scenario) == "double"):
        notes.append(
            "Single precision may be off by 5e-8 of the spot, which the interval leaves out; "
            'set simulation.precision = "double".'
        )
    bias = average_bias(job, scenario)
    if bias and scenario.step_variance[scenario.grid.traded > 0].max() > LONG_STEP**2:
        notes.append(
            f"A {step} moves the price by over {LONG_STEP:.0%}, so its average is "
            "approximate beyond the interval; check schedule.days and the model."
        )
    elif aim < 10 * felt * bias:
        notes.append(
            f"A {step}'s average is approximate. That may bias the price by up to "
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
    unknown = (
        not scenario.traits.exact_steps
        and scenario.model._step_bias(scenario, False, False) is None
    )
    if unknown and not (job.contract.on_exchange or scenario.days):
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
