"""Volume: a profile over the day, times a lognormal AR(1) factor."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from paths.grid import GAP, Grid
from paths.hours import DAY, Hours, minutes
from paths.noise import normals
from paths.philox import Stream
from paths.portable import Array, Real, exp, portable
from paths.rule import Rule


class State(NamedTuple):
    level: Real = 0.0  # the log of the random factor


class Terms(NamedTuple):
    weight: Real
    memory: Real
    innovation: Real


@portable
def fixed_step(state: State, z: Real, terms: Terms) -> tuple[State, Real]:
    return state, terms.weight


@portable
def random_step(state: State, z: Real, terms: Terms) -> tuple[State, Real]:
    level = terms.memory * state.level + terms.innovation * z
    return State(level), terms.weight * exp(level)


def weights_by_minute(profile: Mapping[str, float], hours: Hours) -> Array:
    """The profile as a table that a grid's `slot` indexes."""
    weights, slots, seen = np.ones(DAY + 1), hours.slots(), set()
    weights[GAP] = 0
    for key, weight in profile.items():
        slot = minutes(key)
        if slot not in slots:
            raise ValueError(
                f'"{key}" starts no {hours.step}-minute period of trading; '
                f"use a start within {hours}"
            )
        if slot in seen:
            raise ValueError(f'"{key}" is listed twice; keep one')
        if not 0 <= weight < math.inf:
            raise ValueError(f'the weight of "{key}" must be 0 or more, not {weight}')
        weights[slot] = weight
        seen.add(slot)
    return weights


def volume_rule(
    grid: Grid, profile: Mapping[str, float], dispersion: float, persistence: float
) -> Rule:
    trading = grid.slot != GAP
    # The factor starts from its stationary law, and rests while the exchange does.
    memory = np.where(trading, persistence * (trading.cumsum() > 1), 1.0)
    weight = weights_by_minute(profile, grid.hours)[grid.slot] * grid.traded * grid.size
    terms = Terms(weight, memory, dispersion * np.sqrt(1 - memory**2))
    return Rule(random_step if dispersion else fixed_step, State(), terms)


def volume_paths(
    grid: Grid,
    count: int,
    *,
    profile: Mapping[str, float] | None = None,
    dispersion: float = 0.0,
    persistence: float = 0.0,
    **draw: Any,
) -> Array:
    """Each step's volume, as paths x steps: its weight times exp(dispersion x Z).

    Parameters
    ----------
    grid : Grid
        The steps.
    count : int
        Of the paths.
    profile, dispersion, persistence
        As for `mc.Volume`. By default volume is flat.
    **draw
        The keywords of `normals`, but for `stream`.

    Examples
    --------
    >>> paths.volume_paths(paths.stylised_grid(1 / 252), 2, profile={"09:30": 3})[0, :2].tolist()
    [3.0, 1.0]
    """
    if not (0 <= dispersion < math.inf and -1 <= persistence <= 1):
        raise ValueError(
            "dispersion must be 0 or more and persistence between -1 and 1, "
            f"not {dispersion}, {persistence}"
        )
    rule = volume_rule(grid, profile or {}, dispersion, persistence)._replace(step=random_step)
    return np.stack(list(rule.run(normals(count, grid.steps, stream=Stream.VOLUME, **draw)))).T
