"""Blocks of samples: each is a pure function of the job and its index."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators import Moments
from estimators.interval import summarise
from mc.contracts import Contract, controls
from mc.errors import JobError
from mc.feed import Feed
from mc.job import Job
from mc.scenario import Scenario
from mc.walk import Walk, plan_walk
from paths.philox import Stream
from paths.portable import Array
from paths.twin import Twin

BLOCK = 1024  # samples; a mirrored pair is one
Run = Callable[[Walk, range, Sequence[Array]], Array]  # a back end's kernel, perhaps fed its noise


@dataclass(frozen=True, eq=False)
class Task:
    contract: Contract
    scenario: Scenario
    walk: Walk
    controlled: bool
    feed: Feed | None = None
    twin: "Task | None" = None  # the contract under GBM, beside a path with memory
    known: float | None = None  # a twin's exact price

    def outcomes(self, span: range, backend: str, run: Run) -> Array:
        """Rows x sides x samples: the contract's final state and, when fed, the twin's.

        A last row then holds the log return at expiry.
        """
        if self.feed is None:
            return self._walked(span, backend, run, ())
        parts = []
        for batch in self.feed.batches(span, backend):
            noise, total = self.feed.noise(batch, backend)
            rows = [self._walked(batch, backend, run, noise[:2])]
            if self.twin:
                rows.append(self.twin._walked(batch, backend, run, noise[2:]))
            last = self.scenario.trend[-1] + np.stack([total, -total][: self.walk.sides], axis=1)
            parts.append(np.concatenate([*rows, last]))
        return np.concatenate(parts, axis=-1)

    def summarise(self, outcomes: Array) -> Moments:
        """A span's moments, block by block."""
        contract, scenario = self.contract, self.scenario
        state = self.state(outcomes)
        payoff = contract.payoff(state, scenario)
        if self.hedged:  # a fitted coefficient could not be trusted out in the tail
            payoff, helpers = payoff - contract.tail(state, scenario), []
        else:
            helpers = self._controls(state, outcomes) if self.controlled else []
        events = list(contract.events(state, scenario).values())
        if any(getattr(x, "shape", None) != state[0].shape for x in (payoff, *helpers, *events)):
            raise JobError(
                "a contract's payoff, and each item of its controls and events, must be an array "
                "with one value for each path"
            )
        return summarise(
            payoff,
            helpers,
            events,
            antithetic=self.walk.sides == 2,
            block=min(BLOCK, outcomes.shape[-1]),
        )

    def state(self, outcomes: Array) -> Any:
        """The contract's named tuple, each field an array over paths."""
        rows = outcomes[: self.walk.outcomes].astype(np.float64).reshape(self.walk.outcomes, -1)
        return self.walk.program.state[-1]._make(rows)

    @cached_property
    def hedged(self) -> bool:
        heavy = self.controlled and self.contract.heavy_tailed(self.scenario)
        return heavy and self.contract.tail(self._unwalked(), self.scenario) is not None

    @property
    def effort(self) -> int:
        """A sample's work, in steps of the kernel."""
        return len(self.walk.table) + (5 * int(self.feed.memory.nodes[-1]) if self.feed else 0)

    def event_names(self) -> list[str]:
        return list(self.contract.events(self._unwalked(), self.scenario))

    def _walked(self, span: range, backend: str, run: Run, noise: Sequence[Array]) -> Array:
        stored = self.walk.stored
        return stored.outcomes(span, backend, noise) if stored else run(self.walk, span, noise)

    def _controls(self, state: Any, outcomes: Array) -> list[Array]:
        contract, twin = self.contract, self.twin
        if self.feed is None:
            return contract.controls(state, self.scenario)
        # The contract's own controls may count on a martingale, so they are left to the twin.
        found = controls.at_expiry(self.scenario, outcomes[-1].reshape(-1), contract.kinks)
        if twin:
            state = twin.state(outcomes[self.walk.outcomes :])
            found += contract.controls(state, twin.scenario)
            if twin.known is not None:
                found.append(contract.payoff(state, twin.scenario) - twin.known)
        return found

    def _unwalked(self) -> Any:
        return self.state(self.walk.start[-self.walk.outcomes :])


def make_task(job: Job, scenario: Scenario, precision: str) -> Task:
    contract, simulation, memory = job.contract, job.simulation, scenario.memory
    real = "float32" if precision == "single" else "float64"

    def task_in(market: Scenario) -> Task:
        keys = real, simulation.seed, simulation.antithetic, memory is not None
        walk = plan_walk(contract, market, job.volume, *keys)
        return Task(contract, market, walk, simulation.control_variates)

    task = task_in(scenario)
    if memory is None:
        return task
    feed = Feed(memory, None, Stream.MEAN in task.walk.program.streams, simulation.seed, real)
    useful = task.controlled and not (task.walk.stored or contract.heavy_tailed(scenario))
    if useful and (twin := Twin.of(memory)):
        market = replace(scenario, variance=twin.rate * memory.clock, mfbm=None, memory=None)
        if not contract.heavy_tailed(market):
            value = contract.reference(market)
            known = value.price if value and not value.approximation else None
            beside = replace(task_in(market), known=known)
            return replace(task, feed=feed._replace(twin=twin), twin=beside)
    return replace(task, feed=feed)
