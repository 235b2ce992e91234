"""The CUDA back end. Tests marked `mocked` watch the driver of tests/hostgpu, or break it."""

import sys
from unittest import mock

import numpy as np
import own_contracts
import pandas as pd
import pytest
from helpers import ROOT, assert_same_paths, bits, job, on_cuda, python, sampler_of, short
from hostgpu import Copy, Launch, Load, Wait, machine

import estimators
import mc
import paths
from mc.backends.tracing import Program, Rows
from mc.cli import checkup
from mc.pricing import placement
from mc.simulation.shared import Group
from paths import devices

BRIEF = short(2, market={"spot": 1080}, simulation={"paths": 8400, "seed": 2**40 + 1})
CHECKED = BRIEF.replace(simulation={"backend": "auto", "devices": [0]})


def walks():
    return [each for each in machine.events(Launch) if "walk" in each.name]


def with_function(function, days=1, **simulation):
    contract = mc.Payoff(function=function, maturity=days / 252)
    case = short(days, simulation={"paths": 256, "backend": "cuda", "devices": [0]} | simulation)
    return mc.Job(**dict(case) | {"contract": contract})


@pytest.mark.mocked
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"simulation": {"leaps": False}},
        {"simulation": {"sampler": "sobol"}},
        {"model": {"type": "mfbm", "hurst": 0.7}},
    ],
    ids=["leaps", "steps", "sobol", "memory"],
)
def test_launch_size_and_devices_change_no_bit(changes):
    case = BRIEF.replace(**changes)
    whole = mc.price(on_cuda(case, devices=[1]))
    assert_same_paths(whole, mc.price(case))
    few = len(walks())

    machine.reset(free=2**20)
    assert bits(mc.price(on_cuda(case))) == bits(whole)
    assert len(walks()) > few
    assert {each.device for each in walks()} == {0, 1}


@pytest.mark.mocked
def test_a_launch_that_is_out_of_memory_is_halved():
    import cupy

    whole, few = mc.price(on_cuda(BRIEF, devices=[0])), len(walks())
    cupy.get_default_memory_pool().free_all_blocks()
    machine.reset(largest=150_000)
    assert bits(mc.price(on_cuda(BRIEF, devices=[0]))) == bits(whole)
    assert len(walks()) > few


@pytest.mark.mocked
@pytest.mark.parametrize("strikes", [1, 10])
def test_a_launch_has_few_kernels_and_one_wait_for_its_moments(strikes):
    book = pd.DataFrame({"strike": 1000 + 5 * np.arange(strikes)})
    mc.book(book, on_cuda(BRIEF, devices=[0], paths=4096))
    last = machine.log[machine.log.index(walks()[-1]) :]
    assert len(walks()) == 2  # the first one compiles
    assert sum(isinstance(event, Launch) for event in last) <= 5
    assert sum(isinstance(event, Wait) for event in last) == 1
    (copied,) = (event.size for event in last if isinstance(event, Copy))
    assert copied < strikes * 2 * 10_000


@pytest.mark.mocked
def test_warps_walk_few_more_steps_than_their_paths():
    case = on_cuda(job(schedule={"days": 65}), devices=[0], paths=2048)
    machine.reset(tracing=True)
    steps, issued = mc.price(case).steps, walks()[-1].issued
    exponential = "ex2.approx.ftz.f32"  # a step takes one, and a leap none
    by_paths, by_warps = issued.by_threads[exponential], 32 * issued.by_warps[exponential]
    assert 0.05 < by_paths / (2048 * steps) < by_warps / (2048 * steps) < 0.2


@pytest.mark.parametrize("file", sorted((ROOT / "configs").glob("*.toml")), ids=lambda x: x.stem)
def test_built_in_payoffs_and_controls_can_be_fused(file):
    sampler, program = sampler_of(mc.load(file), "single"), Program()
    variables = sampler.variables(Group([sampler]).rows_of(0, Rows(program, range(1000))))
    assert any(program.name(variables.payoff) in line for line in program.statements)


@pytest.mark.mocked
@pytest.mark.parametrize("kind", ["Sobol points", "memory", "continuous barrier"])
def test_nothing_compiles_and_no_device_is_sought_once_the_clock_runs(kind):
    from mc.backends.cuda import Cuda

    run = Cuda.run

    def watched(backend, samples):
        machine.reset(status=100)
        return run(backend, samples)

    with mock.patch.object(Cuda, "run", watched):
        result = mc.price(on_cuda(BRIEF.replace(**checkup.KINDS[kind]), paths=4400))
    assert result.converged
    assert machine.events(Load) == []


@pytest.mark.mocked
def test_a_device_that_is_not_listed_is_not_touched():
    script = (
        "import hostgpu; hostgpu.install(); import helpers, mc\n"
        "mc.price(helpers.on_cuda(helpers.short(1), devices=[1], paths=64, sampler='sobol'))\n"
        "print(hostgpu.machine.touched)"
    )
    done = python("-c", script, cwd=ROOT / "tests")
    assert done.stdout.strip() == "{1}", done.stderr


@pytest.mark.mocked
def test_stored_paths_take_no_more_kernels_for_more_steps():
    counts = []
    for days in (1, 5):
        machine.reset()
        mc.price(with_function(own_contracts.on_stored_paths, days))
        counts.append(len(machine.events(Launch)))
    assert counts[0] == counts[1] < 150


@pytest.mark.gpu
def test_a_function_that_cupy_lacks_is_named():
    with pytest.raises(mc.JobError, match=r"array code calls numpy\.nanquantile, which CuPy lacks"):
        mc.price(with_function(lambda block: np.nanquantile(block.spot, 0.5, axis=1)))


@pytest.mark.gpu
def test_array_code_that_cannot_be_fused_still_runs():
    class Rounded(own_contracts.Call):
        def payoff(self, state, scenario):
            return np.round(super().payoff(state, scenario), 1)

    case = mc.Job(**dict(BRIEF) | {"contract": Rounded(maturity=2 / 252)})
    assert_same_paths(mc.price(on_cuda(case)), mc.price(case))


@pytest.mark.gpu
def test_double_precision():
    case = BRIEF.replace(simulation={"precision": "double"})
    assert mc.price(on_cuda(case)).price == pytest.approx(mc.price(case).price, abs=1e-9)


@pytest.mark.gpu
def test_auto_takes_a_gpu_only_for_enough_work(monkeypatch):
    def backend(case, **simulation):
        return mc.price(case.replace(simulation={"backend": "auto"} | simulation)).backend

    case = short(5, market={"spot": 1050})
    assert backend(case) == backend(case, paths=20_000) == backend(case, tolerance=0.01) == "cpu"
    assert backend(case, paths=64, devices=[0]) == "cuda"
    monkeypatch.setattr(placement, "WORTH_A_GPU", 10_000 * sampler_of(case, "single").effort)
    error = mc.price(case.replace(simulation={"paths": 10_000})).half_width
    assert backend(case, paths=9_000) == backend(case, tolerance=3 * error) == "cpu"
    assert backend(case, paths=11_000) == backend(case, tolerance=error / 2) == "cuda"
    stored = with_function(own_contracts.on_stored_paths, 5, paths=20_000, devices=None)
    assert backend(stored) == "cpu"


def assert_distrusted(reason):
    result = mc.price(CHECKED)
    assert result.backend == "cpu"
    assert reason in result.notes[-1]


@pytest.mark.mocked
def test_auto_distrusts_a_faulty_gpu(monkeypatch):
    from mc.backends import cuda, tracing

    assert mc.price(CHECKED).backend == "cuda"
    with monkeypatch.context() as patch:
        patch.setitem(tracing.NUMBERS, "exp", "exp2({0})")
        assert_distrusted("payoffs differ")
    with monkeypatch.context() as patch:
        honest = cuda.Device._draws
        patch.setattr(cuda.Device, "_draws", lambda gpu, span: honest(gpu, range(1, span.stop + 1)))
        assert_distrusted("paths differ")
    machine.reset(launches_left=0)
    assert_distrusted("GPU 0 failed (")


@pytest.mark.mocked
@pytest.mark.parametrize(
    ("facts", "cause"),
    [
        ({"status": 35, "driver": 0}, "no NVIDIA driver.*install one"),
        ({"status": 35, "driver": 12040}, r"too old.*12\.4.*cuda12"),
        ({"status": 100}, "no CUDA device.*CUDA_VISIBLE_DEVICES"),
        ({"gpus": 0}, "no CUDA device"),
        ({"status": 803}, "does not start"),
        ({"capability": (7, 0)}, r"capability 7\.0.*cuda12"),
        ({"largest": 1}, "out of memory"),
    ],
)
def test_cuda_never_falls_back_and_auto_says_why(facts, cause):

    from mc.backends.cuda import Device

    machine.reset(**facts)
    with mock.patch.object(Device, "_start", without_a_pool()):
        with pytest.raises(mc.JobError, match=rf"simulation\.backend.*{cause}"):
            mc.price(on_cuda(BRIEF))
        result = mc.price(CHECKED)
    assert result.backend == "cpu"
    assert result.notes[-1].startswith("Using the CPU")
    assert "\n" not in result.notes[-1]


def without_a_pool():
    """Memory that earlier tests have left in CuPy's pool would hide a shortage."""
    import cupy

    from mc.backends.cuda import Device

    start = Device._start

    def started(device, check):
        with cupy.cuda.using_allocator(None):
            start(device, check)

    return started


@pytest.mark.mocked
def test_a_device_that_is_not_there():
    with pytest.raises(mc.JobError, match=r"simulation\.devices.*\[0, 1\]"):
        mc.price(CHECKED.replace(simulation={"devices": [2]}))


@pytest.mark.mocked
def test_a_gpu_that_fails_midway_leaves_the_estimate_so_far():
    def break_it(_):
        machine.launches_left = 0

    machine.reset(free=2**21)
    result = mc.price(on_cuda(BRIEF, devices=[0], paths=10**6), progress=break_it)
    assert not result.converged
    assert 0 < result.paths < 10**5
    assert any("GPU 0 failed (" in note for note in result.notes)


def test_without_an_extra_auto_is_silent_and_cuda_names_it(monkeypatch):
    monkeypatch.setattr(devices, "find_spec", lambda name: None)
    assert mc.price(short(1, simulation={"backend": "auto"})).notes == ()
    with pytest.raises(mc.JobError, match="cuda13"):
        mc.price(on_cuda(BRIEF))
    with pytest.raises(RuntimeError, match="cuda13"):
        paths.normals(1, 1, backend="cuda")


def test_without_a_driver_cupy_is_not_even_imported(monkeypatch):
    monkeypatch.setattr(devices, "find_spec", lambda name: True)
    monkeypatch.setattr(devices.ctypes, "CDLL", mock.Mock(side_effect=OSError))
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(devices.NoGpuError, match="no NVIDIA driver"):
        devices.require_gpus()


def research(backend):
    """A researcher's use of `paths` and `estimators`."""
    grid = paths.stylised_grid(1 / 252)
    draw = {"seed": 2**63, "antithetic": True, "backend": backend}
    prices = paths.gbm_paths(grid, 80, spot=1000, volatility=0.3, **draw)
    volumes = paths.volume_paths(grid, 80, dispersion=1.0, persistence=0.5, **draw)
    wma, flat = paths.published_wma(grid, prices, volumes), paths.published_wma(grid, prices)
    answer = estimators.estimate(
        np.maximum(wma[:, -1] - 1000, 0),
        [prices.spot[:, -1] ** 2],
        [1e6 * np.exp(0.09 / 252)],
        antithetic=True,
        bounds=(0, 500),
    )
    arrays = [*prices, volumes, wma, flat, paths.fbm_paths(6, 3, hurst=0.8, **draw)]
    return arrays, (answer.mean, answer.std_error)


@pytest.mark.gpu
def test_the_libraries_return_and_accept_device_arrays():
    import cupy

    arrays, answer = research("cpu")
    with cupy.cuda.Stream(non_blocking=True):
        on_device, theirs = research("cuda")
        for ours, other in zip(arrays, on_device, strict=True):
            np.testing.assert_allclose(other.get(), ours, rtol=1e-11)
    assert theirs == pytest.approx(answer)


@pytest.mark.gpu
def test_doctor_checks_and_times_each_kind_of_job(monkeypatch):
    probe = checkup.PROBE.replace(schedule={"days": 2}, simulation={"paths": 64})
    monkeypatch.setattr(checkup, "PROBE", probe)
    report = checkup.examine()["cuda"]
    assert report["self-check 0"] == "passed"
    assert "quarter-hours a second" in report["rate"]
    assert all(report[kind].endswith("on the CPU") for kind in checkup.KINDS)
