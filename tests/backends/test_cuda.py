"""The CUDA back end's real launch code, under the simulator; and on a GPU where there is one."""

import sys
from unittest.mock import Mock

import numpy as np
import pytest
import simulated
from helpers import bits, dated, job, short

import mc
import paths
from paths import devices


def brief(**simulation):
    """Two quarter-hours, since the simulator is slow."""
    keys = {"backend": "cuda", "paths": 4200, "antithetic": False, "seed": 2**40 + 1} | simulation
    return dated("2015-03-05T15:30", "2015-03-05", market={"spot": 1097}, simulation=keys)


def assert_like_the_cpu(result, error):
    on_cpu = mc.price(result.job.replace(simulation={"backend": "cpu", "devices": None}))
    assert result.backend == "cuda"
    assert result.price == pytest.approx(on_cpu.price, abs=error)


def test_launch_size_devices_and_memory_change_no_bit(simulator):
    whole, launches, downloads = simulator(simulated.price, brief(devices=[1]))
    assert_like_the_cpu(whole, 1e-4)
    assert launches[1:] == [(1, 4096), (1, 128)]  # after the warm-up; the short block is its own
    assert len(downloads) == 3 * len(launches)  # no wait for each block
    assert max(downloads) <= 2 * 5 * 64 * 2  # moments only, by strand

    shared, launches, _ = simulator(simulated.price, brief(), {"free": 2**20})
    assert bits(shared) == bits(whole)
    assert {launch for launch in launches[2:] if launch[1] > 128} == {(0, 1024), (1, 1024)}

    halved, launches, _ = simulator(simulated.price, brief(devices=[0]), {"limit": 20_000})
    assert bits(halved) == bits(whole)
    assert [threads for _, threads in launches[1:]] == [2048, 2048, 128]


def test_double_precision_and_spot_monitoring(simulator):
    simulation = {"backend": "cuda", "paths": 60, "precision": "double"}
    case = short(1, contract={"monitoring": "spot"}, market={"spot": 1085}, simulation=simulation)
    assert_like_the_cpu(simulator(simulated.price, case)[0], 1e-9)


def test_auto_takes_a_gpu_that_passes_its_self_check(simulator):
    result = simulator(simulated.price, brief(backend="auto", paths=100))[0]
    assert_like_the_cpu(result, 1e-4)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("walk", "paths differ"), ("arrays", "payoffs differ"), ("crash", "illegal")],
)
def test_auto_distrusts_a_faulty_gpu(simulator, fault, reason):
    result = simulator(simulated.price, brief(backend="auto"), {}, fault)[0]
    assert result.backend == "cpu"
    assert reason in result.notes[-1]


@pytest.mark.parametrize(
    ("machine", "cause"),
    [
        ({"status": 35, "driver": 0}, "no NVIDIA driver.*install one"),
        ({"status": 35, "driver": 12040}, r"too old.*12\.4.*cuda12"),
        ({"status": 100}, "no CUDA device.*CUDA_VISIBLE_DEVICES"),
        ({"gpus": 0}, "no CUDA device"),
        ({"status": 803}, "does not start"),
        ({"limit": 1}, "out of memory"),
    ],
)
def test_cuda_never_falls_back_and_auto_says_why(simulator, machine, cause):
    with pytest.raises(mc.JobError, match=rf"simulation\.backend.*{cause}"):
        simulator(simulated.price, brief(), machine)
    result = simulator(simulated.price, brief(backend="auto"), machine)[0]
    assert result.backend == "cpu"
    assert result.notes[-1].startswith("Using the CPU")
    assert "\n" not in result.notes[-1]


def test_a_device_that_is_not_there(simulator):
    with pytest.raises(mc.JobError, match=r"simulation\.devices.*\[0, 1\]"):
        simulator(simulated.price, brief(backend="auto", devices=[2]))


def test_a_gpu_that_fails_midway_leaves_the_estimate_so_far(simulator):
    result = simulator(simulated.price, brief(), {"free": 2**20}, "late crash")[0]
    assert (result.converged, result.paths) == (False, 1024)
    assert any("illegal memory access" in note for note in result.notes)


def test_without_an_extra_auto_is_silent_and_cuda_names_it(monkeypatch):
    monkeypatch.setattr(devices, "find_spec", lambda name: None)
    assert mc.price(short(1, simulation={"backend": "auto"})).notes == ()
    with pytest.raises(mc.JobError, match="cuda13"):
        mc.price(brief())
    with pytest.raises(RuntimeError, match="cuda13"):
        paths.normals(1, 1, backend="cuda")


def test_without_a_driver_cupy_is_not_even_imported(monkeypatch):
    monkeypatch.setattr(devices, "find_spec", lambda name: True)
    monkeypatch.setattr(devices.ctypes, "CDLL", Mock(side_effect=OSError))
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(devices.NoGpuError, match="no NVIDIA driver"):
        devices.require_gpus()


def assert_same_library_results(theirs):
    arrays, answer = simulated.library("cpu")
    for ours, other in zip(arrays, theirs[0], strict=True):
        np.testing.assert_allclose(other, ours, rtol=1e-11)
    assert theirs[1] == pytest.approx(answer)


def test_the_libraries_return_and_accept_device_arrays(simulator):
    assert_same_library_results(simulator(simulated.library_on_a_stream))


def test_doctor_checks_and_times_a_device(simulator):
    report = simulator(simulated.doctor)["cuda"]
    assert report["self-check 0"] == "passed"
    assert "quarter-hours a second" in report["rate"]


@pytest.mark.gpu
def test_the_libraries_on_a_gpu():
    import cupy

    with cupy.cuda.Stream(non_blocking=True):
        assert_same_library_results(simulated.library("cuda"))


@pytest.mark.gpu
@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_gpu_passes_its_self_check_and_repeats_its_bits(precision):
    case = job(
        schedule={"days": 65},
        simulation={"backend": "auto", "tolerance": 0.005, "precision": precision},
    )
    result = mc.price(case)
    assert result.backend == "cuda", result.notes
    assert abs(result.price - 53.6585) < 4 * np.hypot(result.std_error, 0.0013)
    assert bits(mc.price(case)) == bits(result)
