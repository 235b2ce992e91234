"""Derivatives from five evenly spaced prices, and how far off they may be."""

import math
from typing import NamedTuple

import numpy as np

from paths.portable import HostArray

POINTS = 5
SLOWEST, FASTEST = 1.0, 0.4  # how each further difference is taken to shrink
KINK = 0.2  # of the third difference: what a jump in the second derivative costs


class Stencil(NamedTuple):
    size: float
    below: int = 2  # how many of the points lie below today's value

    @classmethod
    def within(cls, size: float, room_below: float, room_above: float) -> "Stencil":
        """Central if there is any room. If not it is shifted, and narrower, being less exact."""
        central = min(size, room_below / 2, room_above / 2)
        if central >= size / 24:
            return cls(central)
        size = min(size / 4, (room_below + room_above) / POINTS)
        if room_below < room_above:
            return cls(size, int(min(room_below / size, 2)))
        return cls(size, POINTS - 1 - int(min(room_above / size, 2)))

    @property
    def offsets(self) -> HostArray:
        return np.arange(POINTS) - self.below

    def weights(self, order: int) -> HostArray:
        """Of the prices, in the derivative of the quartic through them."""
        powers = np.vander(self.offsets, increasing=True)
        return np.asarray(math.factorial(order) * np.linalg.inv(powers)[order] / self.size**order)

    def bias(self, order: int, prices: HostArray, kinked: bool = False) -> float:
        """The terms that the quartic leaves out, judged by how its own terms fall off."""
        second, third, fourth = (float(np.abs(np.diff(prices, n)).max()) for n in (2, 3, 4))
        if not third:
            return 0.0
        shrink = min(max(2 * (third + fourth) / (second + third), FASTEST), SLOWEST)
        fifth, weights = shrink * max(fourth, shrink * third), self.weights(order)
        # What the weights make of a function that has only a fifth difference, or only a sixth.
        on_fifth, on_sixth = (
            abs(float(weights @ self.offsets**n)) / math.factorial(n) for n in (5, 6)
        )
        return fifth * (on_fifth + shrink * on_sixth) + kinked * KINK * third / self.size**order
