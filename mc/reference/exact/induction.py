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
ROW = 24  # nodes of the line that one row of a product gives


class Lattice(NamedTuple):
    spacing: float
    nodes: range
    zone: range  # the nodes beside the barrier
    finer: tuple[int, ...]  # for each step, so many times is the lattice of its average

    def moves(self, step: Step) -> int:
        """How many nodes it may move by."""
        return math.ceil((REACH * step.deviation + abs(step.drift)) / self.spacing)

    def lags(self, step: Step) -> int:
        """And how far its average may lie from its start, or from its end."""
        lean = max(step.lean, step.deviation - step.lean)
        centre = max(abs(step.centre), abs(step.drift - step.centre))
        reach = REACH * math.hypot(lean, step.spread) + centre
        return math.ceil((reach + (REACH * step.deviation) ** 2 / 24) / self.spacing)


class Odds(NamedTuple):
    """Of a step. A lag is the distance from its start to its average."""

    joint: HostArray  # the lag x the move
    by_end: HostArray  # the distance from the average's node to the end x the lag
    of_the_lag: HostArray


class Values(NamedTuple):
    """At one time, before any dividend. The sheet is the last log average x the nodes near by.

    Its averages reach `lags` nodes past each end of the zone, and its nodes twice as far.
    """

    lattice: Lattice
    line: HostArray
    sheet: HostArray | None = None
    lags: int = 0
    finer: int = 1  # averages to a node

    @property
    def inside(self) -> HostArray:
        """The part of the sheet that lies in the zone."""
        assert self.sheet is not None
        return self.sheet[:, 2 * self.lags : -2 * self.lags]

    def with_a_sheet(self, in_the_zone: HostArray, lags: int, finer: int) -> "Values":
        """One that follows the line, once the line has these values in the zone."""
        first, zone = self.lattice.zone.start - self.lattice.nodes.start, self.lattice.zone
        self.line[first : first + len(zone)] = in_the_zone
        near = range(zone.start - 2 * lags, zone.stop + 2 * lags)
        sheet = np.empty((finer * (len(zone) - 1 + 2 * lags) + 1, len(near)))
        sheet[:] = self.along(near)
        return Values(self.lattice, self.line, sheet, lags, finer)

    def at(self, logs: HostArray, last_logs: HostArray) -> HostArray:
        """On the grid of a row of log spots and a column of last log averages."""
        nodes, zone = self.lattice.nodes, self.lattice.zone
        places = logs / self.lattice.spacing
        low, high = math.floor(places.min()) - bands.TAPS, math.ceil(places.max()) + bands.TAPS
        if self.sheet is None or high <= zone.start or low >= zone.stop:
            return bands.between(self.line, places - nodes.start)
        averages = self.finer * (last_logs[:, 0] / self.lattice.spacing - zone.start + self.lags)
        rows = bands.between(self.inside.T, averages)
        return bands.between(self.spread_out(rows.T, range(low, high + 1)), places - low)

    def along(self, nodes: range) -> HostArray:
        """The line on these nodes. Past its ends, the end values go on."""
        start, stop = nodes.start - self.lattice.nodes.start, nodes.stop - self.lattice.nodes.start
        if start >= 0 and stop <= len(self.line):
            return self.line[start:stop]
        return self.line.take(np.arange(start, stop), mode="clip")

    def spread_out(self, rows: HostArray, nodes: range) -> HostArray:
        """Rows over the zone, on these nodes. Outside the zone they all follow the line."""
        zone, wide = self.lattice.zone, np.empty((len(rows), len(nodes)))
        wide[:] = self.along(nodes)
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
            whole = place == 1 or step.drop is not None  # the sheet is then interpolated
            values = induction.with_its_average(
                values, step, steps[place - 1], rebate, finer, whole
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
        self._spared, self._lags = lru_cache(256)(self._spared_share), cache(lattice.lags)
        self._banded = lru_cache(64)(self._banded_odds)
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
        last: Step,
        rebate: float,
        finer: tuple[int, int],
        whole: bool,
    ) -> Values:
        """`finer` is that of this step and of the `last`.

        Unless it is `whole`, the sheet holds only the averages that can go with each spot.
        """
        lattice, odds = self._lattice, self._joint(step[:5], finer[0])
        if isinstance(later, LastStep):
            everywhere = self._before_the_last(later, odds.joint, finer[0])
            line, by_lag = everywhere.sum(axis=1), everywhere[self._zone]
        else:
            line = self._convolved(later.line, step)
            by_lag = self._in_the_zone(later, odds, finer[0])
        if not step.looks:
            line[self._zone] = by_lag.sum(axis=1)
            return Values(lattice, line)
        line[self._beyond] = rebate
        (count, lags), last_lags = by_lag.shape, self._lags(last)
        spared = self._spared(step[5:8], *finer, lags // 2, last_lags)
        shift = 0 if whole or not step.before else finer[1]  # of the rows, from spot to spot
        rows, (down, across) = len(spared) - shift * (count - 1), spared.strides
        seen = _view(spared, (count, rows, lags), (shift * down + finer[0] * across, down, across))
        found = (seen @ (by_lag - rebate * odds.of_the_lag)[:, :, None])[:, :, 0] + rebate
        if not step.before:
            line[self._zone] = found[:, 0]
            return Values(lattice, line)
        # Seen from outside the zone, the last average is as good as the spot.
        at_the_spot = found[:, finer[1] * last_lags :: finer[1]]
        at_the_spot = at_the_spot.diagonal() if whole else at_the_spot[:, 0]
        values = Values(lattice, line).with_a_sheet(at_the_spot, last_lags, finer[1])
        assert values.sheet is not None
        down, across = values.sheet.strides
        strides = shift * down + across, down
        _view(values.sheet, found.shape, strides, 2 * last_lags * across)[:] = found
        return values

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
        inside = bands.between(values.spread_out(values.inside, nodes), own - nodes.start)
        at_the_spot = inside[values.finer * values.lags :: values.finer].diagonal()
        before = Values(lattice, line).with_a_sheet(at_the_spot, values.lags, values.finer)
        before.inside[:] = inside
        return before

    def _in_the_zone(self, later: Values, odds: Odds, finer: int) -> HostArray:
        """The later value times its odds, summed over the moves: the zone x the average's lag."""
        zone, (lags, moves) = self._lattice.zone, odds.joint.shape
        if later.sheet is None:
            line = later.along(range(zone.start - moves // 2, zone.stop + moves // 2))
            return np.asarray(_view(line, (len(zone), moves), 2 * line.strides) @ odds.joint.T)
        sheet, found = later.sheet, np.empty((len(zone), lags))
        down, across = sheet.strides
        for part in range(finer):  # the averages that lie so far past a node
            shape = len(sheet[part::finer]), len(odds.by_end)
            by_average = _view(sheet, shape, (finer * down + across, across), part * down)
            summed, own = by_average @ odds.by_end[:, part::finer], found[:, part::finer]
            own[:] = _view(summed, own.shape, (summed.strides[0], sum(summed.strides)))
        return found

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
        side, end = len(odds) // 2, len(odds) // 2 + len(line)
        padded = np.empty(end + side + ROW)
        padded[:side], padded[side:end], padded[end:] = line[0], line, line[-1]
        # A transform's rounding is in proportion to the largest value, which a call's may dwarf.
        if side < LONG_KERNEL or np.abs(line).max() > 1e5:
            shape, cell = (len(line) // ROW + 1, ROW + 2 * side), padded.itemsize
            stretches = _view(padded, shape, (ROW * cell, cell)).copy()
            return np.asarray(stretches @ self._banded(step[:2])).ravel()[: len(line)]
        size = 1 << len(padded).bit_length()
        product = np.fft.rfft(padded, size) * np.fft.rfft(odds[::-1], size)
        return np.fft.irfft(product, size)[2 * side : end + side]

    def _banded_odds(self, law: tuple[float, ...]) -> HostArray:
        """Those of the moves, as a matrix: its product is thrice as quick as a convolution."""
        odds = self._moves(law)
        return np.column_stack([np.pad(odds, (place, ROW - 1 - place)) for place in range(ROW)])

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

    def _joint_odds(self, law: tuple[float, ...], finer: int) -> Odds:
        step, lattice = Step(*law), self._lattice
        side, lags = lattice.moves(step), lattice.lags(step)

        def density(places: Array, moves: Array) -> HostArray:
            """By the lag in the averages' nodes, and the move in the lattice's."""
            inside = (abs(places - finer * moves) <= finer * lags) & (abs(moves) <= side)
            gaps, moves = lattice.spacing / finer * places, lattice.spacing * moves
            odds = _gaussian(gaps, step.mean_log_average(moves), step.spread)
            return np.asarray(inside * odds * _gaussian(moves, step.drift, step.deviation))

        places = np.arange(-finer * lags, finer * lags + 1)
        joint = density(places[:, None], np.arange(-side, side + 1))
        by_end = density(places, places // finer + np.arange(-lags, lags + 1)[:, None])
        return Odds(*(each / joint.sum() for each in (joint, by_end, joint.sum(axis=1))))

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
