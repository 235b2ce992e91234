"""Paths from their last step to their first, as array code and in bounded memory.

Random numbers are a pure function. So one pass keeps the market at a few checkpoints, and each
stretch between two is then drawn again.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mc.backends.tuples import load
from mc.contracts.now import Now, NowWithFactor
from mc.simulation.generator import PathState, PathTerms
from mc.simulation.noise import FractionalNoise
from mc.simulation.sampler import Sampler
from paths import normals
from paths.philox import STEP_STREAMS, Normals, Stream
from paths.portable import Array
from paths.rule import each_rebuilt

# Paths are numbered. A price takes those below 2^62, so these are fresh to it and to each other.
FIT, OUTER, INNER = (2**62 + part * 2**60 for part in range(3))
STRETCH = 2**18  # paths x steps held at once, unless that would need too many checkpoints
SLAB = 2**23  # samples x steps of noise with memory: it costs a whole path to draw any part


class Last(NamedTuple):
    """The market at the end of the step before."""

    log_return: Array
    spot: Array
    factor: Array


class Moment(NamedTuple):
    step: int  # 1 for the first: the index of the time at which it ends
    before: PathState  # at its start; only the market's parts move
    now: NowWithFactor
    terms: PathTerms
    last: Last


class BackwardPaths:
    def __init__(self, sampler: Sampler, samples: range, spread: float = 0.0) -> None:
        """The `samples` are mirrored pairs, whose first log returns run from 0 to `spread`.

        Each stretch draws under path numbers of its own, up to as many samples for each step.
        """
        self.spread = spread
        self.sampler, self.samples, self.count = sampler, samples, 2 * len(samples)
        self._observe, steps = sampler.generator.spec.observe(), len(sampler.generator.table)
        length = max(STRETCH // self.count, math.isqrt(steps // 3), 1)
        self._stretches = [range(steps)[at : at + length] for at in range(0, steps, length)]
        self._slab_steps = length * max(SLAB // len(samples) // length, 1)
        self._slab = lru_cache(1)(self._draw_slab)

    def branch(self, moment: Moment, noise: Normals) -> Now:
        """The same step on other noise, whose last axis runs over the paths."""
        now: Now = self._observe(moment.before, noise, 1.0, moment.terms)[1]
        return now

    def backward(self, deadline: float) -> Iterator[Moment]:
        """It ends short of the first step if the deadline passes."""
        generator = self.sampler.generator
        start = np.broadcast_to(generator.start[:, None], (len(generator.start), self.count))
        state = load(generator.spec.state, start, 0, 1)
        offsets = np.tile(np.linspace(0, self.spread, len(self.samples), dtype=start.dtype), 2)
        if self.spread:
            state = state._replace(price=state.price._replace(noise=offsets))
        checkpoints = [(state, Last(offsets, self.sampler.scenario.spot * np.exp(offsets), 0.0))]
        for stretch in self._stretches[:-1]:
            if time.perf_counter() > deadline:
                return
            checkpoints.append(self._walk(checkpoints[-1], stretch)[0])
        for stretch in reversed(self._stretches):
            for moment in reversed(self._walk(checkpoints.pop(), stretch)[1]):
                if time.perf_counter() > deadline:
                    return
                yield moment

    def _walk(self, checkpoint: Any, stretch: range) -> tuple[Any, list[Moment]]:
        state, last = checkpoint
        moments, noise = [], [self._noise(stream, stretch) for stream in STEP_STREAMS]
        generator = self.sampler.generator
        columns = iter(generator.table[stretch.start : stretch.stop].T)
        rows = each_rebuilt(generator.spec.terms, columns)
        for step, terms, *z in zip(stretch, rows, *noise, strict=False):
            after, now = self._observe(state, Normals(*z), 1.0, terms)
            moments.append(Moment(step + 1, state, now, terms, last))
            state, last = after, Last(now.log_return, now.spot, now.factor)
        return (state, last), moments

    def _noise(self, stream: int, stretch: range) -> Array:
        """Steps x paths."""
        generator, samples = self.sampler.generator, self.samples
        if stream not in generator.spec.streams:
            return np.zeros(len(stretch), generator.spec.real)
        if isinstance(self.sampler.noise, FractionalNoise) and stream in (Stream.END, Stream.MEAN):
            slab, first = divmod(stretch.start, self._slab_steps)
            half = self._slab(slab)[stream][first : first + len(stretch)]
        else:
            first = samples.start + stretch.start * len(samples)
            keys: dict[str, Any] = {"seed": generator.seed, "stream": stream, "dtype": np.float32}
            half = normals(len(samples), len(stretch), first=first, **keys).T
        return np.concatenate([half, -half], axis=1, dtype=generator.spec.real)

    def _draw_slab(self, slab: int) -> Array:
        noise, steps = (
            self.sampler.noise,
            slice(slab * self._slab_steps, (slab + 1) * self._slab_steps),
        )
        assert isinstance(noise, FractionalNoise)
        noise = replace(noise, real="float32")
        drawn = (noise.draw(span, "cpu") for span in noise.batches(self.samples, "cpu"))
        parts = [np.stack([rows[steps] for rows in each[: 1 + noise.means]]) for each in drawn]
        return np.concatenate(parts, axis=-1)
