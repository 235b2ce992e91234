"""Step rules of a holder who follows a policy, and hedges on the way.

A path carries two shares: of the option as held, and of a knock-in that is still pending. Under
continuous monitoring they are probabilities, and otherwise 0 or 1. Money is today's.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from mc.contracts.now import Now, NowWithFactor
from mc.contracts.watch import Bridge, bridge_variance, gaps
from mc.pricing.american.curves import (
    CORRECTION,
    DELTA,
    FACTOR,
    FACTOR_ROOT,
    GAMMA,
    PENDING_DELTA,
    PENDING_GAMMA,
    PROXY,
    Axis,
    line,
    locate,
    read,
)
from mc.pricing.american.hedge import Hedge, moves
from paths.bridge import crossing, hit_discount
from paths.portable import Array, Real, exp, larger, like, portable, sqrt, where

GONE = 1e-8  # a share that is not worth following
LAGS = 6  # features of the WMA in the regression


class Payment(NamedTuple):
    sign: Real
    strike: Real
    barrier: Real
    looks: Real  # whether the barrier counts at the step's end, and only there
    knocks_out: Real
    at_hit: Real  # the rebate, if it is paid at once
    later: Real  # its value, if it is paid at expiry
    # Discounts on an exercise, or 0 where there is no such right:
    fresh: Real  # on the value at the step's end
    stale: Real  # on the WMA of a quarter-hour before
    escape: Real  # an instant before a hit, and counted from then
    early: Real  # 0 in the last step


class Level(NamedTuple):
    """A constant policy."""

    bridge: Bridge
    amount: Real
    spot: Real  # the first
    delay: Real
    same_side: Real  # as the barrier
    barrier_first: Real
    on_entry: Real  # what a knock-in pays at once, if the barrier lies past the level
    jumps: Real  # whether the price can pass the level without a touch


class Outlook(NamedTuple):
    """What the next steps offer on WMAs that are known, or partly known."""

    stale: Real
    after: Real
    cap: Real
    joined: Real
    volume: Real
    per_move: Real  # 1 / the price's usual move in a step
    weights: tuple[Real, ...]


class Terms(NamedTuple):
    pay: Payment
    bridge: Bridge
    level: Level
    axis: Axis
    margin: Real  # by which exercise must win, so that rounding decides nothing
    outlook: Outlook
    hedge: Hedge


class State(NamedTuple):
    ended: Real
    log_return: Real
    level: Real
    held: Real
    pending: Real
    paid: Real
    hit: Real
    exercised: Real
    spot: Real
    factor: Real
    delta: Real  # the hedges for the next step
    gamma: Real
    delta_gain: Real
    gamma_gain: Real


class Offer(NamedTuple):
    """What a step brings."""

    hit: Real  # its probability
    rebate: Real
    escape: Real  # for exercise just before the hit
    stale: Real
    fresh: Real


class Flow(NamedTuple):
    """The shares once the barrier has acted."""

    held: Real
    entered: Real  # by a knock-in just now, too late for the stale WMA
    pending: Real
    paid: Real
    hit: Real
    exercised: Real


@portable
def intrinsic(price: Real, pay: Payment) -> Real:
    return larger(pay.sign * (price - pay.strike), like(price, 0))


@portable
def look_offer(last: Real, now: Now, terms: Terms) -> Offer:
    """`last` is the publication before this step's."""
    pay, side = terms.pay, terms.bridge.side
    past = (pay.looks > 0) & (side * now.level >= side * pay.barrier)
    stale, current = pay.stale * intrinsic(last, pay), intrinsic(now.level, pay)
    return Offer(
        like(last, past),
        pay.at_hit * now.discount + pay.later,
        larger(stale, pay.escape * now.discount * current),
        stale,
        pay.fresh * current,
    )


@portable
def wma_offer(last: Real, now: Now, terms: Terms) -> Offer:
    offer = look_offer(last, now, terms)  # a window without trades is no look
    return Offer(
        offer.hit * like(last, now.published), offer.rebate, offer.escape, offer.stale, offer.fresh
    )


@portable
def bridge_offer(last: Real, now: Now, terms: Terms) -> Offer:
    pay, bridge, offer = terms.pay, terms.bridge, look_offer(last, now, terms)
    start, end = gaps(now, bridge)
    unit = bridge.discount * hit_discount(start, end, now.variance, bridge.interest, now.noise)
    watched = bridge.watched > 0
    # A dividend that crosses the barrier leaves no time to exercise.
    escape = like(start, start > 0) * pay.escape * intrinsic(pay.barrier, pay) * unit
    return Offer(
        where(watched, crossing(start, end, bridge_variance(now, bridge)), offer.hit),
        where(watched, pay.at_hit * unit + pay.later, offer.rebate),
        where(watched, escape, offer.escape),
        offer.stale,
        offer.fresh,
    )


@portable
def lags(now: Now, terms: Terms, proxy: Real) -> tuple[Real, ...]:
    """Ramps in what this WMA and the next would pay, beyond what the spot alone promises."""
    outlook, zero, none = terms.outlook, like(proxy, 0), like(proxy, -9)
    traded = outlook.joined * now.volume
    coming = now.spot + (now.average - now.spot) * traded / (traded + outlook.volume)
    first = terms.pay.sign * (now.level - terms.pay.strike)
    second = -larger(terms.pay.sign * (terms.pay.strike - coming), -outlook.cap)
    first = where(outlook.stale > 0, (outlook.stale * first - proxy) * outlook.per_move, none)
    second = where(outlook.after > 0, (outlook.after * second - proxy) * outlook.per_move, none)
    return (
        larger(first + like(zero, 2), zero),
        larger(first + like(zero, 0.7), zero),
        larger(first - like(zero, 0.5), zero),
        larger(second + like(zero, 2), zero),
        larger(second + like(zero, 0.7), zero),
        larger(second, zero),
    )


@portable
def spot_continuation(now: Now, terms: Terms, curves: Array) -> Real:
    """What the policy takes the option to be worth if it is kept."""
    cell = locate(now.log_return, terms.axis)
    return line(curves, PROXY, cell, now.spot) + line(curves, CORRECTION, cell, now.spot)


@portable
def wma_continuation(now: Now, terms: Terms, curves: Array) -> Real:
    cell = locate(now.log_return, terms.axis)
    proxy = line(curves, PROXY, cell, now.spot)
    w, x = terms.outlook.weights, lags(now, terms, proxy)
    lagged = w[0] * x[0] + w[1] * x[1] + w[2] * x[2] + w[3] * x[3] + w[4] * x[4] + w[5] * x[5]
    return proxy + line(curves, CORRECTION, cell, now.spot) + lagged


@portable
def exercises(offered: Real, continuation: Real, terms: Terms) -> Real:
    """1 or 0."""
    return like(continuation, (offered > 0) & (offered > continuation + terms.margin))


@portable
def factor_terms(now: NowWithFactor) -> tuple[Real, Real]:
    one = like(now.spot, 1)
    return now.factor, sqrt(larger(now.factor + one, like(one, 0))) - one


@cache
def seeing_the_factor(continuation: Callable[..., Real]) -> Callable[..., Real]:
    def with_factor(now: Now, terms: Terms, curves: Array) -> Real:
        cell, (factor, root) = locate(now.log_return, terms.axis), factor_terms(now)
        added = read(curves, FACTOR, cell) * factor + read(curves, FACTOR_ROOT, cell) * root
        return continuation(now, terms, curves) + added

    return portable(with_factor)


@portable
def _barrier(state: State, terms: Terms, offer: Offer) -> Flow:
    knocked, entered = state.held * offer.hit * terms.pay.knocks_out, state.pending * offer.hit
    escaped = knocked * like(knocked, offer.escape > offer.rebate)
    paid = knocked * larger(offer.rebate, offer.escape)
    hit = knocked - escaped + entered
    return Flow(state.held - knocked, entered, state.pending - entered, paid, hit, escaped)


@portable
def _choose(
    state: State,
    now: NowWithFactor,
    terms: Terms,
    curves: Array,
    offer: Offer,
    flow: Flow,
    continuation: Real,
) -> State:
    best = larger(offer.stale, offer.fresh)
    old = flow.held * exercises(best, continuation, terms)
    new = flow.entered * exercises(offer.fresh, continuation, terms)
    held, pending = (flow.held - old) + (flow.entered - new), flow.pending
    early = old * larger(terms.pay.early, like(old, offer.stale > offer.fresh))
    cell = locate(now.log_return, terms.axis)
    rise, swing, shift = moves(state.spot, state.factor, now, terms.hedge)
    delta = held * read(curves, DELTA, cell) + pending * read(curves, PENDING_DELTA, cell)
    return State(
        where(held + pending < like(held, GONE), now.step, state.ended),
        now.log_return,
        now.level,
        held,
        pending,
        state.paid + flow.paid + old * best + new * offer.fresh,
        state.hit + flow.hit,
        state.exercised + flow.exercised + early + new * terms.pay.early,
        now.spot,
        now.factor,
        delta / terms.hedge.shrink,
        held * read(curves, GAMMA, cell) + pending * read(curves, PENDING_GAMMA, cell),
        state.delta_gain + state.delta * rise,
        state.gamma_gain + state.gamma * (swing + shift),
    )


@cache
def choosing(
    offer_of: Callable[..., Offer], continuation_of: Callable[..., Real]
) -> Callable[..., State]:
    """The step of a holder who weighs each offer against the value of waiting."""

    def step(state: State, now: Now, terms: Terms, curves: Array) -> State:
        offer, continuation = offer_of(state.level, now, terms), continuation_of(now, terms, curves)
        return _choose(
            state, now, terms, curves, offer, _barrier(state, terms, offer), continuation
        )

    return portable(step)


@portable
def at_level(state: State, now: Now, terms: Terms, curves: Array) -> State:
    """The constant policy. Its level has a bridge of its own."""
    offer, level, one = bridge_offer(state.level, now, terms), terms.level, like(now.spot, 1)
    start, end = gaps(now, level.bridge)
    reached = crossing(start, end, bridge_variance(now, level.bridge))
    unit = level.delay * level.bridge.discount
    amount = where(
        start > 0, level.amount, intrinsic(level.spot * exp(now.previous_log_return), terms.pay)
    )
    amount *= unit * hit_discount(start, end, now.variance, level.bridge.interest, now.noise)
    jumped = level.delay * now.discount * terms.pay.sign * (now.spot - terms.pay.strike)
    amount = where(level.jumps > 0, jumped, amount)
    # On one side, the farther touch implies the nearer. On opposite sides, both are too unlikely.
    both = where(level.same_side > 0, -larger(-reached, -offer.hit), reached * offer.hit)
    out, after_hit = terms.pay.knocks_out, level.barrier_first * both
    knocked = state.held * out * (offer.hit - both + after_hit)
    entered, through = state.pending * offer.hit, state.pending * after_hit
    taken = state.held * (reached - out * after_hit) + through
    at_once = entered * level.on_entry  # `rebate` is then the payoff at the barrier
    flow = Flow(
        state.held * (one - reached - out * (offer.hit - both)),
        entered - through - at_once,
        state.pending - entered,
        taken * amount + (knocked + at_once) * offer.rebate,
        knocked + entered,
        taken + at_once,
    )
    return _choose(state, now, terms, curves, offer, flow, like(one, 0))
