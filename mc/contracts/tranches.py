"""What a valuer reports of each tranche: its value, and the odds and the time of its vesting."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.account import Evidence, Timing, period_length
from mc.contracts.hurdle_steps import State, TrancheState
from mc.models.scenario import Scenario
from paths.portable import Array, HostArray, at


@dataclass(frozen=True)
class Tranche:
    """Probabilities and times are risk-neutral."""

    level: float
    shares: float
    price: float  # of one share
    std_error: float
    probability: float  # that it vests
    probability_std_error: float
    median_years: float | None  # until then, among the paths that vest; None if none does


class Vesting(NamedTuple):
    years: HostArray
    probabilities: HostArray  # tranches x years: that each has vested by then


def vested(tranche: TrancheState, scenario: Scenario) -> Array:
    """1 or 0; under the stock's measure, times the path's risk-neutral weight."""
    if not scenario.stock_numeraire:
        return 1 - tranche.waiting
    log_weight = at(scenario.growth, tranche.step) - tranche.log_return
    return (1 - tranche.waiting) * np.exp(log_weight)


class Tranches(NamedTuple):
    scenario: Scenario
    levels: Sequence[float]
    shares: Sequence[float]
    has_vested: Sequence[bool]  # in the past
    reaches: Sequence[float]
    values: Callable[[State], list[Array]]

    def figures(self, state: State) -> list[Array]:
        return [*self.values(state), *(vested(each, self.scenario) for each in state.tranches)]

    def timings(self, state: State) -> list[Timing]:
        return [Timing(each.step, vested(each, self.scenario)) for each in state.tranches]

    def findings(self, evidence: Evidence) -> dict[str, Any]:
        times, count = self.scenario.grid.times, len(self.levels)
        found, curves = [], []
        median: float | None
        for n, (level, shares) in enumerate(zip(self.levels, self.shares, strict=True)):
            value, so_far = evidence.figure(n, self.reaches[n]), self._by_day(evidence.shares[n])
            if self.has_vested[n]:
                odds, error, median = 1.0, 0.0, 0.0
                curves.append(np.ones(len(times)))
            else:
                vests = evidence.figure(count + n, float(self.reaches[n] > 0))
                odds, error = min(vests.mean, 1.0), vests.std_error
                middle = np.searchsorted(so_far, so_far[-1] / 2)
                median = float(times[middle]) if so_far[-1] else None
                curves.append(odds * so_far / (so_far[-1] or 1))
            found.append(Tranche(level, shares, value.mean, value.std_error, odds, error, median))
        return {"tranches": tuple(found), "vesting": Vesting(times, np.array(curves))}

    def _by_day(self, shares: HostArray) -> HostArray:
        """The share that has vested by each close. Within a period of several days it is even."""
        steps = self.scenario.grid.steps
        ends = np.minimum(period_length(steps) * np.arange(len(shares) + 1), steps)
        return np.asarray(np.interp(np.arange(steps + 1), ends, np.r_[0, shares.cumsum()]))
