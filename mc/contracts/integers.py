"""Whole numbers in a rule's state, such as a mask of days. Doubles hold them exactly to 2^53."""

import inspect
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from mc.contracts.now import Now
from mc.contracts.rules import adapted, check_compiles, helpers, is_ours
from mc.validation.errors import JobError
from paths.rule import Rule, filled, flatten

EXACT_IN_SINGLE, EXACT_IN_DOUBLE = 2**24, 2**53


def declared_integers(state: Any) -> tuple[int, ...]:
    """The places, in the flattened state, of the fields that are annotated `int`."""
    return tuple(place for place, is_whole in enumerate(_wholes(state)) if is_whole)


def _wholes(state: Any) -> Iterator[bool]:
    hints = getattr(type(state), "__annotations__", {})
    for name, part in zip(getattr(state, "_fields", [""] * len(state)), state, strict=True):
        hint = getattr(hints.get(name), "__forward_arg__", hints.get(name))
        if isinstance(part, tuple):
            yield from _wholes(part)
        else:
            yield hint == "int" or (
                isinstance(hint, type) and issubclass(hint, int | np.integer) and hint is not bool
            )


def needs_double(rule: Rule) -> bool:
    """Whether it declares integers, or works on a mask in a float: its numbers give that away."""
    theirs = [function for function in helpers(rule.step) if not is_ours(function)]
    if not theirs:
        return False
    numbers = [*flatten(rule.start), *flatten(rule.terms)]
    for function in theirs:
        scope = inspect.getclosurevars(function)
        numbers += [
            *function.__code__.co_consts,
            *scope.globals.values(),
            *scope.nonlocals.values(),
        ]
    return bool(declared_integers(rule.start)) or any(map(_is_a_wide_mask, numbers))


def _is_a_wide_mask(number: Any) -> bool:
    """A power of two, or one less."""
    if not isinstance(number, int | float | np.number):
        return False
    if not EXACT_IN_SINGLE <= number <= EXACT_IN_DOUBLE or float(number) % 1:
        return False
    return 1 in (int(number).bit_count(), (int(number) + 1).bit_count())


def integer_places(rule: Rule) -> tuple[int, ...]:
    """Declared integers reach the step as doubles, unless it needs true ones: for `&` or `<<`."""
    places = declared_integers(rule.start)
    if not places or rule.curves is not None:
        return ()
    blanks = (filled(each, np.float64(0)) for each in (rule.start, rule.terms))
    return () if _compiles_on_doubles(rule.step, *blanks, rule.window is not None) else places


@lru_cache(maxsize=64, typed=True)
def _compiles_on_doubles(step: Any, state: Any, terms: Any, windowed: bool) -> bool:
    now = Now._make([np.float64(0)] * len(Now._fields))._replace(published=False)
    try:
        check_compiles(adapted(step, "float64", state), state, now, terms, windowed)
    except JobError:
        return False
    return True
