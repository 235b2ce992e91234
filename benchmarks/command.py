"""Wall time and peak memory of the whole command. Linux only.

usage: python benchmarks/command.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CONFIGS = Path(__file__).parents[1] / "configs"
MAIN = ["price", CONFIGS / "indonesian-call.toml"]


def measure(label, arguments, cache, repeats=5):
    seconds, peaks = [], []
    for _ in range(repeats):
        started = time.perf_counter()
        child = subprocess.Popen(
            ["timeout", "300", sys.executable, "-m", "mc", *arguments],
            stdout=subprocess.DEVNULL,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, f"{label} failed"
        seconds.append(time.perf_counter() - started)
        peaks.append(usage.ru_maxrss / 1024)
    print(f"{label:<36}{statistics.median(seconds):>7.2f} s{max(peaks):>6.0f} MB", flush=True)


def main():
    history = ["price", CONFIGS / "indonesian-history.toml"]
    with tempfile.TemporaryDirectory() as cache:
        measure("--help", ["--help"], cache)
        measure("main job to +-0.005, empty cache", MAIN, cache, 1)
        measure("main job to +-0.005", MAIN, cache)
        measure("main job to 0.1 %", [*MAIN, "--set", "simulation.tolerance=0.054"], cache)
        measure("history job, empty cache", history, cache, 1)
        measure("history job", history, cache)
        for paths in ("1e6", "1e7"):
            measure(
                f"main job, {paths} paths", [*MAIN, "--set", f"simulation.paths={paths}"], cache, 1
            )


if __name__ == "__main__":
    main()
