"""A European call or put that is hedged along each path, where the model has no closed form.

Whatever the hedges are, their gains have a mean of 0, so they serve as controls. Under jumps, the
hedge is a claim on the next jump, from a lattice. Otherwise it is a delta and a gamma, from the PDE
of the nearest Brownian market. Where returns have memory, those are paid by the innovations.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mc.contracts import watch
from mc.contracts.asking import Wrapper
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.now import Now, NowWithFactor
from mc.models.scenario import Scenario
from mc.models.traits import BLACK_SCHOLES
from mc.pricing.american.curves import CELLS, Axis, bends, locate, read
from mc.pricing.american.hedge import Hedge, hedge_of, moves
from mc.pricing.american.proxy import PdeProxy
from mc.pricing.american.timetable import timetable
from mc.reference.induction import induce
from mc.reference.lattice import NODES, JumpLattice
from paths.portable import Array, Real, Word, conform, either, larger, like
from paths.rule import Rule

LEAST_STEPS, MOST_STEPS = 8, 20_000  # below, a hedge does little; above, its tables are too large
# Where each curve starts in a step's row. A knock-in has them twice: before its hit, and after.
DELTA, GAMMA, SMOOTH_WIDTH = 0, CELLS, 2 * CELLS
ARRIVAL, MEAN, LATTICE_WIDTH = 0, NODES, 2 * NODES
MIDDLE, LAST = float(NODES // 2), NODES - 1.0


class Gains(NamedTuple):
    first: Real = 0.0
    second: Real = 0.0
    third: Real = 0.0


class State(NamedTuple):
    own: Any
    spot: Real
    factor: Real = 0.0
    gains: Gains = Gains()
    ended: Real = 0.0

    @staticmethod
    def holds_still() -> None:
        """The step itself keeps what counts of a path that has ended."""


class Smooth(NamedTuple):
    axis: Axis
    hedge: Hedge


class Jumps(NamedTuple):
    centre: Real  # the log return at the lattice's middle, as the step opens
    drift: Real
    per_node: Real


class Unforeseen(NamedTuple):
    axis: Axis
    deviation: Real  # of the innovation
    shrink: Real  # 1 / the forward's growth


class Terms(NamedTuple):
    own: Any
    hedge: Any  # one of those three


# The share of a path that has seen no hit, by the state of the contract's own rule.


def _no_barrier(own: Any) -> Real:
    return like(own.log_return, 1)


def _not_out(own: watch.Out) -> Real:
    return like(own.ended, own.ended == 0)


def _not_in(own: watch.In) -> Real:
    return like(own.hit, own.hit == 0)


def _alive(own: watch.Survival) -> Real:
    return own.alive


WAITING: dict[type, Callable[..., Real]] = {
    watch.Out: _not_out,
    watch.In: _not_in,
    watch.Survival: _alive,
}


def _until_the_hit(curves: Array, curve: int, width: int, cell: Word, waiting: Real) -> Real:
    return waiting * read(curves, curve, cell)


def _before_and_after(curves: Array, curve: int, width: int, cell: Word, waiting: Real) -> Real:
    after = read(curves, width + curve, cell)
    return after + waiting * (read(curves, curve, cell) - after)


def _node(place: Real, last: Real) -> Real:
    """The nearest from 0 to `last`."""
    return like(place, np.int32(-larger(-larger(place, 0.0), -last) + 0.5))


@cache
def _with_hedge(own_step: Any, waiting_share: Any, looked_up: Any, kind: type) -> Any:
    def smooth(state: State, now: Now, terms: Smooth, curves: Array, waiting: Real) -> Gains:
        cell = locate(state.own.log_return, terms.axis)
        delta = looked_up(curves, DELTA, SMOOTH_WIDTH, cell, waiting)
        gamma = looked_up(curves, GAMMA, SMOOTH_WIDTH, cell, waiting)
        rise, swing, shift = moves(state.spot, state.factor, now, terms.hedge)
        first, second, third = state.gains
        return Gains(first + delta * rise, second + gamma * swing, third + gamma * shift)

    def jumps(state: State, now: Now, terms: Jumps, curves: Array, waiting: Real) -> Gains:
        start = _node((now.previous_log_return - terms.centre) * terms.per_node + MIDDLE, LAST)
        size = (now.log_return - now.previous_log_return - terms.drift) * terms.per_node
        end = _node(start + size, LAST)
        gain = looked_up(curves, ARRIVAL, LATTICE_WIDTH, np.int32(end), waiting)
        gain -= looked_up(curves, MEAN, LATTICE_WIDTH, np.int32(start), waiting)
        return Gains(state.gains.first + gain, state.gains.second, state.gains.third)

    def unforeseen(
        state: State, now: Now, terms: Unforeseen, curves: Array, waiting: Real
    ) -> Gains:
        cell, move = locate(state.own.log_return, terms.axis), state.spot * terms.deviation
        delta = looked_up(curves, DELTA, SMOOTH_WIDTH, cell, waiting) * terms.shrink
        gamma = looked_up(curves, GAMMA, SMOOTH_WIDTH, cell, waiting)
        rise = move * now.noise
        swing = terms.deviation * terms.deviation * (now.noise * now.noise - 1.0)
        first, second, third = state.gains
        return Gains(first + delta * rise, second + gamma * swing, third + delta * rise * now.time)

    rules: dict[type, Any] = {Smooth: smooth, Jumps: jumps, Unforeseen: unforeseen}
    gains_of, ends = rules[kind], float(waiting_share is _not_out)

    def step(state: State, now: NowWithFactor, terms: Terms, curves: Array) -> State:
        waiting = waiting_share(state.own)
        gains = gains_of(state, now, terms.hedge, curves, waiting)
        own = either(
            ends * (1.0 - waiting) > 0.0,
            state.own,
            conform(state.own, own_step(state.own, now, terms.own)),
        )
        return State(own, now.spot, now.factor, gains, ends * (1.0 - waiting_share(own)))

    return step


class Hedged(Wrapper):
    _reads_the_factor: ClassVar[bool] = True

    terms: CallOrPut

    def rule(self, scenario: Scenario) -> Rule:
        own = self.terms.rule(scenario)
        hedge, table = self._hedge(scenario)
        kind: Any = type(hedge)
        table[np.abs(table) < 1e-15] = 0  # numbers near underflow are slow
        looked_up = _before_and_after if self.terms.option.knock_in else _until_the_hit
        step = _with_hedge(own.step, WAITING.get(type(own.start), _no_barrier), looked_up, kind)
        return Rule(step, State(own.start, scenario.spot), Terms(own.terms, hedge), table)

    def _hedge(self, scenario: Scenario) -> tuple[Any, Array]:
        if lattice := JumpLattice.of(scenario):
            return self._on_jumps(lattice, scenario)
        axis, table = self._by_the_pde(scenario)
        return Smooth(axis, hedge_of(scenario)), table

    def _by_the_pde(self, scenario: Scenario) -> tuple[Axis, Array]:
        proxy, growth = PdeProxy(self.terms, scenario), np.exp(scenario.growth)[:, None]
        held, pending = proxy.values()
        curves = [
            curve
            for values in ((pending, held) if self.terms.option.knock_in else (held,))
            for curve in (
                np.diff(values) / np.diff(proxy.prices) * growth,
                bends(proxy.prices, values),
            )
        ]
        table = np.concatenate(curves, axis=1, dtype=np.float32)[:-1]
        return proxy.axis, table

    def _on_jumps(self, lattice: JumpLattice, scenario: Scenario) -> tuple[Jumps, Array]:
        deque(induce(self.terms.option, lattice, timetable(self.terms, scenario)), 0)
        table = np.array([each[::-1] for each in lattice.seen]).reshape(scenario.grid.steps, -1)
        centres = lattice.centres[:-1] + scenario.log_drops
        return Jumps(centres, lattice.drift, 1 / lattice.spacing), table

    def payoff(self, state: State, scenario: Scenario) -> Array:
        return self.terms.payoff(state.own, scenario)

    def events(self, state: State, scenario: Scenario) -> dict[str, Array]:
        return self.terms.events(state.own, scenario)

    def _hedge_gains(self, state: State, scenario: Scenario) -> list[Array]:
        gains = list(state.gains)
        if scenario.traits.martingale:
            return gains + self.terms.martingale_controls(state.own, scenario)
        return gains

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        return self.terms.bounds(scenario)

    def reach(self, scenario: Scenario) -> float:
        return self.terms.reach(scenario)

    def jump(self, scenario: Scenario) -> float:
        return self.terms.jump(scenario)


class HedgedOnInnovations(Hedged):
    """For a walk whose spare normals are those. Its own payoff is not to be used."""

    deviations: Array  # of the innovations

    def _hedge(self, scenario: Scenario) -> tuple[Any, Array]:
        axis, table = self._by_the_pde(without_memory(scenario))
        return Unforeseen(axis, self.deviations, np.exp(-scenario.growth[:-1])), table

    def controls(self, state: State, scenario: Scenario) -> list[Array]:
        return list(state.gains)


def without_memory(scenario: Scenario) -> Scenario:
    """The Brownian market that is most like this one."""
    assert scenario.memory
    variance = scenario.memory.brownian_variance()
    return replace(
        scenario.proportional, variance=variance, mfbm=None, memory=None, traits=BLACK_SCHOLES
    )
