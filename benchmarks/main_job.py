"""The main job beside its peers, on one core, on all, and on a GPU. Linux only.

usage: python benchmarks/main_job.py
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from timeit import repeat

import numpy as np
from peers import GRID, PEERS, array_payoffs

import mc
from mc.backends.cpu_kernel import LANES, aligned, draw
from paths.cpu import compiled, wide_vectors
from paths.devices import NoGpuError, require_gpus

JOB = mc.load(Path(__file__).parents[1] / "configs" / "indonesian-call.toml")
CORES = sorted(os.sched_getaffinity(0))
ROUNDS, PATHS, TOLERANCE, VALUE = 5, 32_768, 0.005, 53.66
PLAIN = {"antithetic": False, "control_variates": False}


def pin(cores):
    """Every thread of this process, JAX's pool among them."""
    for thread in os.listdir("/proc/self/task"):
        try:
            os.sched_setaffinity(int(thread), cores)
        except ProcessLookupError:
            continue


def peer(payoffs, threads):
    with ThreadPoolExecutor(threads) as pool:
        values = np.concatenate(list(pool.map(partial(payoffs, PATHS), range(threads))))
    return len(values), values.mean(), values.std() / np.sqrt(len(values))


def ours(keys, threads):
    result = mc.price(JOB.replace(simulation={"backend": "cpu", "threads": threads} | keys))
    return result.paths, result.price, result.std_error


def race(title, runners, cores):
    """Time each runner, and print it beside the best one that is not ours."""
    pin(cores)
    best, answers = dict.fromkeys(runners, np.inf), {}
    for _ in range(ROUNDS):  # interleaved, so that a noisy minute hurts all alike
        for name, run in runners.items():
            started = time.perf_counter()
            answers[name] = run(len(cores))
            best[name] = min(best[name], time.perf_counter() - started)
    rates, waits = {}, {}
    for name, (count, price, error) in answers.items():
        assert abs(price - VALUE) < 4 * error + 0.005, f"{name} is wrong: {price}"
        rates[name] = count * GRID.steps / best[name] / 1e6
        waits[name] = best[name] * (1.96 * error / TOLERANCE) ** 2
    rival = max((name for name in runners if "wma-mc" not in name), key=rates.get)
    print(f"\n{title:<22} M steps/s  x best peer  s to +-0.005  x sooner")
    for name in runners:
        print(
            f"{name:<22}{rates[name]:>10.1f}{rates[name] / rates[rival]:>13.2f}"
            f"{waits[name]:>14,.2f}{waits[rival] / waits[name]:>10,.1f}"
        )


def scaling(name, run):
    """The median of back-to-back ratios: the machine's speed drifts from minute to minute."""

    def seconds(cores):
        pin(cores)
        started = time.perf_counter()
        run(len(cores))
        return time.perf_counter() - started

    ratio = np.median([seconds(CORES[:1]) / seconds(CORES) for _ in range(2 * ROUNDS)])
    print(f"{name}: {len(CORES)} threads are {ratio:.2f} x one")


def normals_alone():
    """The limit of a walk that takes every step: two normals a quarter-hour, and nothing else."""

    def fill(groups, noise, bits):
        wide_vectors()
        owner, total = np.arange(LANES), 0.0
        for group in range(groups):
            draw(noise, 0, bits, owner, np.uint64(0), group, 0)
            total += noise[group % len(noise)]
        return total

    pin(CORES[:1])
    signature, groups = "float64(int64, float32[::1], uint32[::1])", 200_000
    kernel = compiled(fill, signature, (draw,), makes_arrays=True)
    kernel = partial(kernel, noise=aligned(4 * LANES, "f4"), bits=aligned(4 * LANES, "u4"))
    rate = 4 * LANES * groups / min(repeat(lambda: kernel(groups), number=1, repeat=ROUNDS)) / 1e6
    print(f"Normals alone, 1 core: {rate:.0f} M/s, or {rate / 2:.0f} M steps/s")


def on_cupy(_):
    import cupy

    values = array_payoffs(cupy, 2**21, 0)
    return len(values), float(values.mean()), float(values.std()) / np.sqrt(len(values))


def main():
    own = {
        "wma-mc, every step": partial(ours, PLAIN | {"paths": 200_000, "leaps": False}),
        "wma-mc, plain": partial(ours, PLAIN | {"paths": 800_000}),
        "wma-mc, to +-0.005": partial(ours, {"tolerance": TOLERANCE}),
    }
    runners = {name: partial(peer, payoffs) for name, payoffs in PEERS.items()} | own
    race("1 core", runners, CORES[:1])
    race(f"{len(CORES)} cores", runners, CORES)
    print(f"\nVariance cut per path: {mc.price(JOB).variance_reduction:.0f}")
    normals_alone()
    for name, run in own.items():
        scaling(name, run)
    try:
        gpu = require_gpus()[0]
    except NoGpuError as error:
        print(f"No GPU rows: {error}")
        return
    on_gpu = {"backend": "cuda", "devices": [0]}
    runners = {
        "CuPy": on_cupy,
        "wma-mc, plain": partial(ours, on_gpu | PLAIN | {"paths": 2**25}),
        "wma-mc, to +-0.005": partial(ours, on_gpu | {"tolerance": TOLERANCE}),
    }
    race(gpu.name, runners, CORES)


if __name__ == "__main__":
    main()
