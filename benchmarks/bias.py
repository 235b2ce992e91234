"""What single precision and the quarter-hour's average each add to a price, on paired paths.

usage: python benchmarks/bias.py
"""

from contextlib import closing
from pathlib import Path

import numpy as np
from numba import njit

import mc
from mc.pricing.resolve import resolve
from mc.pricing.run import PricingRun, batches

MAIN = mc.load(Path(__file__).parents[1] / "configs" / "indonesian-call.toml")
TWO_YEARS = {"contract": {"maturity": 2}, "schedule": {"days": 520}}
CASES = {
    "main job": {},
    "volatility 100 %": {"model": {"volatility": 1}},
    "two years": TWO_YEARS,
    "both": TWO_YEARS | {"model": {"volatility": 1}},
    "volatility 400 %": {"model": {"volatility": 4}},
    "three months in a day": {"schedule": {"days": 1}},
}
VANILLA = {"type": "vanilla", "right": "call", "strike": 1000, "maturity": 2, "monitoring": "wma"}
SUB_STEPS = 8


def precision(job, paths):
    """Single less double, and its standard error."""
    jobs = (job.replace(simulation={"paths": paths, "precision": x}) for x in ("single", "double"))
    pair = [PricingRun(resolve(each)) for each in jobs]
    with closing(batches(pair, None)) as running:
        for batch in running:
            for pricing, blocks in zip(pair, batch, strict=True):
                pricing.add(blocks)
    single, double = (pricing.latest()[1] for pricing in pair)
    return single.mean - double.mean, np.linalg.norm(single.errors - double.errors)


@njit(fastmath=True)
def walk(random, paths, drift, variance, joined, publishes, barrier):
    """For one step a quarter-hour and for many: the last step, its log return and its WMA."""
    found, part = np.zeros((2, 3, paths)), variance / SUB_STEPS
    for path in range(paths):
        end, coarse, fine = 0.0, 0.0, 0.0
        for step in range(len(joined)):
            start, mean, average = end, 0.0, 0.0
            for _ in range(SUB_STEPS):
                move = drift / SUB_STEPS + part**0.5 * random.standard_normal()
                middle = end + move / 2 + (part / 12) ** 0.5 * random.standard_normal()
                mean += middle / SUB_STEPS
                average += np.exp(middle + (part + move**2) / 24) / SUB_STEPS
                end += move
            ours = np.exp(mean + (variance + (end - start) ** 2) / 24)
            for kind, (old, new) in enumerate(((coarse, ours), (fine, average))):
                level = (new + joined[step] * old) / (1 + joined[step])
                last = step == len(joined) - 1
                if publishes[step] and (level >= barrier or last) and not found[kind, 0, path]:
                    found[kind, :, path] = step + 1.0, end, level
            if found[0, 0, path] and found[1, 0, path]:
                break
            coarse, fine = ours, average
    return found


def sub_steps(job, paths):
    """One step a quarter-hour less many, and its standard error."""
    scenario, option = resolve(job).scenario, job.contract.option
    grid, spot = scenario.grid, scenario.spot
    market = scenario.trend[1], scenario.variance[1], grid.joined, grid.publishes
    values = []
    for step, end, level in walk(np.random.default_rng(0), paths, *market, option.barrier / spot):
        payoff = np.minimum(option.intrinsic(spot * level), option.rebate)
        control = sum(option.stopped(scenario, step, end))
        values.append(payoff * scenario.discount[step.astype(int)] - control)
    return np.mean(values[0] - values[1]), np.std(values[0] - values[1]) / paths**0.5


def main():
    print(f"{'':<22}{'single less double':>24}{'one step less many':>24}{'stated':>10}")
    for name, keys in CASES.items():
        job = MAIN.replace(**keys)
        steps = resolve(job).scenario.grid.steps
        figures = *precision(job, 10**9 // steps), *sub_steps(job, 5 * 10**8 // max(steps, 100))
        stated = mc.price(job.replace(simulation={"paths": 4})).grid_bias
        print(
            "{:<22}{:>13.1e} +- {:.1e}{:>13.1e} +- {:.1e}{:>10.1e}".format(name, *figures, stated)
        )
    vanilla = mc.Job(**dict(MAIN.replace(**CASES["both"])) | {"contract": VANILLA})
    print("{:<22}{:>13.1e} +- {:.1e}".format("both, vanilla", *precision(vanilla, 500_000)))


if __name__ == "__main__":
    main()
