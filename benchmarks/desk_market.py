"""Dividends, curves, variance gamma and Heston, on one core, beside their peers.

usage: python benchmarks/desk_market.py
"""

import math
import sys
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import numba
import numpy as np
import oracle
import QuantLib as ql
from earn_out import best_times, ours
from peers import BARRIER, DISCOUNT, EARLIER, STEP

import mc

CONFIGS, PEER_PATHS = Path(__file__).parents[1] / "configs", 20_000
VANILLA = {"v0": 0.0175, "kappa": 1.5768, "theta": 0.0398, "xi": 0.5751, "rho": -0.5711}
VANILLA_TOLERANCE = 0.01


@numba.njit(fastmath=True)
def plain(random, count, heston):
    """Those of configs/. Variance gamma skips the normals of a step in which it stands still."""
    payoffs, drift = np.empty(count), (0.05 + math.log(1 + 0.03 - 0.1 * 0.28**2 / 2) / 0.1) * STEP
    for path in range(count):
        x, previous, wma, variance = 0.0, 0.0, 0.0, 0.09
        for step in range(len(BARRIER)):
            if heston:  # Euler's steps with full truncation, which are fine at this length
                now, z = max(variance, 0) * STEP, random.standard_normal()
                root = math.sqrt(now)
                move = (
                    0.05 * STEP - now / 2 + root * (-0.7 * z + 0.51**0.5 * random.standard_normal())
                )
                variance += 2 * (0.06 * STEP - now) + 0.8 * root * z
                mean = x + move / 2 + root / 12**0.5 * random.standard_normal() + now / 12
            else:
                clock, move, mean = random.gamma(STEP / 0.1, 0.1), drift, x + drift / 2
                if clock > 1e-14:
                    jump = -0.3 * clock + 0.28 * math.sqrt(clock) * random.standard_normal()
                    move, mean = move + jump, mean + jump * random.random()
            average = math.exp(np.float32(mean))
            wma = average + EARLIER[step] * (previous - average)
            if wma >= BARRIER[step]:
                payoffs[path] = 100 * DISCOUNT[step]
                break
            x, previous = x + move, average
        else:
            payoffs[path] = 1000 * max(wma - 1, 0) * DISCOUNT[-1]
    return payoffs


def scalar_numba(heston):
    payoffs = plain(np.random.Generator(np.random.SFC64(1)), PEER_PATHS, heston)
    return payoffs.mean(), 1.96 * payoffs.std() / math.sqrt(PEER_PATHS)


def quantlib(steps=16):
    """Andersen's scheme with mirrored paths, on steps that leave about the same bias as ours."""
    rates = oracle.process(100, 0, 0, 0.2).riskFreeRate()
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(rates, rates, spot, *VANILLA.values())
    option = ql.VanillaOption(*oracle.terms("call", 100, 365))
    keys = {"timeSteps": steps, "antitheticVariate": True, "requiredSamples": 50_000, "seed": 1}
    option.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pseudorandom", **keys))
    return option.NPV(), 1.96 * option.errorEstimate()


def job(name, tolerance):
    return mc.load(CONFIGS / f"{name}.toml", ["backend=cpu", "threads=1", f"tolerance={tolerance}"])


def main():
    vanilla = job("heston", VANILLA_TOLERANCE).replace(
        contract={"type": "vanilla", "strike": 100, "maturity": 1},
        market={"spot": 100, "rate": 0},
        model=VANILLA,
        schedule={"days": None},
    )
    best, answers = best_times(
        {
            "main job": partial(ours, job("indonesian-call", 0.005)),
            "with a dividend and curves": partial(ours, job("dividends", 0.005)),
            "variance gamma": partial(ours, job("variance-gamma", 0.05)),
            "variance gamma, Numba": partial(scalar_numba, False),
            "Heston": partial(ours, job("heston", 0.05)),
            "Heston, Numba": partial(scalar_numba, True),
            "Heston vanilla": partial(ours, vanilla),
            "Heston vanilla, QuantLib": quantlib,
        }
    )
    for name, (price, half_width) in answers.items():
        print(f"{name:<30}{best[name]:>7.3f} s  {price:.4f} +- {half_width:.4f}")
    print(
        f"A dividend and curves: {best['with a dividend and curves'] / best['main job']:.2f} times"
    )
    for name, peer, tolerance in (
        ("variance gamma", "Numba", 0.05),
        ("Heston", "Numba", 0.05),
        ("Heston vanilla", "QuantLib", VANILLA_TOLERANCE),
    ):
        wait = best[f"{name}, {peer}"] * (answers[f"{name}, {peer}"][1] / tolerance) ** 2
        print(f"{name}: {peer} needs {wait:.1f} s, or {wait / best[name]:.0f} times as long")


if __name__ == "__main__":
    main()
