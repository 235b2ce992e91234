"""A repurchase's day: the average moves, the bank decides, and a hedge follows its cost."""

from typing import NamedTuple

import numpy as np

from mc.contracts.now import Now
from mc.reference.repurchase import CELLS
from paths.portable import Array, Real, Word, exp, larger, like, log, look, where

LEAST_SHARE = 0.5  # of the average, that a share is bought for
LAST_PLACE = CELLS - 1.001


class State(NamedTuple):
    """Costs are today's values, for a notional of 1."""

    turnover: Real
    volume: Real
    gap: Real  # log(average / close)
    waiting: Real = 1.0
    step: Real = 0.0  # of the delivery; and then:
    average: Real = 1.0
    close: Real = 0.0  # discounted
    hedge: Real = 0.0
    running_hedge: Real = 0.0  # a martingale that follows the cost
    cheapest: Real = 1e30  # the least of cost less hedge, on any day


class Policy(NamedTuple):
    """The bank delivers at a gap of the threshold, plus these weights on what else it sees."""

    threshold: Real
    on_volume: Real  # log of the volume so far
    on_average: Real  # log of the average
    on_move: Real  # the day's log return


class Shocks(NamedTuple):
    """From a day's move back to its normals."""

    drift: Real
    per_deviation: Real
    centre: Real
    lean: Real
    per_spread: Real
    growth: Real
    gaussian: Real  # if not, the stock's own return stands for the first normal


class Terms(NamedTuple):
    counts: Real
    may_deliver: Real
    share: Real  # 1 - discount
    amount: Real
    policy: Policy
    shocks: Shocks
    lowest: Real  # the gap of the tables' first cell
    cells_per_gap: Real


def cost(close: Real, average: Real, share: Real, amount: Real) -> Real:
    return close / larger(share * average - amount, LEAST_SHARE * average)


def _tabled(curves: Array, table: int, cell: Word, beyond: Real) -> Real:
    low = look(curves, np.int32(table * CELLS + cell))
    return low + beyond * (look(curves, np.int32(table * CELLS + cell + 1)) - low)


def _hedge_gain(gap: Real, now: Now, log_fixing: Real, terms: Terms, curves: Array) -> Real:
    """Its mean is 0 whatever the tables hold."""
    place = min(max((gap - terms.lowest) * terms.cells_per_gap, 0.0), LAST_PLACE)
    cell, law = np.int32(place), terms.shocks
    beyond, move = place - like(place, cell), now.log_return - now.previous_log_return
    y = (
        where(law.gaussian > 0.0, move - law.drift, exp(move - law.growth) - 1.0)
        * law.per_deviation
    )
    z = (log_fixing - now.previous_log_return - law.centre - law.lean * y) * law.per_spread
    return (
        _tabled(curves, 0, cell, beyond) * y
        + _tabled(curves, 1, cell, beyond) * (y * y - 1.0)
        + _tabled(curves, 2, cell, beyond) * (y * y - 3.0) * y
        + _tabled(curves, 3, cell, beyond) * z
    )


def _with_day(state: State, now: Now, log_fixing: Real, terms: Terms, curves: Array) -> State:
    weight, policy = terms.counts * now.volume, terms.policy
    turnover, volume = state.turnover + weight * now.level, state.volume + weight
    some_volume = larger(volume, 1e-30)
    average = where(volume > 0.0, turnover / some_volume, now.spot)
    gap, close = log(average / now.spot), now.discount * now.spot
    hedge = state.running_hedge + _hedge_gain(state.gap, now, log_fixing, terms, curves)
    threshold = (
        policy.threshold
        + policy.on_volume * log(some_volume)
        + policy.on_average * (gap + now.log_return)
        + policy.on_move * (now.log_return - now.previous_log_return)
    )
    waits, hedged = state.waiting > 0.0, cost(close, average, terms.share, terms.amount) - hedge
    return State(
        turnover=turnover,
        volume=volume,
        gap=gap,
        waiting=where(gap >= threshold, 0.0, state.waiting),
        step=where(waits, now.step, state.step),
        average=where(waits, average, state.average),
        close=where(waits, close, state.close),
        hedge=where(waits, hedge, state.hedge),
        running_hedge=hedge,
        cheapest=where(terms.may_deliver > 0.0, min(state.cheapest, hedged), state.cheapest),
    )


def on_vwaps(state: State, now: Now, terms: Terms, curves: Array) -> State:
    return _with_day(state, now, now.log_average, terms, curves)


def on_closes(state: State, now: Now, terms: Terms, curves: Array) -> State:
    return _with_day(state, now, now.log_return, terms, curves)
