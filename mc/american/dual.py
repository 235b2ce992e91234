"""How much a better policy could add, at most (Rogers 2002).

A holder who knows the whole path, but is charged any martingale, does at least as well as the best
one. The martingale here is the policy's own value less its mean a step before, which inner samples
estimate without bias. Run beside the policy on the same paths, it leaves a gap with little noise.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from estimators import Estimate, estimate
from mc.american import steps
from mc.american.fit import best, hedge_gain, last_level, worth
from mc.american.holder import Holder
from mc.american.replay import INNER, OUTER, Moment, Replay
from mc.contracts.base import Now
from mc.task import Task
from paths import normals
from paths.philox import STEP_STREAMS, Stream
from paths.portable import Array

PAIRS, MOST_ROUNDS = 512, 16  # of outer paths in a round
BRANCHES, FEWEST, MOST = 8192, 8, 128  # inner pairs: along a path, and in one step
ENOUGH = 0.15  # of the gap, as its half-width


def gap(holder: Holder, task: Task, half_width: float, deadline: float) -> Estimate | None:
    """None if the deadline passes before a first estimate."""
    count, found, rounds = len(task.walk.table), None, []
    for number in range(MOST_ROUNDS):
        first = OUTER + number * count * PAIRS
        gaps = _gaps(holder, Replay(task, range(first, first + PAIRS)), deadline)
        if gaps is None:
            break
        rounds.append(gaps.reshape(2, -1))
        found = estimate(np.concatenate(rounds, axis=1).ravel(), antithetic=True)
        if found.half_width <= max(half_width, ENOUGH * found.mean):
            break
    return found


def _gaps(holder: Holder, replay: Replay, deadline: float) -> Array | None:
    kind, curves = holder.kind, holder.policy.curves
    seer, follower, pending = np.zeros((3, replay.count))
    reached = None
    for moment in replay.backward(deadline):
        reached = moment.step
        now, terms = moment.now, moment.terms[3]
        offer = kind.offer(last_level(moment), now, terms)
        keep = kind.keep(now, terms, curves[moment.step])
        entering, holding = (
            np.where(steps.exercises(offered, keep, terms), offered, follower)
            for offered in (offer.fresh, best(offer))
        )
        pending += offer.hit * (np.maximum(offer.fresh, seer) - entering - pending)
        inner = replay.branch(moment, _inner_noise(replay, moment.step))
        value, gain = _valued(holder, replay, moment, inner, terms)
        charge = _valued(holder, replay, moment, now, terms)[0] - (value - gain).mean(axis=0)
        seer = worth(offer, terms, np.maximum(best(offer), seer)) - charge
        follower = worth(offer, terms, holding) - charge
    if reached != 1:
        return None
    start = replay.task.state(replay.task.walk.start[-replay.task.walk.outcomes :])
    return start.held * (seer - follower) + start.pending * pending


def _valued(
    holder: Holder, replay: Replay, moment: Moment, now: Now, terms: steps.Terms
) -> tuple[Array, Array]:
    """What the policy takes a held option to be worth in this step, and its hedge's gain."""
    kind, curves, scenario = holder.kind, holder.policy.curves, replay.task.scenario
    offer, keep = (
        kind.offer(last_level(moment), now, terms),
        kind.keep(now, terms, curves[moment.step]),
    )
    growth = np.exp(scenario.growth[moment.step - 1])
    stock = scenario.spot * np.exp(now.previous_log_return) / growth
    gain = hedge_gain(now, terms, growth, curves[moment.step - 1], stock)
    return worth(offer, terms, np.maximum(best(offer), keep)), gain


def _inner_noise(replay: Replay, index: int) -> tuple[Array, ...]:
    """Branches x paths for each stream: mirrored, and with the step's end stratified."""
    walk = replay.task.walk
    pairs = min(max(BRANCHES // len(walk.table), FEWEST), MOST)
    first = INNER + 2 * (replay.samples.start - OUTER) + (index - 1) * replay.count

    def drawn(stream: Stream) -> Array:
        if stream not in walk.program.streams:
            return 0.0
        z = normals(replay.count, pairs, seed=walk.seed, stream=stream, first=first).T
        if stream == Stream.END:
            z = ndtri((np.arange(pairs)[:, None] + ndtr(z)) / (2 * pairs))
        return np.concatenate([z, -z])

    return tuple(map(drawn, STEP_STREAMS))
