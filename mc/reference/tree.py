"""Two more ways to step values back: the binomial tree, and the one path that has no variance."""

import math

import numpy as np

from mc.reference.pde import Mesh, Timeline
from paths.dividends import share_kept
from paths.portable import Array


class Tree(Mesh):
    """Cox, Ross and Rubinstein (1979): each step moves the price one node up or down."""

    def __init__(self, prices: Array, timeline: Timeline) -> None:
        super().__init__(prices, timeline, "explicit")
        up = prices[1] / prices[0]
        self.rises = (np.exp(timeline.growth) - 1 / up) / (up - 1 / up)
        self._up, self._discount = up, np.exp(-timeline.interest)

    def back(
        self,
        values: Array,
        step: int,
        pinned: Array = False,
        pins: Array = 0.0,
        floor: Array = None,
    ) -> Array:
        below = values[0] - (values[1] - values[0]) / self._up
        wider = np.concatenate(
            [[below], values, [values[-1] + (values[-1] - values[-2]) * self._up]]
        )
        values = self._discount[step] * (wider[:-2] + self.rises[step] * (wider[2:] - wider[:-2]))
        return np.where(pinned, pins, values)


class Forward(Mesh):
    """A single node, which moves with the forward."""

    def __init__(self, spot: float, timeline: Timeline) -> None:
        self.timeline, self._path = (
            timeline,
            spot * np.exp(timeline.curves.growth(0, timeline.times)),
        )
        for step, drop in sorted(timeline.drops.items()):
            self._path[step + 1 :] *= share_kept(self._path[step], drop)

    def prices(self, index: int) -> Array:
        return self._path[index : index + 1]

    def back(
        self,
        values: Array,
        step: int,
        pinned: Array = False,
        pins: Array = 0.0,
        floor: Array = None,
    ) -> Array:
        times = self.timeline.times
        return values * math.exp(-self.timeline.curves.interest(times[step], times[step + 1]))

    def before_dividend(self, values: Array, step: int) -> Array:
        return values

    def at_spot(self, values: Array, spot: float) -> float:
        return float(values[0])
