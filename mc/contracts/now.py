"""What a contract's step function sees."""

from collections import namedtuple
from typing import (
    TYPE_CHECKING,
    Any,
    NamedTuple,
    TypeAlias,
)

from paths.portable import Real, portable


class Now(NamedTuple):
    """One path's market at the end of a step, as a contract's step function sees it.

    Read its fields by name: only the random numbers behind those that a step mentions are drawn.

    Examples
    --------
    >>> def highest(state, now, terms):
    ...     return state._make([max(state[0], now.level)])
    >>> "level" in mc.Now._fields
    True
    """

    step: Real  # 1 for the first; it indexes a scenario's arrays
    time: Real  # in years
    length: Real  # of the step, in years
    discount: Real
    spot: Real
    log_return: Real  # log(spot / first spot)
    previous_log_return: Real
    variance: Real  # of the log return over the step
    average: Real  # of the spot over the step
    log_average: Real  # of the log return over the step
    volume: Real  # traded in the step
    level: Real  # the last publication: the WMA, or the spot under other monitoring
    published: Real  # whether `level` came out just now
    noise: Real  # a standard normal, independent of all else


if TYPE_CHECKING:
    NowWithFactor: TypeAlias = Any
else:  # what the engine's own hedges and policies see: the same, and the model's factor
    NowWithFactor = namedtuple("NowWithFactor", [*Now._fields, "factor"])


@portable
def with_factor(now: Now, factor: Real) -> NowWithFactor:
    return NowWithFactor(
        now.step, now.time, now.length, now.discount, now.spot, now.log_return,
        now.previous_log_return, now.variance, now.average, now.log_average, now.volume, now.level,
        now.published, now.noise, factor,
    )  # fmt: skip
