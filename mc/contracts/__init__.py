"""One file a contract: terms, per-step rule, payoff and controls."""

from mc.contracts.barrier import Barrier
from mc.contracts.base import Contract, Now
from mc.contracts.indonesian import Indonesian
from mc.contracts.kodi import Kodi
from mc.contracts.payoff import Paths, Payoff
from mc.contracts.vanilla import Vanilla
from mc.models.scenario import Scenario
from paths.rule import Rule

# Those that a job file can name. It never runs code.
CONTRACTS: dict[str, type[Contract]] = {
    "indonesian": Indonesian,
    "vanilla": Vanilla,
    "barrier": Barrier,
    "kodi": Kodi,
}

__all__ = [
    "CONTRACTS",
    "Barrier",
    "Contract",
    "Indonesian",
    "Kodi",
    "Now",
    "Paths",
    "Payoff",
    "Rule",
    "Scenario",
    "Vanilla",
]
