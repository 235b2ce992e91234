"""Continuous barriers beside QuantLib's MCBarrierEngine, and the KODI note, on one core.

usage: python benchmarks/barriers.py
"""

import sys
import time
from functools import partial
from pathlib import Path

import QuantLib as ql

import mc

ROOT = Path(__file__).parents[1]
ROUNDS, STEPS, TOLERANCE = 5, 250, 0.005
ONE_CORE = ["simulation.backend=cpu", "simulation.threads=1"]
PLAIN = {"antithetic": False, "control_variates": False}


def quantlib(job, steps, paths, mirrored):
    sys.path.insert(0, str(ROOT / "tests"))
    import oracle

    terms, market = job.contract, job.market
    model = oracle.process(market.spot, market.rate, market.dividend_yield, job.model.volatility)
    barrier = oracle.kind(terms.direction, terms.knock), terms.barrier, terms.rebate
    option = ql.BarrierOption(*barrier, *oracle.terms(terms.right, terms.strike, 365))
    keys = {"timeSteps": steps, "requiredSamples": paths, "antitheticVariate": mirrored, "seed": 1}
    option.setPricingEngine(ql.MCBarrierEngine(model, "pseudorandom", **keys))
    return option.NPV(), option.errorEstimate(), paths * steps


def ours(job, steps, keys):
    result = mc.price(job.replace(schedule={"steps": steps}, simulation=keys))
    return result.price, result.std_error, result.paths * steps


def race(title, job):
    runners = {
        f"QuantLib, {STEPS} steps": partial(quantlib, job, STEPS, 10_000, False),
        f"wma-mc, {STEPS} steps, plain": partial(ours, job, STEPS, PLAIN | {"paths": 500_000}),
        "QuantLib, 1 step, mirrored": partial(quantlib, job, 1, 300_000, True),
        "wma-mc, 1 step": partial(ours, job, 1, {"tolerance": TOLERANCE}),
    }
    best, answers = dict.fromkeys(runners, float("inf")), {}
    for _ in range(ROUNDS):
        for name, run in runners.items():
            started = time.perf_counter()
            answers[name] = run()
            best[name] = min(best[name], time.perf_counter() - started)
    exact = mc.reference_price(job).price
    print(f"\n{title:<28} M steps/s  s to +-{TOLERANCE}  error / std_error")
    for name, (price, error, steps) in answers.items():
        wait = best[name] * (1.96 * error / TOLERANCE) ** 2
        rate = steps / best[name] / 1e6
        print(f"{name:<28}{rate:>10.1f}{wait:>14,.3f}{(price - exact) / error:>19.1f}")


def main():
    job = mc.load(ROOT / "configs" / "barrier-rebate.toml", [*ONE_CORE, "contract.maturity=1"])
    race("Down-and-out call", job.replace(contract={"rebate": 0}))
    race("With a rebate at the hit", job)
    kodi = mc.load(ROOT / "configs" / "kodi.toml", ONE_CORE)
    print(f"\nKODI to +-5e-5: {min(mc.price(kodi).seconds for _ in range(ROUNDS)):.2f} s")
    started = time.perf_counter()
    mc.reference_price(kodi)
    print(f"KODI by quadrature: {time.perf_counter() - started:.4f} s")


if __name__ == "__main__":
    main()
