"""The main job beside its peers, on one core and on all. Linux only, for the core pinning.

usage: python benchmarks/main_job.py
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from peers import GRID, PEERS

import mc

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


def main():
    runners = {name: partial(peer, payoffs) for name, payoffs in PEERS.items()} | {
        "wma-mc, plain": partial(ours, PLAIN | {"paths": 400_000}),
        "wma-mc, to +-0.005": partial(ours, {"tolerance": TOLERANCE}),
    }
    best, answers = {}, {}
    for _ in range(ROUNDS):  # interleaved, so that a noisy minute hurts all alike
        for threads in dict.fromkeys((1, len(CORES))):
            for name, run in runners.items():
                pin(CORES[:threads])
                started = time.perf_counter()
                answers[name, threads] = run(threads)
                elapsed = time.perf_counter() - started
                best[name, threads] = min(elapsed, best.get((name, threads), np.inf))
    for threads in dict.fromkeys((1, len(CORES))):
        rates, waits = {}, {}
        for name in runners:
            count, price, error = answers[name, threads]
            assert abs(price - VALUE) < 4 * error + 0.005, f"{name} is wrong: {price}"
            rates[name] = count * GRID.steps / best[name, threads] / 1e6
            waits[name] = best[name, threads] * (1.96 * error / TOLERANCE) ** 2
        rival = max(PEERS, key=rates.get)
        print(f"\n{threads} core(s)              M steps/s  x best peer  s to +-0.005  x sooner")
        for name in runners:
            print(
                f"{name:<22}{rates[name]:>10.1f}{rates[name] / rates[rival]:>13.2f}"
                f"{waits[name]:>14,.1f}{waits[rival] / waits[name]:>10,.1f}"
            )
    print(f"\nVariance cut per path: {mc.price(JOB).variance_reduction:.0f}")
    for name in list(runners)[-2:]:
        print(
            f"{name}: {len(CORES)} threads are {best[name, 1] / best[name, len(CORES)]:.2f} x one"
        )


if __name__ == "__main__":
    main()
