"""The market that a contract is priced in, on its grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paths import Grid
from paths.gbm import Shape
from paths.mfbm import Memory, Mfbm
from paths.portable import Array
from paths.wma import Past


@dataclass(frozen=True, eq=False)
class Scenario:
    """Its arrays hold a value for the start, and one for the end of each step."""

    grid: Grid
    spot: float
    rate: float
    dividend_yield: float
    variance: Array  # of the log return
    mfbm: Mfbm | None = None  # None under GBM
    memory: Memory | None = None  # None if the log price's increments are independent
    past: Past | None = None  # under WMA monitoring

    @cached_property
    def shape(self) -> Shape:
        if self.memory:
            return self.memory.shape()
        return (
            self.mfbm.markov_shape(self.grid.clock) if self.mfbm else Shape.brownian(self.variance)
        )

    @property
    def step_variance(self) -> Array:
        """Of the move over each step."""
        return sum(self.memory.step_variances()) if self.memory else np.diff(self.variance)

    def variance_at(self, times: Array) -> Array:
        """At any times, were the clock of variance to run evenly."""
        share = times / self.grid.times[-1]
        return (
            self.mfbm.variance(share * self.grid.clock[-1])
            if self.mfbm
            else share * self.variance[-1]
        )

    @cached_property
    def growth(self) -> Array:
        """The log of forward / spot."""
        return (self.rate - self.dividend_yield) * self.grid.times

    @cached_property
    def trend(self) -> Array:
        """The mean log return."""
        return self.growth - self.variance / 2

    @cached_property
    def discount(self) -> Array:
        return np.exp(-self.rate * self.grid.times)

    @property
    def settlement_discount(self) -> float:
        """The discount on a payoff at expiry."""
        return float(np.exp(-self.rate * self.grid.settlement))

    @property
    def delivery(self) -> float:
        """Today's value of the stock's last price, paid at settlement."""
        return self.spot * float(np.exp(self.growth[-1])) * self.settlement_discount

    @property
    def deviation(self) -> float:
        """The standard deviation of the log return over the whole life."""
        return float(np.sqrt(self.variance[-1]))

    def near(self, level: float) -> bool:
        """Whether chance has a say in when, or whether, the spot is at this level."""
        gap = np.abs(np.log(level / self.spot) - self.trend)
        return self.deviation > 0 and bool(gap.min() < 10 * self.deviation)
