"""The walk as array code over stored paths, for a `Payoff`. It serves every back end."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.payoff import Paths
from mc.errors import JobError
from mc.scenario import Scenario
from paths import normals
from paths.philox import Stream
from paths.portable import Array
from paths.rule import Rule

CELLS = 2**21  # paths x steps held at once


class Stored(NamedTuple):
    function: Callable[[Paths], Array]
    scenario: Scenario
    market: tuple[Rule, ...]  # price, volume and publication
    seed: int
    sides: int
    real: str

    def outcomes(self, span: range, backend: str, fed: Sequence[Array]) -> Array:
        size = max(1, CELLS // (self.scenario.grid.steps * self.sides))
        cuts = (slice(first, first + size) for first in range(0, len(span), size))
        parts = [self._part(span[cut], backend, [x[:, cut] for x in fed]) for cut in cuts]
        return np.concatenate(parts, axis=-1)

    def _part(self, span: range, backend: str, fed: Sequence[Array]) -> Array:
        block, count = self.paths(span, backend, fed), len(span) * self.sides
        values = np.asarray(self.function(block), like=block.spot)
        if values.shape != (count,):
            raise JobError(
                f"contract.function returned the shape {values.shape} for {count} paths; "
                "return one payoff for each row"
            )
        last = np.log(block.spot[:, -1].astype(np.float64) / self.scenario.spot)
        return np.stack([values.astype(np.float64), last]).reshape(2, self.sides, -1)

    def paths(self, span: range, backend: str, fed: Sequence[Array]) -> Paths:
        scenario, count = self.scenario, len(span) * self.sides
        grid, (model, volume, publish) = scenario.grid, self.market

        def noise(stream: Stream) -> Array:
            if stream < len(fed):
                return np.concatenate([fed[stream], -fed[stream]][: self.sides], axis=1).T
            keys: dict[str, Any] = {
                "first": span.start,
                "antithetic": self.sides == 2,
                "dtype": self.real,
            }
            return normals(
                count, grid.steps, seed=self.seed, stream=stream, backend=backend, **keys
            )

        moves = [(m.spot, m.average) for m in model.run(noise(Stream.END), noise(Stream.MEAN))]
        ends, averages = (np.stack(rows).T for rows in zip(*moves, strict=True))
        del moves
        ones = np.ones_like(ends[:, 0])
        volumes = np.stack([ones * row for row in volume.run(noise(Stream.VOLUME))]).T
        news = zip(publish.run(ends, averages, volumes), grid.publishes, strict=True)
        return Paths(
            spot=np.concatenate([scenario.spot * ones[:, None], ends], axis=1),
            average=averages,
            volume=volumes,
            level=np.stack([item.level for item, publishes in news if publishes]).T,
            times=np.asarray(grid.times, like=ends),
            discount=np.asarray(scenario.discount, like=ends),
        )
