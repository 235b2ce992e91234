"""The market that a contract is priced in, on its grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paths import Grid
from paths.portable import Array


@dataclass(frozen=True, eq=False)
class Scenario:
    """Its arrays hold a value for the start, and one for the end of each step."""

    grid: Grid
    spot: float
    rate: float
    dividend_yield: float
    variance: Array  # of the log return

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
