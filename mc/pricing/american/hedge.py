"""What a unit of each hedge gains in a step. All these gains have a mean of 0."""

from typing import NamedTuple

import numpy as np

from mc.contracts.now import NowWithFactor
from mc.models.base import Surprises, surprises_of
from mc.models.scenario import Scenario
from paths.dividends import NO_DROP, Drops, share_kept
from paths.portable import Real, like, portable


class Hedge(NamedTuple):
    shrink: Real  # 1 / the forward's growth, at the step's end
    opening_shrink: Real  # and at its start, after any dividend
    drop: Drops
    swings: Real  # whether the shock's mean square is known
    law: Surprises


def hedge_of(scenario: Scenario, swings: bool = True) -> Hedge:
    law = surprises_of(scenario)
    return Hedge(
        shrink=np.exp(-scenario.growth[1:]),
        opening_shrink=np.exp(-scenario.opening_growth),
        drop=scenario.dividends or NO_DROP,
        swings=swings and law is not None,
        law=law or Surprises(0.0, 0.0),
    )


@portable
def moves(
    last_spot: Real, last_factor: Real, now: NowWithFactor, hedge: Hedge
) -> tuple[Real, Real, Real]:
    """Of the stock over its forward; of its squared shock; and of the variance that is to come."""
    law, opening = hedge.law, last_spot * share_kept(last_spot, hedge.drop)
    variance = law.follows * now.variance
    shock = now.log_return - now.previous_log_return - law.drift + like(opening, 0.5) * variance
    return (
        now.spot * hedge.shrink - opening * hedge.opening_shrink,
        hedge.swings * (shock * shock - law.square - variance),
        law.exposure * (now.factor - law.memory * last_factor),
    )
