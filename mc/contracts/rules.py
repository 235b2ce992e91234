"""Step rules as their authors write them: what they use, and whether they compile."""

import inspect
import re
from collections.abc import Callable
from functools import lru_cache
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

from mc.validation.errors import JobError
from paths.gbm import Move
from paths.philox import Shocks
from paths.portable import REGISTRY, Array, conform, portable
from paths.rule import Rule, flatten, leaf_names, named_parts, rebuilt
from paths.window import MAX_WINDOW, Recent, first_ring

MOST_KEPT = 8  # fields in a window


def helpers(step: Callable[..., Any]) -> list[Callable[..., Any]]:
    """The step and the plain functions that it calls, each made callable from compiled code."""
    found = [step]
    for function in found:
        scope = inspect.getclosurevars(function)
        for value in (*scope.globals.values(), *scope.nonlocals.values()):
            ours = inspect.isfunction(value) and (value in REGISTRY or not _is_library(value))
            if ours and value not in found:
                found.append(value)
    return [portable(function) for function in found]


@lru_cache(maxsize=256, typed=True)
def adapted(
    step: Callable[..., Any], real: str, *blanks: Any, integers: tuple[int, ...] = ()
) -> Callable[..., Any]:
    """A step with its float constants in one precision, and so each tuple like the `blanks`.

    Otherwise a bare 0.5 would widen its expression, and two branches that build the state from
    different kinds of number would have no common type. Every contract's and model's rule gets
    this, whoever wrote it. Only the vocabulary of `paths` is left as it is. The first blank
    has `integers` at these places.
    """
    if all(map(_is_library, helpers(step))):
        return step
    blanks = with_integers(blanks[0], integers), *blanks[1:]
    parts = {type(part): part for blank in blanks for part in named_parts(blank)}
    number, builders = np.dtype(real).type, {kind: _builder(parts[kind]) for kind in parts}
    own = [each for each in helpers(step) if each is step or not _is_library(each)]

    def narrowed(constant: Any) -> Any:
        if type(constant) is tuple:
            return tuple(map(narrowed, constant))
        return number(constant) if type(constant) is float else constant

    copies = {
        function: FunctionType(
            function.__code__.replace(co_consts=narrowed(function.__code__.co_consts)),
            dict(function.__globals__),
            argdefs=function.__defaults__,
            closure=tuple(CellType(cell.cell_contents) for cell in function.__closure__ or ()),
        )
        for function in own
    }

    def swapped(value: Any) -> Any:
        if isinstance(value, type):
            return builders.get(value, value)
        if inspect.isfunction(value):
            return copies.get(value, value)
        return number(value) if isinstance(value, float) else value

    for copy in copies.values():
        for name in copy.__globals__.keys() & copy.__code__.co_names:
            copy.__globals__[name] = swapped(copy.__globals__[name])
        for cell in copy.__closure__ or ():
            cell.cell_contents = swapped(cell.cell_contents)
        portable(copy)
    return copies[step]


def with_integers(state: Any, places: tuple[int, ...]) -> Any:
    leaves = enumerate(flatten(state))
    return rebuilt(state, (np.int64(leaf) if n in places else leaf for n, leaf in leaves))


def _builder(blank: Any) -> Callable[..., Any]:
    """Stands in for a named tuple's class, and casts each field to the blank's precision."""
    fields, defaults = blank._fields, blank._field_defaults
    parameters = ", ".join(f"{f}=_defaults[{f!r}]" if f in defaults else f for f in fields)
    scope = {"__name__": __name__, "_defaults": defaults, "_conform": conform, "_blank": blank}
    # Numba binds keywords only to a real signature, so one is made from the fields' names.
    build: Callable[..., Any] = eval(
        f"lambda {parameters}: _conform(_blank, ({', '.join(fields)},))", scope
    )
    return portable(build)


def is_ours(function: Callable[..., Any]) -> bool:
    return (function.__module__ or "").partition(".")[0] in ("mc", "paths")


def _is_library(function: Callable[..., Any]) -> bool:
    """Numba knows these by name, or not at all."""
    return (function.__module__ or "").partition(".")[0] in ("paths", "numpy", "scipy", "random")


@lru_cache(maxsize=64)
def names_used(step: Callable[..., Any]) -> set[str]:
    def names(code: CodeType) -> set[str]:
        inner = [names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
        return set(code.co_names).union(*inner)

    return set().union(*(names(function.__code__) for function in helpers(step)))


def check_shape(rule: Any, steps: int, owner: str = "contract") -> None:
    if not (isinstance(rule, Rule) and inspect.isfunction(rule.step)):
        raise JobError(f"a {owner}'s rule() must return mc.Rule(a plain function, state, terms)")
    for name, value in (("state", rule.start), ("terms", rule.terms)):
        if not hasattr(value, "_fields") or isinstance(value, type):
            raise JobError(f"a rule's {name} must be an instance of a NamedTuple class")
    try:
        rule.table(steps)
        if not [float(value) for value in flatten(rule.start)] or len(flatten(rule.start)) > 256:
            raise ValueError("the state needs 1 to 256 fields")
    except (TypeError, ValueError) as error:
        raise JobError(
            f"a rule's state holds numbers; its terms, also arrays of {steps} steps ({error})"
        ) from None
    if rule.window is not None:
        _check_window(rule)


def _check_window(rule: Rule) -> None:
    window, names = rule.window, leaf_names(rule.start)
    length, fields = getattr(window, "length", None), getattr(window, "fields", ())
    if not (isinstance(length, int | np.integer) and 1 <= length <= MAX_WINDOW):
        raise JobError(f"a rule's window must be an mc.Window of 1 to {MAX_WINDOW} steps")
    if isinstance(fields, str) or not 0 < len(fields) <= MOST_KEPT or not set(fields) <= set(names):
        raise JobError(
            f"a rule's window keeps a list of 1 to {MOST_KEPT} fields of the state, not "
            f"{fields!r}; choose among {', '.join(names)}"
        )
    try:
        ring_of(rule)
    except (TypeError, ValueError):
        raise JobError("a window's past holds numbers, in a column for each field") from None


def kept_places(rule: Rule) -> tuple[int, ...]:
    """Where the flattened state holds the fields of the rule's window."""
    return tuple(map(leaf_names(rule.start).index, rule.window.fields if rule.window else ()))


def ring_of(rule: Rule) -> Array:
    """The window's values before the first step, as slots x fields."""
    if rule.window is None:
        return np.empty((0, 0))
    starts = flatten(rule.start)
    return first_ring(rule.window, [starts[place] for place in kept_places(rule)])


@lru_cache(maxsize=64, typed=True)
def check_compiles(
    step: Callable[..., Any], state: Any, inputs: Any, terms: Any, windowed: bool = False
) -> None:
    """Type the step alone: inside a kernel, Numba would bury the cause under a page of errors."""
    from numba import njit, typeof, types

    import paths.cpu  # noqa: F401 (it implements the vocabulary)
    from paths.jit import register

    register()
    kinds = [*map(typeof, (state, inputs, terms))]
    if windowed:
        cells = types.CPointer(typeof(inputs.spot))
        kinds.append(types.NamedTuple([cells, *[types.int64] * 4], Recent))
    if step.__code__.co_flags & inspect.CO_VARARGS:  # one of ours, that passes them on
        kinds[3:] = [types.StarArgTuple.from_types(kinds[3:])]
    try:
        compiled = njit(tuple(kinds))(step)
    except Exception as error:  # Numba raises many kinds
        raise JobError(f"the step rule {step.__name__} cannot compile: {_cause(error)}") from None
    result = compiled.nopython_signatures[0].return_type
    parts = list(result) if isinstance(result, types.BaseTuple) else []
    if isinstance(inputs, Shocks):  # a model's step
        if len(parts) != 2 or getattr(parts[1], "instance_class", None) is not Move:
            raise JobError(f"the step rule {step.__name__} must return its next state and a Move")
        parts = list(parts[0]) if isinstance(parts[0], types.BaseTuple) else []
    numbers = types.Number | types.Boolean
    if len(parts) != len(state) or not all(
        isinstance(part, types.BaseTuple if isinstance(old, tuple) else numbers)
        for part, old in zip(parts, state, strict=True)
    ):
        raise JobError(
            f"the step rule {step.__name__} must return the next {type(state).__name__}, "
            "a number in each field, on every branch"
        )


def _cause(error: Exception) -> str:
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    causes = [
        line for line in lines if re.match("Untyped|Unknown|Use of|NameError|Cannot|Can't", line)
    ]
    others = [line for line in lines if line and not line.startswith("Failed in")]
    place = re.search(r'File "(.+)", line (\d+)', text)
    where = f" ({place[1]}, line {place[2]})" if place else ""
    cause = re.split(r" of type |: Cannot determine", (causes or others or [repr(error)])[0])[0]
    return (
        f"{cause[:160]}{where}. A step may use arithmetic, comparisons, min, max, abs, its own "
        "plain functions, and the exp, log, sqrt, where and before of `paths`."
    )
