"""Davies-Harte beside its peers, and the WMA contract under MFBM, on one core.

usage: python benchmarks/mfbm.py
"""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
from fbm import FBM

import mc
import paths

JOB = Path(__file__).parents[1] / "configs" / "mfbm-wma.toml"
ONE_CORE = ["simulation.backend=cpu", "simulation.threads=1"]
ROUNDS, HURST, SAMPLES = 7, 0.7, 6_400_000
PEAK = """import mc, resource, sys
mc.price(mc.load(sys.argv[1], sys.argv[2:]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)"""


def with_scipy(count, steps, dtype, batch):
    """Two paths a transform, in place, with NumPy's fastest generator."""
    half = scipy.fft.next_fast_len(steps)
    lags = np.diff(np.abs(np.arange(-1.0, half + 2)) ** (2 * HURST), 2) / 2
    weights = np.sqrt(scipy.fft.ifft(np.r_[lags, lags[-2:0:-1]]).real).astype(dtype).repeat(2)
    random, out = np.random.Generator(np.random.SFC64(1)), np.empty((count, steps), dtype)
    white = np.empty((batch, 4 * half), dtype)
    for first in range(0, count, 2 * batch):
        random.standard_normal(dtype=dtype, out=white)
        white *= weights
        noise = scipy.fft.fft(white.view(np.result_type(dtype, np.complex64)), overwrite_x=True)
        out[first : first + batch] = noise[:, :steps].real
        out[first + batch : first + 2 * batch] = noise[:, :steps].imag
    return out


def with_fbm(count, steps):
    generator = FBM(steps, HURST)  # it keeps its eigenvalues between calls
    return np.array([generator.fgn() for _ in range(count)])


def race(steps):
    count = SAMPLES // steps // 64 * 64
    runners = {("fbm", "float64", 0): partial(with_fbm, count // 32, steps)}
    for dtype in ("float64", "float32"):
        for batch in (4, 8, 32):
            runners["SciPy", dtype, batch] = partial(with_scipy, count, steps, dtype, batch)
        ours = partial(paths.fractional_noise, count, steps, hurst=HURST, dtype=dtype)
        runners["wma-mc", dtype, 0] = ours
    rates = {}
    for _ in range(ROUNDS):
        for (name, dtype, _), run in runners.items():
            started = time.perf_counter()
            rate = run().size / (time.perf_counter() - started) / 1e6
            rates[name, dtype] = max(rate, rates.get((name, dtype), 0))
    print(f"\n{steps:,} steps: million samples a second, and against SciPy")
    for (name, dtype), rate in rates.items():
        print(f"  {name:<8}{dtype}{rate:>8.2f}{rate / rates['SciPy', dtype]:>8.2f}")


def main():
    race(1248)
    race(12480)
    print("\nThe WMA contract to +-0.05: price, seconds, variance cut")
    for keys in ("dynamics=pathwise", "hurst=0.9", "dynamics=markov"):
        run = mc.price(mc.load(JOB, [*ONE_CORE, f"model.{keys}"]))
        print(f"  {keys:<20}{run.price:>8.3f}{run.seconds:>8.2f}{run.variance_reduction:>8.1f}")
    for count in (50_000, 500_000):
        command = [sys.executable, "-c", PEAK, JOB, *ONE_CORE, f"simulation.paths={count}"]
        peak = subprocess.run(command, capture_output=True, text=True, timeout=600, check=True)
        print(f"Peak MB at {count:,} paths: {peak.stdout.strip()}")


if __name__ == "__main__":
    main()
