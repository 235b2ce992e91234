"""Monte Carlo prices for contracts on a volume-weighted moving average."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mc.version import __version__ as __version__

__all__ = [
    "GBM",
    "MFBM",
    "Asian",
    "Barrier",
    "Book",
    "Calibration",
    "Contract",
    "ControlCheck",
    "DailyContract",
    "Greeks",
    "Heston",
    "Hurdle",
    "ImpliedVol",
    "Indonesian",
    "Job",
    "JobError",
    "Kodi",
    "LeapPlan",
    "Market",
    "Model",
    "Move",
    "Now",
    "Paths",
    "Payoff",
    "Reader",
    "Reference",
    "Replay",
    "Repurchase",
    "Result",
    "Rule",
    "Scenario",
    "Schedule",
    "Simulation",
    "Solver",
    "Sweep",
    "Traits",
    "Vanilla",
    "VarianceGamma",
    "Volume",
    "Window",
    "book",
    "calibrate",
    "check_controls",
    "greeks",
    "implied_vol",
    "load",
    "price",
    "reference_price",
    "replay",
    "report",
    "sweep",
]

if TYPE_CHECKING:
    from mc.analysis.book import Book, book
    from mc.analysis.control_check import ControlCheck, check_controls
    from mc.analysis.greeks import Greeks, greeks
    from mc.analysis.implied import ImpliedVol, implied_vol
    from mc.analysis.report import report
    from mc.analysis.sweep import Sweep, sweep
    from mc.contracts import (
        Asian,
        Barrier,
        Contract,
        DailyContract,
        Hurdle,
        Indonesian,
        Kodi,
        Now,
        Paths,
        Payoff,
        Repurchase,
        Rule,
        Scenario,
        Vanilla,
        Window,
    )
    from mc.contracts.leaps import LeapPlan
    from mc.jobs.job import Job, Market, Simulation
    from mc.jobs.jobfile import load
    from mc.jobs.result import Reference, Result
    from mc.jobs.schedule import Schedule
    from mc.market.calibrate import Calibration, calibrate
    from mc.market.replay import Replay, replay
    from mc.models import GBM, MFBM, Heston, Model, VarianceGamma
    from mc.models.traits import Traits
    from mc.models.volume import Volume
    from mc.pricing.engine import price, reference_price
    from mc.reference.solver import Solver
    from mc.tables.options import Reader
    from mc.validation.errors import JobError
    from paths.gbm import Move

# Imported on first use, so that `wma-mc --help` waits for no numerical library.
_HOMES = {
    "mc.analysis.book": "Book book",
    "mc.analysis.control_check": "ControlCheck check_controls",
    "mc.analysis.greeks": "Greeks greeks",
    "mc.analysis.implied": "ImpliedVol implied_vol",
    "mc.analysis.report": "report",
    "mc.analysis.sweep": "Sweep sweep",
    "mc.contracts": (
        "Asian Barrier Contract DailyContract Hurdle Indonesian Kodi Now Paths Payoff Repurchase "
        "Rule Scenario Vanilla Window"
    ),
    "mc.contracts.leaps": "LeapPlan",
    "mc.jobs.job": "Job Market Simulation",
    "mc.jobs.jobfile": "load",
    "mc.jobs.result": "Reference Result",
    "mc.jobs.schedule": "Schedule",
    "mc.market.calibrate": "Calibration calibrate",
    "mc.market.replay": "Replay replay",
    "mc.models": "GBM MFBM Heston Model VarianceGamma",
    "mc.models.traits": "Traits",
    "mc.models.volume": "Volume",
    "mc.pricing.engine": "price reference_price",
    "mc.reference.solver": "Solver",
    "mc.tables.options": "Reader",
    "mc.validation.errors": "JobError",
    "paths.gbm": "Move",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(home), name)
    raise AttributeError(f"module 'mc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _check_siblings() -> None:
    for name in ("paths", "estimators"):
        spec = find_spec(name)
        ours = Path(__file__).parent.with_name(name) / "__init__.py"
        if spec and not (spec.origin and Path(spec.origin).resolve() == ours.resolve()):
            other = spec.origin or next(iter(spec.submodule_search_locations or ()), name)
            raise ImportError(
                f"wma-mc needs its own package `{name}`, but {other} hides it. "
                "Rename that module, or run from another folder."
            )


_check_siblings()
