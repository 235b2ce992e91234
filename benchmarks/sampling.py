"""What controls and Sobol points gain on each kind of contract, on one core.

usage: python benchmarks/sampling.py
"""

from pathlib import Path

import numpy as np

import mc

CONFIGS = Path(__file__).parents[1] / "configs"
PATHS, SEEDS = 2**18, 5
RANDOM_VOLUME = "volume.dispersion=0.8", "volume.persistence=0.5"
CASES = {
    "main job": ["indonesian-call"],
    "with random volume": ["indonesian-call", *RANDOM_VOLUME],
    "five days": ["indonesian-call", "contract.maturity=0.02", "schedule.days=5"],
    "one day": ["indonesian-call", "contract.maturity=0.004", "schedule.days=1"],
    "one day, at 1,080": [
        "indonesian-call", "contract.maturity=0.004", "schedule.days=1", "market.spot=1080",
    ],
    "continuous monitoring": ["indonesian-call", "contract.monitoring=continuous"],
    "vanilla on the WMA": ["vanilla-wma"],
    "barrier with a rebate": ["barrier-rebate"],
    "barrier in a window": ["barrier-window"],
    "KODI": ["kodi"],
    "Markov MFBM on the WMA": ["mfbm-wma", "model.dynamics=markov"],
    "American put": ["american-put", "simulation.upper_bound=false"],
}  # fmt: skip


def measure(job, sampler):
    """The variance that the interval claims, the variance cut, and the seconds."""
    keys = {"sampler": sampler, "paths": PATHS, "threads": 1, "backend": "cpu"}
    runs = [mc.price(job.replace(simulation=keys | {"seed": seed})) for seed in range(SEEDS)]
    variance, cut = np.mean([(x.std_error**2, x.variance_reduction) for x in runs], axis=0)
    return variance, cut, min(x.seconds for x in runs)


def main():
    print(f"{'':<24}variance cut  Sobol: further cut  time  net gain")
    for name, (config, *keys) in CASES.items():
        job = mc.load(CONFIGS / f"{config}.toml", keys)
        (variance, cut, seconds), (left, _, spent) = (measure(job, x) for x in ("random", "sobol"))
        gain, cost = variance / left, spent / seconds
        print(f"{name:<24}{cut:>12,.0f}{gain:>20,.1f}{cost:>6.1f}{gain / cost:>10,.1f}", flush=True)


if __name__ == "__main__":
    main()
