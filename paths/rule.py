"""A step function with its starting state and its terms."""

from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from paths.portable import Array
from paths.window import Window


class NoTerms(NamedTuple):
    unused: float = 0.0


def flatten(value: Any) -> list[Any]:
    """The leaves of nested tuples."""
    return (
        [leaf for part in value for leaf in flatten(part)] if isinstance(value, tuple) else [value]
    )


def rebuilt(value: Any, leaves: Iterator[Any]) -> Any:
    """The same nested tuples, with these leaves."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [rebuilt(part, leaves) for part in value])
    return next(leaves)


def each_rebuilt(value: Any, columns: Iterator[Iterable[Any]]) -> Iterable[Any]:
    """The same for every row of a table, which is far quicker than row by row."""
    if not isinstance(value, tuple):
        return next(columns)
    rows = (
        zip(*[each_rebuilt(part, columns) for part in value], strict=False) if value else repeat(())
    )
    return map(tuple.__new__, repeat(type(value)), rows)


def leaf_names(value: Any) -> list[str]:
    """For each leaf of nested tuples, the name of the field that holds it."""
    names = getattr(value, "_fields", [""] * len(value))
    return [
        leaf
        for name, part in zip(names, value, strict=True)
        for leaf in (leaf_names(part) if isinstance(part, tuple) else [name])
    ]


def named_parts(value: Any) -> list[Any]:
    """The named tuples among nested tuples, the outermost first."""
    if not isinstance(value, tuple):
        return []
    inner = [each for part in value for each in named_parts(part)]
    return [value, *inner] if hasattr(value, "_fields") else inner


def filled(value: Any, leaf: Any) -> Any:
    return rebuilt(value, repeat(leaf))


def table_of(terms: Any, steps: int) -> Array:
    """The terms, a row a step."""
    leaves = flatten(terms)
    table = np.empty((steps, len(leaves)))
    for column, term in enumerate(leaves):
        table[:, column] = term
    return table


class Rule(NamedTuple):
    """A step function with its starting state and its terms.

    Parameters
    ----------
    step : function
        `step(state, inputs, terms)` advances one path by one step. It is compiled for each back
        end.
    start : named tuple
        Of numbers: the state before the first step.
    terms : named tuple, optional
        Of numbers, or of arrays with a value for each step.
    curves : array, optional
        A row of numbers for each step. The step then takes that row too, and can look into it.
    window : Window, optional
        Fields of the state whose latest values are kept. The step then takes those too.

    Examples
    --------
    >>> class Count(NamedTuple):
    ...     steps: float = 0.0
    >>> rule = mc.Rule(lambda state, now, terms: Count(state.steps + 1.0), Count())
    >>> rule.step(rule.start, None, rule.terms)
    Count(steps=1.0)
    """

    step: Callable[..., Any]
    start: Any
    terms: Any = NoTerms()
    curves: Array | None = None
    window: Window | None = None

    def table(self, steps: int) -> Array:
        return table_of(self.terms, steps)

    def run(self, *inputs: Array) -> Iterator[Any]:
        """Step all paths at once as array code, and yield each output.

        Inputs are arrays of paths x steps, or tuples of them.
        """
        arrays = flatten(inputs)
        first = arrays[0]
        state = rebuilt(self.start, (np.full_like(first[:, 0], x) for x in flatten(self.start)))
        for step, row in enumerate(self.table(first.shape[1]).astype(first.dtype)):
            terms = rebuilt(self.terms, iter(row))
            state, output = self.step(state, *rebuilt(inputs, (x[:, step] for x in arrays)), terms)
            yield output
