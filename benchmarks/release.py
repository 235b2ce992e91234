"""The jobs on which users wait, beside another checkout, on one core. Linux only.

usage: python benchmarks/release.py FOLDER [PART OF A NAME]

FOLDER holds the other checkout, as from `git archive 934f8e9`. Each time is the best of three
processes, which take turns, after a small run that compiles.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
STRIKES, ROWS = np.linspace(920, 1118, 100), 10_000


def load(name, *keys):
    import mc

    return mc.load(
        ROOT / "configs" / f"{name}.toml", ["simulation.threads=1", "simulation.backend=cpu", *keys]
    )


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def price(name):
    import mc

    mc.price(load(name, "market.rate=0.04", "simulation.tolerance=9"))
    return timed(lambda: mc.price(load(name)))


def chain(*keys):
    import mc

    mc.book(pd.DataFrame({"strike": [990]}), load("indonesian-call", "market.rate=0.04", *keys))
    return timed(lambda: mc.book(pd.DataFrame({"strike": STRIKES}), load("indonesian-call", *keys)))


def exact_chain():
    """A checkout with no exact method simulates."""
    return chain(*["reference.method=exact"] * Path("mc/pricing/exact.py").exists())


def book():
    import mc

    job = load("indonesian-call", "simulation.tolerance=0.05")
    rows = pd.DataFrame(
        {"strike": np.resize(STRIKES, ROWS), "spot": 1000 + np.arange(ROWS) // 100 / 100}
    )
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder) / "book.csv", index_label="id")
        mc.book(rows[:2], job, out=f"{path}.xlsx")
        return timed(lambda: mc.book(path, job, out=f"{path}.xlsx"))


def first_run():
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "mc", "price", "configs/indonesian-call.toml"]
        keys = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True}
        return timed(lambda: subprocess.run(command, check=True, timeout=100, **keys))


CASES = {
    "main job": lambda: price("indonesian-call"),
    "100 strikes, exactly": exact_chain,
    "100 strikes, by simulation": chain,
    "mfbm-wma": lambda: price("mfbm-wma"),
    "barrier-window": lambda: price("barrier-window"),
    "american-call": lambda: price("american-call"),
    "book": book,
    "first run": first_run,
}


def seconds(folder, name):
    command = [sys.executable, Path(__file__).resolve(), "--one", name]
    keys = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(Path(folder).resolve())}}
    return float(subprocess.check_output(command, timeout=600, **keys))


def main():
    if sys.argv[1] == "--one":
        print(CASES[sys.argv[2]]())
        return
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    for name in (name for name in CASES if [*sys.argv, ""][2] in name):
        rounds = range(1 if name == "book" else 3)
        then, now = np.min(
            [[seconds(x, name) for x in (sys.argv[1], ROOT)] for _ in rounds], axis=0
        )
        print(f"{name:<28}{then:>8.3f} s{now:>8.3f} s{then / now:>7.1f} times", flush=True)


if __name__ == "__main__":
    main()
