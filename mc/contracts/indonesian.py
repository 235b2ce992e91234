"""The Jakarta exchange's stock option of 2004."""

from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from mc.contracts.base import Contract, Right
from mc.contracts.series import decode
from mc.contracts.single_barrier import SingleBarrier
from mc.reference.barrier import BarrierOption
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Level

FAR = 2.0  # a decoded strike this many times above or below the spot has lost a digit


class Indonesian(SingleBarrier):
    """The Jakarta exchange's capped call or put on the published 30-minute VWAP (the WMA).

    With strike K and barrier B, the first published WMA at or past B ends the contract and pays
    |B - K|. Otherwise a call pays max(W - K, 0), where W is the last WMA of the expiry day.

    Parameters
    ----------
    right : str
        "call" or "put".
    strike : float
        In the currency of the spot.
    barrier : float, optional
        By default 1.1 K for a call and 0.9 K for a put.
    maturity, expiry : float or date
        The life in years, or the last day; give one of them.
    series : str, optional
        The exchange's code, such as "AHMSP4100". It gives the right, the strike and the month.
    rebate_paid : str
        At the "hit", the default, or at "expiry".
    monitoring : str
        "wma", the default, "spot", "continuous" or "discrete".
    exercise : str
        "european", the default, or "american"; `exercise_dates` limits that to so many even
        dates, or to those listed.
    expiry_time, settlement_days : optional
        The time of day at which it expires, and the trading days until it pays.
    start : datetime, optional
        Of a contract that is already running; `market.history` then shows what it has seen.

    Examples
    --------
    >>> mc.Indonesian(right="call", strike=1000, maturity=0.25).barrier_level
    1100.0
    """

    source: ClassVar[str] = "Gunardi et al. 2006"

    type: Annotated[Literal["indonesian"], AnyCase] = "indonesian"
    series: Annotated[str, BeforeValidator(lambda code: str(code).strip().upper())] | None = None
    right: Right
    strike: Level
    barrier: Level | None = None
    rebate_paid: Annotated[Literal["hit", "expiry"], AnyCase] = "hit"

    @property
    def sign(self) -> int:
        return 1 if self.right == "call" else -1

    @property
    def barrier_level(self) -> float:
        return self.barrier or self.strike * (10 + self.sign) / 10

    @property
    def option(self) -> BarrierOption:
        return BarrierOption(
            sign=self.sign,
            strike=self.strike,
            side=self.sign,
            barrier=self.barrier_level,
            knock_in=False,
            rebate=abs(self.barrier_level - self.strike),
            paid_at_hit=self.rebate_paid == "hit",
        )

    @property
    def hit_name(self) -> str:
        return "automatic_exercise"

    def expires_by(self, today: date) -> date:
        if self.series and not self.expiry:
            return decode(self.series).month_end(today)
        return super().expires_by(today)

    def terms_shown(self) -> dict[str, Any]:
        return Contract.terms_shown(self.model_copy(update={"barrier": self.barrier_level}))

    def check_spot(self, spot: float) -> None:
        if "strike" not in self.model_fields_set and not 1 / FAR < self.strike / spot < FAR:
            raise JobError(
                f'contract.series = "{self.series}" gives the strike {self.strike:,.0f}, far from '
                f"the spot {spot:,g}. A code can drop the strike's leading digit "
                "(GASII1950 has strike 11,950); give contract.strike"
            )

    @model_validator(mode="wrap")
    @classmethod
    def _from_series(cls, keys: Any, validate: Any) -> Any:
        if not isinstance(keys, dict) or keys.get("series") is None:
            return validate(keys)
        series = decode(str(keys["series"]).strip().upper())
        decoded = {"right": series.right, "strike": series.strike}
        contract = validate(decoded | keys)
        contract.model_fields_set.difference_update(decoded.keys() - keys.keys())
        if contract.right != series.right:
            raise JobError(f"contract.right: {contract.series} is a {series.right}; remove the key")
        if contract.expiry and contract.expiry.month != series.month:
            raise JobError(
                f"contract.expiry = {contract.expiry}: {contract.series} expires in month "
                f"{series.month}; correct the key or remove it"
            )
        return contract

    @model_validator(mode="after")
    def _barrier_beyond_strike(self) -> Self:
        if self.sign * (self.barrier_level - self.strike) <= 0:
            side = "above" if self.right == "call" else "below"
            raise JobError(
                f"contract.barrier = {self.barrier:g}: a {self.right}'s barrier must lie {side} "
                f"its strike, {self.strike:g}; move it, or remove the key for the 10 % default"
            )
        return self
