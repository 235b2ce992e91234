"""Values stepped back under a model whose moves are independent jumps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from mc.models.scenario import Scenario
from mc.reference.pde import Mesh, Timeline
from paths.portable import Array

NODES = 1024
WIDTH = 6.0  # deviations on each side
MOST_STEPS = 6000  # it keeps 8 kB for each
MOST_KINDS = 24  # of steps, for each needs a law of its own


class JumpLattice(Mesh):
    """Even in the log price, and carried along by the drift between jumps.

    It keeps each step's values on arrival, and their means as seen from each node before.
    """

    def __init__(self, scenario: Scenario, drift: Array, laws: list[Array], kinds: Array) -> None:
        grid = scenario.grid
        self.timeline = Timeline(grid.times, scenario.step_variance, scenario.curves, ())
        self.spacing, self.drift = spacing_of(scenario), drift
        self.centres = np.r_[0, np.cumsum(drift + scenario.log_drops)]
        self._around = scenario.spot * np.exp(self.spacing * (np.arange(NODES) - NODES // 2))
        self._spectra = [fft.rfft(law[::-1], 3 * NODES) for law in laws]
        self._kinds, self._discount = kinds, scenario.discount
        self.seen: list[list[Arrival]] = [[] for _ in range(grid.steps)]

    @classmethod
    def of(cls, scenario: Scenario) -> "JumpLattice | None":
        found = scenario.model and scenario.model._jumps(scenario)
        lengths = np.diff(scenario.grid.clock)
        _, firsts, kinds = np.unique(lengths.round(12), return_index=True, return_inverse=True)
        if (
            not (found and scenario.deviation)
            or len(firsts) > MOST_KINDS
            or len(kinds) > MOST_STEPS
        ):
            return None
        drift, below = found
        return cls(scenario, drift, [_law(below, lengths[x], scenario) for x in firsts], kinds)

    def prices(self, index: int) -> Array:
        return self._around * np.exp(self.centres[index])

    def back(
        self,
        values: Array,
        step: int,
        pinned: Array = False,
        pins: Array = 0.0,
        floor: Array = None,
    ) -> Array:
        # Rounded first, so that the means are those of the very numbers that a kernel reads.
        arrival = (values * self._discount[step + 1]).astype(np.float32)
        padded = np.empty(3 * NODES)
        padded[:NODES], padded[NODES:-NODES], padded[-NODES:] = arrival[0], arrival, arrival[-1]
        mean = fft.irfft(fft.rfft(padded) * self._spectra[self._kinds[step]])[2 * NODES :]
        self.seen[step].append(Arrival(arrival, mean.astype(np.float32)))
        return np.where(pinned, pins, mean / self._discount[step])

    def at_spot(self, values: Array, spot: float) -> float:
        return float(values[NODES // 2])


class Arrival(NamedTuple):
    """In today's money."""

    values: Array
    means: Array


def spacing_of(scenario: Scenario) -> float:
    return 2 * WIDTH * min(scenario.deviation, 1.5) / NODES


def _law(below: Callable[[Array, float], Array], years: float, scenario: Scenario) -> Array:
    """The chances of a jump by each number of nodes, from -NODES to NODES."""
    edges = spacing_of(scenario) * (np.arange(-NODES, NODES) + 0.5)
    return np.diff(below(edges, years), prepend=0, append=1)
