"""The holder's rights on a simulation's grid, under each monitoring."""

import numpy as np

from mc.contracts.base import shares_of
from mc.contracts.call_or_put import CallOrPut
from mc.models.scenario import Scenario
from mc.models.traits import jumps
from mc.reference.rights import Timetable, on_dates
from paths.portable import Array


def timetable(contract: CallOrPut, scenario: Scenario) -> Timetable:
    grid, rights = scenario.grid, contract.rights
    delay = np.exp(-scenario.curves.interest(grid.times, grid.settles))
    table = Timetable.continuous(grid.times, contract.option.window, rights, delay)
    escapes = table.escapes and not jumps(scenario.traits)
    table = table._replace(escapes=escapes, hit_delay=scenario.hit_delay(grid.times))
    never = np.zeros_like(table.watched)
    if contract.monitoring_dates:
        dates = on_dates(grid.times, shares_of(contract, "monitoring"))
        return table._replace(watched=never, looks=table.looks & dates)
    if not contract.on_exchange:
        return table
    published = np.r_[False, grid.publishes]
    exercise = published if rights else table.exercise
    if rights and rights.dates:
        exercise = on_dates(grid.times, rights.shares, np.r_[0 in rights.dates, grid.publishes])
    looks = table.looks & published
    return table._replace(watched=never, looks=looks, exercise=exercise, escapes=False, level=None)


def stale_rights(contract: CallOrPut, scenario: Scenario, table: Timetable) -> Array:
    """Whether, at each time, the WMA that stood a step before can still be exercised.

    The holder is taken to wait until an instant before the next publication, and so to know it.
    Trading stops after the last publication of a session, so there is nothing to wait for.
    """
    grid, places = scenario.grid, np.arange(scenario.grid.steps + 1)
    # The last publication, or the last break, decides whether a WMA stands to be exercised.
    news = np.r_[True, grid.publishes | ~grid.joined]
    offered = np.r_[grid.stale and not contract.exercise_dates, table.exercise[1:]]
    stands = offered[np.maximum.accumulate(places * news)]
    return np.r_[False, stands[:-1] & grid.joined & (contract.monitoring == "wma")]
