"""Which GPUs there are, or why there are none."""

import ctypes
import sys
from importlib.util import find_spec
from typing import Any, NamedTuple

NO_DEVICE, OLD_DRIVER = 100, 35  # CUDA's status codes
NO_DRIVER = "no NVIDIA driver was found; install one, or in a container pass the GPU in"


class NoGpuError(RuntimeError):
    """Its message is one line, with the cause and the remedy."""


class Gpu(NamedTuple):
    number: int
    name: str
    capability: str
    multiprocessors: int
    memory: int  # bytes


def extra_installed() -> bool:
    return bool(find_spec("cupy") and find_spec("numba_cuda"))


def driver_installed() -> bool:
    """Asked directly, because importing CuPy to find out takes a second or two."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def require_gpus() -> list[Gpu]:
    """Every visible GPU: at least one."""
    if not extra_installed():
        raise NoGpuError(
            "no CUDA extra is installed; in the project's folder run pip install '.[cuda13]', "
            "or '.[cuda12]' if nvidia-smi shows CUDA 12"
        )
    if not driver_installed():
        raise NoGpuError(NO_DRIVER)
    try:
        import cupy
    except (ImportError, OSError) as error:
        raise NoGpuError(
            f"CuPy does not load ({one_line(error)}); reinstall one CUDA extra, and only one"
        ) from error
    runtime = cupy.cuda.runtime
    try:
        if count := runtime.getDeviceCount():  # is_available() would hide the reason
            return [_describe(i, runtime.getDeviceProperties(i)) for i in range(count)]
    except runtime.CUDARuntimeError as error:
        driver, needed = runtime.driverGetVersion(), runtime.runtimeGetVersion() // 1000
        if not driver:
            raise NoGpuError(NO_DRIVER) from error
        if error.status == OLD_DRIVER:
            other = ", or install the cuda12 extra instead" * (driver // 1000 == 12 < needed)
            raise NoGpuError(
                f"the NVIDIA driver is too old: it supports CUDA {driver // 1000}."
                f"{driver % 1000 // 10}, and the extra needs {needed}; update it{other}"
            ) from error
        if error.status != NO_DEVICE:
            raise NoGpuError(
                f"CUDA does not start ({one_line(error)}); check nvidia-smi"
            ) from error
    raise NoGpuError("no CUDA device is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES")


def usable(gpus: list[Gpu]) -> list[Gpu]:
    """Those that the installed CUDA can compile for: at least one."""
    import cupy

    if cupy.cuda.runtime.runtimeGetVersion() < 13000:
        return gpus
    if recent := [gpu for gpu in gpus if tuple(map(int, gpu.capability.split("."))) >= (7, 5)]:
        return recent
    raise NoGpuError(
        f"GPU {gpus[0].number} has compute capability {gpus[0].capability}, and CUDA 13 needs 7.5; "
        "install the cuda12 extra instead, in a fresh environment"
    )


def one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}".removesuffix(": ")


def _describe(number: int, facts: dict[str, Any]) -> Gpu:
    capability = f"{facts['major']}.{facts['minor']}"
    return Gpu(
        number,
        facts["name"].decode(),
        capability,
        facts["multiProcessorCount"],
        facts["totalGlobalMem"],
    )
