"""What the tests run inside a process that has numba-cuda's simulator and the stand-in for CuPy."""

import os
import sys
import warnings
from unittest import mock

import numpy as np


def start():
    assert "numba" not in sys.modules
    os.environ["NUMBA_ENABLE_CUDASIM"] = "1"
    warnings.simplefilter("error", RuntimeWarning)
    import fake_cupy

    import paths.noise

    fake_cupy.install()
    paths.noise.WIDE = 8  # the simulator takes a second for 9,000 threads


def price(job, machine=None, fault=None):
    """The result, each launch's device and threads, and the size of each copy to the host."""
    import fake_cupy

    import mc
    from mc.backends.cuda import Device

    fake_cupy.reset(**machine or {})
    honest, ufunc = Device._outcomes, fake_cupy.ndarray.__array_ufunc__

    def outcomes(device, span):
        if fault == "crash" or (fault == "late crash" and span.start):
            raise RuntimeError("an illegal memory access")
        return honest(device, range(span.start + 1, span.stop + 1) if fault == "walk" else span)

    def array_code(array, function, *arguments, **keywords):
        function = np.exp2 if fault == "arrays" and function is np.exp else function
        return ufunc(array, function, *arguments, **keywords)

    with (
        mock.patch.object(Device, "_outcomes", outcomes),
        mock.patch.object(fake_cupy.ndarray, "__array_ufunc__", array_code),
    ):
        return mc.price(job), fake_cupy.machine.launches, fake_cupy.machine.downloads


def greeks(job):
    import fake_cupy

    import mc

    fake_cupy.reset()
    return mc.greeks(job)


def library(backend):
    """A researcher's use of `paths` and `estimators`. It also runs on the CPU and a real GPU."""
    import estimators
    import paths

    grid, draw = (
        paths.stylised_grid(1 / 252),
        {"seed": 2**63, "antithetic": True, "backend": backend},
    )
    prices = paths.gbm_paths(grid, 80, spot=1000, volatility=0.3, **draw)
    volumes = paths.volume_paths(grid, 80, dispersion=1.0, persistence=0.5, **draw)
    wma, flat = paths.published_wma(grid, prices, volumes), paths.published_wma(grid, prices)
    payoff = np.maximum(wma[:, -1] - 1000, 0)
    answer = estimators.estimate(
        payoff,
        [prices.spot[:, -1] ** 2],
        [1e6 * np.exp(0.09 / 252)],
        antithetic=True,
        bounds=(0, 500),
    )
    arrays = [*prices, volumes, wma, flat, paths.fbm_paths(6, 3, hurst=0.8, **draw)]
    return [x.get() if backend == "cuda" else x for x in arrays], (answer.mean, answer.std_error)


def library_on_a_stream():
    import fake_cupy

    fake_cupy.reset(stream=7)
    return library("cuda")


def doctor():
    import fake_cupy

    from mc.cli import checkup as doctor

    fake_cupy.reset(gpus=1)
    probe = doctor.PROBE.replace(schedule={"days": 1}, simulation={"paths": 64})
    with mock.patch.object(doctor, "PROBE", probe):
        return doctor.examine()


def book(positions, job):
    import fake_cupy

    import mc

    fake_cupy.reset()
    return mc.book(positions, job).total, len(fake_cupy.machine.launches)
