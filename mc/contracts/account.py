"""What a contract reports beside its price, from the same paths and with the same controls."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from estimators import Estimate
from paths.portable import Array, HostArray

MOST_PERIODS = 1024  # into which a life is cut, for the times of events


class Timing(NamedTuple):
    """When something happened on each path."""

    step: Array  # from 1
    weight: Array  # 0 where it did not happen


class Evidence(NamedTuple):
    figure: Callable[[int, float], Estimate]  # from its place, and the `reach` of a rare path
    shares: HostArray  # timings x periods: the mean weight that falls in each


class Account(Protocol):
    def figures(self, state: Any) -> list[Array]:
        """Arrays over paths, whose means are wanted with their errors."""

    def timings(self, state: Any) -> list[Timing]: ...

    def findings(self, evidence: Evidence) -> dict[str, Any]:
        """Fields of the result."""


def period_length(steps: int) -> int:
    """In steps."""
    return -(-steps // MOST_PERIODS)
