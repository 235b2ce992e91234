"""How the mock takes the driver's place, in this process's own copies of the libraries."""

import atexit
import ctypes
import os
import platform
import subprocess
import sys
import time
import traceback
from functools import cache
from pathlib import Path

from hostgpu import driver
from hostgpu.kernels import FOLDER, built
from hostgpu.machine import Launch, machine, memories

PAGE, READ_WRITE_EXECUTE = 4096, 7
UNKNOWN_ERROR = 999
PROPERTIES = ("totalGlobalMem", "major", "minor", "multiProcessorCount", "warpSize")

_callbacks = []  # the machine code holds only their addresses


@cache
def install():
    assert platform.machine() == "x86_64", "the mock is written for x86-64 Linux"
    assert "cupy" not in sys.modules, "install the mock before CuPy is imported"
    os.environ.update(
        CUPY_COMPILE_WITH_PTX="1", CUDA_CACHE_DISABLE="1", CUPY_CACHE_DIR=str(FOLDER / "cupy")
    )
    memories()
    _replace_the_driver()
    import cupy

    _measure_the_properties(Path(cupy.__file__).parents[1])
    _replace_the_runtime()
    _note_the_ptx_of_cubins()
    # These ship as machine code.
    cupy._core.set_routine_accelerators([])
    cupy._core.set_reduction_accelerators([])
    cupy.cuda.cufft.Plan1d = FourierPlan


def _callback(name):
    """The address of a C function that calls the mock's."""
    function = driver.API.get(name) or driver.API.get(name.removesuffix("_v2"))

    def call(*arguments):
        if function is None:
            print(f"hostgpu: {name} is not mocked", file=sys.stderr)
            return driver.NOT_SUPPORTED
        started = time.perf_counter()
        try:
            return function(*arguments) or 0
        except BaseException:  # it cannot pass through C
            traceback.print_exc()
            return UNKNOWN_ERROR
        finally:
            machine.seconds += time.perf_counter() - started

    count = function.__code__.co_argcount if function else 0
    _callbacks.append(ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * count)(call))
    return ctypes.cast(_callbacks[-1], ctypes.c_void_p).value


@driver.api("cuGetProcAddress", "cuGetProcAddress_v2")
def _look_up(symbol, out):
    ctypes.c_uint64.from_address(out).value = _callback(ctypes.string_at(symbol).decode())


def _redirect(address, name):
    """Make the C function at this address jump to the mock's."""
    page = ctypes.c_void_p(address - address % PAGE)
    assert not ctypes.CDLL(None).mprotect(page, 2 * PAGE, READ_WRITE_EXECUTE)
    jump = b"\x49\xbb" + _callback(name).to_bytes(8, "little") + b"\x41\xff\xe3"  # through r11
    ctypes.memmove(address, jump, len(jump))
    atexit.register(ctypes.memmove, address, b"\x31\xc0\xc3", 3)  # "return 0", once Python is gone


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def _replace_the_driver():
    """An empty library of the driver's name is loaded first, so that everyone finds it."""
    names = {name.removesuffix("_v2") for name in driver.API if not name.startswith("cuda")}
    names = sorted([*names, *(f"{name}_v2" for name in names)])
    stubs = "".join(f'int {name}() {{ asm(".skip 16"); }}\n' for name in names)
    command = ["gcc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", "-x", "c"]
    library = ctypes.CDLL(str(built(command, stubs)))
    for name in names:
        _redirect(_address(library[name]), name)


def _replace_the_runtime():
    """CuPy 14.2 links the runtime statically; 14.3 calls it through cuda-bindings."""
    from cupy_backends.cuda.api import runtime

    command = ["nm", "--defined-only", runtime.__file__]
    table = map(str.split, subprocess.check_output(command, text=True, timeout=60).splitlines())
    symbols = {name: int(offset, 16) for offset, kind, name in table if kind in "tT"}
    base = _address(ctypes.CDLL(runtime.__file__).PyInit_runtime) - symbols["PyInit_runtime"]
    addresses = {name: base + offset for name, offset in symbols.items()}
    if "cudaMalloc" not in symbols:
        addresses |= _addresses_in_the_bindings()
    for name, address in addresses.items():
        if name.startswith("cuda") and name.isidentifier():
            _redirect(address, name)


def _addresses_in_the_bindings():
    from cuda.bindings import cyruntime

    label, pointer = ctypes.pythonapi.PyCapsule_GetName, ctypes.pythonapi.PyCapsule_GetPointer
    label.restype, label.argtypes = ctypes.c_char_p, [ctypes.py_object]
    pointer.restype, pointer.argtypes = ctypes.c_void_p, [ctypes.py_object, ctypes.c_char_p]
    return {name: pointer(each, label(each)) for name, each in cyruntime.__pyx_capi__.items()}


def _measure_the_properties(packages):
    """The layout of cudaDeviceProp changes with CUDA's version, so its header is asked."""
    offsets = [f"offsetof(struct cudaDeviceProp, {name})" for name in PROPERTIES]
    prints = "".join(f'printf("%zu ", {x});' for x in ("sizeof(struct cudaDeviceProp)", *offsets))
    headers = "".join(f"#include <{name}.h>\n" for name in ("stdio", "stddef", "driver_types"))
    folders = [f"-I{folder}" for folder in sorted(packages.glob("nvidia/*/include"))]
    program = built(["gcc", *folders, "-x", "c"], f"{headers}int main() {{ {prints} }}")
    numbers = map(int, subprocess.check_output([program], timeout=60).split())
    driver.property_offsets.update(zip(("size", *PROPERTIES), numbers, strict=True))


def _note_the_ptx_of_cubins():
    from numba.cuda.codegen import CUDACodeLibrary

    link = CUDACodeLibrary.get_cubin

    def get_cubin(library, cc=None):
        cubin = link(library, cc)
        driver.latest.cubin, driver.latest.ptx = bytes(cubin.code), library.get_asm_str(cc)
        return cubin

    CUDACodeLibrary.get_cubin = get_cubin


class FourierPlan:
    """SciPy's transform stands in for cuFFT's."""

    def __init__(self, nx, fft_type, batch, **_):
        self.nx, self.fft_type, self.batch = nx, fft_type, batch
        self.gpus = self.work_area = None

    @classmethod
    def _create(cls, nx, fft_type, batch, *_, **__):  # as CuPy 14.3 makes one
        return cls(nx, fft_type, batch)

    def get_output_array(self, values):
        return sys.modules["cupy"].empty(values.shape, values.dtype)

    def fft(self, values, result, direction):
        import scipy.fft

        assert values.flags.c_contiguous
        assert (values.shape[-1], direction) == (self.nx, -1)
        mark = len(machine.log)
        result.set(scipy.fft.fft(values.get()))
        machine.log[mark:] = [Launch(driver.device(), "fft", 0, 2 * values.nbytes)]
