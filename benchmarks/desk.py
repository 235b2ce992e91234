"""Greeks beside a price, a chain beside its rows, and books as they grow. Linux only.

usage: python benchmarks/desk.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from process import measure

import mc

MAIN = Path(__file__).parents[1] / "configs" / "indonesian-call.toml"
JOB = mc.load(MAIN, ["simulation.threads=1", "simulation.backend=cpu"])


def compare(label, first, second):
    def seconds(work):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    a, b = np.min([(seconds(first), seconds(second)) for _ in range(3)], axis=0)
    print(f"{label:<48}{a:>7.2f} s{b:>7.2f} s{a / b:>6.1f}", flush=True)


def main():
    fixed, strikes = JOB.replace(simulation={"paths": 400_000}), np.linspace(920, 1118, 100)
    compare("five Greeks; one price", lambda: mc.greeks(fixed), lambda: mc.price(fixed))
    for tolerance in (None, 0.005):
        job = JOB.replace(simulation={"tolerance": tolerance})
        compare(
            f"100 strikes to {tolerance or '0.1 %'}: one by one; as a book",
            lambda job=job: [mc.price(job.replace(contract={"strike": x})) for x in strikes],
            lambda job=job: mc.book(pd.DataFrame({"strike": strikes}), job),
        )
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1000, 10_000):
            spots = 1000 + np.arange(rows) // 100 / 100
            book = pd.DataFrame({"strike": np.resize(strikes, rows), "spot": spots})
            book.to_csv(path := Path(folder) / "book.csv", index_label="id")
            keys = "--job", MAIN, "--set", "simulation.tolerance=0.05"
            figures = measure(["-m", "mc", "book", path, *keys, "--out", f"{path}.xlsx"])
            print("{:>7,} rows{:>8.1f} s{:>6.0f} MB".format(rows, *figures), flush=True)


if __name__ == "__main__":
    main()
