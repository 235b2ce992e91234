"""What a step can recall of the steps before it. Looking back costs the same at any distance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from paths.portable import Array, Real, Word, look, portable

MAX_WINDOW = 250


class Window(NamedTuple):
    """The fields of a rule's state whose latest values are kept, for `paths.before` to read.

    A rule that has one passes it to its step as the last argument.

    Parameters
    ----------
    length : int
        How many steps are kept: 1 to 250.
    fields : sequence of str
        Their names in the state.
    past : array, optional
        Values from before the first step, oldest first, with a column for each field. Any that
        are missing are those of the starting state.

    Examples
    --------
    >>> mc.Window(30, ["fixing"]).length
    30
    """

    length: int
    fields: Sequence[str]
    past: Array | None = None


class Recent(NamedTuple):
    """One path's ring of kept values: `length` slots, each with a cell for each field."""

    cells: Any
    stride: Word  # from one cell to the next
    head: Word  # the slot that the present step will fill
    length: Word
    fields: Word


@portable
def before(window: Recent, steps: Real, field: int = 0) -> Real:
    """A kept field's value at the end of the step that lies so many before the present one.

    Parameters
    ----------
    window
        The step's last argument.
    steps : number
        From 1 to the window's length. Past either end, that end is read.
    field : int
        Its place among the window's fields; the first by default.

    Examples
    --------
    >>> def momentum(state, now, terms, window):
    ...     return state._make([now.level, now.level / paths.before(window, 20)])
    >>> callable(momentum)
    True
    """
    back = min(max(np.int32(steps), np.int32(1)), np.int32(window.length))
    slot = window.head - back + window.length * (window.head < back)
    return look(window.cells, np.int32((slot * window.fields + field) * window.stride))


def first_ring(window: Window, starts: Sequence[float]) -> Array:
    """Slots x fields before the first step, oldest first. `starts` are the fields' first values."""
    ring = np.tile(np.asarray(starts, float), (window.length, 1))
    if window.past is not None:
        past = np.asarray(window.past, float).reshape(-1, len(starts))[-window.length :]
        ring[window.length - len(past) :] = past
    return ring
