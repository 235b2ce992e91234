"""An earn-out beside a plain scalar Numba simulation, on one core; and its costs by shape.

usage: python benchmarks/earn_out.py
"""

import math
import time
import tracemalloc
from functools import partial

import numba
import numpy as np

import mc

ROUNDS, TOLERANCE, PEER_PATHS = 5, 0.002, 30_000
SPOT, RATE, VOLATILITY, YEARS, LEVELS = 4.23, 0.043, 0.52, 3.25, [12.5, 15, 17.5]
JOB = mc.Job(
    contract=mc.Hurdle(levels=LEVELS[:1], window_days=30, required_days=20, maturity=YEARS),
    market=mc.Market(spot=SPOT, rate=RATE),
    model=mc.GBM(volatility=VOLATILITY),
    simulation=mc.Simulation(backend="cpu", threads=1, tolerance=TOLERANCE),
)


@numba.njit(fastmath=True)
def plain(generator, paths, days, level):
    """At its best: one step a day, a ring of flags, tests in logs, and a stop at the vesting."""
    step, flags, payoffs = YEARS / days, np.zeros(30, np.int64), np.zeros(paths)
    drift, deviation = (RATE - VOLATILITY**2 / 2) * step, VOLATILITY * math.sqrt(step)
    hurdle = math.log(level / SPOT) - deviation**2 / 24
    for path in range(paths):
        flags[:] = 0
        log_return, count, slot = 0.0, 0, 0
        for day in range(days):
            move = drift + deviation * generator.standard_normal()
            bulge = deviation / math.sqrt(12) * generator.standard_normal()
            passes = log_return + move / 2 + bulge + move * move / 24 >= hurdle
            log_return, count = log_return + move, count + passes - flags[slot]
            flags[slot], slot = passes, slot + 1 if slot < 29 else 0
            if count >= 20:
                payoffs[path] = SPOT * math.exp(log_return - RATE * step * (day + 1))
                break
    return payoffs


def peer():
    payoffs = plain(np.random.Generator(np.random.SFC64(1)), PEER_PATHS, 819, LEVELS[0])
    return payoffs.mean(), 1.96 * payoffs.std() / math.sqrt(PEER_PATHS)


def ours(job):
    result = mc.price(job)
    return result.price, result.half_width


def best_times(runners):
    best, answers = dict.fromkeys(runners, math.inf), {}
    for _ in range(ROUNDS):
        for name, run in runners.items():
            started = time.perf_counter()
            answers[name] = run()
            best[name] = min(best[name], time.perf_counter() - started)
    return best, answers


def main():
    fixed = JOB.replace(simulation={"paths": 200_000})
    jobs = {
        "wma-mc": JOB,
        "one tranche": fixed,
        "three tranches": fixed.replace(contract={"levels": LEVELS}),
        "three tranches, to the tolerance": JOB.replace(
            contract={"levels": LEVELS}, simulation={"tolerance": 3 * TOLERANCE}
        ),
    }
    for window in (5, 30, 250):  # out of reach, so that every path takes every step
        terms = {"levels": [1e6], "window_days": window, "required_days": 5}
        jobs[f"window {window}"] = fixed.replace(contract=terms)
    best, answers = best_times({"plain Numba": peer} | {x: partial(ours, jobs[x]) for x in jobs})
    for name, (price, half_width) in answers.items():
        print(f"{name:<34}{best[name]:>7.3f} s  {price:.4f} +- {half_width:.4f}")
    wait = best["plain Numba"] * (answers["plain Numba"][1] / TOLERANCE) ** 2
    print(
        f"To +-{TOLERANCE}: {wait:.0f} s, or {wait / best['wma-mc']:,.0f} times as long as wma-mc"
    )
    print(f"Three tranches over one: {best['three tranches'] / best['one tranche']:.2f}")
    print(f"A window of 250 over one of 5: {best['window 250'] / best['window 5']:.2f}")
    for paths in (10**5, 10**6, 10**7):
        tracemalloc.start()
        mc.price(JOB.replace(simulation={"paths": paths}))
        print(f"{paths:>12,} paths: at most {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
