"""The bumped markets whose prices give the Greeks. No bump crosses a continuous barrier."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mc.analysis.later import a_day_later, first_date, years_later
from mc.analysis.stencil import Stencil
from mc.contracts.base import counted_dates
from mc.contracts.daily import counts_days
from mc.contracts.single_barrier import looks_now
from mc.jobs.job import with_keys
from mc.models.base import MAX_VOLATILITY
from mc.models.curves import shifted
from mc.models.lognormal import drift_layer
from mc.pricing.resolve import ResolvedJob, rescenario
from paths.portable import HostArray

# Bumps are wide, because a payoff that jumps makes narrow ones noisy.
SPOT = 0.2  # of the life's deviation
LAYER = 0.3  # of the distance over which the price bends beside a barrier
VOLATILITY, RATE = 0.08, 0.1  # of itself; of the deviation, as the forward's move
LIFE, FIRST_DATE = 0.05, 0.25
CLEAR = 0.999  # of the room up to a barrier


class Move(NamedTuple):
    key: str
    size: float


BASE = Move("", 0.0)


class Difference(NamedTuple):
    """A Greek as a weighted sum of prices."""

    moves: list[Move]
    weights: HostArray
    unit: float  # the Greek of a price of 1 that changes over the key's natural range
    order: int = 1
    stencil: Stencil | None = None  # None if the difference is itself what is asked for

    @classmethod
    def of(cls, key: str, stencil: Stencil, scale: float, order: int = 1) -> "Difference":
        moves = [Move(key, n * stencil.size) if n else BASE for n in stencil.offsets.tolist()]
        return cls(moves, stencil.weights(order), scale**-order, order, stencil)


class Bumps:
    def __init__(
        self, base: ResolvedJob, walls: tuple[float, ...] = (), scale: float = 1.0
    ) -> None:
        """`base` has its final grid. `walls` are further spots that no bump may cross."""
        self.base, self._scale, scenario = base, scale, base.scenario
        deviation, years = max(scenario.deviation, 1e-4), max(scenario.grid.settlement, 1e-9)
        level, move = base.job.model._level() or 0, scenario.spot * min(deviation, 1)
        spot = self._spot(walls)
        model, volatility = base.job.model, Stencil(1e-3, below=0)
        if level:
            above = (
                model._highest_level() - level
                if model._highest_level() < MAX_VOLATILITY
                else math.inf
            )
            volatility = Stencil.within(scale * VOLATILITY * level, model._room_below(), above / 2)
        rate = Stencil(scale * float(np.clip(RATE * deviation / years, 1e-4, 0.03)))
        self.sizes = {"spot": spot.size, "volatility": volatility.size, "rate": rate.size}
        self.differences = {
            "delta": Difference.of("spot", spot, move),
            "gamma": Difference.of("spot", spot, move, order=2),
            "vega": Difference.of("volatility", volatility, level or 1),
            "theta": self._theta(),
            "rho": Difference.of("rate", rate, deviation / years),
        }

    def moved(self, move: Move) -> ResolvedJob:
        base, (key, size) = self.base, move
        if move == BASE:
            return base
        if key == "day":
            return a_day_later(base)
        if key == "time":
            return years_later(base, size)
        if key == "volatility":
            job = base.job.model_copy(update={"model": base.job.model._shifted(size)})
        else:
            job = with_keys(
                base.job, "market", **{key: shifted(getattr(base.job.market, key), size)}
            )
        return replace(base, job=job, scenario=rescenario(base, job, base.scenario.grid))

    def _spot(self, walls: tuple[float, ...]) -> Stencil:
        scenario, contract = self.base.scenario, self.base.job.contract
        usual = SPOT * min(max(scenario.deviation, 1e-4), 0.5)
        size = usual
        for level, layer in self._bends():
            gap = abs(math.log(level / scenario.spot))
            size = min(size, max(LAYER * layer, (gap - 3 * layer) / 2.5, usual / 200))
        if contract.monitoring == "continuous" or looks_now(contract):
            walls += contract.barriers
        below = min((scenario.spot - x for x in walls if x <= scenario.spot), default=math.inf)
        above = min((x - scenario.spot for x in walls if x > scenario.spot), default=math.inf)
        return Stencil.within(self._scale * size * scenario.spot, CLEAR * below, CLEAR * above)

    def _bends(self) -> list[tuple[float, float]]:
        """Spots at which the price bends sharply, and over what distance in log price."""
        scenario, contract, grid = (
            self.base.scenario,
            self.base.job.contract,
            self.base.scenario.grid,
        )
        if contract.monitoring == "continuous":
            layer = drift_layer(scenario)
        else:  # as far as the spot moves until the first look
            layer = math.sqrt(scenario.variance[1 + grid.publishes.argmax()])
        bends = [(level, layer) for level in contract.barriers]
        if contract.life and not counts_days(contract):
            layer = math.sqrt(np.interp(first_date(self.base.job), grid.times, scenario.variance))
            bends += [(level, layer) for level in contract.kinks if level not in contract.barriers]
            if contract.exercise == "american" and len(counted_dates(contract)):
                bends.append((scenario.spot, layer))  # the exercise boundary may be anywhere
        if contract.exercise == "american":
            bends += [(level, drift_layer(scenario)) for level in contract.kinks]
        return bends

    def _theta(self) -> Difference:
        contract, clock = self.base.job.contract, float(self.base.scenario.grid.clock[-1])
        if not clock:
            return Difference([BASE], np.zeros(1), 0.0)
        if contract.life is None or counts_days(contract):
            day = Move("day", 1.0)
            self.sizes["time"] = years = clock - float(self.moved(day).scenario.grid.clock[-1])
            return Difference([BASE, day], np.array([-1, 1]) / (years or math.inf), 1 / clock)
        widest = min(LIFE * contract.life, FIRST_DATE * first_date(self.base.job))
        self.sizes["time"] = size = self._scale * widest
        return Difference.of("time", Stencil(size), contract.life)
