"""A step function with its starting state and its terms."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from paths.portable import Array


class Rule(NamedTuple):
    """`step(state, *inputs, terms)` advances one path by one step.

    `start` and `terms` are named tuples of numbers. A term may also be an array, a value a step.
    """

    step: Callable[..., Any]
    start: Any
    terms: Any

    def table(self, steps: int) -> Array:
        """The terms, a row a step."""
        table = np.empty((steps, len(self.terms)))
        for column, term in enumerate(self.terms):
            table[:, column] = term
        return table

    def run(self, *inputs: Array) -> Iterator[Any]:
        """Step all paths at once as array code, and yield each output. Inputs are paths x steps."""
        first = inputs[0]
        state = self.start._make(np.full_like(first[:, 0], value) for value in self.start)
        for step, row in enumerate(self.table(first.shape[1]).astype(first.dtype)):
            state, output = self.step(state, *(x[:, step] for x in inputs), self.terms._make(row))
            yield output
