"""Step functions on a CPU.

A call into libm stops the vectoriser, so exp, log and sincos become polynomials here.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from paths import portable
from paths.jit import INLINE, are_ours, build, implement
from paths.portable import Real

MAX_EXPONENT = 50.0  # keeps exp in range, with room for a price of 1e12 in single precision


def compiled(
    kernel: Callable[..., None],
    signature: str,
    uses: Iterable[Callable[..., Any]] = (),
    makes_arrays: bool = False,
) -> Callable[..., None]:
    """Compile a kernel, or load it from disk. `uses` are the step functions that it closes over."""
    uses = list(uses)
    counted = makes_arrays or not are_ours(uses)  # counting references slows the compiler
    with _interleaved():
        jit = partial(njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=counted)
        return build(jit, kernel, signature, uses)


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
def vector_lookups(context: Any) -> Any:
    """Let the calling kernel gather. On AMD's CPUs, LLVM would otherwise look up lane by lane,
    and then also work out lane by lane all that an index depends on.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if binding.get_host_cpu_name().startswith("znver"):
            set.add(builder.function.attributes, '"tune-cpu"="skylake"')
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


def fit(function: Any, low: float, high: float, degree: int, real: Any) -> tuple[Real, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(real(c) for c in series.convert(kind=np.polynomial.Polynomial).coef[::-1])


@intrinsic
def horner(context: Any, coefficients: Any, x: Any) -> Any:
    """Unrolled here: LLVM leaves a long loop rolled, and then does not vectorise around it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, *rest = (builder.extract_value(arguments[0], i) for i in range(len(coefficients)))
        for coefficient in rest:
            product = builder.fmul(total, arguments[1], flags=["contract"])
            total = builder.fadd(product, coefficient, flags=["contract"])
        return total

    return x(coefficients, x), generate


@intrinsic
def clamped(context: Any, x: Any, limit: Any) -> Any:
    """Between -limit and limit; NaN stays. Numba would compile `min` and `max` as functions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, high = arguments
        for beyond, end in (("<", builder.fneg(high)), (">", high)):
            value = builder.select(builder.fcmp_ordered(beyond, value, end), end, value)
        return value

    return x(x, x), generate


def _exp(x: Any) -> Callable[..., Any]:
    real, whole, bits = _layout(x)
    degree = 5 if bits == 23 else 11
    series = fit(lambda f: np.expm1(f * math.log(2)) / f, -0.5, 0.5, degree, real)
    shifter = real(1.5 * 2**bits)  # adding it leaves the nearest integer in the low bits

    def polynomial(x: Real) -> Real:
        y = clamped(real(x), real(MAX_EXPONENT)) * real(1 / math.log(2))
        rounded = y + shifter
        fraction = y - (rounded - shifter)
        mantissa = real(1) + fraction * horner(series, fraction)
        scale = whole(_bitcast(rounded, whole) << whole(bits))
        return _bitcast(whole(_bitcast(mantissa, whole) + scale), real)

    return polynomial


def _log(x: Any) -> Callable[..., Any]:
    real, whole, bits = _layout(x)
    degree = 8 if bits == 23 else 19
    series = fit(lambda m: np.log1p(m) / m, 0.5**0.5 - 1, 2**0.5 - 1, degree, real)
    lowest = real(0.5**0.5).view(whole)

    def polynomial(x: Real) -> Real:
        exponent = whole(whole(_bitcast(x, whole) - lowest) >> whole(bits))
        m = _bitcast(whole(_bitcast(x, whole) - whole(exponent << whole(bits))), real) - real(1)
        return m * horner(series, m) + real(np.int32(exponent)) * real(math.log(2))

    return polynomial


def _sincos(angle: Any) -> Callable[..., Any]:
    real, _, bits = _layout(angle)
    degree = 4 if bits == 23 else 8
    sine = fit(lambda y: np.sinc(np.sqrt(y) / np.pi), 0, (np.pi / 2) ** 2, degree, real)
    cosine = fit(lambda y: np.cos(np.sqrt(y)), 0, (np.pi / 2) ** 2, degree, real)
    return lambda angle: (angle * horner(sine, angle * angle), horner(cosine, angle * angle))


@intrinsic
def _select(context: Any, condition: Any, yes: Any, no: Any) -> Any:
    kind = context.unify_types(yes, no)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def chosen(kind: Any, a: Any, b: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                part = builder.extract_value
                parts = [chosen(each, part(a, n), part(b, n)) for n, each in enumerate(kind)]
                return context.make_tuple(builder, kind, parts)
            value = builder.select(arguments[0], a, b)
            # Adding 0 keeps LLVM from making it a masked store, which is slow on AMD's CPUs.
            return builder.fadd(value, value.type(0)) if isinstance(kind, types.Float) else value

        return chosen(kind, *arguments[1:])

    return kind and (kind(types.boolean, kind, kind), generate)


def _where(condition: Any, yes: Any, no: Any) -> Callable[..., Any]:
    return lambda condition, yes, no: _select(condition != 0, yes, no)


_OWN: dict[Any, Callable[..., Any]] = {
    portable.exp: _exp,
    portable.log: _log,
    portable.sincos: _sincos,
    portable.where: _where,
    portable.either: _where,
}
implement("cpu", INLINE, _OWN)
