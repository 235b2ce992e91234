"""Numba's view of the step functions on a CPU, and the compile cache.

A call into libm stops the vectoriser, so exp, log and sincos become polynomials here.
"""

import hashlib
import inspect
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload, register_jitable

from paths import portable
from paths.portable import Real, like

# No 'reassoc': it would undo the rounding trick in exp. The NumPy error model drops the
# division checks, whose branches stop the vectoriser.
INLINE = {"forceinline": True, "fastmath": {"contract"}, "error_model": "numpy"}
MAX_EXPONENT = 50.0  # keeps exp in range, with room for a price of 1e12 in single precision

_registered: set[Callable[..., Any]] = set()


def compiled(
    kernel: Callable[..., None], signature: str, uses: Iterable[Callable[..., Any]] = ()
) -> Callable[..., None]:
    """Compile a kernel, or load it from disk. `uses` are the step functions that it closes over."""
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
    options = {"nogil": True, "error_model": "numpy"}
    with _interleaved():
        try:
            result: Callable[..., None] = njit(signature, cache=True, **options)(kernel)
        except (RuntimeError, OSError, EOFError, UnpicklingError):  # no writable folder, or damage
            result = njit(signature, **options)(kernel)
    return result


@contextmanager
def _interleaved() -> Iterator[None]:
    """A step is one long chain of dependent operations; several side by side hide its latency."""
    with global_compiler_lock:  # the option holds for the whole process
        binding.set_option("wma-mc", "-force-vector-interleave=4")
        try:
            yield
        finally:
            binding.set_option("wma-mc", "-force-vector-interleave=0")


@intrinsic
def wide_vectors(context: Any) -> Any:
    """Let the calling kernel use 512-bit registers, which LLVM otherwise avoids."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` takes no attribute with a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def _bitcast(context: Any, x: Any, to: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return to.instance_type(x, to), generate


def _layout(x: Any) -> tuple[Any, Any, int]:
    """The float type, the integer type of its width, and the bits of its mantissa."""
    return (np.float32, np.int32, 23) if x.bitwidth == 32 else (np.float64, np.int64, 52)


def _fit(function: Any, low: float, high: float, degree: int, real: Any) -> tuple[Real, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(real(c) for c in series.convert(kind=np.polynomial.Polynomial).coef[::-1])


@intrinsic
def _horner(context: Any, coefficients: Any, x: Any) -> Any:
    """Unrolled here: LLVM leaves a long loop rolled, and then does not vectorise around it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, *rest = (builder.extract_value(arguments[0], i) for i in range(len(coefficients)))
        for coefficient in rest:
            product = builder.fmul(total, arguments[1], flags=["contract"])
            total = builder.fadd(product, coefficient, flags=["contract"])
        return total

    return x(coefficients, x), generate


def _exp(x):  # type: ignore[no-untyped-def]
    real, whole, bits = _layout(x)
    degree = 5 if bits == 23 else 11
    series = _fit(lambda f: np.expm1(f * math.log(2)) / f, -0.5, 0.5, degree, real)
    shifter = real(1.5 * 2**bits)  # adding it leaves the nearest integer in the low bits

    def polynomial(x):  # type: ignore[no-untyped-def]
        y = min(max(x, real(-MAX_EXPONENT)), real(MAX_EXPONENT)) * real(1 / math.log(2))
        rounded = y + shifter
        fraction = y - (rounded - shifter)
        mantissa = real(1) + fraction * _horner(series, fraction)
        scale = whole(_bitcast(rounded, whole) << whole(bits))
        return _bitcast(whole(_bitcast(mantissa, whole) + scale), real)

    return polynomial


def _log(x):  # type: ignore[no-untyped-def]
    real, whole, bits = _layout(x)
    degree = 8 if bits == 23 else 19
    series = _fit(lambda m: np.log1p(m) / m, 0.5**0.5 - 1, 2**0.5 - 1, degree, real)
    lowest = real(0.5**0.5).view(whole)

    def polynomial(x):  # type: ignore[no-untyped-def]
        exponent = whole(whole(_bitcast(x, whole) - lowest) >> whole(bits))
        m = _bitcast(whole(_bitcast(x, whole) - whole(exponent << whole(bits))), real) - real(1)
        return m * _horner(series, m) + real(np.int32(exponent)) * real(math.log(2))

    return polynomial


def _sincos(angle):  # type: ignore[no-untyped-def]
    real, _, bits = _layout(angle)
    degree = 4 if bits == 23 else 8
    sine = _fit(lambda y: np.sinc(np.sqrt(y) / np.pi), 0, (np.pi / 2) ** 2, degree, real)
    cosine = _fit(lambda y: np.cos(np.sqrt(y)), 0, (np.pi / 2) ** 2, degree, real)
    return lambda angle: (angle * _horner(sine, angle * angle), _horner(cosine, angle * angle))


def _like(x, value):  # type: ignore[no-untyped-def]
    real = _layout(x)[0]
    return lambda x, value: real(value)


for _function, _implementation in {
    portable.exp: _exp,
    portable.log: _log,
    portable.sincos: _sincos,
    portable.sqrt: lambda x: lambda x: math.sqrt(x),
    portable.where: lambda condition, yes, no: lambda condition, yes, no: yes if condition else no,
    like: _like,
}.items():
    overload(_function, target="cpu", jit_options=INLINE, strict=False)(_implementation)
