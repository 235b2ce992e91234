"""Policies that are fitted on paths of their own: a repurchase's, and that of a user's contract."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mc.contracts import Repurchase
from mc.contracts.asking import unwrapped
from mc.contracts.exercisable import (
    REGRESSORS,
    Policy,
    State,
    cubic,
    has_own_exercise,
    policy_of,
    standardised,
    with_policy,
)
from mc.contracts.repurchase import Tuning, needs_tuning, tuned
from mc.jobs.job import Job, with_keys
from mc.models.scenario import Scenario
from mc.pricing.sampling import choose_sampler
from mc.simulation.generator import PathGenerator
from mc.simulation.sampler import BLOCK, Sampler
from paths.portable import HostArray
from paths.rule import flatten

FIRST_PATH = 2**60  # far from those that are priced
FIT_PATHS, FIT_STEPS = 2**15, 2**23  # unless the job says; and a bound on paths x steps
MOST_RECORDED = 2**25  # paths x steps
TRIALS = (0.2, 0.08, 0.03)  # the sizes by which a tuning's weights are tried, round by round
RECORDED = "stock", "offered", "first", "second", "third"
LEAST_PATHS = 100  # for a regression


class Fit(NamedTuple):
    job: Job  # whose contract holds the policy
    paths: int = 0
    seconds: float = 0.0
    cut_short: bool = False

    @property
    def notes(self) -> list[str]:
        late = "The fit ran out of time, so the lower bound may be loose"
        return [f"{late}; raise simulation.max_seconds."] if self.cut_short else []


def fitted_policy(job: Job, scenario: Scenario) -> Fit:
    """It may take half the job's time. A contract that needs no policy, or has one, is left."""
    contract = job.contract
    if isinstance(contract, Repurchase) and needs_tuning(contract, scenario):
        fit = _by_search
    elif has_own_exercise(contract) and policy_of(contract) is None:
        fit = _by_regression
    else:
        return Fit(job)
    steps = scenario.grid.steps
    wanted = job.simulation.fit_paths or min(FIT_PATHS, max(FIT_STEPS // steps, 4096))
    pairs = max(min(wanted, MOST_RECORDED // steps) // 2, 2)
    plain = with_keys(job, "simulation", sampler="random", antithetic=True, control_variates=False)
    done = fit(
        plain, scenario, range(FIRST_PATH, FIRST_PATH + pairs), job.simulation.max_seconds / 2
    )
    return done._replace(
        job=job.model_copy(update={"contract": done.job.contract}), paths=2 * pairs
    )


def _walked(generator: PathGenerator, sampler: Sampler, span: range) -> HostArray:
    from mc.backends.cpu import outcomes  # it loads Numba

    batches = sampler.noise.batches(span, "cpu")
    spans = (batch[n : n + BLOCK] for batch in batches for n in range(0, len(batch), BLOCK))
    return np.concatenate([outcomes(generator, x, sampler.noise.draw(x, "cpu")) for x in spans], -1)


def _by_search(job: Job, scenario: Scenario, span: range, seconds: float) -> Fit:
    """Each weight in turn moves to the top of a parabola through three hedged prices."""
    terms = job.contract
    assert isinstance(terms, Repurchase)

    def payoffs(tuning: Tuning) -> HostArray:
        contract = tuned(terms, tuning)
        sampler = choose_sampler(job.model_copy(update={"contract": contract}), scenario, "single")
        state = sampler.state(_walked(sampler.generator, sampler, span))
        hedged = contract.payoff(state, scenario) + contract.notional * state.hedge
        return np.asarray(hedged.reshape(2, -1).mean(axis=0))

    best, cut_short = Tuning(), False
    values, started = payoffs(best), time.perf_counter()
    for size, name in ((size, name) for size in TRIALS for name in Tuning._fields):
        if cut_short := time.perf_counter() - started > seconds:
            break
        weight = getattr(best, name)
        low, high = (
            np.mean(payoffs(best._replace(**{name: weight + x})) - values) for x in (-size, size)
        )
        move = (high - low) / (-2 * (low + high)) if low + high < 0 else np.sign(high - low)
        trial = best._replace(**{name: weight + size * float(np.clip(move, -3, 3))})
        gains = payoffs(trial) - values
        if gains.mean() > gains.std() / np.sqrt(len(gains)):
            best, values = trial, values + gains
    job = job.model_copy(update={"contract": tuned(terms, best)})
    return Fit(job, 0, time.perf_counter() - started, cut_short)


@dataclass(frozen=True, eq=False)
class Recorder(PathGenerator):
    """Its window is as long as the life, and is part of its outcomes."""

    @property
    def outcomes(self) -> int:
        return len(self.start)


def _recorded(sampler: Sampler, span: range) -> tuple[dict[str, HostArray], State]:
    """Some fields at every step, as steps x paths, and the last state."""
    generator, spec = sampler.generator, sampler.generator.spec
    steps, ring = len(generator.table), generator.ring_size
    own = len(flatten(spec.state.contract.own)) - 1
    kept = (*spec.kept, *(own + State._fields.index(name) for name in RECORDED))
    past = generator.start[:ring].reshape(-1, len(spec.kept)) if ring else np.empty((0, 0))
    slots = np.zeros((max(steps, len(past)), len(kept)), spec.real)
    slots[len(slots) - len(past) :, : past.shape[1]] = past
    start = np.r_[slots.ravel(), generator.start[ring:]]
    recorder = Recorder(**vars(replace(generator, spec=spec._replace(kept=kept), start=start)))
    rows = _walked(recorder, sampler, span)
    record = rows[: slots.size].reshape(*slots.shape, -1)[:steps, len(spec.kept) :]
    fields = dict(zip(RECORDED, record.swapaxes(0, 1), strict=True))
    return fields, sampler.state(rows[-generator.outcomes :])


def _by_regression(job: Job, scenario: Scenario, span: range, seconds: float) -> Fit:
    """Longstaff and Schwartz (2001). The stock's later gain is a regressor that soaks up noise."""
    sampler, policy = choose_sampler(job, scenario, "double"), Policy.never(scenario.grid.steps)
    record, last = _recorded(sampler, span)
    values, stock = sampler.contract.payoff(last, scenario), last.stock.copy()
    started, cut_short = time.perf_counter(), False
    count = len(unwrapped(job.contract).regressors)
    for step in reversed(range(scenario.grid.steps - 1)):
        if cut_short := time.perf_counter() - started > seconds:
            break
        places = np.flatnonzero(record["offered"][step] > 0)
        if len(places) < LEAST_PATHS:
            continue
        held, offered, *seen = (record[name][step, places] for name in RECORDED)
        spreads = np.std(seen, axis=1) * (np.arange(REGRESSORS) < count)
        policy.centres[step] = np.mean(seen, axis=1)
        varies = spreads > 1e-9 * np.abs(policy.centres[step])
        policy.scales[step] = varies / np.where(varies, spreads, 1)
        basis = np.array(cubic(*map(standardised, seen, policy.centres[step], policy.scales[step])))
        later_gain = (stock[places] / held - 1) * scenario.traits.martingale
        policy.weights[step] = _near_the_boundary(basis, values[places] - offered, later_gain)
        takes = policy.weights[step] @ basis < 0
        values[places[takes]], stock[places[takes]] = offered[takes], held[takes]
    job = job.model_copy(update={"contract": with_policy(job.contract, policy)})
    return Fit(job, 0, time.perf_counter() - started, cut_short)


def _near_the_boundary(basis: HostArray, gains: HostArray, noise: HostArray) -> HostArray:
    """Least squares, and then again with more weight on the paths where the choice is close."""
    used = np.flatnonzero(basis.any(axis=1))
    columns = np.concatenate([basis[used], basis[used[used < 10]] * noise])
    emphasis, weights = np.ones(len(gains)), np.zeros(len(basis))
    for _ in range(2):
        weighted = columns * emphasis
        found = np.linalg.lstsq(weighted @ columns.T, weighted @ gains, rcond=1e-11)[0]
        weights[used] = found[: len(used)]
        distance = np.abs(weights @ basis)
        emphasis = 1 / (1 + (distance / (np.median(distance) + 1e-300)) ** 2)
    return weights
