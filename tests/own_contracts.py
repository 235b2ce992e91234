"""Contracts as a user would write them, bare constants and all."""

from typing import NamedTuple

import numpy as np

import mc


class State(NamedTuple):
    ended: float = 0.0
    value: float = 0.0


def intrinsic(level):
    return min(max(level - 1000.0, 0.0), 100.0)


def step(state, now, terms):
    if now.published and now.level >= 1100.0:
        return State(ended=True, value=100.0 * now.discount)
    if now.published:
        return State(value=intrinsic(now.level) * now.discount)
    return state


class Call(mc.Contract):
    """The Indonesian call, struck at 1000."""

    def rule(self, scenario):
        return mc.Rule(step, State())

    def payoff(self, state, scenario):
        return state.value


def on_stored_paths(paths):
    """The same, without interest."""
    hit = paths.level.max(axis=1) >= 1100
    return np.where(hit, 100.0, np.maximum(paths.level[:, -1] - 1000, 0))
