"""`greeks`: bumped prices on common random numbers, and the errors of their differences."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from estimators import Estimate
from estimators.interval import strand_error
from mc import accuracy
from mc.analysis.bumps import BASE, Bumps, Difference, Move, with_keys
from mc.errors import BackendError
from mc.job import Job
from mc.prepare import Ended, Prepared, prepare, scenario_of
from mc.pricing import Pricing, batches
from mc.result import Answer, Status
from mc.task import BLOCK

NAMES = "delta", "gamma", "vega", "theta", "rho"
AIMS = {"delta": 0.0025, "gamma": 0.025}  # standard errors, as shares of the value
SMALL = 0.05  # of the price, over a move of one deviation: a smaller Greek counts as that large
MOST_SAMPLES, MOST_STEPS = 2**22, 2**28  # that those aims may take


@dataclass(frozen=True)
class Greek:
    value: float
    std_error: float


@dataclass(frozen=True, kw_only=True)
class Greeks(Answer):
    """Per share, and per unit of spot, volatility, year and rate."""

    price: float
    std_error: float
    delta: Greek
    gamma: Greek
    vega: Greek
    theta: Greek
    rho: Greek
    bumps: dict[str, float]
    paths: int  # in each bumped market
    seed: int
    backend: str
    converged: bool
    status: Status
    seconds: float


def greeks(job: Job, *, client: Any = None) -> Greeks:
    """Runs to the job's number of paths; or else to its tolerance, and to fine delta and gamma."""
    return greeks_of(prepare(job), client)


def greeks_of(prepared: Prepared | Ended, client: Any) -> Greeks:
    seed = prepared.job.simulation.seed
    if isinstance(prepared, Ended):
        zeros: dict[str, Any] = dict.fromkeys(NAMES, Greek(0.0, 0.0))
        run = {"bumps": {}, "paths": 0, "seed": seed, "backend": "cpu", "seconds": 0.0}
        context = prepared.context("The contract has ended, so no market moves its payoff.")
        fields: dict[str, Any] = zeros | run | context
        return Greeks(price=prepared.owed, std_error=0.0, converged=True, status="ended", **fields)
    legs = _Legs(prepared)
    status = legs.run(client)
    base, estimates = legs.pricings[BASE], legs.estimates()
    found: dict[str, Any] = {name: legs.greek(name, estimates) for name in NAMES}
    if base.american:
        base.notes.append(
            "These are Greeks of the lower bound. Their errors leave out the noise of the fit."
        )
    if not base.scenario.deviation:
        base.notes.append("With no variance left, a Greek at a strike or barrier is only a bump's.")
    return Greeks(
        price=estimates[BASE].mean,
        std_error=estimates[BASE].std_error,
        bumps=legs.bumps.sizes,
        paths=estimates[BASE].samples * base.task.walk.sides,
        seed=seed,
        backend=base.backend,
        converged=status == "converged",
        status=status,
        seconds=legs.seconds,
        **found,
        **prepared.context(*base.notes, *accuracy.rarity(estimates[BASE])),
    )


class _Legs:
    def __init__(self, prepared: Prepared) -> None:
        self.asked = prepared.job
        self.bumps = bumps = Bumps(_on_one_grid(prepared))
        scenario, simulation = bumps.base.scenario, self.asked.simulation
        fine = bumps.sizes["spot"] < 1e-3 * scenario.spot  # where rounding would show in gamma
        needed = "double" if fine else accuracy.precision_needed(self.asked, scenario)
        keys = {
            "precision": simulation.precision or needed,
            "paths": simulation.paths or accuracy.MIN_SAMPLES * (1 + simulation.antithetic),
            "tolerance": None,
        }
        moves = [BASE, *(move for each in bumps.differences.values() for move in each.weights)]
        markets = {move: bumps.moved(move) for move in moves}
        self.pricings = {
            move: Pricing(replace(market, job=with_keys(market.job, "simulation", **keys)))
            for move, market in markets.items()
        }
        self._fits = sum(each.seconds for move, each in self.pricings.items() if move != BASE)

    @property
    def seconds(self) -> float:
        return self._fits + self.pricings[BASE].seconds

    def run(self, client: Any) -> Status:
        pricings = list(self.pricings.values())
        try:
            while True:
                with closing(batches(pricings, client)) as running:
                    for batch in running:
                        for pricing, blocks in zip(pricings, batch, strict=True):
                            pricing.add(blocks)
                        late = self.seconds >= self.asked.simulation.max_seconds
                        if late and not pricings[0].converged:
                            return "time limit"
                if self.asked.simulation.paths or (wanted := self._wanted()) <= pricings[0].samples:
                    return "converged"
                for pricing in pricings:
                    pricing.extend(wanted)
        except (KeyboardInterrupt, BackendError) as error:
            if not pricings[0].samples == pricings[-1].samples > 0:
                raise
            pricings[0].notes += filter(None, [str(error)])
            return "interrupted"

    def estimates(self) -> dict[Move, Estimate]:
        found = {}
        for move, pricing in self.pricings.items():
            estimate, floor = pricing.latest()[1], pricing.american and pricing.american.floor
            found[move] = replace(estimate, mean=max(estimate.mean, floor)) if floor else estimate
        return found

    def greek(self, name: str, estimates: dict[Move, Estimate]) -> Greek:
        return _combined(self.bumps.differences[name], estimates)

    def _wanted(self) -> int:
        base, estimates = self.pricings[BASE], self.estimates()
        price, scenario = estimates[BASE], base.scenario
        tolerance = accuracy.tolerance(self.asked, scenario, price) or 0
        size = (
            SMALL * accuracy.default_tolerance(price.mean, scenario) / accuracy.RELATIVE_TOLERANCE
        )
        move, excess = scenario.spot * max(scenario.deviation, 1e-4), 0.0
        for order, (name, aim) in enumerate(AIMS.items(), 1):
            greek = self.greek(name, estimates)
            excess = max(excess, greek.std_error / aim / max(abs(greek.value), size / move**order))
        most = min(MOST_SAMPLES, MOST_STEPS // base.task.effort) / price.samples
        growth = max(min(excess**2, most) * bool(price.mean), (price.half_width / tolerance) ** 2)
        if growth <= 1:
            return 0
        return BLOCK * math.ceil(price.samples * min(1.1 * growth, 8) / BLOCK)


def _combined(difference: Difference, estimates: dict[Move, Estimate]) -> Greek:
    terms = [(weight, estimates[move]) for move, weight in difference.weights.items()]
    value = sum(weight * each.mean for weight, each in terms) - difference.bias
    seen = strand_error(sum(weight * each.errors for weight, each in terms))
    # An outcome that no path has shown may fall in one market and not in the other.
    unseen = max((abs(weight) * each.std_error * each.rare for weight, each in terms), default=0)
    return Greek(float(value), math.hypot(seen, unseen))


def _on_one_grid(prepared: Prepared) -> Prepared:
    """Where the engine chooses the steps, it must not choose again for each market."""
    job, scenario = prepared.job, prepared.scenario
    chooses = scenario.mfbm or job.contract.exercise == "american"
    if not (chooses and job.contract.free_grid) or job.schedule.steps:
        return prepared
    job = with_keys(job, "schedule", steps=Pricing(prepared).scenario.grid.steps)
    return replace(prepared, job=job, scenario=scenario_of(job, prepared.tape, []))
