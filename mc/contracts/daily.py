"""What contracts on daily fixings share."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mc.contracts.account import Account
from mc.contracts.asking import unwrapped
from mc.contracts.base import Contract
from mc.models.scenario import Days, Scenario
from mc.validation.dated import SAME_TIME
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Level, Number
from paths.grid import MAX_DAYS
from paths.portable import HostArray

MAX_VOLUME = 10_000  # median days, in one day
Volumes = tuple[Annotated[Number, Field(ge=0)], ...]


class DailyContract(Contract):
    """The base of a contract that looks once a trading day, at the close. A step is one day.

    In a step, `now.level` is the day's fixing, `now.spot` its close, `now.average` its VWAP, and
    `now.volume` its volume, where a median day's is 1. A subclass's rule first runs over the past
    fixings. See docs/custom.md for a convertible.

    Parameters
    ----------
    fixing : str
        "vwap", the default, or "close".
    past_fixings : sequence of float, optional
        Those already made, oldest first. By default from `start` and `market.history`.
    past_volumes : sequence of float, optional
        Of those days, where a median day's is 1. By default from the history, or 1 each.

    Examples
    --------
    >>> isinstance(mc.Asian(right="call", strike=100, maturity=1), mc.DailyContract)
    True
    """

    monitoring: Annotated[Literal["daily"], AnyCase] = "daily"  # type: ignore[assignment]
    fixing: Annotated[Literal["vwap", "close"], AnyCase] = "vwap"
    past_fixings: Annotated[tuple[Level, ...], Field(max_length=MAX_DAYS)] | None = None
    past_volumes: Annotated[Volumes, Field(max_length=MAX_DAYS)] | None = None

    @property
    def free_grid(self) -> bool:
        return False

    def terms_shown(self) -> dict[str, Any]:
        return {key: value for key, value in super().terms_shown().items() if key != "monitoring"}

    @model_validator(mode="after")
    def _a_volume_for_each_fixing(self) -> Self:
        volumes, count = self.past_volumes, len(self.past_fixings or ())
        if volumes is not None and len(volumes) != count:
            raise JobError(
                f"contract.past_volumes has {len(volumes)} entries, and contract.past_fixings "
                f"{count}; give a volume for each fixing"
            )
        if max(volumes or (), default=0) > MAX_VOLUME:
            raise JobError(
                "contract.past_volumes count median days, not shares, and are at most "
                f"{MAX_VOLUME:,}; divide them by a median day's volume"
            )
        return self


class AveragingContract(DailyContract):
    """The base of the built-in ones. They work their first state out from `scenario.days`."""

    average: Annotated[Literal["mean", "pooled"], AnyCase] = "mean"

    def _past_weights(self, days: Days) -> HostArray:
        return days.volumes if self.average == "pooled" else np.ones(days.past)

    def _exposure(self, scenario: Scenario) -> float:
        """The value of the stock that is at stake, to which errors are in proportion."""
        return scenario.spot

    def _account(self, scenario: Scenario) -> Account | None:
        return None

    def _events_so_far(self, days: Days) -> list[str]:
        """Notes on what the past fixings have decided."""
        return []

    def _at_expiry(self, days: Days) -> tuple[float, bool]:
        """Once every fixing is past: the payoff, and whether it is paid a day later."""
        raise NotImplementedError


def days_of(scenario: Scenario) -> Days:
    if scenario.days is None:
        raise JobError("a contract on daily fixings needs the daily grid; price it as an mc.Job")
    return scenario.days


def is_daily(contract: Contract) -> bool:
    return isinstance(unwrapped(contract), DailyContract)


def counts_days(contract: Contract) -> bool:
    """Whether its life is a number of trading days."""
    return contract.on_exchange or contract.life is None or is_daily(contract)


def on_daily_vwaps(contract: Contract) -> bool:
    terms = unwrapped(contract)
    return isinstance(terms, DailyContract) and terms.fixing == "vwap"


def weighs_volume(contract: DailyContract) -> bool:
    return not isinstance(contract, AveragingContract) or contract.average == "pooled"


def exposure(contract: Contract, scenario: Scenario) -> float:
    if isinstance(contract, AveragingContract):
        return contract._exposure(scenario)
    return scenario.spot


def account_of(contract: Contract, scenario: Scenario) -> Account | None:
    return contract._account(scenario) if isinstance(contract, AveragingContract) else None


def first_day_from(when: Any, key: str, days: Days) -> int:
    """The place, among all days, of the first close at or after some years or a date."""
    if isinstance(when, float):
        place = int(np.searchsorted(days.years, when - SAME_TIME))
    elif days.dates:
        place = sum(day < when for day in days.dates)
    else:
        raise JobError(
            f"contract.{key} = {when}: a date needs contract.expiry in the place of a maturity; "
            "give that, or a number"
        )
    if place == len(days.years):
        raise JobError(f"contract.{key} = {when} lies after the last day; move it earlier")
    return place
