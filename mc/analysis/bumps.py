"""Each Greek as a weighted sum of prices in bumped markets."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.call_or_put import CallOrPut
from mc.job import Job
from mc.prepare import Prepared, scenario_of
from paths.grid import stylised_grid
from paths.timetable import trading_days

# The spot's bump, as a share of the life's deviation. A closed form takes out most of its bias.
WIDE, NARROW = 0.15, 0.08
SHARE = 0.05  # of the volatility, of the deviation in the rate's drift, and of the time left
Move = tuple[str, float]
BASE: Move = "", 0.0


class Difference(NamedTuple):
    weights: dict[Move, float]
    bias: float = 0.0  # that it has on the closed form


class Bumps:
    def __init__(self, prepared: Prepared) -> None:
        self.base, self.moved, self._guide = prepared, cache(self._moved), cache(self._closed_form)
        job, scenario = prepared.job, prepared.scenario
        self._guided = scenario.deviation > 0 and self._guide(BASE) is not None
        # One side is enough where the closed form is all but the price.
        close = self._guided and not scenario.mfbm and job.contract.exercise == "european"
        spot, clear = self._spot_bump(WIDE if close else NARROW)
        volatility = job.model.volatility or 0
        drift = SHARE * scenario.deviation / max(scenario.grid.settlement, 1e-9)
        self.sizes = {
            "spot": spot,
            "volatility": SHARE * volatility or 1e-3,
            "rate": float(np.clip(drift, 1e-4, 0.03)),
        }
        self.differences = {
            "delta": self._difference("spot", _central, clear),
            "gamma": self._difference("spot", _second, clear),
            "vega": self._difference("volatility", _central if volatility else _forward),
            "theta": self._theta(_forward if close else _central),
            "rho": self._difference("rate", _forward if close else _central),
        }

    def _spot_bump(self, share: float) -> tuple[float, bool]:
        """Its size, and whether it stays on one side of every barrier."""
        scenario, contract = self.base.scenario, self.base.job.contract
        size = share * min(max(scenario.deviation, 1e-4), 1)
        gap = min((abs(level / scenario.spot - 1) for level in contract.barriers), default=math.inf)
        if contract.monitoring == "continuous":  # the price is smooth right up to the barrier
            size = min(size, max(gap * (0.8 if share == WIDE else 0.5), size / 200))
        else:  # it bends there, over the distance that the spot moves until the first look
            layer = math.sqrt(scenario.variance[1 + scenario.grid.publishes.argmax()])
            size = min(size, max(gap / 4, layer / 3, size / 200))
        return size * scenario.spot, size < gap

    def _theta(self, stencil: Callable[[float], dict[float, float]]) -> Difference:
        contract, clock = self.base.job.contract, self.base.scenario.grid.clock[-1]
        if not clock:
            return Difference({})
        if contract.life is None or contract.on_exchange:
            day = "day", 1.0
            self.sizes["time"] = years = float(clock - self.moved(day).scenario.grid.clock[-1])
            return Difference({day: 1 / years, BASE: -1 / years} if years else {})
        self.sizes["time"] = SHARE * min(filter(None, (contract.life, *contract.grid_dates())))
        return self._difference("time", stencil)

    def _difference(
        self, key: str, stencil: Callable[[float], dict[float, float]], guided: bool = True
    ) -> Difference:
        def weights(size: float) -> dict[Move, float]:
            return {(key, move) if move else BASE: each for move, each in stencil(size).items()}

        size = self.sizes[key]
        if not (guided and self._guided):
            return Difference(weights(size))
        used, fine, finest = (
            sum(each * (self._guide(move) or 0) for move, each in weights(size / part).items())
            for part in (1, 4, 8)
        )
        limit = finest + (finest - fine) / (1 if stencil is _forward else 3)  # after Richardson
        return Difference(weights(size), used - limit)

    def _closed_form(self, move: Move) -> float | None:
        """Of the European contract, under GBM with the same variance."""
        moved = self.moved(move)
        contract, scenario = moved.job.contract, replace(moved.scenario, mfbm=None, memory=None)
        if isinstance(contract, CallOrPut):
            contract = contract.european()
        value = contract.reference(scenario)
        return value.price if value else None

    def _moved(self, move: Move) -> Prepared:
        (key, size), job, tape = move, self.base.job, self.base.tape
        if move == BASE:
            return self.base
        if key == "day":
            job, tape = _next_day(job, self.base.scenario.grid.days), None
        elif key == "time":
            job = job.model_copy(update={"contract": job.contract.aged(size)})
        else:
            section = "model" if key == "volatility" else "market"
            job = with_keys(job, section, **{key: getattr(getattr(job, section), key) + size})
        return replace(self.base, job=job, scenario=scenario_of(job, tape, []))


def with_keys(job: Job, section: str, **keys: Any) -> Job:
    """Unchecked, for a bump may pass a limit."""
    return job.model_copy(update={section: getattr(job, section).model_copy(update=keys)})


def _next_day(job: Job, days: int) -> Job:
    """One trading day on, or at expiry. A quarter-hour keeps its length."""
    contract, schedule = job.contract, job.schedule
    if contract.life is not None:
        left, steps = (n and stylised_grid(1, n, schedule.week).steps for n in (days - 1, days))
        job = job.model_copy(update={"contract": contract.aged(contract.life * (1 - left / steps))})
        return with_keys(job, "schedule", days=max(days - 1, 1))
    assert job.market.time
    assert contract.expiry
    now = schedule.zoned(job.market.time)
    day = next(trading_days(now.date() + timedelta(1), schedule.closed, schedule.week))
    later = min(datetime.combine(day, now.time()), datetime.combine(contract.expiry, time.max))
    return with_keys(job, "market", time=later)


def _forward(size: float) -> dict[float, float]:
    return {size: 1 / size, 0: -1 / size}


def _central(size: float) -> dict[float, float]:
    return {size: 0.5 / size, -size: -0.5 / size}


def _second(size: float) -> dict[float, float]:
    return {size: size**-2, 0: -2 * size**-2, -size: size**-2}
