"""Jobs and checks that the tests share."""

import math
import os
import subprocess
import sys
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

import pytest

import mc
from mc.pricing.american.policy import PolicyContract
from mc.pricing.resolve import resolve
from mc.pricing.sampling import choose_sampler

ROOT = Path(__file__).parents[1]
MAIN = ROOT / "configs" / "indonesian-call.toml"
DATA = ROOT.parent / "shared" / "data"


def job(**changes):
    """The at-the-money call on the CPU, with keys changed; None removes one."""
    sections = {
        "contract": {"type": "indonesian", "right": "call", "strike": 1000, "maturity": 0.25},
        "market": {"spot": 1000, "rate": 0.05},
        "model": {"volatility": 0.3},
        "simulation": {"backend": "cpu"},
    }
    for name, keys in changes.items():
        merged = sections.get(name, {}) | keys
        sections[name] = {key: value for key, value in merged.items() if value is not None}
    return mc.Job(**sections)


def short(days, **changes):
    contract = {"maturity": days / 252} | changes.pop("contract", {})
    return job(contract=contract, **changes)


def dated(time, expiry, **changes):
    contract = {"maturity": None, "expiry": expiry} | changes.pop("contract", {})
    return job(contract=contract, market={"time": time} | changes.pop("market", {}), **changes)


def sampler_of(case, precision):
    resolved = resolve(case)
    case, scenario = resolved.job, resolved.scenario
    if case.contract.exercise == "american":  # with no policy yet, but the same kernel
        case = case.model_copy(update={"contract": PolicyContract.of(case.contract)})
    return choose_sampler(case, scenario, precision)


def cuda_source(sampler):
    from mc.backends import cuda_kernel, cuda_leaps

    if leaps := getattr(sampler, "leaps", None):
        return cuda_leaps.source(leaps.spec, leaps.sides)
    return cuda_kernel.source(sampler.generator.spec)


def assert_close(result, value, error=0.0, *, band):
    """Within four standard errors, which must come to less than `band`."""
    allowed = 4 * math.hypot(result.std_error, error)
    assert allowed < band, "too noisy to catch anything"
    assert abs(result.price - value) <= allowed


def on_cuda(case, **simulation):
    return case.replace(simulation={"backend": "cuda"} | simulation)


def assert_same_paths(result, on_cpu):
    """Only rounding differs, though that may move the odd path across a barrier."""
    assert (result.backend, result.paths) == ("cuda", on_cpu.paths)
    slack = 1e-6 * on_cpu.job.market.spot + 0.05 * on_cpu.std_error
    assert result.price == pytest.approx(on_cpu.price, abs=slack)
    assert result.std_error == pytest.approx(on_cpu.std_error, rel=0.02, abs=1e-9)
    assert result.probabilities == pytest.approx(on_cpu.probabilities, abs=1e-3)


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def bits(result):
    return result.price, result.std_error, result.paths, result.probabilities


def needs(*distributions):
    """Skip without these packages; but CI installs them, and must never skip."""
    for name in distributions:
        if not any(metadata.distributions(name=name)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


@contextmanager
def local_cluster(workers, **more):
    """A client of one-thread worker processes on loopback."""
    from distributed import Client, LocalCluster

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {
        "threads_per_worker": 1,
        "scheduler_kwargs": {"dashboard": False},
        "lifetime": "15 minutes",
    }
    with (
        LocalCluster(n_workers=workers, **addresses, **options, **more) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
