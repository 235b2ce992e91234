"""The disk cache of compiled kernels. Numba stores them; we name them, and check them first."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding


def cache_name(
    kernel: Callable[..., None], signature: str, uses: Iterable[Callable[..., Any]], device: str
) -> str:
    """A digest of all that the machine code depends on, so that no two kernels share an index.

    Numba numbers the entries of an index, and a write that is cut or raced can mix those up.
    """
    uses = [kernel, *uses]
    cpu = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    asked = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    tools = sys.version_info[:2], numba.__version__, np.__version__
    digest = hashlib.sha256(repr([signature, device, cpu, asked, tools, _described(uses)]).encode())
    # Numba itself sees edits to the kernel's own file only.
    files = {*Path(__file__).parent.glob("*.py"), *map(_file_of, uses)}
    for file in sorted(files):
        digest.update(file.read_bytes())
    return f"{kernel.__name__}_{digest.hexdigest()[:16]}"


def _file_of(function: Callable[..., Any]) -> Path:
    """By its module: a closure that was sent to a worker has forgotten its file."""
    return Path(inspect.getfile(import_module(function.__module__)))


def _described(value: Any) -> Any:
    """What a kernel closes over, in a form that is the same in every process."""
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__module__, value.__code__.co_qualname, _described(cells)
    if isinstance(value, tuple | list):
        return type(value).__name__, getattr(value, "_fields", ()), [*map(_described, value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, type):
        return value.__module__, value.__qualname__
    if value is None or isinstance(value, bool | int | float | str | range):
        return repr(value)
    raise TypeError(f"a cached kernel cannot close over a {type(value).__name__}")


def cache_folder(function: Callable[..., Any]) -> Path | None:
    """Where Numba keeps the kernels of this function's package; None if it can write nowhere."""
    try:
        return Path(numba.njit(cache=True)(function).stats.cache_path)
    except RuntimeError:
        return None


class Entry:
    """One kernel's files and their checksum. Damaged machine code would crash the process."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name, self._seal = folder, name, folder / f"{name}.sha256"

    def is_intact(self) -> bool:
        try:
            return self._seal.read_bytes() == self._checksum()
        except OSError:
            return False

    def remove(self) -> None:
        for file in self._files():
            file.unlink(missing_ok=True)

    def seal(self) -> None:
        with suppress(OSError):  # the next run then compiles again
            if not self.is_intact():
                self._seal.write_bytes(self._checksum())

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"*.{self._name}-*.nb[ic]"))

    def _checksum(self) -> bytes:
        digest = hashlib.sha256()
        for file in self._files():
            digest.update(file.name.encode() + file.read_bytes())
        return digest.hexdigest().encode()
