"""Mixed fractional Brownian motion: volatility x (alpha B + beta B^H) drives the log price."""

import math
from typing import Any, NamedTuple

import numpy as np

from paths.davies_harte import Embedding, embedding
from paths.gbm import Prices, Shape, check_market, gbm_rule, walked
from paths.grid import Grid
from paths.noise import Draw, in_batches
from paths.philox import Stream
from paths.portable import Array

DYNAMICS = ("pathwise", "markov")
HORIZON = 1 / 12  # of the life: matching variances over it about matches the chances of a touch
MISFIT = 2.5e-4  # of the life: the farthest that a grid's time moves to meet the lattice


class Mfbm(NamedTuple):
    alpha: float  # these two include the volatility
    beta: float
    hurst: float

    def variance(self, clock: Array, fractional: Array | None = None) -> Array:
        """Of the log return. The `fractional` part may keep a slightly different clock."""
        fractional = clock if fractional is None else fractional
        return self.alpha**2 * clock + self.beta**2 * fractional ** (2 * self.hurst)

    def variance_rate(self, clock: Array) -> Array:
        return self.alpha**2 + self.beta**2 * 2 * self.hurst * clock ** (2 * self.hurst - 1)

    def quantiles(self, life: float, count: int) -> list[float]:
        """The times that cut the fractional part's variance into equal shares."""
        shares = (np.arange(1, count) / count) ** (0.5 / self.hurst)
        return list(life * shares[shares > 1e-12])

    def markov_shape(self, clock: Array, fractional: Array | None = None) -> Shape:
        """Independent increments, whose variance does not arrive evenly inside a step."""
        fractional = clock if fractional is None else fractional
        roots, weights = np.polynomial.legendre.leggauss(16)
        s = (roots[:, None] + 1) / 2
        u, weights = s**3, weights * 1.5 * s[:, 0] ** 2  # crowded at 0, where t^2H is steep
        variance = self.variance(clock, fractional)
        inside = (c[:-1] + u * np.diff(c) for c in (clock, fractional))
        gained, total = self.variance(*inside) - variance[:-1], np.diff(variance)
        cross, square = (weights * f for f in (gained.T, (2 * (1 - u) * gained).T))
        cross, square = cross.sum(axis=1), square.sum(axis=1)
        lean = np.divide(cross, np.sqrt(total), out=0 * total, where=total > 0)
        return Shape(
            deviation=np.sqrt(total),
            lean=lean,
            spread=np.sqrt(np.maximum(square - lean**2, 0)),
            sag=(total / 2 - cross) / 2,
            wiggle=12 * (cross - square) - total,
            bridge=total,
        )

    @property
    def bridge_weight(self) -> float:
        """A Brownian bridge overshoots its ends as far as fBM does with this share of the variance.

        It is exact at H = 1/2, and elsewhere a fit that docs/mfbm.md checks by refining the grid.
        """
        return (1 - self.hurst) / self.hurst


class Noise(NamedTuple):
    """Steps x paths."""

    end: Array  # the move over each step
    mean: Array | None  # the mean over it, less that of its ends


class Memory(NamedTuple):
    """The correlated paths on a grid. Davies-Harte needs even cells, so steps end on a lattice."""

    model: Mfbm
    clock: Array
    nodes: Array  # the lattice point of each time of the grid
    widening: float = 1.0  # of the bridge's variance, to see how much that matters

    @classmethod
    def on(cls, model: Mfbm, clock: Array) -> "Memory":
        shares, cells = clock / clock[-1], max(1, int((np.diff(clock) > 0).sum()))
        nearly = min(MISFIT, 0.25 / cells)
        finest = math.ceil(0.5 / nearly)
        for count in (*range(cells, min(finest, 2048)), cells, finest):
            if np.abs(np.rint(shares * count) / count - shares).max() <= nearly:
                break
        return cls(model, clock, np.rint(shares * count).astype(np.int64))

    @property
    def cell(self) -> float:
        return float(self.clock[-1] / self.nodes[-1])

    @property
    def misfit(self) -> float:
        """The share of the life by which the fractional part's clock is off, at most."""
        return float(np.abs(self.cell * self.nodes - self.clock).max() / self.clock[-1])

    @property
    def embedding(self) -> Embedding:
        return embedding(int(self.nodes[-1]), self.model.hurst)

    def variance(self) -> Array:
        return self.model.variance(self.clock, self.cell * self.nodes)

    def brownian_variance(self) -> Array:
        """That of the Brownian motion which is most like these paths."""
        horizon = HORIZON * self.clock[-1]
        return self.model.variance(horizon) / horizon * self.clock

    def step_variances(self) -> tuple[Array, Array]:
        """Those of the Brownian part's move over each step, and of the fractional part's."""
        alpha, beta, hurst = self.model
        return alpha**2 * np.diff(self.clock), beta**2 * (self.cell * np.diff(self.nodes)) ** (
            2 * hurst
        )

    def covariance(self, edges: Array) -> Array:
        """Of the moves between these times of the grid."""
        (alpha, beta, hurst), nodes = self.model, self.nodes[edges]
        powers = (self.cell * np.arange(nodes[-1] + 1)) ** (2 * hurst)
        apart = powers[np.abs(nodes[:, None] - nodes)]
        found = np.diff(np.diff(apart), axis=0) * (-(beta**2) / 2)
        found[np.diag_indices_from(found)] += alpha**2 * np.diff(self.clock[edges])
        return found

    def shape(self) -> Shape:
        """For steps that are fed `noise`, in place of standard normals."""
        (brownian, fractional), power = self.step_variances(), 2 * self.model.hurst
        return Shape(
            deviation=1.0,
            lean=0.5,
            spread=1.0,
            sag=self.model.markov_shape(self.clock, self.cell * self.nodes).sag,
            wiggle=brownian + fractional * (12 / (power + 1) / (power + 2) - 1),
            bridge=self.widening * (brownian + fractional * self.model.bridge_weight),
        )

    def noise(self, normals: Draw, means: bool) -> tuple[Noise, Noise]:
        """The log price's noise, and the standard normals of its Brownian part."""
        (alpha, beta, hurst), weights = self.model, self.embedding
        steps = len(self.clock) - 1
        white = normals(weights.size, Stream.FRACTIONAL)
        more = normals(weights.size, Stream.FRACTIONAL_MEAN) if means else None
        end, mean = self._on_steps(*weights.colour(white, more))
        own = Noise(normals(steps, Stream.END), normals(steps, Stream.MEAN) if means else None)
        deviation = alpha * np.sqrt(np.diff(self.clock))[:, None]
        deviation, scale = (
            np.asarray(deviation.astype(end.dtype), like=end),
            beta * self.cell**hurst,
        )
        end *= scale
        end += deviation * own.end
        if mean is not None:
            mean *= scale
            mean += deviation * 12**-0.5 * own.mean
        return Noise(end, mean), own

    def _on_steps(self, increments: Array, bulges: Array | None) -> Noise:
        """From cells to steps, each of which holds any number of them."""
        widths = np.diff(self.nodes)
        if (widths == 1).all():
            return Noise(increments, bulges)
        nodes = np.asarray(self.nodes, like=increments)

        def sums(cells: Array) -> Array:
            return np.concatenate([0.0 * cells[:1], cells.cumsum(axis=0, dtype=np.float64)])

        path = sums(increments)
        ends = path[nodes]
        moves = (ends[1:] - ends[:-1]).astype(increments.dtype)
        if bulges is None:
            return Noise(moves, None)
        areas = sums(path[:-1] + (0.5 * increments + bulges))[nodes]
        widths = np.asarray(widths[:, None], like=increments)
        excess = areas[1:] - areas[:-1] - (ends[1:] + ends[:-1]) * (widths / 2)
        return Noise(moves, (excess / np.maximum(widths, 1)).astype(increments.dtype))


def mfbm_paths(
    grid: Grid,
    count: int,
    *,
    spot: float,
    volatility: float,
    hurst: float,
    alpha: float = 1.0,
    beta: float = 1.0,
    dynamics: str = "pathwise",
    rate: float = 0.0,
    dividend_yield: float = 0.0,
    **draw: Any,
) -> Prices:
    """Paths of mixed fractional Brownian motion whose mean is the forward, as `Prices`.

    Parameters
    ----------
    grid : Grid
        The steps.
    count : int
        Of the paths.
    spot : float
        The first price.
    volatility, hurst, alpha, beta, dynamics
        As for `mc.MFBM`.
    rate, dividend_yield : float
        Continuously compounded; 0 by default.
    **draw
        The keywords of `normals`, but for `stream`.

    Examples
    --------
    >>> grid = paths.even_grid(1, 4)
    >>> paths.mfbm_paths(grid, 6, spot=100, volatility=0.2, hurst=0.7).spot.shape
    (6, 5)
    """
    check_market(spot, volatility, rate, dividend_yield)
    if not (0 < hurst < 1 and 0 <= alpha < math.inf and 0 <= beta < math.inf):
        raise ValueError(
            "hurst must lie between 0 and 1, and alpha and beta be 0 or more, "
            f"not {hurst}, {alpha}, {beta}"
        )
    if dynamics not in DYNAMICS:
        raise ValueError(f'dynamics must be "pathwise" or "markov", not {dynamics!r}')
    model, growth = Mfbm(volatility * alpha, volatility * beta, hurst), rate - dividend_yield
    if dynamics == "markov" or not grid.clock[-1]:
        variance, shape = model.variance(grid.clock), model.markov_shape(grid.clock)
        return walked(gbm_rule(spot, growth * grid.times - variance / 2, shape), grid, count, draw)
    memory = Memory.on(model, grid.clock)
    rule = gbm_rule(spot, growth * grid.times - memory.variance() / 2, memory.shape())
    size = memory.embedding.size
    noise = in_batches(lambda normals: memory.noise(normals, True)[0], count, size, **draw)
    return walked(rule, grid, count, draw, [part.T for part in noise])
