"""Paths that are kept whole: for a `Payoff`, and for pictures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.payoff import Paths
from mc.models.scenario import Scenario
from mc.simulation.generator import Kernel, PathGenerator
from mc.validation.errors import JobError
from paths import normals
from paths.philox import MODEL_STREAMS, Shocks, Stream
from paths.portable import Array

CELLS = {"cpu": 2**21, "cuda": 2**25}  # paths x steps held at once


class Series(NamedTuple):
    """What is kept of each step."""

    spot: Array
    average: Array
    volume: Array
    level: Array


@dataclass(frozen=True, eq=False)
class StoredPaths(PathGenerator):
    scenario: Scenario
    function: Callable[[Paths], Array]

    @classmethod
    def of(
        cls, generator: PathGenerator, scenario: Scenario, function: Callable[[Paths], Array]
    ) -> "StoredPaths":
        parts: dict[str, Any] = vars(generator) | {"scenario": scenario, "function": function}
        return cls(**parts)

    @property
    def user_code(self) -> tuple[Any, ...]:
        return *self.spec.sources, self.function

    def walk(self, span: range, backend: str, kernel: Kernel, noise: Sequence[Array]) -> Array:
        """The function's values and the last log returns."""
        size = max(1, CELLS[backend] // (self.scenario.grid.steps * self.sides))
        cuts = (slice(first, first + size) for first in range(0, len(span), size))
        parts = [self._part(span[cut], backend, kernel, [x[:, cut] for x in noise]) for cut in cuts]
        return np.concatenate(parts, axis=-1)

    def _part(self, span: range, backend: str, kernel: Kernel, fed: Sequence[Array]) -> Array:
        count, steps = len(span) * self.sides, self.scenario.grid.steps
        if backend == "cuda":  # array code would launch kernels at every step
            series = Series._make(x.T for x in kernel(self, span, fed).reshape(-1, steps, count))
            block = self._published(series)
        else:
            block = self.paths(span, fed)
        values = np.asarray(self.function(block), like=block.spot)
        if values.shape != (count,):
            raise JobError(
                f"contract.function returned the shape {values.shape} for {count} paths; "
                "return one payoff for each row"
            )
        last = np.log(block.spot[:, -1].astype(np.float64) / self.scenario.spot)
        return np.stack([values.astype(np.float64), last]).reshape(2, self.sides, -1)

    def paths(self, span: range, fed: Sequence[Array]) -> Paths:
        """By array code, on the CPU."""
        scenario, rules, count = self.scenario, self.rules, len(span) * self.sides

        def noise(stream: Stream) -> Array:
            if stream < len(fed):
                return np.concatenate([fed[stream], -fed[stream]][: self.sides], axis=1).T
            keys: dict[str, Any] = {
                "first": span.start,
                "antithetic": self.sides == 2,
                "dtype": self.spec.real,
            }
            return normals(count, scenario.grid.steps, seed=self.seed, stream=stream, **keys)

        own = tuple(map(noise, MODEL_STREAMS[: scenario.traits.normals]))
        shocks = Shocks(noise(Stream.END), noise(Stream.MEAN), own)
        moves = [(move.spot, move.average) for move in rules.price.run(shocks)]
        ends, averages = (np.stack(rows).T for rows in zip(*moves, strict=True))
        del moves, shocks, own
        ones = np.ones_like(ends[:, 0])
        volumes = np.stack([ones * row for row in rules.volume.run(noise(Stream.VOLUME))]).T
        levels = np.stack([news.level for news in rules.publication.run(ends, averages, volumes)]).T
        return self._published(Series(ends, averages, volumes, levels))

    def _published(self, series: Series) -> Paths:
        scenario, ends = self.scenario, series.spot
        first = np.full_like(ends[:, :1], scenario.spot)
        return Paths(
            spot=np.concatenate([first, ends], axis=1),
            average=series.average,
            volume=series.volume,
            level=series.level.T[np.flatnonzero(scenario.grid.publishes)].T,
            times=np.asarray(scenario.grid.times, like=ends),
            discount=np.asarray(scenario.discount, like=ends),
        )
