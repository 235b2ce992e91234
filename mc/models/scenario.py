"""The market that a contract is priced in, on its grid."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mc.models.curves import Curves, FlatCurves
from mc.models.traits import BLACK_SCHOLES, MARKOV, WITH_MEMORY, Traits, with_cash_dividends
from paths import Grid
from paths.dividends import Drops, forward_drops
from paths.gbm import Shape
from paths.mfbm import Memory, Mfbm
from paths.portable import Array
from paths.wma import Past

UNDECLARED = Traits(normals=-1)


class Record(NamedTuple):
    """What the market has done since a live contract's start, on the grid of its whole life.

    Its arrays hold a value for each step. Past the history's end, the last price stands.
    """

    grid: Grid
    first_spot: float
    spot: Array
    average: Array
    volume: Array


class Days(NamedTuple):
    """The days of a contract on daily fixings: those that are past, and then one for each step.

    No bump of the market changes them.
    """

    fixings: Array  # of the past days, oldest first
    volumes: Array  # likewise, where a median day's is 1
    vwaps: Array  # where only the fixings are known, they stand for these two
    closes: Array
    first_spot: float  # before the first of them
    today: float  # the VWAP so far of the day that is under way
    years: Array  # from the valuation to the close of each day, past or not
    dates: tuple[date, ...]  # of each, on the dated clock
    idle: int  # how many steps come before the contract's start
    dispersion: float  # of the log volume by which a coming day is weighted

    @property
    def past(self) -> int:
        return len(self.fixings)

    @property
    def numbers(self) -> Array:
        """Of each day, where the first fixing is day 1."""
        return np.arange(1, len(self.years) + 1) - self.idle


@dataclass(frozen=True, eq=False)
class Scenario:
    """The market that a contract is priced in, on its grid.

    Its arrays hold a value for the start, and one for the end of each step. Read `discount`,
    `growth` and `variance`; `rate` and `dividend_yield` are NaN on a curve.

    Attributes
    ----------
    discount : array
        Today's value of a unit paid at each time.
    growth : array
        The log of forward / spot, after any dividends.
    variance : array
        Of the log return.
    traits : Traits
        What holds for the model, with the market's dividends.
    is_constant : bool
        Whether a formula for constant volatility and rates holds.

    Examples
    --------
    >>> scenario = mc.GBM(volatility=0.2).scenario(paths.even_grid(1, 2), 100, 0.05, 0)
    >>> scenario.growth.round(3).tolist(), round(scenario.deviation, 3)
    ([0.0, 0.025, 0.05], 0.2)
    """

    grid: Grid
    spot: float
    rate: float
    dividend_yield: float
    variance: Array  # of the log return
    mfbm: Mfbm | None = None  # the process, if it is that one
    memory: Memory | None = None  # its correlated noise, under pathwise dynamics
    past: Past | None = None  # under WMA monitoring
    traits: Traits = UNDECLARED
    model: Any = None  # that gives the price's step; by default the lognormal one
    term_structure: Curves | None = None  # in the place of `rate` and `dividend_yield`
    record: Record | None = None  # of a live contract that runs its own rule over the history
    days: Days | None = None  # on the daily grid
    stock_numeraire: bool = False  # whether paths are drawn under the stock's own measure
    dividends: Drops | None = None
    marks: tuple[float, ...] = ()  # the years of the contract's dates, and of the curves' points
    traits_without_cash: Traits | None = None  # where cash dividends have taken some away

    def __post_init__(self) -> None:
        if self.traits is UNDECLARED:  # made by hand from an array of variances, so lognormal
            clock = self.grid.clock
            even = np.allclose(self.variance * clock[-1], self.variance[-1] * clock, 1e-9, 0)
            without_memory = BLACK_SCHOLES if even and not self.mfbm else MARKOV
            object.__setattr__(self, "traits", WITH_MEMORY if self.memory else without_memory)
        if self.dividends and self.dividends.amount.any() and self.traits_without_cash is None:
            object.__setattr__(self, "traits_without_cash", self.traits)
            object.__setattr__(self, "traits", with_cash_dividends(self.traits))

    @property
    def between_dividends(self) -> Traits:
        """What holds inside each step."""
        return self.traits_without_cash or self.traits

    def paying(self, dividends: Drops | None) -> "Scenario":
        """With these dividends in the place of its own."""
        traits = self.between_dividends
        return replace(self, dividends=dividends, traits=traits, traits_without_cash=None)

    @cached_property
    def proportional(self) -> "Scenario":
        """With the same forward, but each dividend a fraction of the spot."""
        if self.traits_without_cash is None:
            return self
        return self.paying(Drops(-np.expm1(self.log_drops), np.zeros(self.grid.steps)))

    @cached_property
    def curves(self) -> Curves:
        """Interest and the forward's growth between any two times."""
        return self.term_structure or FlatCurves(self.rate, self.dividend_yield)

    @property
    def is_constant(self) -> bool:
        """Whether a formula for constant volatility and rates holds."""
        if self.dividends or (self.marks and not np.array_equal(self.grid.times, self.grid.clock)):
            return False
        return self.traits.constant_coefficients and self.curves.flat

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
        """At any times, were the clock of variance to run evenly between the market's dates."""
        dates = self.dates
        clock = np.interp(times, dates, np.interp(dates, self.grid.times, self.grid.clock))
        if self.mfbm:
            return self.mfbm.variance(clock)
        return np.interp(clock, self.grid.clock, self.variance)

    @cached_property
    def dates(self) -> Array:
        """The years of the start, the marks, the dividends and the end."""
        times = self.grid.times
        paid = times[self.dividends.places] if self.dividends else ()
        return np.unique(np.clip([0, *self.marks, *paid, times[-1]], 0, times[-1]))

    @cached_property
    def log_drops(self) -> Array:
        """Of the forward, at the start of each step."""
        if self.dividends is None:
            return np.zeros(self.grid.steps)
        return forward_drops(self.dividends, self.spot, self.curves.growth(0, self.grid.times))

    @cached_property
    def growth(self) -> Array:
        """The log of forward / spot."""
        return self.curves.growth(0, self.grid.times) + np.r_[0, self.log_drops.cumsum()]

    @property
    def opening_growth(self) -> Array:
        """At the start of each step, once any dividend has come off."""
        return self.growth[:-1] + self.log_drops

    @property
    def step_growth(self) -> Array:
        """From then to its end."""
        return np.diff(self.growth) - self.log_drops

    @cached_property
    def trend(self) -> Array:
        """The mean log return, under a Gaussian model."""
        return self.growth - self.variance / 2

    @cached_property
    def discount(self) -> Array:
        return np.exp(-self.curves.interest(0, self.grid.times))

    def hit_delay(self, times: Array) -> Array:
        """The discount from a hit at these times to the payment of its rebate."""
        if not self.grid.lags:
            return np.ones_like(times, float)
        return self.delay(times)

    def delay(self, times: Array) -> Array:
        """The same for what an exercise or the expiry fixes."""
        paid = np.interp(times, self.grid.times, self.grid.settles)
        return np.exp(-self.curves.interest(times, paid))

    @property
    def settlement_discount(self) -> float:
        """The discount on a payoff at expiry."""
        return float(np.exp(-self.curves.interest(0, self.grid.settlement)))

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
