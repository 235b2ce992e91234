"""Replaying a long tape, beside pandas loading and dating the same file. Linux only.

usage: python benchmarks/replay.py
"""

import gzip
import os
import tempfile
from pathlib import Path

from process import measure

WRITE = """
import sys, numpy as np, pandas as pd, pyarrow as pa, pyarrow.csv
random, count = np.random.default_rng(0), int(sys.argv[2])
days = pd.bdate_range("2015-01-05", periods=count // 40_000).to_numpy("M8[s]")
seconds = random.integers(0, 4 * 3600, count)
seconds += 34_200 + 9000 * (seconds > 7200)
times = np.sort(random.choice(days, count) + seconds.astype("m8[s]"))
prices = (5000 * np.exp(random.normal(0, 1e-4, count).cumsum())).round(2)
table = pa.table({"time": times, "price": prices, "volume": 100 * random.integers(1, 500, count)})
pyarrow.csv.write_csv(table, sys.argv[1])
"""
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['time'], engine='{}')"
RUNS = {
    "wma-mc": ["-m", "mc", "replay", "--json"],
    "pandas, C": ["-c", PANDAS.format("c")],
    "pandas, pyarrow": ["-c", PANDAS.format("pyarrow")],
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trades.csv"
        for count in (2_500_000, 5_000_000, 10_000_000):
            measure(["-c", WRITE, path, str(count)])
            rounds = [[measure([*run, path]) for run in RUNS.values()] for _ in range(3)]
            for name, runs in zip(RUNS, zip(*rounds, strict=True), strict=True):
                print("{:>10,} trades  {:<16}{:>6.2f} s{:>6.0f} MB".format(count, name, *min(runs)))
        with gzip.open(packed := path.with_suffix(".gz"), "wb", 1) as file:
            for _ in range(2000):
                file.write(b"2015-01-05 10:00:00,5000,100\n" * 40_000)
        os.truncate(path, 2**31)
        for large in (path, packed):
            seconds, peak = measure([*RUNS["wma-mc"], large], status=2)
            print(f"Refusing 2 GB as {large.suffix:<5}{seconds:>6.2f} s{peak:>6.0f} MB")


if __name__ == "__main__":
    main()
