"""What compiling step functions takes on any target: registration, and the disk cache."""

import hashlib
import inspect
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from paths import portable

# No 'reassoc': it would undo the rounding trick in the CPU's exp. The NumPy error model drops the
# division checks, whose branches stop the vectoriser.
INLINE = {"forceinline": True, "fastmath": {"contract"}, "error_model": "numpy"}

_registered: set[Callable[..., Any]] = set()


def build(
    jit: Callable[..., Any],
    kernel: Callable[..., None],
    signature: str,
    uses: Iterable[Callable[..., Any]],
) -> Callable[..., None]:
    """Compile with `jit`, or load from disk. `uses` are the functions that the kernel calls."""
    for function in portable.REGISTRY:
        if function not in _registered:
            _registered.add(function)
            register_jitable(**INLINE)(function)
    # Numba's cache sees edits to the kernel's own file only, so the name carries the others.
    uses = list(uses)
    files = {*Path(__file__).parent.glob("*.py"), *(Path(inspect.getfile(f)) for f in uses)}
    digest = hashlib.sha256(repr([signature, *(f.__qualname__ for f in uses)]).encode())
    for file in sorted(files):
        digest.update(file.read_bytes())
    kernel.__qualname__ = f"{kernel.__name__}_{digest.hexdigest()[:16]}"
    try:
        result: Callable[..., None] = jit(signature, cache=True)(kernel)
    except (RuntimeError, OSError, EOFError, UnpicklingError):  # no writable folder, or damage
        result = jit(signature)(kernel)
    return result


def implement(target: str, options: dict[str, Any], own: dict[Any, Callable[..., Any]]) -> None:
    """Give a target the vocabulary of `paths.portable`, with its `own` mathematical functions."""
    for function, implementation in (_COMMON | own).items():
        overload(function, target=target, jit_options=options, strict=False)(implementation)


def _like(x: Any, value: Any) -> Callable[..., Any]:
    real = np.float32 if x.bitwidth == 32 else np.float64
    return lambda x, value: real(value)


_COMMON: dict[Any, Callable[..., Any]] = {
    portable.like: _like,
    portable.sqrt: lambda x: lambda x: math.sqrt(x),
    portable.where: lambda condition, yes, no: lambda condition, yes, no: yes if condition else no,
}
