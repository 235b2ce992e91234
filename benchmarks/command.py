"""Wall time and peak memory of the whole command. Linux only.

usage: python benchmarks/command.py
"""

import os
import statistics
import tempfile
from pathlib import Path

from process import measure

CONFIGS = Path(__file__).parents[1] / "configs"
MAIN = ["price", CONFIGS / "indonesian-call.toml"]


def summary(label, arguments, repeats=5):
    seconds, peaks = zip(*(measure(["-m", "mc", *arguments]) for _ in range(repeats)), strict=True)
    print(f"{label:<36}{statistics.median(seconds):>7.2f} s{max(peaks):>6.0f} MB", flush=True)


def main():
    history = ["price", CONFIGS / "indonesian-history.toml"]
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        summary("--help", ["--help"])
        summary("main job to +-0.005, empty cache", MAIN, 1)
        summary("main job to +-0.005", MAIN)
        summary("main job to 0.1 %", [*MAIN, "--set", "simulation.tolerance=0.054"])
        summary("history job, empty cache", history, 1)
        summary("history job", history)
        for paths in ("1e6", "1e7"):
            summary(f"main job, {paths} paths", [*MAIN, "--set", f"simulation.paths={paths}"], 1)


if __name__ == "__main__":
    main()
