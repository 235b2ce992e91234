"""The pricing equation by finite differences. It knows no contract."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mc.models.curves import Curves
from mc.models.scenario import Scenario
from paths.dividends import Drops, share_kept
from paths.portable import Array, portable

WEIGHTS = {"explicit": 0.0, "crank-nicolson": 0.5, "implicit": 1.0}  # of the unknown time level
DAMPED = 2  # implicit steps after a kink, which Crank-Nicolson would let ring (Rannacher 1984)
SWEEPS, SETTLED = 2000, 1e-11  # projected SOR stops at so many, or at changes this small a share
TINY = 1e-200  # keeps values clear of underflow, which is slow


class Timeline(NamedTuple):
    times: Array
    variance: Array  # of the log price, over each step
    curves: Curves
    events: Sequence[float]  # the times at which values get a kink or a jump
    drops: Mapping[int, Drops] = {}  # dividends, by the step at whose start they come off

    @property
    def interest(self) -> Array:
        """Over each step."""
        return self.curves.interest(self.times[:-1], self.times[1:])

    @property
    def growth(self) -> Array:
        """Of the forward's log, over each step."""
        return self.curves.growth(self.times[:-1], self.times[1:])


class Mesh:
    """Values at fixed prices, stepped back in time. Beyond both ends they are linear."""

    def __init__(self, prices: Array, timeline: Timeline, method: str) -> None:
        self._prices, self.timeline = prices, timeline
        self._interest, self._growth = timeline.interest, timeline.growth
        self._weights = np.full(len(timeline.variance), WEIGHTS[method])
        for index in np.searchsorted(timeline.times, timeline.events):
            if method == "crank-nicolson":
                self._weights[max(index - DAMPED, 0) : index] = 1
        gaps, inner = np.diff(prices), prices[1:-1]
        below, above = gaps[:-1], gaps[1:]
        # The neighbours' weights in S^2 V'' / 2 and in S V'. Each row of either sums to zero.
        self._bend, self._slope = np.zeros((2, 2, len(prices)))
        self._bend[:, 1:-1] = inner**2 / (below + above) / np.stack([below, above])
        self._slope[:, 1:-1] = inner / (below + above) * np.stack([-above / below, below / above])
        self._slope[1, 0], self._slope[0, -1] = prices[0] / gaps[0], -prices[-1] / gaps[-1]

    def prices(self, index: int) -> Array:
        return self._prices

    def past(self, index: int, side: int, level: float) -> Array:
        """Where the price is at or beyond the level."""
        return side * (self.prices(index) - level) >= -1e-12 * level

    def share_above(self, level: float) -> Array:
        """Of each node's cell: a jump that sits on a node counts half there."""
        edges = np.r_[0, (self._prices[1:] + self._prices[:-1]) / 2, np.inf]
        return np.clip(1 - (level - edges[:-1]) / np.diff(edges), 0, 1)

    def longest_stable_step(self) -> float:
        """For the explicit scheme, in years."""
        rate, carry = self.timeline.curves.steepest(self.timeline.times)
        rates = self.timeline.variance / np.diff(self.timeline.times)
        diffusion = 1 / (rates.max() * self._bend.sum(axis=0).max() + max(rate, 0))
        return float(min(diffusion, rates.min() / carry**2) if carry else diffusion)

    def back(
        self,
        values: Array,
        step: int,
        pinned: Array = False,
        pins: Array = 0.0,
        floor: Array = None,
    ) -> Array:
        """From the step's end to its start, where `pinned` nodes take the value of `pins`.

        With a `floor`, the others keep above it inside the step too, if the method can see to that.
        """
        weight = self._weights[step]
        terms = self.timeline.variance[step], self._growth[step], self._interest[step], weight
        pinned, pins = (np.full(len(values), x) for x in (pinned, 1.0 * pins))
        out, floor = np.empty_like(values), values[:0] if floor is None or not weight else floor
        kernel()(out, values, self._bend, self._slope, *terms, pinned, pins, floor)
        return out

    def ex_dividend(self, step: int) -> Array:
        """Each node's price, once the dividend at this step's start has come off."""
        return self.prices(step) * share_kept(self.prices(step), self.timeline.drops[step])

    def before_dividend(self, values: Array, step: int) -> Array:
        """By cubics that do not overshoot at a kink. Below the first node, values are linear."""
        from scipy.interpolate import PchipInterpolator  # slow to load

        prices, after = self._prices, self.ex_dividend(step)
        slope = (values[1] - values[0]) / (prices[1] - prices[0])
        with np.errstate(all="ignore"):  # its slopes' harmonic mean may overflow, harmlessly
            inside = PchipInterpolator(prices, values)(after.clip(prices[0]))
        return inside + slope * np.minimum(after - prices[0], 0)

    def at_spot(self, values: Array, spot: float) -> float:
        """By the parabola through the nearest nodes."""
        middle = np.clip(np.abs(self._prices - spot).argmin(), 1, len(values) - 2)
        near = slice(middle - 1, middle + 2)
        if self._prices[middle] == spot:
            return float(values[middle])
        return float(np.polyfit(self._prices[near] / spot - 1, values[near], 2)[-1])


def drops_on(times: Array, scenario: Scenario) -> dict[int, Drops]:
    """Each dividend takes the nearest of these times."""
    if (drops := scenario.dividends) is None:
        return {}
    paid = scenario.grid.times[drops.places]
    places = np.rint(np.interp(paid, times[:-1], np.arange(len(times) - 1))).astype(int)
    moved = Drops.at(len(times), places, *drops.of_step(drops.places))
    return {int(place): moved.of_step(place) for place in moved.places}


def _step(
    out: Array,
    values: Array,
    bend: Array,
    slope: Array,
    variance: float,
    growth: float,
    interest: float,
    weight: float,
    pinned: Array,
    pins: Array,
    floor: Array,
) -> None:
    """Sets the tridiagonal system up, and solves it by elimination."""
    last = len(values) - 1
    # Each node is `known` plus `lower` and `upper` times its neighbours.
    lower, known, upper, carried = np.empty((4, last + 1))
    share = total = 0.0
    for i in range(last + 1):
        below = variance * bend[0, i] + growth * slope[0, i]
        above = variance * bend[1, i] + growth * slope[1, i]
        if len(floor) and 0 < i < last and min(below, above) < 0:
            # Where the drift outruns the variance, SOR would diverge: spread just enough.
            extra = -min(below / bend[0, i], above / bend[1, i])
            below, above = below + extra * bend[0, i], above + extra * bend[1, i]
        centre = -(below + above + interest)
        change = (
            below * values[max(i - 1, 0)] + centre * values[i] + above * values[min(i + 1, last)]
        )
        scale = 0.0 if pinned[i] else 1 / (1 - weight * centre)
        lower[i], upper[i] = weight * below * scale, weight * above * scale
        known[i] = pins[i] if pinned[i] else (values[i] + (1 - weight) * change + TINY) * scale
        pivot = 1 / (1 - lower[i] * share)
        share, total = upper[i] * pivot, (known[i] + lower[i] * total) * pivot
        carried[i], out[i] = share, total
    for i in range(last - 1, -1, -1):
        out[i] += carried[i] * out[i + 1]
    if len(floor):
        _project(out, lower, known, upper, np.where(pinned, pins, floor))


@portable
def _project(out: Array, lower: Array, known: Array, upper: Array, floor: Array) -> None:
    """Projected successive over-relaxation (Cryer 1971), from the solution that has no floor."""
    last, size = len(out) - 1, np.abs(out[len(out) // 2]) + np.abs(floor[len(out) // 2])
    # Young's best factor, node by node: a graded mesh is stiffer in some places than in others.
    factor = 2 / (1 + np.sqrt(1 - np.minimum(np.maximum(4 * lower * upper, 0), 0.9999)))
    for _ in range(SWEEPS):
        settled = True
        for parity in range(2):  # odd and even nodes apart, so that none waits for the last
            for i in range(parity, last + 1, 2):
                aim = known[i] + lower[i] * out[max(i - 1, 0)] + upper[i] * out[min(i + 1, last)]
                value = max(out[i] + factor[i] * (aim - out[i]), floor[i])
                settled &= abs(value - out[i]) <= SETTLED * (size + abs(value))
                out[i] = value
        if settled:
            return


@cache
def kernel() -> Callable[..., None]:
    from paths.cpu import compiled

    row, rows = "float64[::1]", "float64[:, ::1]"
    signature = f"void({row}, {row}, {rows}, {rows}, {'float64, ' * 4}boolean[::1], {row}, {row})"
    return compiled(_step, signature, makes_arrays=True)
