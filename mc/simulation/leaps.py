"""Paths for contracts that ask only when a publication first reaches a barrier, and for the last.

A path leaps from end to end of each coarse step, about a session. A Brownian bridge fills in the
steps only where the path might reach its next barrier, so the same paths come out with or without
leaps, but for a chance of at most `coarse_steps.MISS`. One path serves any number of barriers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.leaps import LeapNoise, LeapPlan, Seen
from mc.simulation import overshoot
from mc.simulation.generator import KernelSpec, PathState, PathTerms
from mc.simulation.overshoot import Encounter, Sight
from paths import gbm, volume
from paths.dividends import Drops, share_kept
from paths.philox import Normals
from paths.portable import Array, Real, exp, like, log, portable, where
from paths.rule import rebuilt

FAR, ALWAYS = 1e9, 1e12  # in log price: out of any path's reach, and past even that
# A path's outcomes are its `Finals`, these rows for each barrier, and a row for each dividend.
HIT_STEP, HIT_LOG_RETURN, HEDGE, PER_BARRIER = range(4)


class Finals(NamedTuple):
    log_return: Real
    level: Real
    window_mean: Real
    window_move: Real


FINALS = len(Finals._fields)


class Ends(NamedTuple):
    """The two random states of the market, between coarse steps."""

    price: Real
    volume: Real


class Payout(NamedTuple):
    """A dividend at the start of a coarse step. The trend holds the forward's drop already."""

    row: Real  # for the log return before it, counted from the last outcome; 0 if there is none
    trend: Real  # before it
    drop: Drops  # with the first spot as the unit
    usual: Real  # the log of what the forward keeps


class CoarseStep(NamedTuple):
    first: Real  # step
    stop: Real
    spread: Ends  # the weights of its own normals
    decay: Real  # of the volume's state
    top: Real  # the furthest that the trend goes toward the barriers
    safe_product: Real  # if the gaps at its ends multiply to more, a touch is as good as impossible
    carries: Real  # whether the next one's window reaches back into it
    payout: Payout


class BridgeWeights(NamedTuple):
    """A step's normal, given what its coarse step still has to add."""

    pull: Real
    own: Real
    weight: Real


class State(NamedTuple):
    rest: Ends = Ends(0.0, 0.0)
    mean: Real = 0.0  # the noise in the last window's mean log price, since it opened
    move: Real = 0.0  # and in its last one


class Terms(NamedTuple):
    price: BridgeWeights
    volume: BridgeWeights
    side: Real
    watched: Real
    end_in_mean: Real  # the weights of the step's two normals in `State.mean`
    mean_in_mean: Real
    end_in_move: Real
    near: Real  # the distance from which a barrier is hedged
    hedge: overshoot.Terms


def blank_coarse_step(real: Any) -> CoarseStep:
    zero = real(0)
    return CoarseStep(
        zero,
        zero,
        Ends(zero, zero),
        zero,
        zero,
        zero,
        zero,
        Payout(zero, zero, Drops(zero, zero), zero),
    )


class News(NamedTuple):
    """What a step shows the barriers. All but the last are signed so that those lie above."""

    level: Real  # far below, unless one is published and watched
    hedged_up_to: Real  # the log price up to which barriers are hedged in this step
    sight: Sight
    log_return: Real


def blank_news(real: Any) -> News:
    zero = real(0)
    return News(zero, zero, Sight(zero, zero, zero, zero, zero), zero)


@portable
def leap(ends: Ends, z: Ends, coarse: CoarseStep) -> Ends:
    price = ends.price + coarse.spread.price * z.price
    return Ends(price, coarse.decay * ends.volume + coarse.spread.volume * z.volume)


@portable
def pay(noise: Real, shift: Real, payout: Payout) -> tuple[Real, Real]:
    """The log return before a dividend, and the path's `shift` from trend + noise after it."""
    before = payout.trend + noise + shift
    return before, shift + (log(share_kept(exp(before), payout.drop)) - payout.usual)


@portable
def _near(limit: Real, start: Real, end: Real, coarse: CoarseStep) -> Real:
    before, after = limit - coarse.top - start, limit - coarse.top - end
    return (before <= 0) | (before * after <= coarse.safe_product)


@portable
def matters(
    limit: Real,
    later_limit: Real,
    start: Real,
    end: Real,
    beyond: Real,
    coarse: CoarseStep,
    after: CoarseStep,
) -> Real:
    """Noise is signed so that the next barrier lies above. A dividend may move its `limit`."""
    return _near(limit, start, end, coarse) | (
        (coarse.carries > 0) & _near(later_limit, end, beyond, after)
    )


@portable
def enter(
    state: PathState, start: Ends, end: Ends, sign: Real, shift: Real, coarse: CoarseStep
) -> PathState:
    """The state at the start of a coarse step whose steps are to be filled in."""
    price = sign * (end.price - start.price)
    rest = Ends(price, sign * (end.volume - coarse.decay * start.volume))
    return PathState(
        gbm.State(sign * start.price + shift),
        volume.State(sign * start.volume),
        state.publication,
        State(rest, state.contract.mean, state.contract.move),
    )


def stepper(spec: KernelSpec) -> Callable[..., Any]:
    """One step inside a coarse one. The bridge takes the contract's place in the state."""
    observe, publish = spec.observe(), spec.steps.publication

    @portable
    def step(state: PathState, z: Normals, sign: Real, terms: PathTerms) -> Any:
        before, rest, own = state.contract, state.contract.rest, terms.contract
        end = own.price.pull * rest.price + own.price.own * sign * z.end
        busy = own.volume.pull * rest.volume + own.volume.own * sign * z.volume
        bridged = Normals(end, sign * z.mean, busy, z.spare, z.model_1, z.model_2, z.model_3)
        moved, now = observe(state, bridged, like(end, 1), terms)
        after = State(
            Ends(rest.price - own.price.weight * end, rest.volume - own.volume.weight * busy),
            before.mean + own.end_in_mean * end + own.mean_in_mean * sign * z.mean,
            before.move + own.end_in_move * end,
        )
        side, watched, low = own.side, own.watched > 0, like(end, -1e38)
        zero, spot = like(end, 0), terms.price.spot
        known = publish(state.publication, zero, zero, now.volume, terms.publication)[1].level
        unit = (
            publish(state.publication, spot, spot, now.volume, terms.publication)[1].level - known
        )
        start = side * now.previous_log_return
        sight = Sight(start, side * known, side * unit, side * end, side * sign * z.mean)
        level = where(now.published & watched, side * now.level, low)
        hedged = where(watched & (own.near > 0), start + own.near, low)
        news = News(level, hedged, sight, now.log_return)
        return PathState(moved.price, moved.volume, moved.publication, after), news

    return step


@portable
def level_of(barriers: Array, number: int) -> Real:
    return barriers[2 * number]


@portable
def log_level_of(barriers: Array, number: int) -> Real:
    return barriers[2 * number + 1]


@portable
def encounter(barriers: Array, number: int, news: News, terms: PathTerms) -> Encounter:
    """Of a barrier that is not yet hit, and whose log level is below `news.hedged_up_to`."""
    level, log_level = level_of(barriers, number), log_level_of(barriers, number)
    return Encounter(level, log_level, news.sight, terms.contract.hedge)


@portable
def hedge_row(number: int) -> int:
    return FINALS + PER_BARRIER * number + HEDGE


@portable
def record_hits(
    out: Array, first: int, stride: int, barriers: Array, unhit: int, news: News, terms: PathTerms
) -> int:
    """Returns the first barrier still `unhit`. Outcomes are at `first`, `first + stride`, ..."""
    while news.level >= level_of(barriers, unhit):
        out[first + (FINALS + PER_BARRIER * unhit + HIT_STEP) * stride] = terms.clock.step
        out[first + (FINALS + PER_BARRIER * unhit + HIT_LOG_RETURN) * stride] = news.log_return
        unhit += 1
    return unhit


@portable
def finals(state: PathState, log_return: Real) -> Finals:
    return Finals(log_return, state.publication.level, state.contract.mean, state.contract.move)


def signed_levels(plan: LeapPlan) -> Array:
    return np.array([] if plan.barrier is None else [plan.side * plan.barrier], float)


@dataclass(frozen=True, eq=False)
class LeapGenerator:
    spec: KernelSpec
    start: Array
    table: Array
    coarse_steps: Array  # a row each, between two that are never walked
    levels: Array  # of the barriers, times `side`; in rising order
    side: int
    spot: float
    seed: int
    sides: int
    dividends: int = 0

    @cached_property
    def tables(self) -> tuple[Array, ...]:
        """The last holds each barrier's level and log level, and then one that is out of reach."""
        logs = self.side * np.log(self.side * self.levels / self.spot)
        barriers = np.r_[np.column_stack([self.levels, logs]).ravel(), np.inf, FAR]
        return self.start, self.table, self.coarse_steps, barriers.astype(self.spec.real)

    @property
    def deviations(self) -> Array:
        """Of each leap."""
        columns = iter(self.coarse_steps[1:-1].T.astype(float))
        return rebuilt(blank_coarse_step(float), columns).spread.price

    @property
    def outcomes(self) -> int:
        return FINALS + PER_BARRIER * len(self.levels) + self.dividends

    def alike(self, other: "LeapGenerator") -> bool:
        """Whether the two differ only in their barriers."""
        if self.table is other.table:
            return True
        keys = [(x.spec, x.side, x.seed, x.sides) for x in (self, other)]
        ours, theirs = ((x.start, x.coarse_steps, x.table) for x in (self, other))
        return keys[0] == keys[1] and all(map(np.array_equal, ours, theirs))

    def joined(self, others: Sequence["LeapGenerator"]) -> "LeapGenerator":
        return replace(self, levels=np.unique(np.concatenate([x.levels for x in others])))

    def seen_by(self, part: "LeapGenerator", rows: Array) -> tuple[Seen, LeapNoise]:
        """From this one's outcomes, those of a `part` that it has joined."""
        last = Finals._make(rows[:FINALS])
        hit_step = hedge = 0 * last.log_return
        then = last.log_return
        if len(part.levels):
            own = rows[FINALS + PER_BARRIER * int(np.searchsorted(self.levels, part.levels[0])) :]
            hit_step, hedge = own[HIT_STEP], own[HEDGE]
            then = own[HIT_LOG_RETURN] + (hit_step == 0) * then  # it is 0 without a hit
        seen = Seen(hit_step, then, last.log_return, last.level)
        return seen, LeapNoise(hedge, last.window_mean, last.window_move, last.log_return)
