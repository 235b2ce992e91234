"""Blocks of samples: each is a pure function of the job and its index."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators import Moments
from estimators.interval import summarise
from estimators.moments import STRANDS
from mc.contracts import Contract, controls
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.controls import LastWindow
from mc.errors import JobError
from mc.feed import Feed, batches
from mc.job import Job
from mc.ladder import Ladder
from mc.legs import can_leap, plan_ladder
from mc.scenario import Scenario
from mc.walk import Walk, plan_walk
from paths.philox import Stream
from paths.portable import Array
from paths.sobol import Sobol
from paths.twin import Twin

BLOCK = 1024  # samples; a mirrored pair is one
Run = Callable[
    [Walk | Ladder, range, Sequence[Array]], Array
]  # a back end's kernel, perhaps fed its noise


@dataclass(frozen=True, eq=False)
class Task:
    contract: Contract
    scenario: Scenario
    walk: Walk
    controlled: bool
    feed: Feed | None = None
    twin: "Task | None" = None  # the contract under GBM, beside a path with memory
    known: float | None = None  # a twin's exact price
    ladder: Ladder | None = None  # takes the walk's place
    window: LastWindow | None = None
    sobol: Sobol | None = None

    def outcomes(self, span: range, backend: str, run: Run) -> Array:
        """Rows x sides x samples: the contract's final state, and what further controls need."""
        return Group([self]).outcomes(span, backend, run)[0]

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

    @cached_property
    def users_controls(self) -> range:
        """The places, among all controls, of those whose means only the user vouches for."""
        contract, owner = self.contract, self.twin if self.feed else self
        built_in = type(contract).controls.__module__.startswith("mc.")
        if built_in or owner is None or self.hedged or not self.controlled:
            return range(0)
        with np.errstate(all="ignore"):  # only their number matters
            count = len(contract.controls(owner._unwalked(), owner.scenario))
        before = controls.at_expiry(self.scenario, np.zeros(1), contract.kinks) if self.feed else []
        return range(len(before), len(before) + count)

    @property
    def effort(self) -> int:
        """A sample's work, in steps of the kernel."""
        steps = -(-len(self.walk.table) // (4 if self.ladder else 1))
        return steps + (5 * int(self.feed.memory.nodes[-1]) if self.feed else 0)

    def shares_with(self, other: "Task") -> bool:
        """Whether one walk, or else one draw of noise with memory, can serve both."""
        if self.ladder and other.ladder:
            return self.ladder.alike(other.ladder)
        return bool(self.feed and other.feed and self.feed.alike(other.feed))

    def event_names(self) -> list[str]:
        return list(self.contract.events(self._unwalked(), self.scenario))

    def walked(self, span: range, backend: str, run: Run, noise: Sequence[Array]) -> Array:
        stored = self.walk.stored
        return stored.outcomes(span, backend, noise) if stored else run(self.walk, span, noise)

    def _controls(self, state: Any, outcomes: Array) -> list[Array]:
        contract, twin = self.contract, self.twin
        if self.feed is None:
            found = contract.controls(state, self.scenario)
            if self.ladder and isinstance(contract, CallOrPut):
                hedge, *noise = outcomes[-3:].astype(np.float64).reshape(3, -1)
                found += [hedge] * (
                    bool(contract.hit_name) and contract.option.is_often_hit(self.scenario)
                )
                if self.window:
                    found += contract.settlement_controls(state, self.scenario, self.window, *noise)
            return found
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


class Group:
    """Tasks that share with the first."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self.tasks, self.feed, self.sobol = tasks, tasks[0].feed, tasks[0].sobol
        self.ladders = [task.ladder for task in tasks if task.ladder]
        self.ladder = self.ladders[0].joined(self.ladders) if self.ladders else None

    def outcomes(self, span: range, backend: str, run: Run) -> list[Array]:
        if not (self.feed or self.sobol):
            return self._walked(span, backend, run, ())
        steps = len(self.sobol.deviations) if self.sobol else self.tasks[0].scenario.grid.steps
        parts = [self._fed(batch, backend, run) for batch in batches(span, steps, backend)]
        return [np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)]

    def _walked(self, span: range, backend: str, run: Run, noise: Sequence[Array]) -> list[Array]:
        if self.ladder is None:
            return [task.walked(span, backend, run, noise) for task in self.tasks]
        rows, parts = run(self.ladder, span, noise), zip(self.ladders, self.tasks, strict=True)
        return [self.ladder.rows_of(rows, part, task.walk) for part, task in parts]

    def _fed(self, span: range, backend: str, run: Run) -> list[Array]:
        """Under memory, a twin's final state and the log return at expiry follow a contract's."""
        if self.sobol:
            ends = means = self.sobol.normals(span, backend)
            if not self.ladder and Stream.MEAN in self.tasks[0].walk.program.streams:
                means = self.sobol.usual(len(ends), span, backend, Stream.MEAN)
            return self._walked(span, backend, run, (ends, means))
        assert self.feed
        (noise, total), found = self.feed.noise(span, backend), []
        for task, rows in zip(self.tasks, self._walked(span, backend, run, noise[:2]), strict=True):
            twin = [task.twin.walked(span, backend, run, noise[2:])] if task.twin else []
            last = task.scenario.trend[-1] + np.stack([total, -total][: task.walk.sides], axis=1)
            found.append(np.concatenate([rows, *twin, last]))
        return found


def make_task(job: Job, scenario: Scenario, precision: str) -> Task:
    contract, simulation, memory = job.contract, job.simulation, scenario.memory
    real, quasi = "float32" if precision == "single" else "float64", simulation.sampler == "sobol"
    if quasi and memory:
        raise JobError(
            'simulation.sampler = "sobol" needs independent increments; use "random", or '
            'model.dynamics = "markov"'
        )

    def task_in(market: Scenario) -> Task:
        keys = real, simulation.seed, simulation.antithetic, quasi or memory is not None
        walk = plan_walk(contract, market, job.volume, *keys)
        return Task(contract, market, walk, simulation.control_variates)

    task = task_in(scenario)
    if memory is None:
        draws = scenario.shape.deviation, Stream.END
        if simulation.leaps and contract.on_exchange and can_leap(task.walk):
            ladder, window = plan_ladder(task.walk, scenario)
            task, draws = replace(task, ladder=ladder, window=window), (ladder.leaps, Stream.LEAP)
        return replace(task, sobol=Sobol(*draws, STRANDS, simulation.seed, real)) if quasi else task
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
