"""A knock-out's value, stepped back on an even lattice of log(spot / barrier).

The trapezoid rule on Gaussians converges faster than any power, so a few nodes a deviation are
enough. Beside the barrier, and before the last step, the value also depends on the last average.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from mc.reference.exact import bands
from mc.reference.exact.last_step import Claim, LastStep
from mc.reference.exact.steps import Life, Step
from paths.dividends import share_kept
from paths.portable import Array, HostArray

REACH = 5.8  # deviations of one step, past which nothing is lost
SHARP = 1.6  # nodes a deviation, below which a Gaussian is not resolved
LONG_KERNEL = 400  # nodes, from which a transform is quicker


class Lattice(NamedTuple):
    spacing: float
    nodes: range
    zone: range  # the nodes beside the barrier
    finer: tuple[int, ...]  # for each step, so many times is the lattice of its average

    def moves(self, step: Step) -> int:
        """How many nodes it may move by."""
        return math.ceil((REACH * step.deviation + abs(step.drift)) / self.spacing)

    def lags(self, step: Step) -> int:
        """And how far its average may lie from its start."""
        reach = REACH * math.hypot(step.lean, step.spread) + abs(step.centre)
        return math.ceil((reach + (REACH * step.deviation) ** 2 / 24) / self.spacing)


class Values(NamedTuple):
    """At one time, before any dividend. The sheet is the last log average x the zone."""

    lattice: Lattice
    line: HostArray
    sheet: HostArray | None = None
    first_average: float = 0.0
    average_spacing: float = 1.0

    def at(self, logs: HostArray, last_logs: HostArray) -> HostArray:
        """On the grid of a row of log spots and a column of last log averages."""
        nodes, zone = self.lattice.nodes, self.lattice.zone
        places = logs / self.lattice.spacing
        low, high = math.floor(places.min()) - bands.TAPS, math.ceil(places.max()) + bands.TAPS
        if self.sheet is None or high <= zone.start or low >= zone.stop:
            return bands.between(self.line, places - nodes.start)
        rows = bands.between(
            self.sheet.T, (last_logs[:, 0] - self.first_average) / self.average_spacing
        )
        return bands.between(self.spread_out(rows.T, range(low, high + 1)), places - low)

    def spread_out(self, rows: HostArray, nodes: range) -> HostArray:
        """Rows over the zone, on these nodes. Outside the zone they all follow the line."""
        zone, first = self.lattice.zone, self.lattice.nodes.start
        wide = np.empty((len(rows), len(nodes)))
        wide[:] = self.line.take(np.arange(nodes.start - first, nodes.stop - first), mode="clip")
        low, high = max(zone.start, nodes.start), min(zone.stop, nodes.stop)
        wide[:, low - nodes.start : high - nodes.start] = rows[
            :, low - zone.start : high - zone.start
        ]
        return wide


@lru_cache(maxsize=16)
def after_the_first_step(life: Life, claim: Claim, lattice: Lattice) -> Values | LastStep:
    """It does not depend on the spot, so a chain of strikes or of spots shares it."""
    steps, induction = life.steps, _Induction(lattice, claim.side)
    values: Values | LastStep = LastStep(steps[-1], claim)
    for place in range(len(steps) - 2, 0, -1):
        step, rebate = steps[place], claim.rebates[place]
        if step.averages:
            finer = lattice.finer[place], lattice.finer[place - 1]
            values = induction.with_its_average(
                values, step, rebate, finer, lattice.lags(steps[place - 1])
            )
        else:
            values = induction.plain(values, step, rebate)
        values = induction.before_its_dividend(values, step)
    return values


class _Induction:
    def __init__(self, lattice: Lattice, side: int) -> None:
        self._lattice, self._side = lattice, side
        nodes, zone = lattice.nodes, lattice.zone
        self._logs = lattice.spacing * np.arange(nodes.start, nodes.stop)
        self._zone = slice(zone.start - nodes.start, zone.stop - nodes.start)
        self._beyond = slice(self._zone.stop, None) if side > 0 else slice(self._zone.start)
        self._moves, self._joint = lru_cache(64)(self._move_odds), lru_cache(64)(self._joint_odds)
        self._spared = lru_cache(256)(self._spared_share)
        self._alive = cache(lambda: bands.tapered_below(-side * self._logs / lattice.spacing))

    def plain(self, later: Values | LastStep, step: Step, rebate: float) -> Values:
        line = later.at(self._logs, self._logs) if isinstance(later, LastStep) else later.line
        if step.looks:
            line = rebate + self._alive() * (line - rebate)
        return Values(self._lattice, self._convolved(line, step))

    def with_its_average(
        self,
        later: Values | LastStep,
        step: Step,
        rebate: float,
        finer: tuple[int, int],
        last_lags: int,
    ) -> Values:
        """`finer` is that of this step and of the one before."""
        lattice, (odds, marginal) = self._lattice, self._joint(step[:5], finer[0])
        if isinstance(later, LastStep):
            everywhere = self._before_the_last(later, odds, finer[0])
            line, by_lag = everywhere.sum(axis=1), everywhere[self._zone]
        else:
            line = self._convolved(later.line, step)
            by_lag = self._in_the_zone(later, odds, finer[0])
        if not step.looks:
            line[self._zone] = by_lag.sum(axis=1)
            return Values(lattice, line)
        line[self._beyond] = rebate
        by_lag -= rebate * marginal
        count, lags = by_lag.shape
        by_average = np.zeros((finer[0] * (count - 1) + lags, count))
        down, across = by_average.strides
        _view(by_average, by_lag.shape, (finer[0] * down + across, down))[:] = by_lag
        sheet = self._spared(step[5:8], *finer, lags // 2, last_lags) @ by_average
        sheet += rebate
        if not step.before:
            line[self._zone] = sheet[0]
            return Values(lattice, line)
        first = lattice.spacing * (lattice.zone.start - last_lags)
        return self._with_its_line(Values(lattice, line, sheet, first, lattice.spacing / finer[1]))

    def before_its_dividend(self, values: Values, step: Step) -> Values:
        if not (drop := step.drop):
            return values
        lattice = self._lattice
        places = (
            np.arange(len(self._logs))
            + np.log(share_kept(np.exp(self._logs), drop)) / lattice.spacing
        )
        line = bands.between(values.line, places)
        if values.sheet is None:
            return Values(lattice, line)
        own = places[self._zone] + lattice.nodes.start
        nodes = range(math.floor(own[0]) - bands.TAPS, lattice.zone.stop + bands.TAPS)
        sheet = bands.between(values.spread_out(values.sheet, nodes), own - nodes.start)
        return self._with_its_line(values._replace(line=line, sheet=sheet))

    def _with_its_line(self, values: Values) -> Values:
        """Seen from outside the zone, the last average is as good as the spot."""
        assert values.sheet is not None
        finer = round(self._lattice.spacing / values.average_spacing)
        first = round(
            (self._logs[self._zone.start] - values.first_average) / values.average_spacing
        )
        values.line[self._zone] = values.sheet[first::finer].diagonal()
        return values

    def _in_the_zone(self, later: Values, odds: HostArray, finer: int) -> HostArray:
        """The later value times its odds, summed over the moves: the zone x the average's lag."""
        zone, (lags, moves) = self._lattice.zone, odds.shape
        nodes = range(zone.start - moves // 2, zone.stop + moves // 2)
        if later.sheet is None:
            line = later.line.take(
                np.arange(nodes.start, nodes.stop) - self._lattice.nodes.start, mode="clip"
            )
            return np.asarray(_view(line, (len(zone), moves), 2 * line.strides) @ odds.T)
        wide = later.spread_out(later.sheet, nodes)
        down, across = wide.strides
        seen = _view(wide, (lags, len(zone), moves), (down, finer * down + across, across))
        return np.asarray((seen @ odds[:, :, None])[:, :, 0].T)

    def _before_the_last(self, last: LastStep, odds: HostArray, finer: int) -> HostArray:
        """The same for every node."""
        (lags, moves), spacing, nodes = odds.shape, self._lattice.spacing, self._lattice.nodes
        logs = spacing * np.arange(nodes.start - moves // 2, nodes.stop + moves // 2)[:, None]
        # An average is as near to its step's end as to its start, but for the drift.
        gaps = spacing / finer * np.arange(-(lags // 2), lags // 2 + 1)
        values = np.broadcast_to(last.at(logs, logs + gaps), (len(logs), lags))
        values = np.ascontiguousarray(np.pad(values, ((0, 0), 2 * (finer * (moves // 2),)), "edge"))
        down, across = values.strides
        shape, strides = (len(nodes), lags, moves), (down, across, down - finer * across)
        seen = _view(values, shape, strides, finer * (moves - 1) * across)
        return np.asarray(np.einsum("klm,lm->kl", seen, odds))

    def _convolved(self, line: HostArray, step: Step) -> HostArray:
        odds = self._moves(step[:2])
        side = len(odds) // 2
        padded = np.empty(len(line) + 2 * side)
        padded[:side], padded[side:-side], padded[-side:] = line[0], line, line[-1]
        # A transform's rounding is in proportion to the largest value, which a call's may dwarf.
        if side < LONG_KERNEL or np.abs(line).max() > 1e5:
            return np.correlate(padded, odds, "valid")
        size = 1 << len(padded).bit_length()
        product = np.fft.rfft(padded, size) * np.fft.rfft(odds[::-1], size)
        return np.fft.irfft(product, size)[2 * side : len(padded)]

    def _move_odds(self, law: tuple[float, ...]) -> HostArray:
        step, spacing = Step(*law[:2]), self._lattice.spacing
        if step.deviation >= SHARP * spacing:
            side = self._lattice.moves(step) + math.ceil(step.deviation**2 / spacing)
            odds = _gaussian(spacing * np.arange(-side, side + 1), step.drift, step.deviation)
            return np.asarray(odds / odds.sum())
        side = self._lattice.moves(step) + bands.TAPS
        z, weights = np.polynomial.hermite_e.hermegauss(40)
        moves = (step.drift + step.deviation * z[:, None]) / spacing
        return np.asarray(weights @ bands.sinc(np.arange(-side, side + 1) - moves) / weights.sum())

    def _joint_odds(self, law: tuple[float, ...], finer: int) -> tuple[HostArray, HostArray]:
        """The average's lag x the move; and those of the lag alone."""
        step, lattice = Step(*law), self._lattice
        side, lags = lattice.moves(step), finer * lattice.lags(step)
        moves = lattice.spacing * np.arange(-side, side + 1)
        gaps = lattice.spacing / finer * np.arange(-lags, lags + 1)[:, None]
        odds = _gaussian(gaps, step.mean_log_average(moves), step.spread)
        odds *= _gaussian(moves, step.drift, step.deviation)
        return odds / odds.sum(), odds.sum(axis=1) / odds.sum()

    def _spared_share(
        self, weights: tuple[float, ...], finer: int, last_finer: int, lags: int, last_lags: int
    ) -> HostArray:
        """Of each node of this step's average, by that of the step before."""
        (past, before, own), spacing, zone = weights, self._lattice.spacing, self._lattice.zone
        averages = np.arange(finer * zone.start - lags, finer * (zone.stop - 1) + lags + 1)
        low, high = last_finer * (zone.start - last_lags), last_finer * (zone.stop - 1 + last_lags)
        earlier = np.exp(spacing / last_finer * np.arange(low, high + 1)) if before else np.ones(1)
        cuts = Step(0, 0, past=past, before=before, own=own).cut(1.0, earlier) * finer / spacing
        return bands.below(self._side * (cuts[:, None] - averages))


def _view(
    values: HostArray, shape: tuple[int, ...], strides: tuple[int, ...], offset: int = 0
) -> HostArray:
    """NumPy checks that it stays inside the array."""
    return np.ndarray(shape, float, values, offset, strides)


def _gaussian(values: Array, mean: Array, deviation: float) -> Array:
    return np.exp(-0.5 * np.minimum(((values - mean) / deviation) ** 2, 400))
