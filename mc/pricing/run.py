"""One job on its way to a price: its sampler, the moments so far, and what they say."""

import math
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from estimators import Estimate, Moments, from_moments
from estimators.interval import faded
from estimators.stopping import MAX_STRIDE, Tally, stride
from mc.backends.start import start
from mc.contracts.asking import reference_value, unseen_in
from mc.contracts.exercisable import has_own_exercise
from mc.contracts.unseen import Sample
from mc.jobs.job import Simulation
from mc.jobs.result import Result, Status
from mc.pricing import accuracy
from mc.pricing.control_notes import control_notes
from mc.pricing.findings import findings, price_and_controls
from mc.pricing.placement import gpu_should_win
from mc.pricing.policies import Fit, fitted_policy
from mc.pricing.refine import lattice_bias, refined
from mc.pricing.resolve import ResolvedJob
from mc.pricing.sampling import choose_sampler
from mc.reference.value import Value
from mc.simulation.sampler import BLOCK, MIN_SAMPLES, Sampler
from mc.simulation.shared import SharedPaths
from mc.validation.errors import JobError
from paths.devices import driver_installed, extra_installed

if TYPE_CHECKING:
    from mc.pricing.american.option import American, Refit

ENDLESS = 2**62


class Look(NamedTuple):
    """The samples so far, and what they say."""

    total: Moments
    estimate: Estimate


class PricingRun:
    """Making one fits an American job's policy. `job` is then what is simulated.

    It saves planning if it was resolved on the very grid of a run `beside` it.
    """

    def __init__(
        self,
        resolved: ResolvedJob,
        refit: "Refit | None" = None,
        beside: "PricingRun | None" = None,
    ) -> None:
        self.resolved, self.backend = resolved, "cpu"
        self.failure: JobError | None = None  # of the back end, after some samples
        self.american: American | None = None
        self.fit, terms = Fit(resolved.job), resolved.job.contract
        if terms.exercise == "european" or has_own_exercise(terms):
            scenario, self.bias = resolved.scenario, lattice_bias(resolved.scenario)
            if not resolved.final_grid:
                scenario, self.bias = refined(resolved.job, scenario)
            self.fit = fitted_policy(resolved.job, scenario)
            job, self.seconds, self.notes = self.fit.job, self.fit.seconds, self.fit.notes
        else:
            from mc.pricing.american import option

            self.american = fitted = option.American(resolved, refit)
            job, self.seconds, self.notes = fitted.job, fitted.seconds, fitted.notes
            scenario, self.bias = fitted.scenario, fitted.bias
        self.job, self.scenario, simulation = job, scenario, job.simulation
        self.precision = accuracy.precision_of(job, scenario, self.notes)
        planned = None
        if beside and beside.scenario.grid is scenario.grid and beside.precision == self.precision:
            planned = beside.sampler
        self.sampler: Sampler = choose_sampler(job, scenario, self.precision, planned)
        self._quasi_random = simulation.sampler == "sobol"
        self.events = self.sampler.event_names()
        self.notes += accuracy.caveats(job, scenario, self.sampler.hedged)
        self.limit = (
            -(-simulation.paths // self.sampler.generator.sides) if simulation.paths else ENDLESS
        )
        self.converged, self._tally = False, Tally()
        self._due = MAX_STRIDE if simulation.paths else MIN_SAMPLES // BLOCK

    @property
    def samples(self) -> int:
        return self._tally.samples

    @property
    def late(self) -> bool:
        return self.seconds >= self.job.simulation.max_seconds

    @cached_property
    def reference(self) -> Value | None:
        value = reference_value(self.resolved.job.contract, self.scenario)
        if value and not math.isfinite(value.price):
            self.notes.append("The reference is not finite for these terms, and is left out.")
            return None
        return value

    def placed(self, client: Any) -> Simulation:
        """The job's `[simulation]`, with the CPU for "auto" where a GPU would lose."""
        simulation = self.job.simulation
        if simulation.backend != "auto" or simulation.devices:
            return simulation
        remote = client is not None or simulation.scheduler is not None
        if (remote or self._may_have_a_gpu) and not self._gpu_should_win:
            return simulation.model_copy(update={"backend": "cpu"})
        return simulation

    @cached_property
    def _may_have_a_gpu(self) -> bool:
        return driver_installed() and extra_installed()

    @cached_property
    def _gpu_should_win(self) -> bool:
        return gpu_should_win(self.sampler, self.job.simulation)

    def add(self, blocks: Moments) -> None:
        """Whatever comes after the look that meets the target is left unused."""
        self._tally.add(blocks)
        while not self.converged and self.samples >= (due := min(self._due * BLOCK, self.limit)):
            self._last = _, estimate = self._look(self._tally.look(-(-due // BLOCK)))
            tolerance = accuracy.tolerance(self.job, self.scenario, estimate)
            # Sobol's points are balanced only at powers of two.
            balanced = not self._quasi_random or self._due.bit_count() == 1
            self.converged = due == self.limit or (
                balanced and accuracy.reached(estimate, tolerance)
            )
            excess = estimate.half_width / tolerance if tolerance and not self._quasi_random else 2
            self._due += stride(self._due, excess)

    def extend(self, samples: int) -> None:
        """Raise the limit of a run to a number of paths, which is one of whole blocks."""
        self.limit, self.converged, self._due = samples, False, self._tally.merged + MAX_STRIDE

    def latest(self) -> Look:
        return self._last if self.converged else self._look(self._tally.peek())

    def result(self, unfinished: Status) -> Result:
        job, scenario, (total, estimate) = self.job, self.scenario, self.latest()
        tolerance = accuracy.tolerance(job, scenario, estimate)
        aim = max(estimate.half_width, tolerance or 0)
        doubts = *accuracy.rarity(estimate), *accuracy.coarseness(job, scenario, self.bias, aim)
        doubts += (*accuracy.biases(job, scenario, self.precision, estimate.mean, aim),)
        doubts += (*dict.fromkeys(control_notes(self.sampler, estimate)),)
        odds = total.mean[0, total.scatter.shape[1] :][: len(self.events)]
        if self.sampler.scenario.stock_numeraire:  # weighted paths may add up to more than 1
            odds = odds.clip(max=1)
        found = findings(self.sampler, total, estimate, self.fit, self._estimate)
        return Result(
            price=estimate.mean,
            std_error=estimate.std_error,
            ci_low=estimate.ci_low,
            ci_high=estimate.ci_high,
            confidence=estimate.confidence,
            paths=estimate.samples * self.sampler.generator.sides,
            seed=job.simulation.seed,
            backend=self.backend,
            precision=self.precision,
            converged=self.converged,
            status="converged" if self.converged else unfinished,
            seconds=self.seconds,
            tolerance=tolerance,
            grid_bias=self.bias + accuracy.average_bias(job, scenario),
            variance_reduction=None if self.sampler.tilt else estimate.variance_reduction,
            probabilities=dict(zip(self.events, odds.tolist(), strict=False)),
            reference=self.reference,
            days=scenario.grid.days,
            steps=scenario.grid.steps,
            **found,
            **self.resolved.context(*self.notes, *doubts),
        )

    def _look(self, total: Moments) -> Look:
        if not np.isfinite(total.mean[0, 0] + total.scatter[0, 0, 0]):
            raise JobError(
                "the payoff is not finite on some paths, or too large to square; check the "
                "contract and its terms, and that no integer of its state reaches 2^53"
            )
        contract, scenario = self.sampler.contract, self.sampler.scenario
        sides = 1 if self.sampler.tilt else self.sampler.generator.sides  # it moves both far out
        reach, jump = unseen_in(contract, scenario, Sample(int(total.count[0]), sides))
        bounds = contract.bounds(scenario)
        if reach == np.inf and not np.isfinite(bounds).all():
            # With no scale from the contract, one is assumed only to keep clear of 0 +- 0.
            reach = 0.0 if total.scatter[0, 0, 0] else 2 * scenario.deviation * scenario.spot
        odds = total.mean[0, total.scatter.shape[1] :][: len(self.events)]
        scale = 1.0
        if tilt := self.sampler.tilt:  # the weights fall as the payoff rises
            scale, reach = tilt.scale, reach * tilt.scale / abs(tilt.pull * scenario.deviation)
        odds = np.minimum(odds / scale, 1 - odds)
        rarest = total.count[0] * odds.clip(0).min(initial=1)
        unseen = faded(scale * jump, float(rarest), accuracy.ENOUGH_EVENTS)
        own = price_and_controls(self.sampler, total)
        return Look(total, self._estimate(own, bounds=bounds, reach=reach, unseen=unseen))

    def _estimate(self, moments: Moments, **rare_paths: Any) -> Estimate:
        return from_moments(
            moments,
            antithetic=self.sampler.generator.sides == 2,
            confidence=self.job.simulation.confidence,
            by_strand=self._quasi_random,
            **rare_paths,
        )


def batches(
    pricings: Sequence[PricingRun], client: Any, seconds: float | None = None, apart: bool = False
) -> Generator[list[Moments], None, None]:
    """The next blocks for each of the pricings, which are equally far along.

    Their clocks run meanwhile. The first one's `[simulation]` chooses the back end, which is
    waited for no longer than `seconds`: by default, the time that the first one has left.
    If they stop `apart`, one that has converged may get no more blocks.
    """
    first, shared = pricings[0], SharedPaths([each.sampler for each in pricings])
    if seconds is None:
        seconds = first.job.simulation.max_seconds - first.seconds
    with start(shared, first.placed(client), client, seconds) as backend:
        for each in pricings:
            each.backend, each.notes = backend.name, [*dict.fromkeys(each.notes + backend.notes)]
        before = time.perf_counter()
        # Many runs end at their first look, so no work is sent ahead past that.
        pause = first.samples if first.job.simulation.paths else max(first.samples, MIN_SAMPLES)
        for samples in filter(None, (range(first.samples, pause), range(pause, first.limit))):
            with closing(backend.run(samples)) as running:
                for batch in running:
                    spent = time.perf_counter() - before
                    before += spent
                    for each in pricings:
                        each.seconds += spent
                    yield batch
                    if apart:
                        shared.done = {each.sampler for each in pricings if each.converged}
