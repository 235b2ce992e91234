"""How often 95 % intervals hold the true price, with the stopping rule on.

usage: python benchmarks/audit.py [SEEDS [PART OF A NAME]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from coverage_cases import HARD, ORDINARY, coverage, samplers


def main():
    seeds, wanted = int([*sys.argv, 2000][1]), [*sys.argv, "", ""][2]
    names = [name for name in ORDINARY | HARD if wanted in name]
    print(f"{'':<34}{'':<8}covered  width  median paths")
    missed = 0
    with ProcessPoolExecutor() as pool:
        runs = {(n, s): pool.submit(coverage, n, s, seeds) for n in names for s in samplers(n)}
        for (name, sampler), run in runs.items():
            share, width, paths = run.result(timeout=3000)
            missed += (bad := not 0.935 <= share <= (0.965 if name in ORDINARY else 1))
            figures = f"{share:>7.1%}{width:>7.2f}{paths:>14,.0f}"
            print(f"{name:<34}{sampler:<8}{figures}{'  MISSED' * bad}", flush=True)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
