"""The contracts' terms, as backward inductions on a mesh."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from mc.reference.pde import Mesh
from mc.reference.rights import Rights, Timetable
from mc.reference.solver import Problem
from paths.portable import Array


def barrier_problem(option: BarrierOption, scenario: Scenario, rights: Rights | None) -> Problem:
    def value(mesh: Mesh) -> float:
        times = mesh.timeline.times
        delay = scenario.delay(times if scenario.grid.lags else times[-1])
        table = Timetable.continuous(times, option.window, rights, delay)
        table = table._replace(hit_delay=scenario.hit_delay(times))
        held, pending = deque(induce(option, mesh, table, within_steps=table.escapes), 1)[0]
        later = (mesh.at_spot(values, scenario.spot) for values in (held, pending))
        return at_start(option, scenario, table, *later)

    level, dates = (rights.level, rights.shares) if rights else (None, ())
    levels = option.barrier, *([level] if level else []), option.strike
    free, projected = bool(rights), bool(rights and rights.any_moment)
    problem = Problem(value, levels, (*option.window, *dates), free=free, projected=projected)
    if option.knock_in or not option.always_watched:
        return problem
    low, high = (0, option.barrier) if option.side > 0 else (option.barrier, math.inf)
    return problem._replace(low=low, high=high)


def induce(
    option: BarrierOption, mesh: Mesh, table: Timetable, within_steps: bool = False
) -> Iterator[tuple[Array, Array]]:
    """What is yet to come, at each time from the last to the first, once that time has passed.

    The two values are of the option as held, and of a knock-in that is still pending.
    """
    times, curves, delay = mesh.timeline.times, mesh.timeline.curves, table.delay
    last = len(times) - 1
    wait = (
        table.hit_delay
        if option.paid_at_hit
        else delay[-1] * np.exp(-curves.interest(times, times[-1]))
    )
    rebate = np.broadcast_to(option.rebate * wait, len(times))

    def exercised(index: int) -> tuple[Array, Array]:
        reached = mesh.past(index, option.sign, table.level) if table.level else False
        return reached, delay[index] * option.intrinsic(mesh.prices(index))

    def on_hit(index: int, price: Array) -> Array:
        return np.maximum(rebate[index], table.escapes * delay[index] * option.intrinsic(price))

    held = np.zeros_like(mesh.prices(last))
    pending = held + option.knock_in * delay[-1] * option.rebate
    reached, taken = exercised(last)
    for index in range(last, 0, -1):
        yield held, pending
        held = np.maximum(held, taken) if table.exercise[index] else held
        watched = table.watched[index]
        hit = table.looks[index] and mesh.past(index, option.side, option.barrier)
        if option.knock_in:
            held = np.where(reached, taken, held)
            pending = np.where(hit, held, pending)
        else:
            price = option.barrier if watched else mesh.prices(index)
            held = np.where(reached, taken, np.where(hit, on_hit(index, price), held))
        step, (reached, taken) = index - 1, exercised(index - 1)
        hit = watched and mesh.past(step, option.side, option.barrier)
        floor = taken if within_steps else None
        if option.knock_in:
            held = mesh.back(held, step, reached, taken, floor)
            pending = mesh.back(pending, step, hit, held)
        else:
            pins = np.where(reached, taken, on_hit(step, option.barrier))
            held = mesh.back(held, step, reached | hit, pins, floor)
        if step in mesh.timeline.drops:
            held, pending = (mesh.before_dividend(each, step) for each in (held, pending))
            after = mesh.ex_dividend(step)
            crosses = watched & (option.side * (after - option.barrier) >= 0)
            if table.level:
                reaches = option.sign * (after - table.level) >= 0
                held = np.where(reaches, delay[step] * option.intrinsic(after), held)
            if option.knock_in:
                pending = np.where(crosses, held, pending)
            else:  # with no time to exercise
                held = np.where(crosses, rebate[step], held)
    yield held, pending


def rebate_now(option: BarrierOption, scenario: Scenario) -> float:
    """Of a knock-out that is hit at once."""
    wait = scenario.hit_delay(0.0) if option.paid_at_hit else scenario.settlement_discount
    return float(option.rebate * wait)


def at_start(
    option: BarrierOption, scenario: Scenario, table: Timetable, held: float, pending: float
) -> float:
    """Today's value, from what is yet to come at the spot."""
    spot = scenario.spot
    hit = table.looks[0] and option.side * (spot - option.barrier) >= 0
    if hit and not option.knock_in:
        return rebate_now(option, scenario)
    if option.knock_in and not hit:
        return pending
    taken = float(table.delay[0] * option.intrinsic(spot))
    if table.level and option.sign * (spot - table.level) >= 0:
        return taken
    return max(held, taken if table.exercise[0] else 0.0)


def kodi_problem(
    scenario: Scenario,
    dates: Sequence[float],
    upper: float,
    lower: float,
    rebate: float,
    principal: float,
) -> Problem:
    shares = np.divide(dates, dates[-1])

    def value(mesh: Mesh) -> float:
        times, prices = mesh.timeline.times, mesh.prices(0)
        on_date = set(np.abs(times[:, None] - dates).argmin(axis=0).tolist())
        values, called = np.maximum(prices, principal), mesh.share_above(upper)
        delivered = mesh.past(0, -1, lower)
        for step in reversed(range(len(times) - 1)):
            if step + 1 in on_date:
                values = np.where(delivered, prices, values + called * (rebate - values))
            values = mesh.back(values, step, delivered, prices)
            if step in mesh.timeline.drops:
                after = mesh.ex_dividend(step)
                values = np.where(after <= lower, after, mesh.before_dividend(values, step))
        return mesh.at_spot(values, scenario.spot)

    return Problem(value, (lower, upper, principal), shares.tolist(), low=lower)
