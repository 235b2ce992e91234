"""What the grid adds to a pathwise MFBM price, by refining it. Takes about ten minutes.

usage: python benchmarks/mfbm_bias.py
"""

from pathlib import Path

import numpy as np

import mc
import paths

JOB = mc.load(Path(__file__).parents[1] / "configs" / "mfbm-wma.toml", ["simulation.backend=cpu"])
STEPS, TOLERANCES = (60, 240, 960, 3840), {0.3: 0.1, 0.7: 0.02, 0.9: 0.02}
VOLATILITY, LIFE = JOB.model.volatility, JOB.contract.maturity


def barrier(hurst, alpha):
    job = JOB.replace(
        contract={"monitoring": "continuous"},
        model={"hurst": hurst, "alpha": alpha},
        simulation={"tolerance": TOLERANCES[hurst]},
    )
    runs = [mc.price(job.replace(schedule={"steps": steps})) for steps in STEPS]
    cells = "".join(f"{run.price:>9.3f} ({run.grid_bias:.3f})" for run in runs)
    print(f"{hurst:>4}{alpha:>7}{TOLERANCES[hurst]:>6}{cells}", flush=True)


def noise(count, steps, hurst, life, first):
    """The log price, paths x (steps + 1), with no interest."""
    path = paths.fbm_paths(count, steps, hurst=hurst, length=life, first=first)
    path += paths.fbm_paths(count, steps, hurst=0.5, length=life, first=first, seed=1)
    times = np.linspace(0, life, steps + 1)
    return VOLATILITY * path - VOLATILITY**2 * (times + times ** (2 * hurst)) / 2


def averages(hurst, steps=96, parts=64):
    """The second-order average against the mean of many prices, in a week beside the barrier."""
    life, differences = LIFE / 13, []
    fractional = (life / steps) ** (2 * hurst) * (6 / (2 * hurst + 1) / (hurst + 1) - 1)
    wiggle = VOLATILITY**2 * (life / steps + fractional)
    for first in range(0, 40_960, 512):
        path = noise(512, steps * parts, hurst, life, first)
        moves = np.diff(path[:, ::parts])
        exact, logs = (
            (x[:, 1:] + x[:, :-1]).reshape(-1, steps, parts).mean(axis=2) / 2
            for x in (np.exp(path), path)
        )
        payoffs = []
        for average in (np.exp(logs + (moves**2 + wiggle) / 24), exact):
            wma = 1080 * (average[:, 1:] + average[:, :-1]) / 2
            payoffs.append(np.where(wma.max(axis=1) >= 1100, 100, np.maximum(wma[:, -1] - 1000, 0)))
        differences.append(payoffs[0] - payoffs[1])
    gaps = np.concatenate(differences)
    print(f"{hurst:>4}  {gaps.mean():+.4f} +- {2 * gaps.std() / len(gaps) ** 0.5:.4f}", flush=True)


def main():
    print("Continuous barrier: the price, and the bias that the result states")
    print("   H  alpha    +-" + "".join(f"{steps:>11,} steps" for steps in STEPS))
    for hurst in TOLERANCES:
        for alpha in (1, 0):
            barrier(hurst, alpha)
    print("\nWMA, against 64 prices a quarter-hour on the same paths")
    for hurst in TOLERANCES:
        averages(hurst)


if __name__ == "__main__":
    main()
