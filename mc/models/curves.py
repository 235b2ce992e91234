"""What money and the stock earn over time. Everything that discounts or grows reads these."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from paths.portable import Array


class Curves(ABC):
    """Times are years from the valuation, and may be arrays."""

    flat: ClassVar[bool] = False  # whether a formula for constant rates holds

    @abstractmethod
    def interest(self, start: Array, end: Array) -> Array:
        """Minus the log of the discount factor from `end` back to `start`."""

    @abstractmethod
    def growth(self, start: Array, end: Array) -> Array:
        """The log of the forward for `end` over the forward for `start`."""

    def steepest(self, times: Array) -> tuple[float, float]:
        """The rates of interest and of growth that are largest in size between these times."""
        lengths = np.maximum(np.diff(times), 1e-300)
        rates = (curve(times[:-1], times[1:]) / lengths for curve in (self.interest, self.growth))
        interest, growth = (float(each[np.abs(each).argmax()]) for each in rates)
        return interest, growth


@dataclass(frozen=True)
class FlatCurves(Curves):
    flat: ClassVar[bool] = True

    rate: float
    dividend_yield: float

    def interest(self, start: Array, end: Array) -> Array:
        return self.rate * (end - start)

    def growth(self, start: Array, end: Array) -> Array:
        return (self.rate - self.dividend_yield) * (end - start)

    def steepest(self, times: Array) -> tuple[float, float]:
        return self.rate, self.rate - self.dividend_yield
