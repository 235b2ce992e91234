"""The real numba-cuda, CuPy and assembler, as far as they go without a driver."""

import ctypes
from itertools import cycle, product
from types import SimpleNamespace
from unittest import mock

import numpy as np
import own_contracts
import pytest
import scipy.special
from gpuless import ARCHITECTURES, machine_code, pretend_device
from helpers import ROOT, cuda_source, needs, sampler_of, short

import mc


@pytest.fixture(autouse=True)
def _tools():
    needs("numba-cuda")


def sources(precision):
    from paths.cuda import draw_source

    jobs = [
        *map(mc.load, sorted((ROOT / "configs").glob("*.toml"))),
        short(1, contract={"monitoring": "spot"}),
        short(1, simulation={"leaps": False}),
        mc.load(ROOT / "configs" / "american-partial.toml", ["contract.exercise_level=80"]),
    ]
    samplers = [sampler_of(job, precision) for job in jobs]
    return [
        *dict.fromkeys(map(cuda_source, samplers)),
        draw_source(samplers[0].generator.spec.real),
    ]


def test_single_precision_has_no_doubles_calls_or_spills():
    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    for source, architecture in product(sources("single"), ARCHITECTURES):
        code = machine_code(source, architecture)
        assert ".approx" in code.ptx
        assert [word for word in (".f64", "call", ".local") if word in code.ptx] == []
        assert code.local_bytes == 0
        assert code.registers <= 104


def test_the_main_loop_holds_the_generator_and_little_else():
    from mc.backends.cuda_kernel import source

    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    spec = sampler_of(short(1), "single").generator.spec
    loop = machine_code(source(spec), 80, disassemble=True).loop
    assert 30 <= sum(opcode.startswith("IMAD.WIDE") for opcode in loop) <= 45
    assert len(loop) < 4 * 130


def test_double_precision_has_no_single_precision_shortcuts():
    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    for source, architecture in zip(sources("double"), cycle(ARCHITECTURES)):
        ptx = machine_code(source, architecture).ptx
        assert "fma.rn.f64" in ptx
        assert not [name for name in ("lg2", "sin", "cos") if f"{name}.approx" in ptx]


def unbacked(*shape):
    """A real CuPy array at an address that nothing reads."""
    import cupy

    memory = cupy.cuda.UnownedMemory(4096, 4 * int(np.prod(shape)), None, device_id=0)
    return cupy.ndarray(shape, "float32", cupy.cuda.MemoryPointer(memory, 0))


def test_numpy_and_scipy_hand_device_arrays_to_cupy():
    """The array code calls NumPy's and SciPy's functions, and relies on this."""
    import cupy
    import cupyx.scipy.special

    x = unbacked(4)
    for home, name, call in [
        (cupyx.scipy.special, "ndtr", lambda: scipy.special.ndtr(x)),
        (cupyx.scipy.special, "log_ndtr", lambda: scipy.special.log_ndtr(x)),
        (cupy, "asarray", lambda: np.asarray(np.ones(2), like=x)),
        (cupy, "where", lambda: np.where(x, x, 1.0)),
        (cupy, "multiply", lambda: np.float64(2) * x),
    ]:
        with mock.patch.object(home, name, return_value="on the device"):
            assert call() == "on the device"


@pytest.mark.filterwarnings("ignore:.*Grid size")
def test_the_real_dispatcher_hands_the_driver_the_right_arguments():
    import cupy
    from numba import cuda
    from numba.cuda import api, codegen, dispatcher

    from paths.cuda import draw_source, launch

    def view(array, sync):  # CuPy asks the driver for a stream before it gives its interface
        interface = {
            "shape": array.shape,
            "typestr": "<f4",
            "data": (array.data.ptr, False),
            "version": 3,
        }
        return api.from_cuda_array_interface.__wrapped__(interface, owner=array, sync=sync)

    with (
        pretend_device(80),
        mock.patch.object(
            cupy.cuda, "Device", return_value=SimpleNamespace(id=0, compute_capability="80")
        ),
        mock.patch.object(cupy.cuda, "get_current_stream", return_value=cupy.cuda.Stream.null),
        mock.patch.object(cuda, "gpus", mock.MagicMock()),
        mock.patch.object(
            cuda, "as_cuda_array", mock.create_autospec(cuda.as_cuda_array, side_effect=view)
        ),
        mock.patch.object(api, "current_context"),
        mock.patch.object(codegen.CUDACodeLibrary, "get_cufunc"),
        mock.patch.object(dispatcher, "launch") as driver,
    ):
        launch(draw_source("float32"), 300, unbacked(3, 4, 100), np.uint64(2**64 - 1), 2**40, 2)
    _, configuration, _, *arguments = driver.call_args.args
    assert (configuration.grid, configuration.block) == ((3, 1, 1), (128, 1, 1))
    assert arguments[2:11] == [1200, 4, 4096, 3, 4, 100, 1600, 400, 4]
    assert [(type(x), x.value) for x in arguments[11:]] == [
        (ctypes.c_uint64, 2**64 - 1),
        (ctypes.c_int64, 2**40),
        (ctypes.c_int64, 2),
    ]


def test_a_users_rule_compiles_for_a_gpu():
    from mc.backends.cuda_kernel import source

    needs("nvidia-cuda-nvcc", "nvidia-cuda-nvdisasm")
    case = mc.Job(**dict(short(1)) | {"contract": own_contracts.Call(maturity=0.01)})
    code = machine_code(source(sampler_of(case, "single").generator.spec), 80)
    assert code.local_bytes == 0
    assert ".f64" not in code.ptx  # despite its bare constants
