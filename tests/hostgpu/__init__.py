"""The real CuPy and numba-cuda on a CPU, for this process alone.

`install` puts a mock in the place of the CUDA driver. Device memory is host memory, and a launch
runs the kernel's own PTX, translated to C++. It needs x86-64 Linux, g++, nm and the extras `cuda13`
and `cuda-tools`. docs/backends.md says what this shows, and what it cannot.
"""

from hostgpu.machine import Copy, Launch, Load, Wait, machine
from hostgpu.patches import install

__all__ = ["Copy", "Launch", "Load", "Wait", "dask_setup", "install", "machine"]


def dask_setup(worker):
    """Dask calls this in a worker that preloads the package."""
    install()
