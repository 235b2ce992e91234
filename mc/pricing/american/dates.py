"""How many steps exercise at any moment needs, and what it still loses on them."""

import math
from typing import NamedTuple

import numpy as np

from mc.contracts.call_or_put import MAX_EXERCISE_STEPS, CallOrPut
from mc.contracts.vanilla import without_barrier
from mc.jobs.job import Job
from mc.models.scenario import Scenario
from mc.models.traits import jumps
from mc.pricing import accuracy
from mc.pricing.american.curves import strike_layer
from mc.pricing.american.policy import MARGIN, PolicyContract
from mc.pricing.american.proxy import PdeProxy
from mc.pricing.american.timetable import stale_rights, timetable
from mc.pricing.grids import may_skip_steps
from mc.pricing.refine import SHARE, STEP_COUNTS, on_steps, refined
from mc.validation.errors import JobError


class ExerciseGrid(NamedTuple):
    scenario: Scenario
    bias: float  # what exercise on its dates loses, and what the bridge may add


def exercise_grid(job: Job, holder: PolicyContract, scenario: Scenario) -> ExerciseGrid:
    terms, job = holder.terms, job.model_copy(update={"contract": holder})
    count, loss = job.schedule.steps or 1, None
    _check_size(scenario, terms)
    any_moment = not (terms.exercise_dates or terms.level)
    layer = strike_layer(terms.option, scenario) if any_moment else None
    if terms.life and not terms.on_exchange:
        given = terms.monitoring_dates or terms.exercise_dates
        dates = given if isinstance(given, int) else 1
        count = job.schedule.steps or (dates if terms.exercise_dates else _step_count(0, dates))
        early = None if job.schedule.steps else layer
        scenario = _on_steps(job, scenario, count, early)
        while not (job.schedule.steps or terms.exercise_dates) and count < STEP_COUNTS[-1]:
            value, loss = _loss(terms, scenario)
            tolerance = job.simulation.tolerance or accuracy.default_tolerance(value, job, scenario)
            if loss <= SHARE * tolerance:
                break
            # The loss falls as 1 / steps, or faster under a constant policy.
            wanted = count * loss / (SHARE * tolerance) if not terms.level else count + 1
            count, loss = _step_count(wanted, dates), None
            scenario = _on_steps(job, scenario, count, early)
    elif may_skip_steps(terms) and not terms.exercise_dates:
        count = STEP_COUNTS[-1]
        scenario = on_steps(job, scenario, count)
    _check_size(scenario, terms)
    fine, bias = refined(job, scenario, count)
    if loss is None or fine is not scenario:
        loss = _loss(terms, fine)[1]
    if layer:  # so small a price feels the policy's margin against rounding
        loss += MARGIN * terms.option.strike / 2
    return ExerciseGrid(fine, loss + bias)


def _on_steps(job: Job, scenario: Scenario, count: int, layer: float | None) -> Scenario:
    """With a layer at the strike, as many steps again cover the time until paths have left it."""
    if layer is None:
        return on_steps(job, scenario, count)
    years = scenario.grid.times[-1] * min(24 * layer / abs(scenario.trend[-1]), 1)
    return on_steps(job, scenario, count, (years * np.linspace(0, 1, count) ** 2).tolist())


def _step_count(wanted: float, dates: int) -> int:
    """The first usual count of at least so many steps, raised so that the dates end steps."""
    steps: int = next((steps for steps in STEP_COUNTS if steps >= wanted), STEP_COUNTS[-1])
    return dates * math.ceil(steps / dates)


def _loss(terms: CallOrPut, scenario: Scenario) -> tuple[float, float]:
    """A rough price, and how far the grid may leave it short."""
    option, table = terms.option, timetable(terms, scenario)
    if table.level:
        apart = math.log(option.barrier / table.level) ** 2 / np.maximum(
            scenario.step_variance, 1e-30
        )
        both = min(np.exp(-apart / 2) @ table.watched[1:], 1) * (option.side != option.sign)
        amount = float(option.intrinsic(table.level))
        return amount / 10, both * amount
    if terms.monitoring == "wma":  # waiting for the next publication costs its interest
        paid, stale = table.delay * scenario.discount, stale_rights(terms, scenario, table)[1:]
        value = PdeProxy(terms, scenario).value(False, parts=1)
        return value, value * float((1 - paid[1:] / paid[:-1])[stale].max(initial=0))
    if not (terms.rights and terms.rights.any_moment) or terms.on_exchange:
        return 0.0, 0.0
    if jumps(scenario.traits):  # nobody sees a hit coming, so more steps do not help to escape one
        terms = without_barrier(terms)
    proxy = PdeProxy(terms, scenario)
    value = proxy.value(True)
    return value, max(value - proxy.value(False), 0.0)


def _check_size(scenario: Scenario, terms: CallOrPut) -> None:
    if scenario.grid.steps > MAX_EXERCISE_STEPS:
        raise JobError(
            f'contract.exercise = "american" takes at most {MAX_EXERCISE_STEPS:,} steps, and this '
            f"job has {scenario.grid.steps:,}; shorten it, or give it fewer days, dates or steps"
        )
