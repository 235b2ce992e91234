"""A European call or put that is hedged along each path, where the model has no closed form.

The hedges are those of the nearest Brownian market, from its PDE. Whatever they are, their gains
have a mean of 0, so they serve as controls.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mc.contracts import watch
from mc.contracts.base import Now, Wrapper
from mc.contracts.call_or_put import CallOrPut
from mc.models.scenario import Scenario
from mc.pricing.american.curves import CELLS, Axis, bends, locate, read
from mc.pricing.american.hedge import Hedge, hedge_of, moves
from mc.pricing.american.proxy import PdeProxy
from paths.portable import Array, Real, like
from paths.rule import Rule

LEAST_STEPS, MOST_STEPS = 8, 20_000  # below, a hedge does little; above, its tables are too large
DELTA, GAMMA, KNOCKED_IN = 0, CELLS, 2 * CELLS  # where each curve starts in a step's row


class State(NamedTuple):
    own: Any
    spot: Real
    factor: Real = 0.0
    delta_gain: Real = 0.0
    gamma_gain: Real = 0.0
    vega_gain: Real = 0.0
    ended: Real = 0.0


class Terms(NamedTuple):
    own: Any
    axis: Axis
    hedge: Hedge


def _untouched(own: Any) -> Real:
    return like(own.log_return, 1)


def _not_yet_in(own: watch.In) -> Real:
    return like(own.hit, own.hit == 0)


def _alive(own: watch.Survival) -> Real:
    return own.alive


def _never_ends(own: Any) -> Real:
    return like(own.log_return, 0)


def _ends_at_a_hit(own: watch.Out) -> Real:
    return own.ended


def _knock_out(curves: Array, curve: int, cell: Any, waiting: Real) -> Real:
    return waiting * read(curves, curve, cell)


def _knock_in(curves: Array, curve: int, cell: Any, waiting: Real) -> Real:
    held = read(curves, KNOCKED_IN + curve, cell)
    return held + waiting * (read(curves, curve, cell) - held)


@cache
def _with_hedge(*parts: Callable[..., Any]) -> Callable[..., State]:
    own_step, waiting_share, ended, looked_up = parts

    def step(state: State, now: Now, terms: Terms, curves: Array) -> State:
        cell, waiting = locate(state.own.log_return, terms.axis), waiting_share(state.own)
        delta, gamma = (
            looked_up(curves, DELTA, cell, waiting),
            looked_up(curves, GAMMA, cell, waiting),
        )
        rise, swing, shift = moves(state.spot, state.factor, now, terms.hedge)
        own = own_step(state.own, now, terms.own)
        return State(
            own,
            now.spot,
            now.factor,
            state.delta_gain + delta * rise,
            state.gamma_gain + gamma * swing,
            state.vega_gain + gamma * shift,
            ended(own),
        )

    return step


class Hedged(Wrapper):
    terms: CallOrPut

    def rule(self, scenario: Scenario) -> Rule:
        own, proxy = self.terms.rule(scenario), PdeProxy(self.terms, scenario)
        (held, pending), knocks_in = proxy.values(), self.terms.option.knock_in
        growth = np.exp(scenario.growth)[:, None]
        curves = [
            curve
            for values in ((pending, held) if knocks_in else (held,))
            for curve in (
                np.diff(values) / np.diff(proxy.prices) * growth,
                bends(proxy.prices, values),
            )
        ]
        table = np.concatenate(curves, axis=1, dtype=np.float32)[:-1]
        table[np.abs(table) < 1e-15] = 0  # numbers near underflow are slow
        step = _with_hedge(
            own.step,
            {watch.In: _not_yet_in, watch.Survival: _alive}.get(type(own.start), _untouched),
            _ends_at_a_hit if isinstance(own.start, watch.Out) else _never_ends,
            _knock_in if knocks_in else _knock_out,
        )
        start = State(own.start, scenario.spot, ended=getattr(own.start, "ended", 0.0))
        return Rule(step, start, Terms(own.terms, proxy.axis, hedge_of(scenario)), table)

    def payoff(self, state: State, scenario: Scenario) -> Array:
        return self.terms.payoff(state.own, scenario)

    def events(self, state: State, scenario: Scenario) -> dict[str, Array]:
        return self.terms.events(state.own, scenario)

    def _hedge_gains(self, state: State, scenario: Scenario) -> list[Array]:
        gains = [state.delta_gain, state.gamma_gain, state.vega_gain]
        if scenario.traits.martingale:
            return gains + self.terms.martingale_controls(state.own, scenario)
        return gains

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        return self.terms.bounds(scenario)

    def reach(self, scenario: Scenario) -> float:
        return self.terms.reach(scenario)

    def jump(self, scenario: Scenario) -> float:
        return self.terms.jump(scenario)
