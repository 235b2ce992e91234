"""How much a better policy could add, at most (Rogers 2002).

A holder who knows the whole path, but is charged any martingale, does at least as well as the best
one. The martingale here is the policy's own value less its mean a step before, which inner samples
estimate without bias. Run beside the policy on the same paths, it leaves a gap with little noise.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from estimators import Estimate, estimate
from mc.contracts.now import Now
from mc.pricing.american import steps
from mc.pricing.american.backward import INNER, OUTER, BackwardPaths, Moment
from mc.pricing.american.fit import best, hedge_gain, last_level, worth
from mc.pricing.american.policy import PolicyContract
from mc.simulation.sampler import Sampler
from paths import normals
from paths.philox import STEP_STREAMS, Normals, Stream
from paths.portable import Array

PAIRS, MOST_ROUNDS = 512, 16  # of outer paths in a round
BRANCHES, FEWEST, MOST = 8192, 8, 128  # inner pairs: along a path, and in one step
ENOUGH = 0.15  # of the gap, as its half-width


def gap(
    holder: PolicyContract, sampler: Sampler, half_width: float, deadline: float
) -> Estimate | None:
    """None if the deadline passes before a first estimate."""
    count, found, rounds = len(sampler.generator.table), None, []
    for number in range(MOST_ROUNDS):
        first = OUTER + number * count * PAIRS
        gaps = _gaps(holder, BackwardPaths(sampler, range(first, first + PAIRS)), deadline)
        if gaps is None:
            break
        rounds.append(gaps.reshape(2, -1))
        found = estimate(np.concatenate(rounds, axis=1).ravel(), antithetic=True)
        if found.half_width <= max(half_width, ENOUGH * found.mean):
            break
    return found


def _gaps(holder: PolicyContract, paths: BackwardPaths, deadline: float) -> Array | None:
    kind, curves = holder.kind(paths.sampler.scenario), holder.policy.curves
    perfect_foresight, follower, pending = np.zeros((3, paths.count))
    reached = None
    for moment in paths.backward(deadline):
        reached = moment.step
        now, terms = moment.now, moment.terms.contract
        offer = kind.offer(last_level(moment), now, terms)
        continuation = kind.continuation(now, terms, curves[moment.step])
        entering, holding = (
            np.where(steps.exercises(offered, continuation, terms), offered, follower)
            for offered in (offer.fresh, best(offer))
        )
        pending += offer.hit * (np.maximum(offer.fresh, perfect_foresight) - entering - pending)
        inner = paths.branch(moment, _inner_noise(paths, moment.step))
        value, gain = _valued(holder, paths, moment, inner, terms)
        charge = _valued(holder, paths, moment, now, terms)[0] - (value - gain).mean(axis=0)
        perfect_foresight = worth(offer, terms, np.maximum(best(offer), perfect_foresight)) - charge
        follower = worth(offer, terms, holding) - charge
    if reached != 1:
        return None
    start = paths.sampler.first_state()
    return start.held * (perfect_foresight - follower) + start.pending * pending


def _valued(
    holder: PolicyContract, paths: BackwardPaths, moment: Moment, now: Now, terms: steps.Terms
) -> tuple[Array, Array]:
    """What the policy takes a held option to be worth in this step, and its hedge's gain."""
    curves, scenario = holder.policy.curves, paths.sampler.scenario
    kind = holder.kind(scenario)
    offer, continuation = (
        kind.offer(last_level(moment), now, terms),
        kind.continuation(now, terms, curves[moment.step]),
    )
    gain = hedge_gain(moment, now, curves[moment.step - 1], scenario)
    return worth(offer, terms, np.maximum(best(offer), continuation)), gain


def _inner_noise(paths: BackwardPaths, index: int) -> Normals:
    """Branches x paths for each stream: mirrored, and with the step's end stratified."""
    generator = paths.sampler.generator
    pairs = min(max(BRANCHES // len(generator.table), FEWEST), MOST)
    first = INNER + 2 * (paths.samples.start - OUTER) + (index - 1) * paths.count

    def drawn(stream: Stream) -> Array:
        if stream not in generator.spec.streams:
            return np.float64(0)
        z = normals(paths.count, pairs, seed=generator.seed, stream=stream, first=first).T
        if stream == Stream.END:
            z = ndtri((np.arange(pairs)[:, None] + ndtr(z)) / (2 * pairs))
        return np.concatenate([z, -z])

    return Normals(*map(drawn, STEP_STREAMS))
