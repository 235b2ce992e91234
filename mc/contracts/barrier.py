"""A call or put that a barrier above or below knocks in or out, perhaps only inside a window."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationError, WrapValidator, model_validator

from mc.contracts.base import Monitoring, Right, earlier_by
from mc.contracts.single_barrier import SingleBarrier
from mc.models.day_law import nearest_brownian
from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from mc.reference.constant_policy import best_level, constant_policy, has_closed_form
from mc.reference.rights import Rights
from mc.reference.value import Value
from mc.validation.dated import check_clock
from mc.validation.errors import JobError
from mc.validation.section import Amount, AnyCase, Level, YearsOrDay


def _level_or_best(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('must be a price above 0, or "best"') from None


class Barrier(SingleBarrier):
    """A call or put that a barrier knocks in or out.

    Parameters
    ----------
    right : str
        "call" or "put".
    strike, barrier : float
        In the currency of the spot.
    direction, knock : str
        "up" or "down"; "in" or "out".
    maturity, expiry : float or date
        The life in years, or the last day; give one of them.
    rebate : float
        Paid at a knock-out's hit, or at the expiry of a knock-in with no hit; 0 by default.
    rebate_paid : str, optional
        "expiry" makes a knock-out's wait until then.
    window : pair of float or date, optional
        The years or the days, both included, between which the barrier is watched. By default
        the whole life.
    monitoring : str
        "continuous", the default, "discrete" on `monitoring_dates`, "spot" or "wma".
    exercise : str
        "european", the default, or "american"; `exercise_dates` limits that to so many even
        dates, or to those listed.
    expiry_time, settlement_days : optional
        The time of day at which it expires, and the trading days until it pays.
    exercise_level : float or "best", optional
        The holder exercises when the spot first reaches it.

    Examples
    --------
    >>> option = mc.Barrier(
    ...     right="call", strike=100, barrier=90, direction="down", knock="out", maturity=1
    ... )
    >>> job = mc.Job(contract=option, market={"spot": 100, "rate": 0.05}, model={"volatility": 0.2})
    >>> round(mc.reference_price(job).price, 4)
    8.6655
    """

    source: ClassVar[str] = "Rubinstein and Reiner 1991"

    type: Annotated[Literal["barrier"], AnyCase] = "barrier"
    right: Right
    strike: Level
    barrier: Level
    direction: Annotated[Literal["up", "down"], AnyCase]
    knock: Annotated[Literal["in", "out"], AnyCase]
    rebate: Amount = 0.0
    rebate_paid: Annotated[Literal["hit", "expiry"], AnyCase] | None = None
    window: Annotated[tuple[YearsOrDay, ...], Field(max_length=2)] | None = None
    monitoring: Monitoring = "continuous"
    exercise_level: (
        Annotated[Level | Literal["best"], AnyCase, WrapValidator(_level_or_best)] | None
    ) = None

    @property
    def option(self) -> BarrierOption:
        return BarrierOption(
            sign=1 if self.right == "call" else -1,
            strike=self.strike,
            side=1 if self.direction == "up" else -1,
            barrier=self.barrier,
            knock_in=self.knock == "in",
            rebate=self.rebate,
            paid_at_hit=self.knock == "out" and self.rebate_paid != "expiry",
            window=self._window_shares,
        )

    @property
    def _window_shares(self) -> tuple[float, float]:
        if self.window is None:
            return 0.0, 1.0
        if self.window and self.maturity is None:
            return (self._shares_left and self._shares_left.window) or (0.0, 1.0)
        opens, closes = self.grid_dates() or (0, 0)
        return opens / (self.maturity or 1), closes / (self.maturity or 1)

    @property
    def hit_name(self) -> str:
        return f"knock_{self.knock}"

    @property
    def rights(self) -> Rights | None:
        level = self.exercise_level
        return Rights(level=float(level)) if level else super().rights

    def completed(self, scenario: Scenario) -> Self:
        if self.exercise_level != "best":
            return self
        market = scenario if scenario.between_dividends.gaussian else nearest_brownian(scenario)

        def value(level: float) -> float:
            return self.model_copy(update={"exercise_level": level}).reference(market).price

        return self.model_copy(update={"exercise_level": best_level(value, self.option, market)})

    def reference(self, scenario: Scenario) -> Value:
        rights, option = self.rights, self.option
        if not (rights and rights.level and has_closed_form(option, rights.level, scenario)):
            return super().reference(scenario)
        price = constant_policy(option, rights.level, scenario)
        return self._labelled(Value(price, "closed form (Jun and Ku 2017)"), scenario)

    def aged(self, years: float) -> Self:
        return super().aged(years).model_copy(update={"window": earlier_by(self.window, years)})

    def grid_dates(self) -> tuple[float, ...]:
        if placed := self._shares_left:
            return tuple(placed.years * share for share in placed.window or ())
        return tuple(end for end in self.window or () if isinstance(end, int | float))

    @model_validator(mode="after")
    def _level_can_be_followed(self) -> Self:
        level = self.exercise_level
        if level and self.exercise_dates:
            raise JobError(
                "contract.exercise_level and contract.exercise_dates are alternatives; keep one"
            )
        if level and self.monitoring != "continuous":
            raise JobError(
                "contract.exercise_level watches the spot, so it needs contract.monitoring = "
                '"continuous"; set that, or remove the key'
            )
        if isinstance(level, float) and not self.option.intrinsic(level):
            side = "above" if self.right == "call" else "below"
            raise JobError(
                f"contract.exercise_level = {level:g}: a {self.right} pays nothing there; "
                f"move it {side} the strike, {self.strike:g}"
            )
        return self

    @model_validator(mode="after")
    def _window_inside_life(self) -> Self:
        window: Any = self.window
        for end in window or ():
            check_clock("contract.window", [end], dated=self.maturity is None)
        if window and self.maturity is None:
            if len(window) != 2 or window[0] > window[1]:
                raise JobError("contract.window must be [first day, last day], in that order")
        elif window and not (len(window) == 2 and 0 <= window[0] <= window[1] <= self.maturity):
            raise JobError(
                f"contract.window = {list(window)}: must be [start, end] in years, in that order "
                f"and within the life, 0 to {self.maturity:g}"
            )
        return self

    @model_validator(mode="after")
    def _rebate_can_be_paid(self) -> Self:
        if self.knock == "in" and self.rebate_paid == "hit":
            raise JobError(
                'contract.rebate_paid = "hit": a knock-in pays its rebate at expiry, if there was '
                "no hit; remove the key"
            )
        return self
