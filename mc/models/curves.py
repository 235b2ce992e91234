"""What money and the stock earn over time. Everything that discounts or grows reads these."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mc.validation.dated import SAME_TIME, Points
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


def coming_points(years: Sequence[float], curve: Points) -> tuple[tuple[float, float], ...]:
    """A curve's points at these years, but for the past ones. If all are, the last one holds."""
    points = [
        (float(x), level) for x, (_, level) in zip(years, curve, strict=True) if x > SAME_TIME
    ]
    return tuple(dict(points).items()) or ((1.0, curve[-1][1]),)


def shifted(curve: Any, size: float) -> Any:
    """A number or a whole curve, so much higher."""
    if not isinstance(curve, tuple):
        return curve + size
    return tuple((time, level + size) for time, level in curve)


def accrued(points: Sequence[tuple[Any, float]], years: Array) -> Array:
    """Time x level: linear between the points, from 0 to the first, and on past the last."""
    times, levels = np.array([(0, 0), *points], float).T
    totals = times * levels
    slope = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return np.interp(years, times, totals) + slope * np.maximum(years - times[-1], 0)


@dataclass(frozen=True)
class ZeroCurves(Curves):
    """Pairs of years and zero rates, so forward rates are constant between them."""

    rates: tuple[tuple[float, float], ...]
    yields: tuple[tuple[float, float], ...]

    def interest(self, start: Array, end: Array) -> Array:
        return accrued(self.rates, end) - accrued(self.rates, start)

    def growth(self, start: Array, end: Array) -> Array:
        return self.interest(start, end) - (accrued(self.yields, end) - accrued(self.yields, start))
