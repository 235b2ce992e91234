"""The contracts' terms, as backward inductions on a mesh."""

import math
from collections.abc import Sequence

import numpy as np

from mc.reference.barrier import BarrierOption
from mc.reference.pde import Mesh
from mc.reference.solver import Problem
from mc.scenario import Scenario


def vanilla_problem(sign: int, strike: float, scenario: Scenario) -> Problem:
    never = BarrierOption(sign, strike, sign, strike, False, 0.0, False, window=(0.0, 0.0))
    return barrier_problem(never, scenario)


def barrier_problem(option: BarrierOption, scenario: Scenario) -> Problem:
    life, spot = scenario.grid.times[-1], scenario.spot
    opens, closes = (share * life for share in option.window)
    delay = scenario.settlement_discount / scenario.discount[-1]

    def value(mesh: Mesh) -> float:
        times = mesh.timeline.times
        last = len(times) - 1
        vanilla = delay * np.maximum(option.sign * (mesh.prices(last) - option.strike), 0)
        values = np.full_like(vanilla, delay * option.rebate) if option.knock_in else vanilla

        def on_hit(index: int) -> float:
            wait = delay * math.exp(-scenario.rate * (life - times[index]))
            return vanilla if option.knock_in else option.rebate * (option.paid_at_hit or wait)

        for step in reversed(range(last)):
            watched = opens < (times[step] + times[step + 1]) / 2 < closes
            hit = watched & mesh.past(step + 1, option.side, option.barrier)
            values = np.where(hit, on_hit(step + 1), values)
            if option.knock_in:
                vanilla = mesh.back(vanilla, step)
            hit = watched & mesh.past(step, option.side, option.barrier)
            values = mesh.back(values, step, hit, on_hit(step))
        return mesh.at_spot(values, spot)

    problem = Problem(value, (option.barrier, option.strike), option.window)
    if option.knock_in or not option.always_watched:
        return problem
    low, high = (0, option.barrier) if option.side > 0 else (option.barrier, math.inf)
    return problem._replace(low=low, high=high)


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
        return mesh.at_spot(values, scenario.spot)

    return Problem(value, (lower, upper, principal), shares.tolist(), low=lower)
