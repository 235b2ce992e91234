"""The job's `[market]`."""

from datetime import date, datetime
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, field_serializer, field_validator

from mc.models.dividends import MAX_DIVIDENDS, Dividend
from mc.tables.options import Source
from mc.validation.dated import Points, When, check_order, checked, number_or_curve
from mc.validation.section import Day, Level, Moment, Rate, Section, Zone, has_time_of_day


def _moment_or_day(value: Any) -> Any:
    return value if value is None else checked(Moment if has_time_of_day(value) else Day, value)


class Market(Section):
    """Today's market. Its times are years with a `maturity`, and dates with an `expiry`.

    Parameters
    ----------
    spot : float, optional
        The price now. By default the history's last.
    rate, dividend_yield : float, or sequence of (time, zero rate)
        Continuously compounded, as fractions. The yield is 0 by default. On a curve, the forward
        rate is constant between points, and goes on past the last.
    dividends : sequence of dict, optional
        Each has a `time` or an ex-`date`, and an `amount` or a `fraction` by which the spot drops.
    time : datetime or date, optional
        Of the valuation, for a dated contract; the exchange's time unless it has an offset. A
        date means its close.
    history : path or DataFrame, optional
        Trades or bars that supply the keys which the job omits.
    history_timezone : str, optional
        Of its times, if they have no offset.

    Examples
    --------
    >>> market = mc.Market(spot=100, rate=[(1, 0.04)], dividends=[{"time": 0.5, "amount": 2}])
    >>> market.dividend_yield, market.dividends[0].amount
    (0.0, 2.0)
    """

    section: ClassVar[str] = "market"

    spot: Level | None = None
    rate: Annotated[float | Points, number_or_curve(Rate)]
    dividend_yield: Annotated[float | Points, number_or_curve(Rate)] = 0.0
    dividends: Annotated[tuple[Dividend, ...], Field(max_length=MAX_DIVIDENDS)] | None = None
    time: Annotated[datetime | date | None, BeforeValidator(_moment_or_day)] = None
    history: Source | None = None
    history_timezone: Zone | None = None

    @field_validator("dividends")
    @classmethod
    def _in_order(cls, dividends: tuple[Dividend, ...] | None) -> tuple[Dividend, ...] | None:
        check_order(times_paid(dividends), strictly=False)
        return dividends

    @field_serializer("dividends")
    def _as_given(self, dividends: tuple[Dividend, ...] | None) -> Any:
        return dividends and tuple(each.model_dump(exclude_none=True) for each in dividends)


def times_paid(dividends: tuple[Dividend, ...] | None) -> list[When]:
    return [each.date or each.time or 0.0 for each in dividends or ()]
