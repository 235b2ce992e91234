"""The exact price on one core, beside the best peer's plain simulation; and a chain of strikes.

usage: python benchmarks/exact.py
"""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from earn_out import best_times
from peers import numba_payoffs

import mc
from mc.reference.exact.induction import after_the_first_step

JOB = mc.load(
    Path(__file__).parents[1] / "configs" / "indonesian-call.toml", ["backend=cpu", "threads=1"]
)
EXACT, CHAIN = (
    JOB.replace(reference={"method": "exact"}),
    pd.DataFrame({"strike": np.linspace(920, 1118, 100)}),
)
PEER_PATHS, TOLERANCE = 20_000, 0.005


def afresh(work):
    def run():
        after_the_first_step.cache_clear()
        return work()

    return run


def main():
    best, answers = best_times(
        {
            "exact": afresh(lambda: mc.reference_price(EXACT).price),
            "peer": lambda: 1.96 * numba_payoffs(PEER_PATHS, 1).std() / math.sqrt(PEER_PATHS),
            "chain": afresh(lambda: mc.book(CHAIN, EXACT)),
            "simulated": lambda: mc.book(CHAIN, JOB.replace(simulation={"tolerance": TOLERANCE})),
        }
    )
    wait = best["peer"] * (answers["peer"] / TOLERANCE) ** 2
    print(f"{answers['exact']:.7f} in {best['exact']:.3f} s")
    print(f"Numba to +-{TOLERANCE}: {wait:,.0f} s, or {wait / best['exact']:,.0f} times as long")
    print(
        f"100 strikes: {best['chain']:.2f} s exactly, and {best['simulated']:.1f} s by simulation"
    )


if __name__ == "__main__":
    main()
