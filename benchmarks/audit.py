"""How often 95 % intervals hold the true price, with the stopping rule on, and the true Greeks.

usage: python benchmarks/audit.py [SEEDS [PART OF A NAME]]

Greeks get half as many seeds, and American ones a twentieth. "Greeks" as the name runs them alone.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from coverage_cases import HARD, ORDINARY, coverage, figure_coverage, samplers
from greek_cases import CASES, NAMES, greek_coverage

GREEK_PATHS = 16_384


def prices(seeds, wanted):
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
    return missed


def further_figures(seeds, wanted):
    names = [x for x in ORDINARY | HARD if wanted in x and ("hurdle" in x or "repurchase" in x)]
    missed = 0
    with ProcessPoolExecutor() as pool:
        runs = {name: pool.submit(figure_coverage, name, seeds) for name in names}
        for name, run in runs.items():
            found = run.result(timeout=3000)
            missed += (bad := bool(min(found.values()) < 0.935))
            shares = ", ".join(f"{figure} {share:.1%}" for figure, share in found.items())
            print(f"{name:<34}{shares}{'  MISSED' * bad}", flush=True)
    return missed


def greeks(seeds, wanted):
    print(f"{'Greeks: covered (width)':<38}" + "".join(f"{name:>14}" for name in NAMES))
    missed = 0
    with ProcessPoolExecutor() as pool:
        runs = {}
        for name, case in CASES.items():
            count = seeds // (20 if case.contract.exercise == "american" else 2)
            if wanted in f"Greeks: {name}":
                runs[name] = pool.submit(greek_coverage, name, count, GREEK_PATHS)
        for name, run in runs.items():
            found = run.result(timeout=3000).values()
            missed += (bad := any(share < 0.93 for share, _ in found))
            figures = "".join(f"{share:>7.1%} ({width:4.1f})" for share, width in found)
            print(f"{name:<38}{figures}{'  MISSED' * bad}", flush=True)
    return missed


def main():
    seeds, wanted = int([*sys.argv, 2000][1]), [*sys.argv, "", ""][2]
    sys.exit(bool(sum(part(seeds, wanted) for part in (prices, further_figures, greeks))))


if __name__ == "__main__":
    main()
