"""Dividends: at the start of a step the spot drops at one instant, and then moves as usual."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from paths.gbm import Move
from paths.philox import Shocks
from paths.portable import Array, Real, larger, like, log, portable
from paths.rule import Rule

LEAST_KEPT = 0.001  # of the spot


class Drops(NamedTuple):
    """What comes off the spot at the start of each step: a fraction, and then an amount."""

    fraction: Array
    amount: Array

    @classmethod
    def at(cls, steps: int, places: Array, fractions: Array, amounts: Array) -> "Drops":
        """Those in one place are paid one after the other."""
        drops = cls(np.zeros(steps), np.zeros(steps))
        for place, fraction, amount in zip(places, fractions, amounts, strict=True):
            drops.fraction[place] += fraction * (1 - drops.fraction[place])
            drops.amount[place] = drops.amount[place] * (1 - fraction) + amount
        return drops

    @property
    def places(self) -> Array:
        """The steps that start with one."""
        return np.flatnonzero(self.fraction + self.amount)

    def of_step(self, step: int) -> "Drops":
        return Drops(self.fraction[step], self.amount[step])


NO_DROP = Drops(0.0, 0.0)


@portable
def share_kept(spot: Real, drop: Drops) -> Real:
    return larger(like(spot, 1) - drop.fraction - drop.amount / spot, like(spot, LEAST_KEPT))


def forward_drops(drops: Drops, spot: float, growth: Array) -> Array:
    """The log of the share that the forward keeps in each step. `growth` is without dividends."""
    logs = np.zeros(len(drops.amount))
    for place in drops.places:
        forward = spot * np.exp(growth[place] + logs.sum())
        logs[place] = np.log(share_kept(forward, drops.of_step(place)))
    return logs


class State(NamedTuple):
    own: Any
    spot: Real
    kept: Real = 1.0  # the spot, over what it would be with no dividends
    log_kept: Real = 0.0


class Terms(NamedTuple):
    own: Any
    drop: Drops


@cache
def _paying(model_step: Callable[..., Any]) -> Callable[..., Any]:
    def step(state: State, z: Shocks, terms: Terms) -> tuple[State, Move]:
        share = share_kept(state.spot, terms.drop)
        kept, log_kept = state.kept * share, state.log_kept + log(share)
        own, plain = model_step(state.own, z, terms.own)
        return State(own, kept * plain.spot, kept, log_kept), Move(
            plain.log_return + log_kept,
            plain.previous_log_return + log_kept,
            plain.log_average + log_kept,
            plain.variance,
            kept * plain.spot,
            kept * plain.average,
        )

    return portable(step)


def with_dividends(rule: Rule, spot: float, drops: Drops) -> Rule:
    """For any model whose returns do not depend on the level of the price."""
    return Rule(_paying(rule.step), State(rule.start, spot), Terms(rule.terms, drops))
