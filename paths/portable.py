"""The vocabulary of step functions.

A step function is plain, branch-free Python. It runs as it stands on scalars and arrays, and
Numba compiles it for each back end. Nothing here imports Numba: see `paths.jit` for that.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = Any  # a float32 or float64, or an array of them
Word: TypeAlias = Any  # 32 random bits
Array: TypeAlias = Any  # of NumPy, of CuPy or inside a kernel; or one number that stands for all
HostArray: TypeAlias = NDArray[Any]  # NumPy's, in code that is neither compiled nor sent to a GPU
Function = TypeVar("Function", bound=Callable[..., Any])

REGISTRY: list[Callable[..., Any]] = []
BEFORE_COMPILING: list[Callable[[], None]] = []  # called if a kernel is not in the cache


def portable(function: Function) -> Function:
    """Let compiled code call this function."""
    if function not in REGISTRY:
        REGISTRY.append(function)
    return function


def like(x: Real, value: Any) -> Real:
    """The value in the precision of x. In compiled code, a bare float could widen x to double.

    Examples
    --------
    >>> paths.like(np.float32(1), 0.5)
    np.float32(0.5)
    """
    return value.astype(x.dtype) if hasattr(value, "astype") else x.dtype.type(value)


def where(condition: Any, yes: Real, no: Real) -> Real:
    """`yes` where the condition holds, and else `no`. It compiles to a select, not to a branch.

    Examples
    --------
    >>> float(paths.where(1 > 2, 10.0, 20.0))
    20.0
    """
    chosen: Array = np.where(condition, yes, no)
    return chosen[()]


def either(condition: Any, yes: Any, no: Any) -> Any:
    """The same for one path's whole state."""
    return yes if condition else no


def larger(a: Real, b: Real) -> Real:
    return np.maximum(a, b)


def conform(state: Any, values: Any) -> Any:
    """The values as a tuple of the state's class and precision."""
    if not isinstance(state, tuple):
        return state.dtype.type(values)
    return tuple.__new__(type(state), [conform(*pair) for pair in zip(state, values, strict=True)])


def exp(x: Real) -> Real:
    """The exponential, for step functions: every back end has a fast form of it.

    Examples
    --------
    >>> float(paths.exp(0.0))
    1.0
    """
    return np.exp(x)


def log(x: Real) -> Real:
    """The natural logarithm, for step functions: every back end has a fast form of it.

    Examples
    --------
    >>> float(paths.log(1.0))
    0.0
    """
    return np.log(x)


def sqrt(x: Real) -> Real:
    """The square root, for step functions: every back end has a fast form of it.

    Examples
    --------
    >>> float(paths.sqrt(4.0))
    2.0
    """
    return np.sqrt(x)


def sincos(angle: Real) -> tuple[Real, Real]:
    """Sine and cosine, for |angle| <= pi / 2."""
    return np.sin(angle), np.cos(angle)


def look(curves: Array, cell: Word) -> Real:
    """One number of a step's curves, at an int32 index that may differ from path to path."""
    return np.take(curves, cell)


def at(table: Array, steps: Array) -> Array:
    """Look a table up at step numbers that a state holds as floats."""
    return np.asarray(table, like=steps)[steps.astype(np.int64)]
