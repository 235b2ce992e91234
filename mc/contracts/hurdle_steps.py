"""A hurdle's day. One window of fixings serves all its tranches."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from mc.contracts.now import Now
from paths.portable import Real, portable, where
from paths.window import Recent, before

Step = Callable[..., Any]


class TrancheState(NamedTuple):
    waiting: Real = 1.0  # 0 once it has vested
    passes: Real = 0.0  # fixings in the window that are at or above its level
    step: Real = 0.0  # on which it vested, or the latest; 0 if that is past
    log_return: Real = 0.0  # of the close then


class State(NamedTuple):
    ended: Real = 0.0  # the step on which the last tranche vested
    paid: Real = 0.0  # the latest fixing x its weight
    weight: Real = 0.0
    turnover: Real = 0.0  # the window's sums of those two
    volume: Real = 0.0
    log_return: Real = 0.0
    opening_log_return: Real = 0.0  # shortly before the first test
    tranches: tuple[TrancheState, ...] = ()

    @staticmethod
    def holds_still() -> None:
        """A mark for the engine: what counts no longer changes once it has ended."""


class Terms(NamedTuple):
    counts: Real  # whether the day's fixing does
    tested: Real
    opening: Real
    may_end: Real  # whether nothing matters once all have vested
    window: Real
    required: Real
    levels: tuple[Real, ...]


def _tested(tranche: TrancheState, passes: Real, has_passed: Real, now: Now) -> TrancheState:
    return TrancheState(
        where(has_passed, 0.0, tranche.waiting),
        passes,
        tranche.step + tranche.waiting,
        where(tranche.waiting > 0.0, now.log_return, tranche.log_return),
    )


def _by_count(tranche: TrancheState, level: Real, fixings: Any, now: Now, terms: Terms) -> Any:
    entering, leaving = fixings
    passes = tranche.passes + where(entering >= level, 1.0, 0.0) - where(leaving >= level, 1.0, 0.0)
    return _tested(tranche, passes, (terms.tested > 0.0) & (passes >= terms.required), now)


def _by_average(tranche: TrancheState, level: Real, sums: Any, now: Now, terms: Terms) -> Any:
    turnover, volume = sums
    return _tested(tranche, 0.0, (terms.tested > 0.0) & (turnover >= level * volume), now)


def _each(test: Step, count: int) -> Step:
    """Tests the first so many tranches, and also gives how many of them still wait.

    Compiled code cannot build a tuple in a loop, so there is a function for each length.
    """
    if count == 0:
        return portable(lambda tranches, window, now, terms: ((), 0.0))
    earlier, last = _each(test, count - 1), count - 1

    def tested(tranches: Any, window: Any, now: Now, terms: Terms) -> Any:
        others, waiting = earlier(tranches, window, now, terms)
        own = test(tranches[last], terms.levels[last], window, now, terms)
        return others + (own,), waiting + own.waiting  # noqa: RUF005

    return tested


def _after(state: State, latest: Any, sums: Any, found: Any, now: Now, terms: Terms) -> State:
    (paid, weight), (turnover, volume), (tranches, waiting) = latest, sums, found
    ends = (waiting == 0.0) & (terms.may_end > 0.0) & (state.ended == 0.0)
    ended = state.ended + where(ends, now.step, 0.0)
    opening = where(terms.opening > 0.0, now.log_return, state.opening_log_return)
    return State(ended, paid, weight, turnover, volume, now.log_return, opening, tranches)


@cache
def on_count(tranches: int) -> Step:
    test_all = _each(_by_count, tranches)

    def step(state: State, now: Now, terms: Terms, window: Recent) -> State:
        fixing = terms.counts * now.level
        found = test_all(state.tranches, (fixing, before(window, terms.window)), now, terms)
        return _after(state, (fixing, 0.0), (0.0, 0.0), found, now, terms)

    return step


@cache
def on_average(tranches: int) -> Step:
    test_all = _each(_by_average, tranches)

    def step(state: State, now: Now, terms: Terms, window: Recent) -> State:
        weight = terms.counts * now.volume
        paid = weight * now.level
        turnover = state.turnover + (paid - before(window, terms.window, 0))
        volume = state.volume + (weight - before(window, terms.window, 1))
        found = test_all(state.tranches, (turnover, volume), now, terms)
        return _after(state, (paid, weight), (turnover, volume), found, now, terms)

    return step
