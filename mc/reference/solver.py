"""Meshes for a contract, as the job spells them out or refined until the price settles."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mc.models.lognormal import drift_layer
from mc.models.scenario import Scenario
from mc.reference.pde import Mesh, Timeline, drops_on
from mc.reference.rights import SLACK
from mc.reference.tree import Forward, Tree
from mc.reference.value import Value
from mc.validation.errors import JobError
from mc.validation.section import AnyCase, Number, Section
from paths.portable import Array

NAMES = {
    "crank-nicolson": "Crank-Nicolson",
    "implicit": "implicit scheme",
    "explicit": "explicit scheme",
}
Method = Literal["crank-nicolson", "implicit", "explicit", "binomial", "exact"]
WIDTH = 6.5  # standard deviations on either side
NODES, STEPS = 100, 25  # on the coarsest mesh
NARROWEST = 0.5  # of a usual cell, under the explicit scheme
SETTLED, COARSE = 2e-8, 1e-6  # errors, as shares of the spot: the aim, and what earns a warning
MAX_WORK, MAX_NODES, STEP_COST = 4e9, 10**6, 1000  # nodes x steps; a step costs as many nodes
DEFAULT_WORK = 6e7
FREE_SETTLED, SWEEP_COST = 2e-7, 30  # an exercise boundary settles slowly, and SOR costs more
LAYERS = 10_000  # of a tree, by default


class Solver(Section):
    """A job's `[reference]` section: how it is priced without simulation.

    Parameters
    ----------
    method : str, optional
        "crank-nicolson", "implicit", "explicit", "binomial" or "exact". By default a closed form,
        where there is one. With "exact", Greeks, implied volatility, books and sweeps take the
        exact price in the place of a simulation.
    price_step, time_step : float, optional
        Of an even mesh, in currency and in years. By default the mesh is refined until it
        settles.

    Examples
    --------
    >>> mc.Solver(method="binomial").asked
    True
    """

    section: ClassVar[str] = "reference"

    method: Annotated[Method, AnyCase] | None = None
    price_step: Annotated[Number, Field(gt=0)] | None = None
    time_step: Annotated[Number, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _both_steps(self) -> Self:
        if self.method == "exact" and (self.price_step or self.time_step):
            raise JobError(
                'reference.method = "exact" takes no price_step or time_step; remove them'
            )
        if self.method == "binomial":
            if self.price_step:
                raise JobError(
                    "reference.price_step: a tree's moves follow from its time_step; remove the key"
                )
        elif (self.price_step is None) != (self.time_step is None):
            raise JobError(
                "reference.price_step and reference.time_step go together; give both or neither"
            )
        return self

    @property
    def asked(self) -> bool:
        return bool(self.method or self.price_step)


class Problem(NamedTuple):
    """What a contract tells the solver."""

    value: Callable[[Mesh], float]
    levels: Sequence[float]  # prices that must be nodes, most important first
    dates: Sequence[float] = ()  # shares of the life that must end a step
    low: float = 0.0  # nothing beyond these matters
    high: float = math.inf
    free: bool = False  # whether the holder may exercise early
    projected: bool = False  # and may do so inside a step


def solve(problem: Problem, scenario: Scenario, solver: Solver) -> Value | None:
    """None if there is nothing to solve: the spot is past an end, or chance plays no part."""
    method = solver.method or "crank-nicolson"
    drift = abs(scenario.step_growth.sum())
    if not problem.low < scenario.spot < problem.high or scenario.deviation <= 1e-8 + drift / 1e4:
        return None
    if method == "binomial":
        tree = _tree(problem, scenario, solver.time_step)
        return Value(problem.value(tree), f"binomial tree ({len(tree.rises):,} layers)")
    name = NAMES[method]
    if problem.projected and method != "explicit":
        name += " with projected SOR"
    if solver.price_step and solver.time_step:
        mesh = _even_mesh(problem, scenario, method, solver.price_step, solver.time_step)
        sizes = f"price step {solver.price_step:g}, time step {solver.time_step:g}"
        return Value(problem.value(mesh), f"PDE ({name}, {sizes})")
    prices: list[float] = []
    better: list[float] = []
    error, level = math.inf, 0
    growth = 2 if method == "crank-nicolson" else 4  # the error is then a quarter at each level
    steps = _first_steps(problem, scenario, method)
    settled = FREE_SETTLED if problem.free else SETTLED
    settled *= _scale(problem, scenario) / min(scenario.deviation, 1)
    work = DEFAULT_WORK / (
        SWEEP_COST if problem.projected and growth == 2 else 1 + 2 * problem.free
    )
    while error > settled * scenario.spot:
        nodes = _graded_prices(problem, scenario, method, 2**level)
        timeline = _timeline(problem, scenario, steps, growth**level)
        if len(better) > 1 and (len(nodes) + STEP_COST) * len(timeline.times) > work:
            break
        prices.append(problem.value(Mesh(nodes, timeline, method)))
        better += [fine + (fine - coarse) / 3 for coarse, fine in pairwise(prices[-2:])]
        error, level = abs(better[-1] - better[-2]) if len(better) > 1 else error, level + 1
    value = Value(max(better[-1], 0.0), f"PDE ({name}, extrapolated)")
    coarse = error > COARSE * scenario.spot
    return value.approximating(f"coarse-mesh (+- {error:.1g})") if coarse else value


def without_variance(problem: Problem, scenario: Scenario) -> Value:
    """For where `solve` has no answer."""
    events = _events(problem, scenario)
    times = np.union1d(events, np.linspace(0, events[-1], 2 * LAYERS + 1))
    times = times if len(times) > 1 else np.zeros(2)
    path = Forward(scenario.spot, _on(times, 0 * times[1:], events, scenario))
    return Value(problem.value(path), "induction along the forward")


def _range(problem: Problem, scenario: Scenario) -> tuple[float, float]:
    """In log return."""
    reach, spot = WIDTH * scenario.deviation, scenario.spot
    low, high = scenario.trend.min() - reach, scenario.growth.max() + reach
    if scenario.dividends:  # a fall makes each later amount a larger share, and a rise a smaller
        low, high = low + scenario.log_drops.sum(), high - scenario.log_drops.sum()
    floor = math.log(problem.low / spot) if problem.low else low
    return min(max(low, floor), 0), max(min(high, math.log(problem.high / spot)), 0)


def _scale(problem: Problem, scenario: Scenario) -> float:
    """The distance in log price over which values bend. A strong drift thins it for exercise."""
    return min(scenario.deviation, 1, 8 * drift_layer(scenario) if problem.free else 1)


def _graded_prices(problem: Problem, scenario: Scenario, method: str, fineness: int) -> Array:
    """Densest at the spot, with a node on each level, and the same shape at every fineness."""
    (low, high), scale = _range(problem, scenario), _scale(problem, scenario)
    first, last, *levels = np.arcsinh(
        np.r_[low, high, np.log(np.divide(problem.levels, scenario.spot)), 0.0] / scale
    )
    # The narrowest cell limits an explicit step, so there a level gives way to a close neighbour.
    apart = NARROWEST * (last - first) / NODES if method == "explicit" else 1e-7
    marks = [first, last]
    for x in levels:
        if first < x < last and min(abs(x - mark) for mark in marks) > apart:
            marks.append(x)
    return scenario.spot * np.exp(scale * np.sinh(_divided(np.sort(marks), NODES, fineness)))


def _divided(ends: Array, count: float, fineness: int, bend: float = 1.0) -> Array:
    """About `count` x `fineness` pieces, which `bend` crowds toward the end of each span."""
    parts = [ends[:1]]
    for start, end in pairwise(ends):
        pieces = fineness * math.ceil(count * (end - start) / (ends[-1] - ends[0]))
        parts.append(end - (end - start) * np.linspace(1, 0, pieces + 1)[1:] ** bend)
    return np.concatenate(parts)


def _events(problem: Problem, scenario: Scenario) -> Array:
    life = scenario.grid.times[-1]
    events = np.union1d(life * np.array(problem.dates), scenario.dates)
    return events[np.diff(events, append=math.inf) > SLACK * life]


def _timeline(
    problem: Problem, scenario: Scenario, count: int, fineness: int, bend: float = 1.5
) -> Timeline:
    """Steps that are even in the mean of time and variance, but shorter before an event."""
    events, life = _events(problem, scenario), scenario.grid.times[-1]

    def progress(times: Array) -> Array:
        return times / life + scenario.variance_at(times) / scenario.variance[-1]

    table = np.union1d(events, life * np.r_[np.geomspace(1e-200, 1, 4000), np.linspace(0, 1, 4000)])
    marks = _divided(progress(events), count, fineness, bend)
    times = np.unique(np.interp(marks, progress(table), table))
    return _on(times, np.diff(scenario.variance_at(times)), events, scenario)


def _on(times: Array, variance: Array, events: Array, scenario: Scenario) -> Timeline:
    if not scenario.between_dividends.gaussian:
        raise JobError("the PDE and the tree need a Gaussian model; simulate the job with price")
    return Timeline(times, variance, scenario.curves, events[1:], drops_on(times, scenario))


def _first_steps(problem: Problem, scenario: Scenario, method: str) -> int:
    dates = max(len(problem.dates), len(scenario.dates))
    least = max(STEPS, min(3 * dates, 1000))  # more than the damped ones between two
    if method != "explicit":
        return least
    timeline = _timeline(problem, scenario, least, 1)
    # A narrow cell binds in full only once it is divided; from then on the limit falls evenly.
    meshes = {
        n: Mesh(_graded_prices(problem, scenario, method, n), timeline, method) for n in (1, 4)
    }
    longest = min(n**2 * mesh.longest_stable_step() for n, mesh in meshes.items())
    steps = max(least, math.ceil(1.5 * least * np.diff(timeline.times).max() / longest))
    if 16 * steps * (4 * NODES + STEP_COST) > MAX_WORK / 4:
        raise JobError(
            'reference.method = "explicit" would need too many steps to be stable here; '
            'use "crank-nicolson"'
        )
    return steps


def _even_mesh(
    problem: Problem, scenario: Scenario, method: str, price_step: float, time_step: float
) -> Mesh:
    """The papers' mesh. A barrier is a node; the others are whole steps from it."""
    spot, events = scenario.spot, _events(problem, scenario)
    anchor, top = problem.levels[0], spot * math.exp(_range(problem, scenario)[1])
    first, last = (min(problem.low, spot) - anchor) / price_step, (top - anchor) / price_step
    steps = np.ceil(np.diff(events) / time_step - 1e-9)
    if last - first > MAX_NODES or (last - first + STEP_COST) * steps.sum() > MAX_WORK:
        raise JobError(
            f"reference.price_step and reference.time_step give {last - first:.3g} prices at "
            f"{steps.sum():.3g} times, which would take too long; lengthen them"
        )
    prices = anchor + price_step * np.arange(math.ceil(first - 1e-9), math.ceil(last - 1e-9) + 1)
    if len(prices) < 4 or prices[0] > spot:
        raise JobError(f"reference.price_step = {price_step:g} is too long for a mesh; shorten it")
    spans = (
        np.linspace(*ends, int(n) + 1) for ends, n in zip(pairwise(events), steps, strict=True)
    )
    times = np.unique(np.concatenate(list(spans)))
    variance, process = np.diff(scenario.variance_at(times)), scenario.mfbm
    if method == "implicit" and process and process.hurst > 0.5:
        # As Murwaningtyas et al. (2020) do: the rate of variance at the step's start.
        pace = scenario.grid.clock[-1] / times[-1]
        variance = process.variance_rate(pace * times[:-1]) * pace * np.diff(times)
    mesh = Mesh(prices, _on(times, variance, events, scenario), method)
    if method == "explicit" and np.diff(times).max() > (longest := mesh.longest_stable_step()):
        raise JobError(
            f"reference.time_step = {time_step:g} makes the explicit scheme unstable on this mesh; "
            f"use {_stable(longest, process is not None)} or less, or another method"
        )
    return mesh


def _tree(problem: Problem, scenario: Scenario, time_step: float | None) -> Tree:
    """Layers carry equal variance. The first level lies on a row, and the second just inside."""
    life, total, (anchor, other, *_) = (
        scenario.grid.times[-1],
        scenario.variance[-1],
        problem.levels,
    )
    layers = max(life / time_step - 1e-9, 1) if time_step else LAYERS
    gap = abs(math.log(other / anchor))
    if not time_step and (rows := round(gap * math.sqrt(layers / total))):  # Boyle and Lau (1994)
        layers = max(math.floor(total * (rows / gap) ** 2), LAYERS // 2)
    (low, high), move = _range(problem, scenario), math.sqrt(total / layers)
    if ((high - low) / move + STEP_COST) * layers > MAX_WORK / 4:
        raise JobError(
            f'reference.method = "binomial" would take too long with {layers:.3g} layers; '
            "give a longer reference.time_step"
        )
    layers = math.ceil(layers)
    move, centre = math.sqrt(total / layers), math.log(anchor / scenario.spot)
    first, last = math.floor((low - centre) / move), math.ceil((high - centre) / move)
    table = life * np.union1d(np.geomspace(1e-200, 1, 4000), np.linspace(0, 1, 4 * layers + 1))
    times = np.interp(np.linspace(0, total, layers + 1), scenario.variance_at(table), table)
    times[-1], events = life, _events(problem, scenario)
    if layers > len(events):  # each date takes the nearest layer
        nearest = np.rint(np.interp(events, times, np.arange(layers + 1))).astype(int)
        moved = (nearest > 0) & (nearest < layers)
        times[nearest[moved]] = events[moved]
    timeline = _on(times, np.full(layers, total / layers), events, scenario)
    tree = Tree(anchor * np.exp(move * np.arange(first - 1, last + 2)), timeline)
    if np.abs(tree.rises - 0.5).max() > 0.5:
        raise JobError(
            'reference.method = "binomial": the drift outruns the tree\'s moves; '
            'give a shorter reference.time_step, or use "crank-nicolson"'
        )
    return tree


def _stable(longest: float, varies: bool) -> str:
    return f"{longest * (0.9 if varies else 0.99):.3g}"
