"""`greeks`: differences of bumped prices, with errors that cover both noise and bias."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from estimators import Estimate
from estimators.interval import strand_error
from mc.analysis.bumps import BASE, Difference, Move
from mc.analysis.decided import Decided, decided, exercised, knocked_in
from mc.analysis.exact_greeks import exact_greeks
from mc.analysis.markets import REFITS, Markets
from mc.contracts.daily import exposure
from mc.jobs import summary
from mc.jobs.job import Job, with_keys
from mc.jobs.result import Answer, Result, Status
from mc.pricing import accuracy
from mc.pricing.exact import wants_exact
from mc.pricing.resolve import EndedJob, ResolvedJob, resolve
from mc.pricing.run import batches
from mc.simulation.blas import one_blas_thread
from mc.simulation.sampler import BLOCK, MIN_SAMPLES
from mc.validation.errors import BackendError, stopped_by
from paths.portable import HostArray

# The noise that each Greek aims at, as a share of its value.
AIMS = {"delta": 0.0025, "gamma": 0.025, "vega": 0.005, "theta": 0.015, "rho": 0.005}
NAMES = tuple(AIMS)
SMALL = 0.05  # of the price, over its key's natural range: a smaller Greek counts as that large
MOST_SAMPLES, MOST_STEPS = 2**22, 2**28  # that those aims may take
ROUNDING = {"single": 2e-8, "double": 1e-15}  # of a price, as a share of the spot
FEW_STRANDS = 1.05  # Student's allowance for 64 strands, whose errors are a little skewed
FEW_REFITS = 1.6  # Student's allowance for a spread that is judged from four fits


@dataclass(frozen=True)
class Greek:
    value: float
    std_error: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Greeks(Answer):
    """A price's sensitivities, per share. Each has a `value` and a `std_error`.

    Attributes
    ----------
    delta, gamma
        Per unit of spot, and its square.
    vega, rho
        Per 1.00 of volatility, and of rate.
    theta
        Per year.
    bumps : dict
        The sizes of the bumps.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> round(mc.greeks(job).delta.value, 1)
    0.5
    """

    price: float
    std_error: float
    delta: Greek
    gamma: Greek
    vega: Greek
    theta: Greek
    rho: Greek
    bumps: dict[str, float]
    paths: int  # at most, in each bumped market
    seed: int
    backend: str
    converged: bool
    status: Status
    seconds: float

    _headline: ClassVar[tuple[str, ...]] = "price", *NAMES, "status"

    def _rows(self) -> list[summary.Row]:
        return [*summary.greek_rows(self), ("Status", self.status), *summary.inputs(self)]


def greeks(
    job: Job, *, progress: Callable[[float], None] | None = None, client: Any = None
) -> Greeks:
    """Delta, gamma, vega, theta and rho, from bumped markets on common random numbers.

    Parameters
    ----------
    job : Job
        It runs to its number of paths; or else to its tolerance, and on until each Greek is
        fine.
    progress : callable, optional
        Gets the share of the work that is done.
    client : dask.distributed.Client, optional
        Spreads the work over its cluster.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> mc.greeks(job).vega.value > 0
    True
    """
    return greeks_of(resolve(job), client, progress)


@one_blas_thread()
def greeks_of(
    resolved: ResolvedJob | EndedJob, client: Any, progress: Callable[[float], None] | None = None
) -> Greeks:
    if isinstance(resolved, EndedJob):
        fate = Decided(resolved.owed, "The contract has ended, so no market moves its payoff.")
        return _known(resolved, fate, "ended")
    if known := decided(resolved):
        return _known(resolved, known, "converged")
    living = knocked_in(resolved)
    if wants_exact(resolved.job):
        return _exactly(resolved, living)
    markets = Markets(living)
    if markets.depth > 1:
        return _known(resolved, exercised(living), "converged")
    markets.add_bumped(progress)
    run = _Run(markets, resolved.job, progress)
    status = run.until_fine(client)
    base, price = markets.base, run.estimate(BASE)
    found: dict[str, Any] = {name: run.greek(name) for name in NAMES}
    notes = [*base.notes, *accuracy.rarity(price)]
    if base.american:
        notes.append("These are Greeks of the lower bound. Their errors allow for the fit's noise.")
    if markets.fit.paths:
        notes += ["These are Greeks of the lower bound, under one policy.", *markets.fit.notes]
    if any(each.american and each.american.cut_short for each in markets.pricings.values()):
        notes.append("Some fits ran out of time, so the errors are wide.")
        status = "time limit" if status == "converged" else status
    if markets.depth > -1:
        notes.append("The spot is at the exercise boundary, where gamma jumps to 0.")
    if not base.scenario.deviation:
        notes.append("With no variance left, a Greek at a strike or barrier is only a bump's.")
    return Greeks(
        price=max(price.mean, base.american.floor) if base.american else price.mean,
        std_error=price.std_error,
        bumps=markets.bumps.sizes,
        paths=price.samples * base.sampler.generator.sides,
        seed=resolved.job.simulation.seed,
        backend=base.backend,
        converged=status == "converged",
        status=status,
        seconds=run.seconds,
        **found,
        **replace(living, job=resolved.job).context(*notes),
    )


def greeks_after(run: Result, resolved: ResolvedJob | EndedJob, client: Any) -> Greeks:
    """In the time that the job's price has left of its `max_seconds`."""
    left = max(resolved.job.simulation.max_seconds - run.seconds, 1e-3)
    job = with_keys(resolved.job, "simulation", max_seconds=left)
    return greeks_of(replace(resolved, job=job), client)


def _exactly(resolved: ResolvedJob, living: ResolvedJob) -> Greeks:
    started = time.perf_counter()
    price, figures, bumps = exact_greeks(living)
    found: dict[str, Any] = {name: Greek(*figure) for name, figure in figures.items()}
    blank = _known(resolved, Decided(price, "These are differences of exact prices."), "converged")
    return replace(blank, bumps=bumps, seconds=time.perf_counter() - started, **found)


def _known(resolved: ResolvedJob | EndedJob, fate: Decided, status: Status) -> Greeks:
    found: dict[str, Any] = {name: Greek(float(getattr(fate, name, 0)), 0.0) for name in NAMES}
    return Greeks(
        price=fate.price,
        std_error=0.0,
        bumps={} if status == "ended" else dict.fromkeys(("spot", "volatility", "rate", "time"), 0),
        paths=0,
        seed=resolved.job.simulation.seed,
        backend="cpu",
        converged=True,
        status=status,
        seconds=0.0,
        **found,
        **resolved.context(fate.reason),
    )


class _Figure(NamedTuple):
    value: float
    noise: float  # which more paths would lower
    bump_bias: float
    method_bias: float  # of rounding, of the grid, and of an American's fit


class _Run:
    """Rounds of ever more samples. A Greek that is fine drops out, with its markets."""

    def __init__(self, markets: Markets, job: Job, progress: Callable[[float], None] | None):
        self._markets, self._job, self._progress = markets, job, progress
        self._finished: dict[str, _Figure] = {}
        self._needed = float(markets.base.limit)  # samples, as far as is known
        self._shown = 0.0

    @property
    def seconds(self) -> float:
        return self._markets.seconds + self._markets.base.seconds

    def until_fine(self, client: Any) -> Status:
        markets, base = self._markets, self._markets.base
        running = list(markets.pricings.values())
        try:
            while True:
                left = self._job.simulation.max_seconds - self.seconds
                with closing(batches(running, client, left)) as stream:
                    for batch in stream:
                        for pricing, blocks in zip(running, batch, strict=True):
                            pricing.add(blocks)
                        if self._late and not base.converged:
                            return "time limit"
                        self._show_progress()
                if self._job.simulation.paths or not (wanted := self._wanted()):
                    return "converged"
                if self._late:
                    return "time limit"
                running = [markets.pricings[move] for move in self._open_moves()]
                for pricing in running:
                    pricing.extend(wanted)
        except (KeyboardInterrupt, BackendError) as error:
            if not running[0].samples == running[-1].samples > 0:
                raise
            base.notes += filter(None, [str(error)])
            return stopped_by(error)

    def estimate(self, move: Move) -> Estimate:
        pricing = self._markets.pricings[move]
        estimate = pricing.latest().estimate
        if pricing.american and pricing.american.immediate > max(estimate.mean, 0):
            return replace(estimate, mean=pricing.american.immediate)
        return estimate

    def greek(self, name: str) -> Greek:
        value, *errors = self._finished.get(name) or self._figure(name)
        if name == "gamma" and self._markets.depth > -1:
            errors.append(value / 2)
        return Greek(value, math.hypot(*errors))

    @property
    def _late(self) -> bool:
        return self.seconds >= self._job.simulation.max_seconds

    def _figure(self, name: str) -> _Figure:
        difference = self._markets.bumps.differences[name]
        weights, estimates = difference.weights, [self.estimate(x) for x in difference.moves]
        prices = np.array([each.mean for each in estimates]) - self.estimate(BASE).mean
        terms = list(zip(weights, estimates, strict=True))
        seen = FEW_STRANDS * strand_error(sum(weight * each.errors for weight, each in terms))
        # An outcome that no path has shown may fall in one market and not in the others.
        unseen = max(abs(weight) * each.std_error * each.rare for weight, each in terms)
        biases = self._biases(difference, prices)
        return _Figure(float(weights @ prices), math.hypot(seen, unseen), *biases)

    def _biases(self, difference: Difference, prices: HostArray) -> tuple[float, float]:
        markets, stencil, base = self._markets, difference.stencil, self._markets.base
        pricings = [markets.pricings[move] for move in difference.moves]
        price, rough = self.estimate(BASE).mean, float(np.linalg.norm(difference.weights))
        at_once = [
            bool(
                each.american and 0 < each.american.immediate >= price + change - markets.grid_bias
            )
            for each, change in zip(pricings, prices, strict=True)
        ]
        kinked = any(at_once) or markets.depth > -1
        # An error that differs from market to market counts in full; a smooth one by its slope.
        uneven = ROUNDING[markets.precision] * exposure(base.job.contract, base.scenario)
        uneven += max(abs(each.bias - base.bias) for each in pricings) + kinked * markets.grid_bias
        smooth = markets.grid_bias
        if base.american and REFITS[0] in markets.pricings:
            fits = FEW_REFITS * np.std([self.estimate(x).mean for x in (BASE, *REFITS)], ddof=1)
            loss = max(each.american.shortfall(price) for each in pricings if each.american)
            smooth += 3 * fits + loss
            if any(move.key in ("spot", "day") for move in difference.moves):  # fitted anew
                uneven += fits + loss
        bumps = stencil.bias(difference.order, prices, kinked) if stencil else 0.0
        return bumps, math.hypot(uneven * rough, smooth * difference.unit)

    def _wanted(self) -> int:
        """The samples of the next round, or 0 if all is fine."""
        base, price = self._markets.base, self.estimate(BASE)
        usual = accuracy.default_tolerance(price.mean, base.job, base.scenario)
        tolerance = accuracy.tolerance(self._job, base.scenario, price) or usual
        most = min(MOST_SAMPLES, MOST_STEPS // base.sampler.effort) / price.samples
        growth = for_price = (price.half_width / tolerance) ** 2
        # A job that asks for a finer price than usual gets finer Greeks while that price runs.
        finer = max(usual / (self._job.simulation.tolerance or usual), 1) ** 2
        for name in [name for name in NAMES if name not in self._finished]:
            figure, unit = self._figure(name), self._markets.bumps.differences[name].unit
            small = SMALL * unit * usual / accuracy.RELATIVE_TOLERANCE
            aim = max(AIMS[name] * max(abs(figure.value), small), figure.method_bias / 2)
            excess = (figure.noise / aim) ** 2 if aim and price.mean else 0.0
            own = max(min(excess, most), min(excess * finer, for_price) * (finer > 1))
            growth = max(growth, own)
            if own <= 1:
                self._finished[name] = figure
        if growth <= 1:
            return 0
        self._needed = 1.1 * growth * price.samples
        return BLOCK * math.ceil(min(self._needed, 8 * price.samples) / BLOCK)

    def _open_moves(self) -> list[Move]:
        differences, known = self._markets.bumps.differences, self._markets.pricings
        moves = [x for name in NAMES if name not in self._finished for x in differences[name].moves]
        return [move for move in known if move in (BASE, *moves, *REFITS)]

    def _show_progress(self) -> None:
        if self._progress:
            simulation, samples = self._job.simulation, self._markets.base.samples
            known = simulation.paths or samples > MIN_SAMPLES
            work = samples / self._needed if known else 0.0
            self._shown = min(max(self._shown, work, self.seconds / simulation.max_seconds), 1)
            self._progress(self._shown)
