"""The key by which a built-in contract says when it pays."""

from typing import Annotated

from pydantic import Field

from mc.contracts.asking import unwrapped
from mc.contracts.base import Contract
from mc.validation.section import Whole

MAX_SETTLEMENT_DAYS = 260


class Settled(Contract):
    """Not a key of every contract, for a user's own may mean something else by this name."""

    settlement_days: Annotated[Whole, Field(ge=0, le=MAX_SETTLEMENT_DAYS)] | None = None


def settlement_days(contract: Contract) -> int | None:
    terms = unwrapped(contract)
    return terms.settlement_days if isinstance(terms, Settled) else None
