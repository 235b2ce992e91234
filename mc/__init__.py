"""Monte Carlo prices for contracts on a volume-weighted moving average."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "GBM",
    "MFBM",
    "Barrier",
    "Book",
    "Calibration",
    "Contract",
    "ControlCheck",
    "Greeks",
    "ImpliedVol",
    "Indonesian",
    "Job",
    "JobError",
    "Kodi",
    "Market",
    "Now",
    "Paths",
    "Payoff",
    "Reader",
    "Reference",
    "Replay",
    "Result",
    "Rule",
    "Scenario",
    "Schedule",
    "Simulation",
    "Solver",
    "Sweep",
    "Vanilla",
    "Volume",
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
        Barrier,
        Contract,
        Indonesian,
        Kodi,
        Now,
        Paths,
        Payoff,
        Rule,
        Scenario,
        Vanilla,
    )
    from mc.engine import price, reference_price
    from mc.errors import JobError
    from mc.job import Job, Market, Simulation, Volume
    from mc.jobfile import load
    from mc.market.calibrate import Calibration, calibrate
    from mc.market.options import Reader
    from mc.market.replay import Replay, replay
    from mc.models import GBM, MFBM
    from mc.reference.solver import Solver
    from mc.result import Reference, Result
    from mc.schedule import Schedule

# Searched on first use, so that `wma-mc --help` waits for no numerical library.
_HOMES: tuple[str, ...] = ("errors", "result", "contracts", "models", "job", "jobfile", "engine")
_TOOLS = {
    "analysis.book": ("Book", "book"),
    "analysis.control_check": ("ControlCheck", "check_controls"),
    "analysis.greeks": ("Greeks", "greeks"),
    "analysis.implied": ("ImpliedVol", "implied_vol"),
    "analysis.report": ("report",),
    "analysis.sweep": ("Sweep", "sweep"),
    "market.calibrate": ("Calibration", "calibrate"),
    "market.replay": ("Replay", "replay"),
}


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in [tool for tool, names in _TOOLS.items() if name in names] or _HOMES:
            if hasattr(module := import_module(f"mc.{home}"), name):
                return getattr(module, name)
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
