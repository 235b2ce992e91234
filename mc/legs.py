"""How a walk is cut into the legs of a ladder."""

import math
from typing import Any

import numpy as np

from mc.contracts import watch
from mc.contracts.controls import LastWindow
from mc.ladder import ALWAYS, FAR, NEAR, STATES, Ends, Ladder, Leg, Pin, State, Terms, climb
from mc.scenario import Scenario
from mc.walk import Walk
from paths.grid import GAP, Grid
from paths.philox import Stream
from paths.portable import Array
from paths.rule import filled, flatten, table_of

MISS = 1e-8  # the most probability that a path loses a hit to a leap
LEG_STEPS = 8  # at least, where a session has them
ROUNDING = 1e-5  # in log price


def plan_ladder(walk: Walk, scenario: Scenario) -> tuple[Ladder, LastWindow | None]:
    """For a walk on the exchange's grid whose rule is one of `STATES`."""
    (_, activity, publication, own), grid = walk.rules, scenario.grid
    side, watched, levels = 1, np.zeros(grid.steps, bool), []
    if isinstance(own.terms, watch.Look):
        side, watched = own.terms.side, own.terms.watched
        levels = [side * own.terms.barrier]
    edges = _edges(grid)
    firsts, deviation = edges[:-1], scenario.shape.deviation
    price_pin, variance, _ = _pin(edges, deviation, np.ones(grid.steps))
    volume_pin, volume_variance, decay = _pin(
        edges, activity.terms.innovation, activity.terms.memory
    )
    trend = side * scenario.trend
    top = np.maximum.reduceat(np.maximum(trend[:-1], trend[1:]) + NEAR * deviation, firsts)
    top += variance + ROUNDING  # the variance allows for the average's convexity
    top = np.where(np.logical_or.reduceat(watched, firsts), top, -FAR)
    needed = _needed(grid, activity.terms.weight, publication.terms.past_volume)
    legs = Leg(
        first=firsts,
        stop=edges[1:],
        spread=Ends(np.sqrt(variance), np.sqrt(volume_variance)),
        decay=decay,
        top=np.where(np.logical_or.reduceat(needed, firsts), ALWAYS, top),
        reach=variance * math.log(len(firsts) / MISS) / 2,
        carries=np.r_[grid.behind[firsts[1:]] > 0, False],
    )
    in_mean, in_move, window = _last_window(scenario, activity.terms.weight)
    terms = Terms(price_pin, volume_pin, side, watched, in_mean, in_move)
    program, market = walk.program, len(flatten(walk.program.terms[:3]))
    real, idle = program.real, flatten(Leg(0, 0, Ends(0, 0), 1, -FAR, 0, 0))
    zero, clock = np.dtype(real).type(0), walk.table[:, -len(program.terms[4]) :]
    columns = walk.table[:, :market], table_of(terms, grid.steps), clock
    ladder = Ladder(
        program._replace(
            steps=(*program.steps[:3], climb),
            state=(*program.state[:3], filled(State(), zero)),
            terms=(*program.terms[:3], filled(terms, zero), program.terms[4]),
            kinds=(),
        ),
        np.concatenate([walk.start[: -walk.outcomes], flatten(State())], dtype=real),
        np.concatenate(columns, axis=1, dtype=real),
        np.vstack([idle, np.column_stack(flatten(legs)), idle]).astype(real),
        np.array(levels, float),
        side,
        scenario.spot,
        walk.seed,
        walk.sides,
    )
    return ladder, window if Stream.MEAN in program.streams else None


def can_leap(walk: Walk) -> bool:
    return walk.program.steps[3] in STATES


def _edges(grid: Grid) -> Array:
    """A leg starts with any gap before it, and holds a window's steps unless its session ends."""
    opens = ~grid.joined & np.r_[True, grid.slot[:-1] != GAP]
    opens[0] = True
    starts, least = np.flatnonzero(opens), max(LEG_STEPS, int(grid.behind.max()) + 2)
    lengths = np.diff(starts, append=grid.steps)
    pieces = np.maximum(lengths // least, 1)
    piece = np.arange(pieces.sum()) - (pieces.cumsum() - pieces).repeat(pieces)
    firsts = starts.repeat(pieces) + piece * lengths.repeat(pieces) // pieces.repeat(pieces)
    return np.r_[firsts, grid.steps]


def _pin(edges: Array, innovation: Array, memory: Array) -> tuple[Pin, Array, Array]:
    """For a state that becomes memory x state + innovation x z; each leg's variance and decay."""
    stops, lengths = edges[1:], np.diff(edges)
    pin = Pin(*np.zeros((3, edges[-1])))
    variance, decay = np.zeros(len(stops)), np.ones(len(stops))
    for back in range(1, lengths.max() + 1):
        legs = lengths >= back
        steps, later = stops[legs] - back, variance[legs]
        pin.weight[steps] = weight = innovation[steps] * decay[legs]
        variance[legs] = total = later + weight**2
        moves = total > 1e-30
        pin.pull[steps] = moves * weight / np.where(moves, total, 1)
        pin.own[steps] = np.where(moves, np.sqrt(later / np.where(moves, total, 1)), 1)
        decay[legs] *= memory[steps]
    return pin, variance, decay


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
