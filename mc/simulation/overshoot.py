"""A hedge against the distance by which the spot is past a barrier when a publication hits it.

A closed form that is stopped at the hit passes that chance on. In each step beside the barrier,
the hedge takes the overshoot if a Gaussian stand-in for the publication hits, less the mean of
that. So its own mean is zero, however well the stand-in follows the publication.
"""

import math
from typing import NamedTuple

import numpy as np

from mc.contracts.controls import usual_overshoot
from mc.models.scenario import Scenario
from paths.grid import GAP
from paths.portable import Array, Real, exp, larger, like, log, portable, where

# A barrier is hedged from so many of a step's deviations away. An average moves less than the spot.
NEAR_THE_SPOT, NEAR_THE_WMA = 1.6, 0.55
RAMP = 0.5  # fitted
SURE = 7.0  # deviations
LEAST_DEVIATION = 1e-9


class Terms(NamedTuple):
    """Of a step. Where no WMA is published, the stand-in is the spot."""

    deviation: Real  # of the step's move
    usual: Real  # overshoot
    lean: Real  # the weights of the step's two normals in the stand-in's own
    spread: Real
    sharpness: Real  # 1 / the deviation of the log price that the step adds to it


class Sight(NamedTuple):
    """What a step of one path shows the hedge, signed so that the barriers lie above.

    The stand-in is `known` + `unit` x exp(the step's own log return).
    """

    start: Real  # log return
    known: Real
    unit: Real  # 0 where nothing is published
    z: Real  # the step's two normals
    z_mean: Real


class Encounter(NamedTuple):
    """Of one barrier with one step of a path."""

    level: Real  # the barrier's, and its log return; both signed
    barrier: Real
    sight: Sight
    terms: Terms


def hedge_terms(scenario: Scenario) -> Terms:
    shape, averaged = scenario.shape, scenario.grid.publishes & (scenario.past is not None)
    lean, spread = np.where(averaged, shape.lean, shape.deviation), averaged * shape.spread
    length = np.maximum(np.hypot(lean, spread), LEAST_DEVIATION)
    return Terms(
        deviation=shape.deviation,
        usual=usual_overshoot(scenario),
        lean=lean / length,
        spread=spread / length,
        sharpness=1 / length,
    )


def hedged_from(scenario: Scenario) -> Array:
    """For each step, the distance in log price from which a barrier is hedged; 0 if none is."""
    deviation = scenario.shape.deviation * (scenario.shape.deviation > 100 * LEAST_DEVIATION)
    lagged = (scenario.grid.slot != GAP) & (scenario.past is not None)
    return deviation * np.where(lagged, NEAR_THE_WMA, NEAR_THE_SPOT)


@portable
def gain(encounter: Encounter) -> Real:
    """In log price."""
    level, barrier, sight, terms = encounter
    zero, one, deviation = like(level, 0), like(level, 1), terms.deviation
    aim = log(larger((level - sight.known) / sight.unit, like(one, 1e-9)))
    aim = where(sight.unit != 0, where(level > 0, aim, -aim), barrier + terms.usual)
    needed = _within((aim - sight.start) * terms.sharpness, like(one, -SURE), like(one, SURE))
    chance, density = _tail_and_density(needed)
    excess, shock = sight.start - barrier - terms.usual, deviation * sight.z
    hits = terms.lean * sight.z + terms.spread * sight.z_mean > needed
    mean = chance * excess + density * deviation * terms.lean
    # A WMA lags. A spot that is past its usual overshoot hits later, with most of this move.
    later = _within(like(one, 0.5) + like(one, RAMP) * excess / deviation, zero, one)
    later *= (one - chance) * like(one, (sight.known != 0) & (sight.unit != 0))
    return where(hits, excess + shock, zero) - mean + later * shock


@portable
def _within(x: Real, low: Real, high: Real) -> Real:
    return min(larger(x, low), high)


@portable
def _tail_and_density(z: Real) -> tuple[Real, Real]:
    """Of a standard normal, to 8e-8 (Abramowitz and Stegun 1964, 26.2.17)."""
    density = like(z, 1 / math.sqrt(2 * math.pi)) * exp(like(z, -0.5) * z * z)
    t = like(z, 1) / (like(z, 1) + like(z, 0.2316419) * abs(z))
    series = like(z, 1.781477937) + t * (like(z, -1.821255978) + t * like(z, 1.330274429))
    tail = density * t * (like(z, 0.319381530) + t * (like(z, -0.356563782) + t * series))
    return where(z > 0, tail, like(z, 1) - tail), density
