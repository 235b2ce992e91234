"""What coarse steps do to a price under variance gamma and Heston, beside the stated `grid_bias`.

usage: python benchmarks/model_bias.py [STEPS]

A vanilla is held against its Fourier value, and a barrier against a grid of 2,048 steps.
"""

import math
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from desk import DOWN_OUT, FELLER, GAMMA, HESTON, hundred

import mc

STEPS, PATHS = int([*sys.argv, 16][1]), 400_000
MODELS = {
    "variance gamma, nu 0.1": GAMMA,
    "variance gamma, nu 0.5": GAMMA | {"nu": 0.5, "volatility": 0.2},
    "variance gamma, nu 0.005": GAMMA | {"nu": 0.005},
    "Heston, Feller holds": FELLER,
    "Heston, broken": HESTON,
    "Heston, far broken": HESTON | {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "xi": 1, "rho": -0.9},
    "Heston, rho 0": HESTON | {"rho": 0},
}
CONTRACTS = {
    "vanilla": {},
    "down-and-out call": DOWN_OUT,
    "down-and-out put": DOWN_OUT | {"right": "put", "barrier": 75},
    "up-and-out call": DOWN_OUT | {"direction": "up", "barrier": 125},
    "capped call": {"type": "indonesian", "monitoring": "continuous"},
}


def main():
    print(f"{'':<46}{'measured':>18}{'stated':>9}")
    for model, keys in MODELS.items():
        for contract, terms in CONTRACTS.items():
            job = hundred(contract=terms, model=keys, schedule={"steps": STEPS})
            coarse = mc.price(job.replace(simulation={"paths": 10 * PATHS}))
            truth, error = (coarse.reference.price, 0.0) if coarse.reference else (0.0, 0.0)
            if coarse.reference is None:
                fine = mc.price(job.replace(schedule={"steps": 2048}, simulation={"paths": PATHS}))
                truth, error = fine.price, fine.std_error
            measured = f"{coarse.price - truth:+.4f} +- {math.hypot(coarse.std_error, error):.4f}"
            print(f"{model:<26}{contract:<20}{measured:>18}{coarse.grid_bias:>9.4f}", flush=True)


if __name__ == "__main__":
    main()
