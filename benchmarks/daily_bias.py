"""The bias of a day's VWAP that is drawn in one step, beside that of the same path's sub-steps.

usage: python benchmarks/daily_bias.py

Each figure is the mean difference of a payoff, over the spot and the day's variance V. A digital's
is also divided by its steepness, 1 + 1 / sqrt(V). `grid_bias` allows 0.002 for each.
"""

import numpy as np

from paths.daily import by_volume, stylised_days
from paths.gbm import Shape, gbm_rule
from paths.grid import stylised_grid
from paths.hours import JSX_2004
from paths.philox import Shocks
from paths.volume import weights_by_minute

BATCHES, PATHS, PARTS = 40, 50_000, 8
PROFILES = {"flat": {}, "U-shaped": {"09:30": 6, "15:45": 10}}


def both_ways(rng, variance, profile):
    """The VWAP from the sub-steps, and from the two normals that sum the same path up."""
    weights = weights_by_minute(profile, JSX_2004)[stylised_grid(1, 1).slot].repeat(PARTS)
    steps, weights = len(weights), weights / weights.sum()
    clock = np.linspace(0, variance, steps + 1)
    fine = gbm_rule(1.0, -clock / 2, Shape.brownian(clock))
    moves = list(fine.run(Shocks(*rng.standard_normal((2, steps, PATHS)).swapaxes(1, 2))))
    vwap, mean_log = (
        weights @ [getattr(x, name) for x in moves] for name in ("average", "log_average")
    )

    day = np.array([0, variance])
    rule = gbm_rule(1.0, -day / 2, Shape.brownian(day))
    if weighting := stylised_days(1, 1, JSX_2004, profile).weighting:
        rule = by_volume(rule, weighting, np.zeros(1), np.diff(day))

    def one_step(means):
        return rule.step(rule.start, Shocks(end, means), rule.terms)[1]

    end = (moves[-1].log_return + variance / 2) / variance**0.5
    at_0, at_1 = (one_step(0 * end + z).log_average for z in (0, 1))
    return vwap, one_step((mean_log - at_0) / (at_1 - at_0)).average


def main():
    rng = np.random.default_rng(0)
    print(f"{'volatility':<12}{'profile':<10}{'worst call':>22}{'worst digital':>22}")
    for volatility in (0.5, 1.5):
        variance = volatility**2 / 252
        strikes = np.exp(variance**0.5 * np.linspace(-1, 1, 9))[:, None]
        for name, profile in PROFILES.items():
            calls, digitals = [], []
            for _ in range(BATCHES):
                true, drawn = both_ways(rng, variance, profile)
                calls.append(np.mean((drawn - strikes).clip(0) - (true - strikes).clip(0), 1))
                passes = np.mean(drawn >= strikes, 1) - np.mean(true >= strikes, 1)
                digitals.append(passes / (1 + variance**-0.5))
            cells = ""
            for found in (np.array(calls) / variance, np.array(digitals) / variance):
                worst = found[:, np.abs(found.mean(axis=0)).argmax()]
                cells += f"{worst.mean():>12.4f} +- {worst.std() / BATCHES**0.5:.4f}"
            print(f"{volatility:<12}{name:<10}{cells}", flush=True)


if __name__ == "__main__":
    main()
