"""The cheapest way to deliver a unit's worth of shares at their average, by backward induction.

There is one state, the gap log(average / close). Delivering costs exp(-gap).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mc.models.day_law import already_traded, day_moves
from mc.models.scenario import Scenario
from paths.portable import HostArray

CELLS = 128  # of the tables that a kernel looks into
WIDTH = 6.5  # deviations on each side
NEVER = 1e30  # a gap
MOST_WORK = 2.5e7  # points x nodes x days, for a policy; a reference may take three times as much
YEAR = 260  # days; over more of them, the errors at the kink average out


class Problem(NamedTuple):
    """Its arrays hold a value for each coming day."""

    fixing: str
    weights: HostArray  # of the day's fixing in the average; 0 before the start
    may_deliver: HostArray
    gap: float  # now


class Solution(NamedTuple):
    cost: float  # today's value
    thresholds: HostArray  # the gap at each close from which the bank delivers
    # Over each day, the cost moves by these weights on y, y^2 - 1, y^3 - 3y and z, which are the
    # normals of a `DayLaw`. They are tabled by the gap at the close before.
    hedges: HostArray  # days x 4 x CELLS
    lowest: HostArray  # the gap of the first cell
    widths: HostArray  # from there to the last


class Nodes(NamedTuple):
    ends: HostArray
    means: HostArray
    weights: HostArray

    @classmethod
    def spaced(cls, step: float, fixing: str) -> "Nodes":
        """Evenly, for the cost has a kink; the day's mean needs only Gauss's three."""
        ends = step * np.arange(-int(WIDTH / step), int(WIDTH / step) + 1)
        means, odds = np.polynomial.hermite_e.hermegauss(3 if fixing == "vwap" else 1)
        weights = np.outer(np.exp(-(ends**2) / 2), odds).ravel()
        return cls(ends.repeat(len(means)), np.tile(means, len(ends)), weights / weights.sum())

    @property
    def projections(self) -> HostArray:
        y = self.ends
        return np.asarray([y, (y**2 - 1) / 2, (y**3 - 3 * y) / 6, self.means] * self.weights)


def solve(problem: Problem, scenario: Scenario, fine: bool = False) -> Solution:
    from scipy.interpolate import CubicSpline  # slow to load

    days, nodes = (
        scenario.grid.steps,
        Nodes.spaced(0.25 if fine and scenario.grid.steps <= YEAR else 0.5, problem.fixing),
    )
    closes, fixings = _day_changes(problem, scenario, nodes)
    wanted = max(CELLS, 26 * math.sqrt(days / 3)) * (2 if fine else 1)
    points = int(max(min(wanted, MOST_WORK * (3 if fine else 1) / days / len(nodes.ends)), 64))
    centres, widths = _ranges(problem, closes, fixings, nodes)
    thresholds, hedges = np.full(days, NEVER), np.zeros((days, 4, CELLS))
    thresholds[-1], later = -NEVER, None
    shares, cells = np.linspace(-0.5, 0.5, points), np.linspace(-0.5, 0.5, CELLS)
    for day in reversed(range(days)):
        gaps = centres[day] + widths[day] * shares
        after = _next_gap(gaps[:, None], problem.weights[day], fixings[:, day], closes[:, day])
        logs = -after if later is None else _interpolated(later, after)
        if problem.may_deliver[day]:
            logs = np.minimum(logs, -after)
        costs = np.exp(np.clip(logs, -600, 600))
        for term, weights in enumerate(nodes.projections):
            hedges[day, term] = scenario.discount[day + 1] * np.interp(
                cells, shares, costs @ weights
            )
        interest = math.log(scenario.discount[day] / scenario.discount[day + 1])
        waiting = np.log(costs @ nodes.weights) - interest
        later = CubicSpline(gaps, waiting)
        if day and problem.may_deliver[day - 1]:
            thresholds[day - 1] = _first_crossing(gaps, waiting + gaps)
    assert later
    cost = math.exp(later(problem.gap))
    return Solution(cost, thresholds, hedges, centres - widths / 2, widths)


def _day_changes(problem: Problem, scenario: Scenario, nodes: Nodes) -> tuple[HostArray, HostArray]:
    """The logs of each day's close and fixing over the close before, as nodes x days."""
    moves = day_moves(scenario, nodes.ends, nodes.means)
    closes = moves.log_return - moves.previous_log_return + scenario.log_drops
    if problem.fixing == "close":
        return closes, closes
    ahead = scenario.grid.traded * moves.average / moves.spot * np.exp(closes)
    return closes, np.log(ahead + already_traded(scenario) / scenario.spot)


def _next_gap(gap: HostArray, weight: float, fixing: HostArray, close: HostArray) -> HostArray:
    if weight in (0, 1):  # no earlier fixing counts
        return np.asarray(0 * gap + fixing - close)
    return np.asarray(
        np.log((1 - weight) * np.exp(gap.clip(-600, 600)) + weight * np.exp(fixing)) - close
    )


def _ranges(
    problem: Problem, closes: HostArray, fixings: HostArray, nodes: Nodes
) -> tuple[HostArray, HostArray]:
    """The middle and the width of the gaps that are likely at the close before each day."""
    centres, variances = [problem.gap], [0.0]
    for day, weight in enumerate(problem.weights[:-1]):
        after = _next_gap(np.array(centres[-1]), weight, fixings[:, day], closes[:, day])
        centres.append(float(after @ nodes.weights))
        kept = (1 - weight) ** 2 * variances[-1] if weight else 0.0
        variances.append(kept + float((after - centres[-1]) ** 2 @ nodes.weights))
    return np.array(centres), 2 * WIDTH * np.sqrt(variances) + 1e-3


def _interpolated(spline: Any, gaps: HostArray) -> HostArray:
    """Past its ends it goes on straight."""
    low, high = spline.x[[0, -1]]
    inside = gaps.clip(low, high)
    slopes = spline([low, high], 1)
    return np.asarray(spline(inside) + np.where(gaps < low, *slopes) * (gaps - inside))


def _first_crossing(gaps: HostArray, saving: HostArray) -> float:
    """The gap from which on it saves something to deliver."""
    waits = np.flatnonzero(saving < 0)
    if not len(waits):
        return -NEVER
    if (last := waits[-1]) == len(gaps) - 1:
        return NEVER
    return float(np.interp(0, saving[last : last + 2], gaps[last : last + 2]))
