"""The job's `market.dividends`."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from mc.validation.errors import JobError
from mc.validation.section import Amount, Day, Number, Section, fraction

MAX_DIVIDENDS = 500
Share = Annotated[Number, Field(ge=0), fraction(1)]


class Dividend(Section):
    """One drop of the spot: a `time` or a `date`, and an `amount` or a `fraction`."""

    section: ClassVar[str] = "market.dividends"

    time: Annotated[Number, Field(ge=0)] | None = None
    date: Day | None = None
    amount: Amount | None = None
    fraction: Share | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.time is None) == (self.date is None):
            raise JobError("market.dividends: give each a time in years or a date, and not both")
        if (self.amount is None) == (self.fraction is None):
            raise JobError("market.dividends: give each an amount or a fraction, and not both")
        return self

    def __str__(self) -> str:
        size = f"{self.amount:.10g}" if self.fraction is None else f"{100 * self.fraction:.10g} %"
        return f"{size} on {self.date}" if self.date else f"{size} at {self.time:.10g}"
