"""The Sobol sampler: its points, its normals, and its prices."""

import numpy as np
import pytest
from helpers import ROOT, assert_close, bits, dated, job, short
from scipy.stats import qmc

import mc
from paths import sobol

SOBOL = {"sampler": "sobol"}


def test_without_scrambling_the_points_are_scipys(monkeypatch):
    identity = np.r_[1 << np.arange(32), 0].astype(np.uint32)[:, None, None] * np.ones((5, 1), "u4")
    monkeypatch.setattr(sobol, "_scramble", lambda *_: identity)
    points = sobol._points(5, range(256), 1, 123).T / 2**32
    expected = qmc.Sobol(5, scramble=False).random(256)
    assert sorted(points.tolist()) == sorted(expected.tolist())


def test_each_scramble_fills_every_cell_once():
    points = sobol._points(2, range(64 * 256), 64, 0).reshape(2, 256, 64) >> 28
    assert (np.arange(256) == np.sort(16 * points[0] + points[1], axis=0).T).all()
    assert len(np.unique(points.reshape(-1, 64), axis=1).T) == 64


def test_the_steps_normals_are_independent_and_standard():
    deviations = np.r_[0, 0, 0, np.linspace(0.1, 2, 67), 0]
    z = sobol.Sobol(deviations, 0, 64, 0, "float64").normals(range(2**16), "cpu")
    assert np.abs(np.cov(z) - np.eye(71)).max() < 5 * (2 / 2**16) ** 0.5
    assert abs((deviations @ z).mean()) < 0.02 * np.linalg.norm(deviations) / 2**8


@pytest.mark.parametrize("name", ["barrier-rebate", "barrier-window", "kodi", "mfbm-table-1"])
def test_against_the_reference(name):
    case = mc.load(ROOT / "configs" / f"{name}.toml").replace(simulation={"paths": 2**17})
    plain, found = mc.price(case), mc.price(case.replace(simulation=SOBOL))
    assert_close(
        found,
        found.reference.price,
        found.grid_bias,
        band=4 * plain.std_error + 4 * found.grid_bias,
    )


@pytest.mark.parametrize("leaps", [True, False])
def test_on_the_wma(leaps):
    case = dated(
        "2024-03-01T10:20", "2024-03-14", market={"spot": 1050}, simulation={"paths": 2**16}
    )
    keys = {"control_variates": False, "leaps": leaps}
    expected, plain = mc.price(case), mc.price(case.replace(simulation=keys))
    found = mc.price(case.replace(simulation=keys | SOBOL))
    assert_close(found, expected.price, expected.std_error, band=4 * plain.std_error)


def test_it_stops_at_a_power_of_two_on_any_threads():
    case = job(contract={"monitoring": "continuous"}, simulation=SOBOL | {"tolerance": 0.002})
    runs = [mc.price(case.replace(simulation={"threads": n})) for n in (1, 3)]
    assert bits(runs[0]) == bits(runs[1])
    assert runs[0].paths > 8192
    assert runs[0].paths.bit_count() == 1


@pytest.mark.parametrize("leaps", [True, False])
def test_on_every_back_end(leaps, elsewhere):
    elsewhere(short(3, market={"spot": 1070}, simulation=SOBOL | {"paths": 4200, "leaps": leaps}))


def test_paths_with_memory_are_refused():
    with pytest.raises(mc.JobError, match=r"sampler.*markov"):
        mc.price(short(1, model={"type": "mfbm", "hurst": 0.7}, simulation=SOBOL))
