"""From a call or put to its lattice, and from the lattice to today's spot."""

import math

import numpy as np

from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from mc.reference.exact import bands
from mc.reference.exact.induction import REACH, Lattice, Values, after_the_first_step
from mc.reference.exact.last_step import Claim, LastStep
from mc.reference.exact.steps import Life, NotExactError, Step, life_of
from mc.reference.rights import inside
from paths.dividends import Drops, share_kept
from paths.portable import Array

# Nodes to the least deviation of a step. A cut that the last average moves needs the fewest.
FEW, SOME, MANY = 2.5, 3.6, 5.0
CLEAR = 15  # a step's deviations from the spot to the barrier, with which FEW are enough
ZONE = 6.5  # a step's deviations on each side of the barrier
WIDTH, STRIDE = 5.6, 2.0  # the life's; the lattice is the same for all spots in a stride
RARE = 0.02  # of the windows, which may be uneven
MOST_WORK, STEP_COST = 4e10, 4e4  # products; some billions a second
MOST_CELLS = 2e7  # of one table
NORMALS = np.linspace(-7, 7, 71)  # for the first step
ROOTS, WEIGHTS = np.polynomial.legendre.leggauss(64)


def exact_value(
    option: BarrierOption,
    scenario: Scenario,
    volumes: Array | None,
    most_work: float = MOST_WORK,
    fineness: float = 1.0,
) -> float:
    """On the WMA if each step's volume is given, and otherwise on the spot."""

    def knock_out(watched: Array, rebate: float, less: float) -> float:
        unit, grid = option.barrier if np.any(watched) else option.strike, scenario.grid
        life, ends = life_of(scenario, watched, volumes, unit)
        steps = life.steps
        paid = scenario.discount * scenario.hit_delay(grid.times)
        paid = (
            paid[ends] if option.paid_at_hit else np.full(len(ends), scenario.settlement_discount)
        )
        rebates = tuple((round(rebate / unit, 14) * paid).tolist())
        strike = round(option.strike / unit, 14)
        claim = Claim(
            option.sign, strike, option.side, less / unit, scenario.settlement_discount, rebates
        )
        start = math.log(scenario.spot / unit)
        matters = np.r_[(life.table.averages + life.table.looks)[:-1] > 0, True]
        if not life.table.deviation[matters].all():
            raise NotExactError("the price does not move before one of its looks")
        if len(steps) == 1:
            return unit * float(LastStep(steps[0], claim).at(start, start))
        lattice = _lattice(life, scenario, start, option, fineness)
        _check_size(life, lattice, most_work)
        return unit * _first_step(
            steps[0], claim, start, after_the_first_step(life, claim, lattice)
        )

    watched = inside(scenario.grid.times, option.window)[1:]
    if option.knock_in:
        return max(knock_out(False, 0, 0) - knock_out(watched, 0, option.rebate), 0.0)
    return max(knock_out(watched, option.rebate, 0), 0.0)


def _first_step(step: Step, claim: Claim, start: float, later: Values | LastStep) -> float:
    """By its own nodes, for it may be far shorter than the others."""
    if drop := step.drop:
        start += math.log(share_kept(np.exp(np.float64(start)), drop))
    rebate = claim.rebates[0]

    def spared(centre: float, deviation: float, cut: float, panels: int) -> tuple[Array, Array]:
        """Gauss's nodes and weights, on the side of the cut that the barrier spares."""
        low, high = centre - 7.5 * deviation, centre + (7.5 + deviation) * deviation
        if step.looks:
            cut = min(max(cut, low), high)
            low, high = (low, cut) if claim.side > 0 else (cut, high)
        width = (high - low) / panels
        nodes = low + width * (np.arange(panels)[:, None] + (ROOTS + 1) / 2)
        return nodes.ravel(), np.tile(WEIGHTS, panels) * width / 2

    if step.averages:
        cut = float(step.cut(1.0, 0.0)) - start if step.own else 0.0
        lags, weights = spared(step.centre, math.hypot(step.lean, step.spread), cut, 2)
        moves, odds = step.drift + step.deviation * NORMALS, np.exp(-(NORMALS**2) / 2)
        odds = (
            odds / odds.sum() * _density(lags[:, None], step.mean_log_average(moves), step.spread)
        )
        values = later.at(start + moves, start + lags[:, None])
        return rebate + float(weights @ (odds * (values - rebate)).sum(axis=1))
    if not step.deviation:
        return float(later.at(np.array([start + step.drift]), np.zeros((1, 1))).ravel()[0])
    finest = later.lattice.spacing if isinstance(later, Values) else later.deviation / MANY
    moves, weights = spared(
        step.drift, step.deviation, -start, math.ceil(step.deviation / finest / 3)
    )
    values = later.at(start + moves, np.zeros((1, 1))).ravel()
    return rebate + float(weights * _density(moves, step.drift, step.deviation) @ (values - rebate))


def _density(values: Array, mean: Array, deviation: float) -> Array:
    return np.exp(-0.5 * ((values - mean) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))


def _lattice(
    life: Life,
    scenario: Scenario,
    start: float,
    option: BarrierOption,
    fineness: float,
) -> Lattice:
    steps, table = life.steps, life.table
    averages, looks = np.array([table.averages, table.looks], bool)
    sizes = np.where(averages, np.minimum(table.deviation, 12**0.5 * table.spread), table.deviation)
    counts = averages | looks
    counts[[0, -1]] = False, True
    least, ratio = float(sizes[counts].min()), table.before / np.maximum(table.own, 1e-300)
    even = (ratio > 0.7) & (ratio < 1.3)
    uneven = ratio[(table.own > 0) & ~even]
    # A window of one step has a ratio of 0, and a few of those do no harm.
    alike = not uneven.any() and len(uneven) <= RARE * len(steps)
    plain = alike and averages.any() and not 0 < sizes[0] < 0.9 * least
    no_jump = option.always_watched and math.isclose(
        option.intrinsic(option.barrier), option.rebate
    )
    easy = no_jump and not option.knock_in and abs(start) > CLEAR * least and len(steps) > CLEAR**2
    spacing = least / ((FEW if easy and not len(uneven) else SOME) if plain else MANY) / fineness
    # The more the last average weighs, the faster it moves the cut.
    finer = np.ceil((np.r_[ratio[1:], 0] + 1.5) / 2.8).astype(int)
    usual = float((table.deviation + np.abs(table.drift))[averages].max(initial=0))
    # Where a window spans a dividend, the spot and the last average lie that far apart.
    kept = share_kept(np.ones(1), Drops(table.fraction, table.amount))[table.before > 0]
    zone = ZONE * usual - math.log(kept.min(initial=1))
    zone = math.ceil(zone / spacing)
    deviation, falls = scenario.deviation, scenario.log_drops.sum()
    stride = STRIDE * deviation
    below, above = (whole(start / stride) * stride for whole in (math.floor, math.ceil))
    low = below + scenario.trend.min() + falls - WIDTH * deviation
    high = above + scenario.growth.max() - falls + (WIDTH + deviation / 2) * deviation
    if option.always_watched and looks.any():
        gaps = np.diff(
            np.r_[
                0, np.cumsum(table.deviation**2)[looks | (np.arange(len(steps)) == len(steps) - 1)]
            ]
        )
        past = zone * spacing + 2 * REACH * math.sqrt(gaps.max()) + bands.TAPS * spacing
        past += np.abs(table.drift).max() * 8 - falls
        low, high = (low, max(above, 0) + past) if option.side > 0 else (min(below, 0) - past, high)
    first, last = math.floor(low / spacing) - bands.TAPS, math.ceil(high / spacing) + bands.TAPS
    near = looks.any() and first <= zone and last >= -zone
    nodes = range(min(first, -zone), max(last, zone) + 1) if near else range(first, last + 1)
    # A barrier out of reach needs no zone, but the steps are simpler with one.
    centre = 0 if near else nodes[zone] if first > 0 or not looks.any() else nodes[-1 - zone]
    return Lattice(spacing, nodes, range(centre - zone, centre + zone + 1), tuple(finer.tolist()))


def _check_size(life: Life, lattice: Lattice, most_work: float) -> None:
    steps, table = life.steps, life.table._make(column[1:] for column in life.table)
    moves = 2 * (REACH * table.deviation + np.abs(table.drift)) / lattice.spacing + 1
    finer, zone, nodes = np.array(lattice.finer), len(lattice.zone), len(lattice.nodes)
    averages = table.averages * finer[1:] * (zone + moves)
    sheets = averages * zone * (moves + finer[:-1] * (zone + moves) / 8)
    work = STEP_COST * len(steps) + nodes * np.minimum(moves, 800).sum() / 4 + sheets.sum()
    cells = max(averages.max() ** 2, nodes * (40 + finer[-2] * moves[-1] * table.averages[-1]))
    if work > most_work or cells > MOST_CELLS:
        raise NotExactError("its steps are too many, or too uneven in variance or in volume")
