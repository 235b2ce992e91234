"""A walk for contracts that ask only when a publication first reaches a level, and for the last.

A path leaps from end to end of each leg, about a session. A Brownian bridge fills in the steps
only where the path might reach its next level, so the same paths come out with or without
leaps, but for a chance of at most `mc.legs.MISS`. One walk serves any number of levels, its rungs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mc.contracts import vanilla, watch
from mc.walk import Program, Walk
from paths import gbm, volume
from paths.portable import Array, Real, like, portable, where
from paths.rule import rebuilt

FAR, ALWAYS = 1e9, 1e12  # in log price: out of any path's reach, and past even that
FINALS, PER_RUNG = 4, 3  # rows of a walk's outcomes
NEAR, RAMP = 0.44, 0.59  # of the hedge, in a step's deviations; fitted to the WMA
# Which of (hit, the log return then, the last one, the last level) each rule's state holds.
STATES: dict[Any, list[int]] = {
    watch.knock_out: [0, 1, 3],
    watch.knock_in: [0, 1, 2, 3],
    vanilla.step: [2, 3],
}


class Ends(NamedTuple):
    """The two random states of the market, between legs."""

    price: Real
    volume: Real


class Leg(NamedTuple):
    first: Real  # step
    stop: Real
    spread: Ends  # the weights of the leg's own normals
    decay: Real  # of the volume's state
    top: Real  # the furthest that the trend goes toward the rungs
    reach: Real  # if the gaps at its ends multiply to more, a touch is as good as impossible
    carries: Real  # whether the next leg's window reaches back into it


class Pin(NamedTuple):
    """A step's normal, given what its leg still has to add."""

    pull: Real
    own: Real
    weight: Real


class State(NamedTuple):
    rest: Ends = Ends(0.0, 0.0)
    mean: Real = 0.0  # the noise in the last window's mean log price, since it opened
    move: Real = 0.0  # and in its last one


class Terms(NamedTuple):
    price: Pin
    volume: Pin
    side: Real
    watched: Real
    in_mean: tuple[Real, Real]  # the weights of the step's two normals
    in_move: Real


def blank_leg(real: Any) -> Leg:
    zero = real(0)
    return Leg(zero, zero, Ends(zero, zero), zero, zero, zero, zero)


class News(NamedTuple):
    """What a step shows the rungs. All but the last are signed so that those lie above."""

    level: Real  # far below, unless one is published and watched
    reach: Real  # the log price up to which rungs are hedged in this step
    z: Real
    log_return: Real


@portable
def leap(ends: Ends, z: Ends, leg: Leg) -> Ends:
    price = ends.price + leg.spread.price * z.price
    return Ends(price, leg.decay * ends.volume + leg.spread.volume * z.volume)


@portable
def _near(limit: Real, start: Real, end: Real, leg: Leg) -> Real:
    before, after = limit - leg.top - start, limit - leg.top - end
    return (before <= 0) | (before * after <= leg.reach)


@portable
def matters(limit: Real, start: Real, end: Real, beyond: Real, leg: Leg, after: Leg) -> Real:
    """Log prices are signed so that the next rung, at `limit`, lies above."""
    return _near(limit, start, end, leg) | ((leg.carries > 0) & _near(limit, end, beyond, after))


@portable
def enter(state: Any, start: Ends, end: Ends, sign: Real, leg: Leg) -> Any:
    rest = Ends(sign * (end.price - start.price), sign * (end.volume - leg.decay * start.volume))
    own = State(rest, state[3].mean, state[3].move)
    return gbm.State(sign * start.price), volume.State(sign * start.volume), state[2], own


def stepper(program: Program) -> Callable[..., Any]:
    observe = program.observe()

    @portable
    def step(state: Any, z: tuple[Real, ...], sign: Real, terms: Any) -> Any:
        rest, own = state[3].rest, terms[3]
        end = own.price.pull * rest.price + own.price.own * sign * z[0]
        busy = own.volume.pull * rest.volume + own.volume.own * sign * z[2]
        market, now = observe(state, (end, sign * z[1], busy, z[3]), like(end, 1), terms)
        after = State(
            Ends(rest.price - own.price.weight * end, rest.volume - own.volume.weight * busy),
            state[3].mean + own.in_mean[0] * end + own.in_mean[1] * sign * z[1],
            state[3].move + own.in_move * end,
        )
        watched, low = own.watched > 0, like(end, -1e38)
        reach = own.side * now.previous_log_return + like(end, NEAR) * terms[0].deviation
        level = where(now.published & watched, own.side * now.level, low)
        news = News(level, where(watched, reach, low), own.side * end, now.log_return)
        return (market[0], market[1], market[2], after), news

    return step


@portable
def climb(
    out: Array, path: int, paths: int, rungs: Array, rung: int, news: News, terms: Any
) -> int:
    """Hedge the rungs that are near, and record the step and log return at those that are reached.

    The spot overshoots a rung by chance, and a closed form that is stopped there passes that on.
    The hedge takes most of it back. Its weight is known before the step, so its mean is zero.
    """
    near, deviation, z, one = rung, terms[0].deviation, news.z, like(news.z, 1)
    while news.reach > rungs[2 * near + 1] and deviation > 0:
        weight = min(like(z, RAMP) * (news.reach - rungs[2 * near + 1]) / deviation, one)
        gain = deviation * weight * (z + (one - weight) * (z * z - one))
        out[(FINALS + PER_RUNG * near + 2) * paths + path] += gain
        near += 1
    while news.level >= rungs[2 * rung]:
        out[(FINALS + PER_RUNG * rung) * paths + path] = terms[4].step
        out[(FINALS + PER_RUNG * rung + 1) * paths + path] = news.log_return
        rung += 1
    return rung


@portable
def finals(state: Any, log_return: Real) -> tuple[Real, ...]:
    return log_return, state[2].level, state[3].mean, state[3].move


@dataclass(frozen=True, eq=False)
class Ladder:
    program: Program
    start: Array
    table: Array
    legs: Array  # a row each, between two that are never walked
    levels: Array  # of the rungs, times `side`; in rising order
    side: int
    spot: float
    seed: int
    sides: int

    @cached_property
    def tables(self) -> tuple[Array, ...]:
        """The last holds each rung's level and log level, and then one that is out of reach."""
        logs = self.side * np.log(self.side * self.levels / self.spot)
        rungs = np.r_[np.column_stack([self.levels, logs]).ravel(), np.inf, FAR]
        return self.start, self.table, self.legs, rungs.astype(self.program.real)

    @property
    def leaps(self) -> Array:
        """The standard deviation of each."""
        return rebuilt(blank_leg(float), iter(self.legs[1:-1].T.astype(float))).spread.price

    @property
    def outcomes(self) -> int:
        return FINALS + PER_RUNG * len(self.levels)

    def alike(self, other: "Ladder") -> bool:
        """Whether the two differ only in their rungs."""
        keys = [(x.program, x.side, x.seed, x.sides) for x in (self, other)]
        arrays = zip(
            (self.start, self.legs, self.table), (other.start, other.legs, other.table), strict=True
        )
        return keys[0] == keys[1] and all(np.array_equal(*pair) for pair in arrays)

    def joined(self, ladders: Sequence["Ladder"]) -> "Ladder":
        return replace(self, levels=np.unique(np.concatenate([x.levels for x in ladders])))

    def rows_of(self, rows: Array, part: "Ladder", walk: Walk) -> Array:
        """From its outcomes, those of the `walk` that a `part` stands for; hedge, mean and move."""
        hit = hedge = 0 * rows[0]
        then = rows[0]
        if len(part.levels):
            row = FINALS + PER_RUNG * int(np.searchsorted(self.levels, part.levels[0]))
            hit, then, hedge = (
                rows[row],
                np.where(rows[row] > 0, rows[row + 1], then),
                rows[row + 2],
            )
        known = hit, then, rows[0], rows[1]
        return np.stack(
            [*(known[n] for n in STATES[walk.program.steps[3]]), hedge, rows[2], rows[3]]
        )
