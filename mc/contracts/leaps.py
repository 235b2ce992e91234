"""How a contract tells the engine that its paths may leap, and what it gets back from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from paths.portable import Array


class Seen(NamedTuple):
    """All that a path which leaps knows of itself. Each is an array over paths."""

    hit_step: Array  # of the first publication at or past the barrier, or 0
    hit_log_return: Array  # then, or else at the end
    log_return: Array  # at the end
    level: Array  # the last publication


class LeapPlan(NamedTuple):
    """Says that a contract asks only when a publication first reaches a level, and for the last.

    Its paths may then leap over whole sessions that are far from that level.

    Parameters
    ----------
    state : callable
        Makes the rule's final state from the arrays `hit_step` (0 without a hit),
        `hit_log_return`, `log_return` and `level`, which it gets as one named tuple.
    barrier : float, optional
        In the currency of the spot. By default there is none.
    side : int
        1 for a barrier above, which is the default, and -1 for one below.
    watched : bool or array
        Whether the publication at the end of each step counts. By default all do.

    Examples
    --------
    >>> mc.LeapPlan(lambda seen: (seen.hit_step, seen.level), barrier=1100).side
    1
    """

    state: Callable[[Seen], Any]
    barrier: float | None = None
    side: int = 1
    watched: Array = True


class LeapNoise(NamedTuple):
    """What such a path also gathers, to make controls of. The first three have a mean of zero."""

    overshoot_hedge: Array  # its gain in the steps beside the barrier
    window_mean: Array  # the noise in the last window's mean log price, since it opened
    window_move: Array  # and in its last log price
    log_return: Array  # at the end, even after a hit
