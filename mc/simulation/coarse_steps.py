"""How a grid is cut into the coarse steps that a path leaps over."""

import math
from typing import Any

import numpy as np

from mc.contracts.controls import LastWindow
from mc.contracts.leaps import LeapPlan
from mc.models.scenario import Scenario
from mc.simulation.generator import PathGenerator
from mc.simulation.leaps import (
    ALWAYS,
    FAR,
    BridgeWeights,
    CoarseStep,
    Ends,
    LeapGenerator,
    Payout,
    State,
    Terms,
    blank_coarse_step,
    record_hits,
    signed_levels,
)
from mc.simulation.overshoot import hedge_terms, hedged_from
from paths.dividends import Drops
from paths.grid import GAP, Grid
from paths.philox import Stream
from paths.portable import Array
from paths.rule import filled, flatten, table_of

MISS = 1e-8  # the most probability that a path loses a hit to a leap
LEAST_STEPS = 8  # at least, where a session has them
ROUNDING = 1e-5  # in log price


def plan_leaps(
    generator: PathGenerator, plan: LeapPlan, scenario: Scenario
) -> tuple[LeapGenerator, LastWindow | None]:
    """For a lognormal price on the exchange's grid."""
    grid, side, volume = scenario.grid, plan.side, generator.rules.volume.terms
    watched = np.broadcast_to(np.logical_and(plan.watched, plan.barrier is not None), grid.steps)
    paid = scenario.dividends.places if scenario.dividends else np.zeros(0, int)
    edges = _edges(grid, paid)
    firsts, deviation = edges[:-1], scenario.shape.deviation
    price_weights, variance, _ = _bridge(edges, deviation, np.ones(grid.steps))
    volume_weights, volume_variance, decay = _bridge(edges, volume.innovation, volume.memory)
    opening, closing = side * (scenario.trend[:-1] + scenario.log_drops), side * scenario.trend[1:]
    near = hedged_from(scenario)
    top = np.maximum.reduceat(np.maximum(opening, closing) + near, firsts)
    top += variance + ROUNDING  # the variance allows for the average's convexity
    top = np.where(np.logical_or.reduceat(watched, firsts), top, -FAR)
    needed = _needed(grid, volume.weight, generator.rules.publication.terms.past_volume)
    coarse_steps = CoarseStep(
        first=firsts,
        stop=edges[1:],
        spread=Ends(np.sqrt(variance), np.sqrt(volume_variance)),
        decay=decay,
        top=np.where(np.logical_or.reduceat(needed, firsts), ALWAYS, top),
        safe_product=variance * math.log(len(firsts) / MISS) / 2,
        carries=np.r_[grid.behind[firsts[1:]] > 0, False],
        payout=_payouts(scenario, firsts),
    )
    (end_in_mean, mean_in_mean), end_in_move, window = _last_window(scenario, volume.weight)
    terms = Terms(
        price_weights,
        volume_weights,
        side,
        watched,
        end_in_mean,
        mean_in_mean,
        end_in_move,
        near,
        hedge_terms(scenario),
    )
    spec, zero = generator.spec, np.dtype(generator.spec.real).type(0)
    market_columns = len(flatten((spec.terms.price, spec.terms.volume, spec.terms.publication)))
    clock = generator.table[:, len(flatten(spec.terms)) - len(spec.terms.clock) :]
    columns = (
        generator.table[:, :market_columns],
        table_of(terms, grid.steps),
        clock[:, : len(spec.terms.clock)],
    )
    idle = flatten(blank_coarse_step(float)._replace(decay=1, top=-FAR))
    leaps = LeapGenerator(
        spec=spec._replace(
            steps=spec.steps._replace(contract=record_hits),
            state=spec.state._replace(contract=filled(State(), zero)),
            terms=spec.terms._replace(contract=filled(terms, zero)),
            curves=0,
            kinds=(),
        ),
        start=np.concatenate(
            [generator.start[: -generator.outcomes], flatten(State())], dtype=spec.real
        ),
        table=np.concatenate(columns, axis=1, dtype=spec.real),
        coarse_steps=np.vstack([idle, np.column_stack(flatten(coarse_steps)), idle]).astype(
            spec.real
        ),
        levels=signed_levels(plan),
        side=side,
        spot=scenario.spot,
        seed=generator.seed,
        sides=generator.sides,
        dividends=len(paid),
    )
    is_clear = window and not (paid >= window.opens).any()
    return leaps, window if is_clear and Stream.MEAN in spec.streams else None


def _payouts(scenario: Scenario, firsts: Array) -> Payout:
    drops = scenario.dividends or Drops(*np.zeros((2, scenario.grid.steps)))
    pays = np.isin(firsts, drops.places)
    drop = Drops(drops.fraction[firsts], drops.amount[firsts] / scenario.spot)
    rows = pays * pays[::-1].cumsum()[::-1]
    return Payout(rows, scenario.trend[firsts], drop, scenario.log_drops[firsts])


def _edges(grid: Grid, dividends: Array) -> Array:
    """Each starts with any gap before it, and holds a window's steps unless its session ends.

    A dividend starts one too.
    """
    opens = ~grid.joined & np.r_[True, grid.slot[:-1] != GAP]
    opens[0] = opens[dividends] = True
    starts, least = np.flatnonzero(opens), max(LEAST_STEPS, int(grid.behind.max()) + 2)
    lengths = np.diff(starts, append=grid.steps)
    pieces = np.maximum(lengths // least, 1)
    piece = np.arange(pieces.sum()) - (pieces.cumsum() - pieces).repeat(pieces)
    firsts = starts.repeat(pieces) + piece * lengths.repeat(pieces) // pieces.repeat(pieces)
    return np.r_[firsts, grid.steps]


def _bridge(edges: Array, innovation: Array, memory: Array) -> tuple[BridgeWeights, Array, Array]:
    """For a state that becomes memory x state + innovation x z; and its variance and decay."""
    stops, lengths = edges[1:], np.diff(edges)
    bridge = BridgeWeights(*np.zeros((3, edges[-1])))
    variance, decay = np.zeros(len(stops)), np.ones(len(stops))
    for back in range(1, lengths.max() + 1):
        long_enough = lengths >= back
        steps, later = stops[long_enough] - back, variance[long_enough]
        bridge.weight[steps] = weight = innovation[steps] * decay[long_enough]
        variance[long_enough] = total = later + weight**2
        moves = total > 1e-30
        bridge.pull[steps] = moves * weight / np.where(moves, total, 1)
        bridge.own[steps] = np.where(moves, np.sqrt(later / np.where(moves, total, 1)), 1)
        decay[long_enough] *= memory[steps]
    return bridge, variance, decay


def _needed(grid: Grid, weight: Array, past_volume: Any) -> Array:
    """The steps of every path: those with past trades, and from the last sure publication on."""
    steps = np.arange(grid.steps)
    sure = np.flatnonzero(grid.publishes & (weight > 0))
    return (steps >= (sure[-1] if len(sure) else 0)) | (past_volume > 0)


def _last_window(scenario: Scenario, weight: Array) -> tuple[Any, Array, LastWindow | None]:
    grid, shape, trend = scenario.grid, scenario.shape, scenario.trend
    opens = max(grid.steps - 1 - int(grid.behind[-1]), 0)
    inside = np.arange(grid.steps) >= opens
    if not weight[-1] or not inside @ shape.deviation:
        return (0.0, 0.0), 0.0, None
    share = inside * weight / (inside @ weight)
    in_mean = (
        inside * shape.deviation * (1 - share.cumsum()) + share * shape.lean,
        share * shape.spread,
    )
    drift = share @ ((trend[:-1] + trend[1:]) / 2 - trend[opens])
    variance = sum(weights @ weights for weights in in_mean)
    return in_mean, inside * shape.deviation, LastWindow(opens, float(drift), float(variance))
