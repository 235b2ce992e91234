"""A job priced in each of its bumped markets, on common random numbers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from mc.analysis.bumps import BASE, Bumps, Move
from mc.analysis.decided import is_held
from mc.contracts.call_or_put import CallOrPut
from mc.jobs.job import with_keys
from mc.pricing import accuracy
from mc.pricing.policies import fitted_policy
from mc.pricing.refine import refined
from mc.pricing.resolve import ResolvedJob
from mc.pricing.run import PricingRun
from mc.simulation.sampler import MIN_SAMPLES
from mc.validation.errors import JobError

if TYPE_CHECKING:
    from mc.pricing.american.option import Refit

REFITS = [Move("fit", draw) for draw in (1, 2, 3)]  # of the job's own market, to see their noise
SAME_POLICY = "volatility", "rate", "time"  # to first order, the best policy's value needs no other
MOST_FITS = 9  # they share the half of the time that fits may take
GRACE = 5.0  # seconds past the limit, which setting the markets up may take


class Markets:
    """Making one prices the job's own market; `add_bumped` adds the others."""

    def __init__(self, resolved: ResolvedJob) -> None:
        self._simulation, self.seconds = resolved.job.simulation, 0.0
        base, self.grid_bias = _on_final_grid(resolved)
        # To first order, the best policy's value needs no other policy in a bumped market.
        self.fit = fitted_policy(base.job, base.scenario)
        base, self.seconds = replace(base, job=self.fit.job), self.fit.seconds
        self.bumps = Bumps(base)
        fine = self.bumps.sizes["spot"] < 1e-3 * base.scenario.spot  # rounding would show in gamma
        needed = "double" if fine else accuracy.precision_needed(base.job, base.scenario)
        self.precision = self._simulation.precision or needed
        self.base = self._pricing(base, None)
        self.pricings = {BASE: self.base}
        self.depth = self._exercise_depth()

    def add_bumped(self, progress: Callable[[float], None] | None) -> None:
        moves = [move for each in self.bumps.differences.values() for move in each.moves]
        american = self.base.american
        chooses = american and american.boundary
        for move in dict.fromkeys(moves + (REFITS if chooses else [])):
            if move == BASE:
                continue
            refit = None
            if american and chooses:
                from mc.pricing.american.option import Refit

                draw = int(move.size) if move in REFITS else 0
                refit = Refit(american.policy if move.key in SAME_POLICY else None, draw)
            market = self.bumps.moved(BASE if move in REFITS else move)
            self.pricings[move] = self._pricing(market, refit)
            if progress:
                progress(0.0)

    def _pricing(self, market: ResolvedJob, refit: "Refit | None") -> PricingRun:
        simulation = self._simulation
        if self.seconds > simulation.max_seconds + GRACE:
            raise JobError(
                "simulation.max_seconds is too short even to set up the bumped markets of this "
                "job's Greeks; raise it"
            )
        job = with_keys(
            market.job,
            "simulation",
            precision=self.precision,
            paths=simulation.paths or MIN_SAMPLES * (1 + simulation.antithetic),
            tolerance=None,
            max_seconds=simulation.max_seconds / MOST_FITS,
        )
        pricing = PricingRun(replace(market, job=job), refit)
        self.seconds += pricing.seconds
        pricing.seconds = 0.0
        return pricing

    def _exercise_depth(self) -> float:
        """By how many steps' moves the spot lies inside the region where the holder exercises.

        Gamma jumps at the edge of that region, so the bumps keep to the outside of it.
        """
        base, american = self.bumps.base, self.base.american
        contract, scenario = base.job.contract, base.scenario
        if not (american and isinstance(contract, CallOrPut) and is_held(base)):
            return -math.inf
        if contract.on_exchange or contract.exercise_dates or not (edge := american.boundary):
            return -math.inf
        sign = contract.option.sign
        level = float((edge.low if sign > 0 else edge.high)[0])
        far_side = float((edge.high if sign > 0 else edge.low)[0])
        if not (0 < level < math.inf and sign * (far_side - scenario.spot) > 0):
            return -math.inf
        wall = level if sign * (level - scenario.spot) > 0 else scenario.spot * (1 + sign * 1e-12)
        self.bumps = Bumps(base, (wall,))
        step = math.sqrt(scenario.variance[scenario.variance > 0].min(initial=1))
        return sign * math.log(scenario.spot / level) / step


def _on_final_grid(resolved: ResolvedJob) -> tuple[ResolvedJob, float]:
    """Where the engine chooses the steps, it must not choose again for each market."""
    job, contract = resolved.job, resolved.job.contract
    if isinstance(contract, CallOrPut) and contract.rights:
        from mc.pricing.american.dates import exercise_grid
        from mc.pricing.american.policy import PolicyContract

        scenario, bias = exercise_grid(job, PolicyContract.of(contract), resolved.scenario)
    else:
        scenario, bias = refined(job, resolved.scenario)
    return replace(resolved, scenario=scenario, final_grid=True), bias
