"""What this machine has, whether each back end works, and how fast it is."""

import platform
from importlib import metadata
from typing import Any

from llvmlite import binding

from mc.backends.cpu import cores, outcomes
from mc.contracts import Indonesian
from mc.jobs.job import Job, Market, Simulation
from mc.jobs.result import Result
from mc.jobs.schedule import Schedule
from mc.models import GBM
from mc.pricing.engine import price
from mc.validation.errors import JobError
from mc.version import fingerprint
from paths.cache import cache_folder
from paths.devices import NoGpuError, require_gpus

PACKAGES = (
    *("numpy", "scipy", "numba", "llvmlite", "pydantic", "pandas", "exchange_calendars"),
    *("numba-cuda", "cupy-cuda12x", "cupy-cuda13x", "cuda-toolkit", "distributed"),
)
FEATURES = ("sse4.2", "avx", "avx2", "fma", "avx512f", "avx512dq", "avx512vl", "neon", "sve")
PROBE = Job(
    contract=Indonesian(right="call", strike=1000, maturity=0.25),
    market=Market(spot=1000, rate=0.05),
    model=GBM(volatility=0.3),
    schedule=Schedule(days=65),
    simulation=Simulation(paths=10**12, max_seconds=1),
)
HESTON = {"v0": 0.09, "kappa": 2, "theta": 0.06, "xi": 0.8, "rho": -0.7}
# Changes to the probe, each of which takes other kernels.
KINDS: dict[str, dict[str, Any]] = {
    "leaps": {},
    "every step": {"simulation": {"leaps": False}},
    "random volume": {"volume": {"dispersion": 1.0}},
    "double precision": {"simulation": {"precision": "double"}},
    "Sobol points": {"simulation": {"sampler": "sobol"}},
    "continuous barrier": {"contract": {"monitoring": "continuous"}},
    "memory": {"model": {"type": "mfbm", "hurst": 0.7}},
    "a cash dividend": {"market": {"dividends": [{"time": 0.001, "amount": 30}]}},
    "variance gamma": {"model": {"type": "variance-gamma", "theta": -0.3, "nu": 0.01}},
    "Heston": {"model": {"type": "heston", "volatility": None} | HESTON},
    "early exercise": {"contract": {"exercise": "american"}, "simulation": {"fit_paths": 500}},
}


def examine(scheduler: str | None = None) -> dict[str, dict[str, Any]]:
    features = binding.get_host_cpu_features()
    report = {
        "versions": {
            "wma-mc": fingerprint(),
            "python": platform.python_version(),
            "system": platform.platform(),
        }
        | {name: _version(name) for name in PACKAGES},
        "cpu": {
            "model": binding.get_host_cpu_name(),
            "cores": cores(),
            "features": ", ".join(name for name in FEATURES if features.get(name)),
            "rate": _rate(backend="cpu"),
            "compile cache": str(cache_folder(outcomes) or "none: no folder is writable"),
        },
        "cuda": _cuda(),
    }
    if scheduler:
        report["cluster"] = {"rate": _rate(scheduler=scheduler)}
    return report


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _rate(**simulation: Any) -> str:
    try:
        run = price(PROBE.replace(simulation=simulation))
    except JobError as error:
        return f"not measured: {error}"
    rate = f"{_millions(run):,.0f} million quarter-hours a second"
    return f"{rate}, price {run.price:.3f} +- {run.half_width:.3f}"


def _millions(run: Result) -> float:
    return run.paths * run.steps / run.seconds / 1e6


def _cuda() -> dict[str, Any]:
    try:
        gpus = require_gpus()
    except NoGpuError as error:
        return {"devices": f"none: {error}", "self-check": "not run", "rate": "not measured"}
    import cupy

    runtime = cupy.cuda.runtime
    report = {"driver": runtime.driverGetVersion(), "runtime": runtime.runtimeGetVersion()}
    for gpu in gpus:
        report[f"GPU {gpu.number}"] = (
            f"{gpu.name}, capability {gpu.capability}, {gpu.multiprocessors} multiprocessors, "
            f"{gpu.memory / 2**30:.0f} GiB"
        )
        failures = [_self_check(kind, gpu.number) for kind in KINDS]
        report[f"self-check {gpu.number}"] = "; ".join(filter(None, failures)) or "passed"
    report["rate"] = _rate(backend="cuda")
    return report | {kind: _side_by_side(kind) for kind in KINDS}


def _probe(kind: str, **simulation: Any) -> Job:
    return PROBE.replace(**KINDS[kind]).replace(simulation=simulation)


def _self_check(kind: str, gpu: int) -> str | None:
    """What is wrong, if anything. With a device listed, "auto" checks it and says why it fails."""
    run = price(_probe(kind, devices=[gpu], paths=4))
    return next((f"{kind}: {note}" for note in run.notes if note.startswith("Using the CPU")), None)


def _side_by_side(kind: str) -> str:
    try:
        gpu, cpu = (price(_probe(kind, backend=backend)) for backend in ("cuda", "cpu"))
    except JobError as error:
        return f"not measured: {error}"
    return f"{_millions(gpu):,.0f} million steps a second, and {_millions(cpu):,.0f} on the CPU"
