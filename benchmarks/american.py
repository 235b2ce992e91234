"""Early exercise on one core: beside QuantLib's MCAmericanEngine, and on the main job.

usage: python benchmarks/american.py
"""

import resource
import sys
import time
from pathlib import Path

import QuantLib as ql

import mc

ROOT = Path(__file__).parents[1]
ROUNDS, TOLERANCE, SAMPLES = 3, 0.005, 100_000
ONE_CORE = ["simulation.backend=cpu", "simulation.threads=1", "simulation.upper_bound=false"]


def quantlib(job, control):
    """Its price, and the seconds to the tolerance: the fit, and paths in proportion."""
    sys.path.insert(0, str(ROOT / "tests"))
    import oracle

    market, strike = job.market, job.contract.strike
    model = oracle.process(market.spot, market.rate, 0.0, job.model.volatility)
    rights = ql.AmericanExercise(oracle.TODAY, oracle.TODAY + 365)
    option = ql.VanillaOption(oracle.terms("put", strike, 365)[0], rights)
    keys = {"timeSteps": 50, "antitheticVariate": True, "controlVariate": control, "seed": 1}
    keys |= {"polynomOrder": 3, "nCalibrationSamples": 8192}
    seconds = []
    for samples in (2, SAMPLES):
        engine = ql.MCAmericanEngine(model, "pseudorandom", requiredSamples=samples, **keys)
        option.setPricingEngine(engine)
        started = time.perf_counter()
        price = option.NPV()
        seconds.append(time.perf_counter() - started)
    fit, whole = seconds
    return fit + (whole - fit) * (1.96 * option.errorEstimate() / TOLERANCE) ** 2, price


def ours(job):
    result = mc.price(job)
    return result.seconds, result.price


def main():
    put = mc.load(ROOT / "configs" / "american-put.toml", ONE_CORE)
    runners = {
        "QuantLib, mirrored": lambda: quantlib(put, False),
        "QuantLib, mirrored, with its control": lambda: quantlib(put, True),
        "wma-mc": lambda: ours(put),
    }
    rounds = [{name: run() for name, run in runners.items()} for _ in range(ROUNDS)]
    print(f"Longstaff and Schwartz's first row, {mc.reference_price(put).price:.4f} by the PDE")
    for name in runners:
        seconds, price = min(each[name] for each in rounds)
        print(f"{name:<38}{price:8.4f}{seconds:8.2f} s to +-{TOLERANCE}")

    job = mc.load(ROOT / "configs" / "american-call.toml", ONE_CORE)
    best = min((mc.price(job) for _ in range(ROUNDS)), key=lambda result: result.seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nMain job to +-0.02: {best.seconds:.1f} s, {best.american.fit_seconds:.1f} s of them")
    print(f"for the fit; variance cut {best.variance_reduction:.0f} times; peak {peak:.0f} MB")
    for right in ("call", "put"):
        keys = {"tolerance": 0.005, "upper_bound": True, "threads": None}
        result = mc.price(job.replace(contract={"right": right}, simulation=keys))
        found = result.american
        print(
            f"{right}: European {found.european:.3f}, papers {result.reference.price:.3f}, "
            f"bounds {found.lower_bound:.3f} and {found.upper_bound:.3f} "
            f"+- {1.96 * found.upper_std_error:.3f}, {result.seconds:.0f} s"
        )


if __name__ == "__main__":
    main()
