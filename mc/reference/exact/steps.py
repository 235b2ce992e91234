"""A contract's life as the quadrature sees it. Its barrier is 1, and money is today's."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mc.models.base import lognormal_rule
from mc.models.scenario import Scenario
from mc.validation.errors import JobError
from paths.dividends import Drops
from paths.portable import Array, HostArray
from paths.wma import Past


class NotExactError(JobError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"there is no exact price: {reason}")


class Step(NamedTuple):
    """With standard normals y and z, and from the spot after any dividend:

    move = drift + deviation y
    log average = centre + lean y + spread z + move^2 / 24
    WMA = past + before x the last step's average + own x this one's
    """

    drift: float
    deviation: float
    centre: float = 0.0
    lean: float = 0.0
    spread: float = 0.0
    past: float = 0.0
    before: float = 0.0
    own: float = 0.0  # 0 where no WMA counts
    averages: float = 0.0  # whether this step's average counts, now or in the next
    looks: float = 0.0  # whether the barrier counts at its end
    fraction: float = 0.0  # this and the next are its dividend
    amount: float = 0.0

    @property
    def drop(self) -> Drops | None:
        return Drops(self.fraction, self.amount) if self.fraction or self.amount else None

    def mean_log_average(self, move: Array) -> Array:
        return self.centre + self.lean * (move - self.drift) / self.deviation + move * move / 24

    def cut(self, level: float, last_average: Array) -> Array:
        """The log average at which the WMA reaches a level."""
        needed = (level - self.past - self.before * last_average) / self.own
        return np.log(np.maximum(needed, 1e-300))


@dataclass(frozen=True, eq=False)
class Life:
    steps: tuple[Step, ...]
    table: Any  # the same as one `Step` of arrays


@lru_cache(maxsize=16)
def _life(columns: bytes) -> Life:
    """Equal lives are one object, so it is quick to see that they share an induction."""
    table = np.frombuffer(columns).reshape(len(Step._fields), -1)
    return Life(tuple(map(Step._make, table.T.tolist())), Step._make(table))


def life_of(
    scenario: Scenario, watched: Array, volumes: Array | None, unit: float
) -> tuple[Life, HostArray]:
    """And the time of the grid at which each step ends. `volumes` are given on the WMA."""
    grid, terms = scenario.grid, lognormal_rule(scenario.proportional).terms
    drops = scenario.dividends or Drops(*np.zeros((2, grid.steps)))
    looks, last = grid.publishes & watched, grid.steps - 1
    past, before, own = np.zeros((3, grid.steps))
    if volumes is not None:
        past, before, own = _weights(scenario, volumes, unit)
        if not (fresh := np.flatnonzero(past + before + own)).size:
            raise NotExactError("no WMA is left to be published")
        last = int(fresh[-1])
        looks &= past + before + own > 0
        counts = looks | (np.arange(grid.steps) == last)
        past, before, own = past * counts, before * counts, own * counts
        if np.any((before > 0) & (own == 0)):
            raise NotExactError("a WMA ends on a period with no volume; give it some weight")
    averages = (own > 0) | np.r_[before[1:] > 0, False]
    inside = np.broadcast_arrays(terms.centre + terms.convexity, terms.lean, terms.spread)
    # Steps in which nothing is looked at merge with the next, unless a dividend comes between.
    apart = averages | np.r_[averages[1:] | (drops.fraction + drops.amount > 0)[1:], True]
    ends = np.flatnonzero((apart | looks | (np.arange(grid.steps) == last))[: last + 1])
    firsts = np.r_[0, ends[:-1] + 1]
    drift, variance = (
        np.add.reduceat(x[: last + 1], firsts) for x in (terms.drift, terms.deviation**2)
    )
    columns = (
        *(_rounded(x) for x in (drift, np.sqrt(variance))),
        *(_rounded(x[ends] * averages[ends]) for x in (*inside, past, before, own)),
        *(averages[ends], looks[ends], drops.fraction[firsts], drops.amount[firsts] / unit),
    )
    return _life(np.array(columns, float).tobytes()), ends + 1


def _weights(scenario: Scenario, volumes: Array, unit: float) -> tuple[Array, Array, Array]:
    grid, known = scenario.grid, scenario.past or Past(scenario.spot)
    if grid.behind[grid.publishes].max(initial=0) > 1:
        raise NotExactError("a WMA's window holds more than two steps")
    earlier = (grid.behind > 0) * np.r_[0, volumes[:-1]]
    total = volumes + earlier + known.volume
    share = (grid.publishes & (total > 0)) / np.where(total > 0, total, 1)
    return share * known.turnover / unit, share * earlier, share * volumes


def _rounded(values: HostArray) -> HostArray:
    """Steps that differ only by rounding then share their tables."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(mantissa * 2**32) / 2**32, exponent))
