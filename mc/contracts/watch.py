"""Step rules that watch a barrier. Signs make each serve a barrier above and one below."""

import math
from typing import NamedTuple

import numpy as np

from mc.contracts.leaps import Seen
from mc.contracts.now import Now
from mc.models.scenario import Scenario
from paths.bridge import crossing, hit_discount
from paths.portable import Array, Real, exp, larger, like, portable, where

AT_THE_START = 0.5  # the step of a hit at the valuation: above 0, and an index of 0


class Look(NamedTuple):
    """The terms of a barrier that is watched at publications."""

    side: Real
    barrier: Real
    watched: Real


class Out(NamedTuple):
    ended: Real = 0.0  # the step of the hit, or 0
    log_return: Real = 0.0
    level: Real = 0.0

    @classmethod
    def after_leaps(cls, seen: Seen) -> "Out":
        return cls(seen.hit_step, seen.hit_log_return, seen.level)


class In(NamedTuple):
    hit: Real = 0.0  # the step of the hit, or 0
    hit_return: Real = 0.0  # the log return then, or at the end
    log_return: Real = 0.0
    level: Real = 0.0

    @classmethod
    def after_leaps(cls, seen: Seen) -> "In":
        return cls(seen.hit_step, seen.hit_log_return, seen.log_return, seen.level)


def hit_step(state: Out | In) -> Array:
    """0 for a path with no hit."""
    return state.hit if isinstance(state, In) else state.ended


def stopped_return(state: Out | In) -> Array:
    """The log return at the hit, or else at the end."""
    return state.hit_return if isinstance(state, In) else state.log_return


@portable
def _hits(now: Now, terms: Look) -> Real:
    past = terms.side * now.level >= terms.side * terms.barrier
    return now.published & (terms.watched > 0) & past


@portable
def knock_out(state: Out, now: Now, terms: Look) -> Out:
    return Out(where(_hits(now, terms), now.step, state.ended), now.log_return, now.level)


@portable
def knock_in(state: In, now: Now, terms: Look) -> In:
    waiting = state.hit == 0
    hit = where(waiting & _hits(now, terms), now.step, state.hit)
    return In(hit, where(waiting, now.log_return, state.hit_return), now.log_return, now.level)


class Bridge(NamedTuple):
    """The terms of a barrier that is watched continuously."""

    side: Real
    barrier: Real  # log(barrier / first spot)
    watched: Real
    interest: Real  # over the step
    discount: Real  # at its start
    growth: Real  # of the forward, over the step
    shrink: Real  # 1 / the forward's growth, at its start
    skew: Real  # how the step's variance rises with the log price

    @classmethod
    def of(cls, scenario: Scenario, side: int, barrier: float, watched: Array = 1) -> "Bridge":
        times = scenario.grid.times
        return cls(
            side,
            math.log(barrier / scenario.spot),
            watched,
            scenario.curves.interest(times[:-1], times[1:]),
            scenario.discount[:-1],
            scenario.step_growth,
            np.exp(-scenario.opening_growth),
            scenario.model._skew(scenario) if scenario.model else 0.0,
        )

    def paid_later(self, scenario: Scenario) -> "Bridge":
        """For a rebate that waits. With dates, a step's hits share one day of payment."""
        grid = scenario.grid
        ends = grid.settles[1:]
        moves = np.isclose(np.diff(grid.settles), np.diff(grid.times), 0, 1e-12)
        starts = np.where(moves, grid.settles[:-1], ends)
        discount = np.exp(-scenario.curves.interest(0, starts))
        return self._replace(interest=scenario.curves.interest(starts, ends), discount=discount)


class Survival(NamedTuple):
    """A path carries the probability of a hit. That has less variance than drawing one."""

    alive: Real = 1.0
    paid: Real = 0.0  # the value of one unit at the hit
    held: Real = 0.0  # spot / forward at the hit, times its probability
    closing: Real = 0.0  # the log return when the barrier was last watched
    log_return: Real = 0.0


@portable
def gaps(now: Now, terms: Bridge) -> tuple[Real, Real]:
    start, end = terms.barrier - now.previous_log_return, terms.barrier - now.log_return
    return terms.side * start, terms.side * end


@portable
def bridge_variance(now: Now, terms: Bridge) -> Real:
    """That which holds between the step's ends and the barrier, where it depends on the price."""
    start, end = terms.barrier - now.previous_log_return, terms.barrier - now.log_return
    nearer = terms.skew * (like(end, 0.75) * end - like(end, 0.25) * start)
    return larger(now.variance + nearer, like(end, 0.25) * now.variance)


@portable
def gaps_since(last_log_return: Real, now: Now, terms: Bridge) -> tuple[Real, Real]:
    """A window that opens on a dividend first sees the price before it."""
    (start, end), before = gaps(now, terms), terms.side * (terms.barrier - last_log_return)
    return where(before > 0, start, before), end


@portable
def survive(state: Survival, now: Now, terms: Bridge) -> Survival:
    """Enough where the time of the hit does not matter."""
    start, end = gaps_since(state.log_return, now, terms)
    spared = like(start, 1) - terms.watched * crossing(start, end, bridge_variance(now, terms))
    closing = where(terms.watched > 0, now.log_return, state.closing)
    return Survival(state.alive * spared, state.paid, state.held, closing, now.log_return)


@portable
def survive_or_pay(state: Survival, now: Now, terms: Bridge) -> Survival:
    start, end = gaps_since(state.log_return, now, terms)
    hit = state.alive * terms.watched * crossing(start, end, bridge_variance(now, terms))
    unit = terms.discount * hit_discount(start, end, now.variance, terms.interest, now.noise)
    stock = terms.shrink * hit_discount(start, end, now.variance, terms.growth, now.noise)
    stock *= exp(where(start > 0, terms.barrier, now.previous_log_return))
    closing = where(terms.watched > 0, now.log_return, state.closing)
    paid, held = state.paid + hit * unit, state.held + hit * stock
    return Survival(state.alive - hit, paid, held, closing, now.log_return)
