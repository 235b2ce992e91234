"""One file a contract: terms, per-step rule, payoff and controls."""

from mc.contracts.asian import Asian as Asian
from mc.contracts.barrier import Barrier as Barrier
from mc.contracts.base import Contract as Contract
from mc.contracts.daily import DailyContract as DailyContract
from mc.contracts.hurdle import Hurdle as Hurdle
from mc.contracts.indonesian import Indonesian as Indonesian
from mc.contracts.kodi import Kodi as Kodi
from mc.contracts.now import Now as Now
from mc.contracts.payoff import Paths as Paths
from mc.contracts.payoff import Payoff as Payoff
from mc.contracts.repurchase import Repurchase as Repurchase
from mc.contracts.vanilla import Vanilla as Vanilla
from mc.models.scenario import Scenario as Scenario
from paths.rule import Rule as Rule
from paths.window import Window as Window

# Those that a job file can name. It never runs code.
CONTRACTS: dict[str, type[Contract]] = {
    "indonesian": Indonesian,
    "vanilla": Vanilla,
    "barrier": Barrier,
    "kodi": Kodi,
    "hurdle": Hurdle,
    "asian": Asian,
    "repurchase": Repurchase,
}
