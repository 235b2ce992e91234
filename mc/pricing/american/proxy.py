"""The same option on the spot, by its PDE on the simulation's own dates.

It is the first term of the regression and the source of the hedges. A poor proxy would cost speed
and leave a wider gap between the bounds, but they would still be bounds.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from mc.contracts.call_or_put import CallOrPut
from mc.models.day_law import nearest_brownian
from mc.models.scenario import Scenario
from mc.pricing.american.curves import WIDTH, Axis, bends, lines, width_of
from mc.pricing.american.timetable import timetable
from mc.reference.induction import at_start, induce
from mc.reference.lattice import JumpLattice
from mc.reference.pde import Mesh, Timeline
from paths.portable import Array

TIME_STEPS = 400  # at least


class PdeProxy:
    def __init__(self, contract: CallOrPut, scenario: Scenario) -> None:
        option, self.table = contract.option, timetable(contract, scenario)
        self.scenario = scenario if scenario.memory else nearest_brownian(scenario)
        escape = float(option.intrinsic(option.barrier)) * (not option.knock_in)
        any_moment = contract.rights and contract.rights.any_moment
        if contract.monitoring == "wma" and any_moment and escape > option.rebate:
            # The holder sees a hit coming, and takes the WMA before it.
            option = option._replace(rebate=escape, paid_at_hit=True)
        self.option = option
        self.axis = Axis.of(option, scenario)
        self.prices = scenario.spot * np.exp(self.axis.nodes())
        self._width, self._market = width_of(scenario), scenario
        self._parts = math.ceil(TIME_STEPS / scenario.grid.steps)

    @cached_property
    def lattice(self) -> JumpLattice | None:
        """Under jumps it takes the place of the PDE. It knows no cash dividend."""
        return None if self._market.traits_without_cash else JumpLattice.of(self._market)

    def values(self) -> Array:
        """Of the option as held and of a pending knock-in, in today's money: times x nodes."""
        rows: Iterable[Any]
        if lattice := self.lattice:
            times = range(self.scenario.grid.steps, -1, -1)
            rows = (
                [np.interp(self.prices, lattice.prices(time), each) for each in row]
                for time, row in zip(times, induce(self.option, lattice, self.table), strict=True)
            )
        else:
            rows = islice(self._induce(self._parts, False)[1], 0, None, self._parts)
        values = np.array(list(rows))[::-1] * self.scenario.discount[:, None, None]
        return values.transpose(1, 0, 2)

    def curves(self) -> Array:
        """A row for each time, laid out as `curves.py` says, with no correction yet."""
        (held, pending), prices = self.values(), self.prices
        proxy, deltas = lines(prices, held), np.diff(pending) / np.diff(prices)
        parts = proxy, 0 * proxy, bends(prices, held), deltas, bends(prices, pending)
        blank = np.zeros((len(held), self._width - WIDTH))
        curves = np.concatenate([*parts, blank], axis=1, dtype=np.float32)
        curves[np.abs(curves) < 1e-25] = 0  # numbers near underflow are slow
        return curves

    def value(self, between_dates: bool, parts: int = 4) -> float:
        """Today's, with or without the right to exercise between the dates."""
        mesh, rows = self._induce(max(self._parts, parts), between_dates)
        later = (mesh.at_spot(values, self.scenario.spot) for values in deque(rows, 1)[0])
        return at_start(self.option, self.scenario, self.table, *later)

    def _induce(self, parts: int, between: bool) -> tuple[Mesh, Iterator[tuple[Array, Array]]]:
        scenario, table, steps = self.scenario, self.table, self.scenario.grid.steps
        places = np.arange(steps * parts + 1)
        step, on_grid = -(-places // parts), places % parts == 0
        times, variance = (
            np.interp(places / parts, np.arange(steps + 1), x)
            for x in (scenario.grid.times, scenario.variance)
        )
        paid = scenario.dividends
        drops = {int(x) * parts: paid.of_step(x) for x in paid.places} if paid else {}
        timeline = Timeline(times, np.diff(variance), scenario.curves, (), drops)
        finer = table._replace(
            watched=table.watched[step],
            looks=np.where(on_grid, table.looks[step], table.watched[step]),
            exercise=table.exercise[step] & on_grid,
            delay=table.delay[step],
            hit_delay=table.hit_delay[step],
        )
        mesh = Mesh(self.prices, timeline, "implicit")  # it never rings, so its hedges are smooth
        return mesh, induce(self.option, mesh, finer, between)
