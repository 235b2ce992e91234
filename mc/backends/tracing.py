"""Array code over paths, turned into the statements of a kernel for one path.

A contract's payoff, controls and events run once on `Traced` values, which write down what is done
to them. Every number becomes a cell of `constants`, so jobs that differ only in numbers share a
kernel. All values are doubles, and a truth is 0 or 1.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from paths.portable import Array, HostArray

MOST_CONSTANTS = 4096  # they must fit in a block's shared memory

# By the name of NumPy's or SciPy's function.
NUMBERS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "absolute": "fabs({0})",
    "square": "{0} * {0}",
    "power": "pow({0}, {1})",
    "sqrt": "sqrt({0})",
    "exp": "exp({0})",
    "expm1": "expm1({0})",
    "log": "log({0})",
    "log1p": "log1p({0})",
    "floor": "floor({0})",
    "maximum": "{0} > {1} || isnan({0}) ? {0} : {1}",  # fmax would hide a NaN
    "minimum": "{0} < {1} || isnan({0}) ? {0} : {1}",
    "ndtr": "normcdf({0})",
    "log_ndtr": "log_normcdf({0})",
}
COMPARISONS = {
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "greater": "{0} > {1}",
    "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}",
    "not_equal": "{0} != {1}",
}
LOGIC = {"bitwise_and": "{0} && {1}", "bitwise_or": "{0} || {1}", "invert": "!{0}"}
TRUTH, WHOLE, REAL = map(np.dtype, (bool, np.int64, np.float64))
PATHS = object()  # stands for their number, which nothing may depend on


class UntraceableError(TypeError):
    """The code does something that one path cannot do alone, or that the tables above lack."""


class Program:
    """It reads `rows`, `paths`, `path`, `constants` and `tables`."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self.constants: list[float] = []
        self.tables: list[HostArray] = []  # they lie end to end

    def value(self, formula: str, *operands: Any, dtype: Any = REAL) -> "Traced":
        expression = formula.format(*map(self.name, operands))
        name = f"v{len(self.statements)}"
        self.statements.append(f"const double {name} = {expression};")
        return Traced(self, name, dtype)

    def name(self, operand: Any) -> str:
        if isinstance(operand, Traced):
            return operand.name
        if np.ndim(operand) or np.iscomplexobj(operand) or len(self.constants) >= MOST_CONSTANTS:
            raise UntraceableError
        self.constants.append(float(operand))
        return f"constants[{len(self.constants) - 1}]"


class Rows(Sequence[Any]):
    """Some of the rows that a walk has left. Only those that are asked for are read."""

    def __init__(self, program: Program, numbers: range) -> None:
        self._program, self._numbers = program, numbers

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return Rows(self._program, self._numbers[place])
        return self._program.value("rows[(long long){0} * paths + path]", self._numbers[place])


class Subset(NamedTuple):
    """What `np.flatnonzero` gives. Every path does a subset's work, and the others drop it."""

    members: "Traced"


class Table:
    """What `np.asarray(table, like=traced)` gives."""

    def __init__(self, program: Program, values: Array) -> None:
        if np.ndim(values) != 1 or np.iscomplexobj(values):
            raise UntraceableError
        self._program, self._dtype = program, _kind(values)
        self._start, self._length = sum(map(len, program.tables)), len(values)
        program.tables.append(np.asarray(values, np.float64))

    def __getitem__(self, place: "Traced") -> "Traced":
        if not isinstance(place, Traced) or place.dtype != WHOLE:
            raise UntraceableError
        operands = self._start, self._length, place
        return self._program.value("looked_up(tables, {0}, {1}, {2})", *operands, dtype=self._dtype)


class Traced(NDArrayOperatorsMixin):
    """Stands for an array with one value for each path."""

    shape, size = (PATHS,), PATHS

    def __init__(self, program: Program, name: str, dtype: Any) -> None:
        self.program, self.name, self.dtype = program, name, dtype

    @property
    def real(self) -> "Traced":
        return self

    def reshape(self, length: int) -> "Traced":
        if length != -1:
            raise UntraceableError
        return self

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        formulas = {TRUTH: "{0} != 0", WHOLE: "trunc({0})", REAL: "{0}"}
        if np.dtype(dtype) not in formulas:
            raise UntraceableError
        return self.program.value(formulas[np.dtype(dtype)], self, dtype=np.dtype(dtype))

    def __getitem__(self, place: Any) -> "Traced":
        if not isinstance(place, Subset) and place != ():
            raise UntraceableError
        return Traced(self.program, self.name, self.dtype)

    def __setitem__(self, place: Any, values: Any) -> None:
        if not isinstance(place, Subset) or self.dtype != REAL:
            raise UntraceableError
        self.name = _where(self.program, place.members, values, self).name

    def __bool__(self) -> NoReturn:
        raise UntraceableError

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise UntraceableError

    def __array_ufunc__(
        self, ufunc: Any, method: str, *operands: Any, out: Any = None, **options: Any
    ) -> "Traced":
        if method != "__call__" or options:
            raise UntraceableError
        name, kinds = ufunc.__name__, {*map(_kind, operands)}
        if name in COMPARISONS:
            found = self.program.value(COMPARISONS[name], *operands, dtype=TRUTH)
        elif name in LOGIC and kinds == {TRUTH}:
            found = self.program.value(LOGIC[name], *operands, dtype=TRUTH)
        elif name in NUMBERS and kinds != {TRUTH}:  # NumPy's sum of two truths is a truth
            found = self.program.value(NUMBERS[name], *operands)
        else:
            raise UntraceableError
        if out is None:
            return found
        if not isinstance(target := out[0], Traced) or target.dtype != found.dtype:
            raise UntraceableError
        target.name = found.name
        return target

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        if function.__name__ not in FUNCTIONS:
            raise UntraceableError
        return FUNCTIONS[function.__name__](self.program, *arguments, **keywords)


def _kind(operand: Any) -> Any:
    dtype = operand.dtype if isinstance(operand, Traced) else np.asarray(operand).dtype
    return {"b": TRUTH, "i": WHOLE}.get(dtype.kind, REAL)


def _where(program: Program, condition: Any, yes: Any, no: Any) -> Traced:
    dtype = np.result_type(_kind(yes), _kind(no))
    return program.value("{0} ? {1} : {2}", condition, yes, no, dtype=dtype)


def _filled(number: float) -> Callable[..., Traced]:
    def filled(program: Program, model: Traced, dtype: Any = None) -> Traced:
        return program.value("{0}", number).astype(dtype or model.dtype)

    return filled


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": _where,
    "zeros_like": _filled(0),
    "ones_like": _filled(1),
    "clip": lambda program, values, low, high: np.minimum(np.maximum(values, low), high),
    "flatnonzero": lambda program, members: Subset(members[()]),
    "asarray": lambda program, x: x if isinstance(x, Traced) else Table(program, x),
}
