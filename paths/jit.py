"""What compiling step functions takes on any target."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from paths import portable
from paths.cache import Entry, cache_folder, cache_name

# No 'reassoc': it would undo the rounding trick in the CPU's exp. The NumPy error model drops the
# division checks, whose branches stop the vectoriser. No C code calls a helper, and a wrapper for
# that would take a third of its time to compile.
CALLED = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINE = CALLED | {"forceinline": True}

_registered: set[Callable[..., Any]] = set()


def register() -> None:
    """Tell Numba of the portable functions that it does not know yet."""
    for function in portable.REGISTRY:
        if function not in _registered:
            _registered.add(function)
            register_jitable(**INLINE)(function)


def build(
    jit: Callable[..., Any],
    kernel: Callable[..., None],
    signature: str,
    uses: Iterable[Callable[..., Any]],
    device: str = "cpu",
) -> Callable[..., None]:
    """Compile with `jit`, or load from disk. `uses` are the functions that the kernel calls."""
    register()
    uses = list(uses)
    # A user's rule may depend on anything in their program, so it is never read from disk.
    if are_ours(uses) and (folder := cache_folder(kernel)):
        kernel.__qualname__ = cache_name(kernel, signature, uses, device)
        entry = Entry(folder, kernel.__qualname__)
        with suppress(OSError):  # the disk is full, or another user owns the files
            if not entry.is_intact():
                entry.remove()
                _announce()
            cached: Callable[..., None] = jit(signature, cache=True)(kernel)
            entry.seal()
            return cached
    _announce()
    return cast(Callable[..., None], jit(signature)(kernel))


def are_ours(functions: Iterable[Callable[..., Any]]) -> bool:
    return all((f.__module__ or "").partition(".")[0] in ("paths", "mc") for f in functions)


def _announce() -> None:
    for listener in portable.BEFORE_COMPILING:
        listener()


def implement(target: str, options: dict[str, Any], own: dict[Any, Callable[..., Any]]) -> None:
    """Give a target the vocabulary of `paths.portable`, with its `own` mathematical functions."""
    for function, implementation in (_COMMON | own).items():
        overload(function, target=target, jit_options=options, strict=False)(implementation)


def _like(x: Any, value: Any) -> Callable[..., Any]:
    real = np.float32 if x.bitwidth == 32 else np.float64
    return lambda x, value: real(value)


def _where(condition: Any, yes: Any, no: Any) -> Callable[..., Any]:
    return lambda condition, yes, no: yes if condition else no


@intrinsic
def _conform(context: Any, state: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def cast(value: Any, kind: Any, to: Any) -> Any:
            if not isinstance(to, types.BaseTuple):
                return context.cast(builder, value, kind, to)
            parts = [cast(builder.extract_value(value, n), kind[n], to[n]) for n in range(len(to))]
            return context.make_tuple(builder, to, parts)

        return cast(arguments[1], values, state)

    return state(state, values), generate


def tagged(access: Any, kind: str) -> Any:
    """Promise that this load or store never meets one of another kind.

    Without that, a loop that both stores and looks up at varying places is not vectorised.
    """
    add, zero = access.module.add_metadata, ir.IntType(64)(0)
    node = add([kind, add(["wma-mc"]), zero])
    access.set_metadata("tbaa", add([node, node, zero]))
    return access


@intrinsic
def _look(context: Any, curves: Any, cell: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return tagged(builder.load(builder.gep(arguments[0], arguments[1:], True)), "curves")

    return curves.dtype(curves, types.int32), generate


_COMMON: dict[Any, Callable[..., Any]] = {
    portable.conform: lambda state, values: lambda state, values: _conform(state, values),
    portable.larger: lambda a, b: lambda a, b: a if a > b else b,
    portable.like: _like,
    portable.look: lambda curves, cell: lambda curves, cell: _look(curves, cell),
    portable.sqrt: lambda x: lambda x: math.sqrt(x),
    portable.where: _where,
    portable.either: _where,
}
