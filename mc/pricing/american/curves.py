"""Functions of the spot that a step looks up: straight in each cell of one fixed axis."""

import math
from typing import NamedTuple

import numpy as np

from mc.models.lognormal import drift_layer
from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from paths.portable import Array, Real, Word, larger, like, look, portable

i32 = np.int32
CELLS = 256
# Where each curve starts in a step's row. Values are in today's money.
PROXY, DELTA = 0, CELLS  # intercept and slope of what a held option has yet to pay, on the spot
CORRECTION = 2 * CELLS  # likewise, of what the regression adds
GAMMA, PENDING_DELTA, PENDING_GAMMA, WIDTH = (k * CELLS for k in range(4, 8))
FACTOR, FACTOR_ROOT = WIDTH, WIDTH + CELLS  # weights on a model's factor, if it has one


class Axis(NamedTuple):
    """Cells of log return that are narrowest at the focus, which is a node."""

    focus: Real
    width: Real
    scale: Real

    @classmethod
    def of(cls, option: BarrierOption, scenario: Scenario) -> "Axis":
        drift = float(np.abs(scenario.growth).max())
        spread = max(scenario.deviation, drift / 3, 1e-4)
        barrier = math.log(option.barrier / scenario.spot)
        matters = option.window[0] < option.window[1] and abs(barrier) < 4 * spread
        focus = barrier if matters else 0.0
        width = min(spread, 2) + abs(focus)
        if layer := strike_layer(option, scenario):
            focus, width = math.log(option.strike / scenario.spot), 8 * layer
        reach = abs(focus) + min(drift + (6 + spread / 2) * spread, 25)
        return cls(focus, width, CELLS / 2 * (reach + width) / reach)

    def nodes(self) -> Array:
        share = (np.arange(CELLS + 1) - CELLS / 2) / self.scale
        return self.focus + self.width * share / (1 - np.abs(share))


def width_of(scenario: Scenario) -> int:
    return WIDTH + 2 * CELLS * scenario.traits.factor


def strike_layer(option: BarrierOption, scenario: Scenario) -> float | None:
    """Where a strong drift carries the spot out of the money, exercise is decided at the start.

    All then happens in a thin layer at the strike. This is its width, if the spot is in it.
    """
    if scenario.dividends:
        return None
    layer, drifts_out = drift_layer(scenario), option.sign * scenario.trend[-1] < 0
    thin = 0 < layer < scenario.deviation / 8
    near = abs(math.log(option.strike / scenario.spot)) < 20 * layer
    return layer if drifts_out and thin and near else None


@portable
def locate(log_return: Real, axis: Axis) -> Word:
    gap = log_return - axis.focus
    place = like(gap, CELLS / 2) + axis.scale * gap / (abs(gap) + axis.width)
    # Compiled, this keeps even a NaN inside the row.
    return i32(-larger(-larger(place, like(gap, 0)), like(gap, 1 - CELLS)))


@portable
def read(curves: Array, curve: int, cell: Word) -> Real:
    return look(curves, i32(curve + cell))


@portable
def line(curves: Array, curve: int, cell: Word, spot: Real) -> Real:
    return read(curves, curve, cell) + read(curves, curve + CELLS, cell) * spot


def lines(prices: Array, values: Array) -> Array:
    """The intercepts and then the slopes, from values at the nodes along the last axis."""
    slopes = np.diff(values) / np.diff(prices)
    return np.concatenate([values[..., :-1] - slopes * prices[:-1], slopes], axis=-1)


def bends(prices: Array, values: Array) -> Array:
    """S^2 V'' / 2 in each cell: the milder of its ends', so that a kink does not count."""
    middles = (prices[1:] + prices[:-1]) / 2
    inner = np.diff(np.diff(values) / np.diff(prices)) / np.diff(middles) * prices[1:-1] ** 2 / 2
    left, right = inner[..., :-1], inner[..., 1:]
    found = np.zeros_like(values[..., 1:])
    found[..., 1:-1] = np.where(np.abs(left) < np.abs(right), left, right)
    return found
