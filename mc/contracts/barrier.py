"""A call or put that a barrier above or below knocks in or out, perhaps only inside a window."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from mc.contracts.base import Monitoring, Right
from mc.contracts.single_barrier import SingleBarrier
from mc.errors import JobError
from mc.reference.barrier import BarrierOption
from mc.section import Amount, AnyCase, Level, Number


class Barrier(SingleBarrier):
    source: ClassVar[str] = "Rubinstein and Reiner 1991"

    type: Annotated[Literal["barrier"], AnyCase] = "barrier"
    right: Right
    strike: Level
    barrier: Level
    direction: Annotated[Literal["up", "down"], AnyCase]
    knock: Annotated[Literal["in", "out"], AnyCase]
    rebate: Amount = 0.0  # a knock-out's is paid at the hit, a knock-in's at expiry
    window: Annotated[tuple[Number, ...], Field(max_length=2)] | None = None  # in years
    monitoring: Monitoring = "continuous"

    @property
    def option(self) -> BarrierOption:
        window = (0.0, 1.0)
        if self.window is not None:
            opens, closes = self.window or (0, 0)
            window = opens / (self.maturity or 1), closes / (self.maturity or 1)
        return BarrierOption(
            sign=1 if self.right == "call" else -1,
            strike=self.strike,
            side=1 if self.direction == "up" else -1,
            barrier=self.barrier,
            knock_in=self.knock == "in",
            rebate=self.rebate,
            paid_at_hit=self.knock == "out",
            window=window,
        )

    @property
    def hit_name(self) -> str:
        return f"knock_{self.knock}"

    def grid_dates(self) -> tuple[float, ...]:
        return self.window or ()

    @model_validator(mode="after")
    def _window_inside_life(self) -> Self:
        if self.window is not None and self.maturity is None:
            raise JobError("contract.window is in years, so it needs contract.maturity; give that")
        window, life = self.window, self.maturity or 0
        if window and not (len(window) == 2 and 0 <= window[0] <= window[1] <= life):
            raise JobError(
                f"contract.window = {list(window)}: must be [start, end] in years, in that order "
                f"and within the life, 0 to {life:g}"
            )
        return self
