"""One file a contract: terms, per-step rule, payoff and controls."""

from mc.contracts.base import Contract
from mc.contracts.indonesian import Indonesian

CONTRACTS: dict[str, type[Contract]] = {"indonesian": Indonesian}

__all__ = ["CONTRACTS", "Contract", "Indonesian"]
