"""A contract in mid-life. Its own step rule runs over the history, and paths go on from there.

The contract sees its whole life: steps count from its start, and log returns from the spot then.
Money is today's, so what it has already paid is worth nothing.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.asking import Wrapper, publication_rule
from mc.contracts.base import Contract
from mc.contracts.daily import on_daily_vwaps
from mc.contracts.integers import integer_places
from mc.contracts.now import Now
from mc.contracts.rules import check_shape, kept_places, ring_of, with_integers
from mc.models.scenario import Days, Record, Scenario
from mc.models.traits import MARKOV
from paths.daily import of_days, vwap_rule
from paths.grid import Grid
from paths.hours import Hours
from paths.portable import Array, Real, conform
from paths.rule import Rule, filled, flatten, rebuilt
from paths.window import Recent

INSTANT = 1e-10  # years


@dataclass(frozen=True, eq=False)
class WholeLife(Scenario):
    """A scenario from a contract's start, whose first `gone` steps are what really happened."""

    gone: int = 0
    log_forward: Array = None
    worth: Array = None  # today, of a unit at each time
    worth_at_settlement: float = 1.0

    @cached_property
    def growth(self) -> Array:
        return self.log_forward

    @cached_property
    def discount(self) -> Array:
        return self.worth

    @property
    def settlement_discount(self) -> float:
        return self.worth_at_settlement


@lru_cache(maxsize=64)
def whole_life(today: Scenario) -> WholeLife:
    """Of a contract that has not expired."""
    record, ahead = today.record, today.grid
    assert record
    grid, gone = (_appended if today.days else _joined)(record.grid, ahead)
    past = np.log(np.r_[record.first_spot, record.spot][:gone] / record.first_spot)
    return WholeLife(
        grid,
        record.first_spot,
        today.rate,
        today.dividend_yield,
        np.r_[np.zeros(gone), today.variance],
        traits=today.traits._replace(constant_coefficients=False),
        gone=gone,
        log_forward=np.r_[past, math.log(today.spot / record.first_spot) + today.growth],
        worth=np.r_[np.zeros(gone), today.discount],
        worth_at_settlement=today.settlement_discount,
    )


def finished_life(record: Record, settlement_discount: float) -> WholeLife:
    """Of a contract whose every step has happened."""
    nothing = np.zeros(record.grid.steps + 1)
    return WholeLife(
        *(record.grid, record.first_spot, 0.0, 0.0, nothing),
        traits=MARKOV,
        gone=record.grid.steps,
        log_forward=np.log(np.r_[record.first_spot, record.spot] / record.first_spot),
        worth=nothing,
        worth_at_settlement=settlement_discount,
    )


def undiscounted(life: WholeLife) -> WholeLife:
    """In which a payoff is the sum of what is paid, whenever that is."""
    return replace(life, worth=np.ones(life.grid.steps + 1), worth_at_settlement=1.0)


def daily_record(days: Days, hours: Hours) -> Record:
    """The past days, on a grid of their own that ends at the last one's close."""
    closes = days.years[: days.past]
    times = np.r_[0, closes - closes[0] + 1 / hours.days_per_year]
    grid = of_days(times, times, times, hours)
    return Record(grid, days.first_spot, days.closes, days.vwaps, days.volumes)


def _appended(past: Grid, ahead: Grid) -> tuple[Grid, int]:
    """Two daily grids, one after the other; and the steps of the first."""
    names = "times", "clock", "settles"
    parts = (np.r_[past.times[:-1], past.times[-1] + getattr(ahead, name)] for name in names)
    times, clock, settles = parts
    return of_days(times, clock, settles, ahead.hours), past.steps


def one_path(state: Any) -> Any:
    """The state as a payoff takes it."""
    return rebuilt(state, (np.array([each], float) for each in flatten(state)))


def _joined(whole: Grid, ahead: Grid) -> tuple[Grid, int]:
    """The whole life's grid, cut at the valuation; and how many of its steps lie before that."""
    elapsed, ended = whole.times[-1] - ahead.times[-1], whole.steps - ahead.steps
    gone = ended + int(elapsed - whole.times[ended] > INSTANT)  # a step under way is cut in two
    parts: dict[str, Any] = {}
    for each in fields(Grid):
        before, after = getattr(whole, each.name), getattr(ahead, each.name)
        if each.name in ("times", "clock", "settles"):
            shift = whole.clock[-1] - ahead.clock[-1] if each.name == "clock" else elapsed
            parts[each.name] = np.r_[before[:gone], after + max(shift, 0)]
        elif np.ndim(before):
            parts[each.name] = np.r_[before[:gone], after]
    if gone > ended:
        parts["publishes"][ended] = False
        parts["traded"][ended] -= ahead.traded[0]
    return replace(whole, **parts), gone


def happenings(contract: Contract, record: Record, life: WholeLife) -> Iterator[Now]:
    """What the contract saw in each step that has gone. It saw nothing between their ends."""
    grid, count = life.grid, life.gone
    if not count:
        return
    spot, average, volume = (
        np.pad(values[:count], (0, grid.steps - count))[None]
        for values in (record.spot, record.average, record.volume)
    )
    if on_daily_vwaps(contract):
        publish = vwap_rule(grid, record.first_spot, record.first_spot)
    else:
        publish = publication_rule(contract, grid, record.first_spot, None)
    news = publish.run(spot, average, volume)
    log_returns = np.log(np.r_[record.first_spot, record.spot] / record.first_spot)
    for step, publication in zip(range(count), news, strict=False):
        yield Now(
            step=np.float64(step + 1),
            time=grid.times[step + 1],
            length=grid.times[step + 1] - grid.times[step],
            discount=life.worth[0],  # that of all the past
            spot=record.spot[step],
            log_return=log_returns[step + 1],
            previous_log_return=log_returns[step],
            variance=np.float64(0),
            average=record.average[step],
            log_average=np.log(record.average[step] / record.first_spot),
            volume=record.volume[step],
            level=np.ravel(publication.level)[0],
            published=np.ravel(publication.fresh)[0],
            noise=np.float64(0),
        )


class Progress(NamedTuple):
    state: Any
    last: Now | None  # the last step that the contract saw
    window: Array  # the values that its rule keeps, oldest first


def run_over_history(contract: Contract, record: Record, life: WholeLife) -> Progress:
    rule, last = contract.rule(life), None
    check_shape(rule, life.grid.steps)
    blank, table = filled(rule.start, np.float64(0)), rule.table(life.grid.steps)
    as_seen, kept, ring = (
        with_integers(blank, integer_places(rule)),
        kept_places(rule),
        ring_of(rule),
    )
    state = conform(blank, rule.start)
    for step, last in enumerate(happenings(contract, record, life)):
        extras = [] if rule.curves is None else [rule.curves[step]]
        if kept:
            extras.append(Recent(ring.ravel(), 1, 0, *ring.shape))
        terms = rebuilt(rule.terms, iter(table[step]))
        state = conform(blank, rule.step(conform(as_seen, state), last, terms, *extras))
        if kept:
            ring = np.vstack([ring[1:], np.take(flatten(state), kept)])
        if getattr(state, "ended", 0):
            break
    return Progress(state, last, ring)


class Terms(NamedTuple):
    own: Any
    steps: Real  # that have gone
    years: Real
    log_return: Real  # of today's spot, over that at the start


def _since_the_start(now: Now, terms: Terms) -> Now:
    return Now(
        now.step + terms.steps,
        now.time + terms.years,
        now.length,
        now.discount,
        now.spot,
        now.log_return + terms.log_return,
        now.previous_log_return + terms.log_return,
        now.variance,
        now.average,
        now.log_average + terms.log_return,
        now.volume,
        now.level,
        now.published,
        now.noise,
    )


@cache
def _in_mid_life(own: Callable[..., Any]) -> Callable[..., Any]:
    def step(state: Any, now: Now, terms: Terms, *extras: Any) -> Any:
        return own(state, _since_the_start(now, terms), terms.own, *extras)

    return step


class LiveContract(Wrapper):
    """To the engine, a new contract whose first state is what the history has left.

    It has no controls, for their means were worked out for a contract with no past.
    """

    def rule(self, scenario: Scenario) -> Rule:
        assert scenario.record
        life = whole_life(scenario)
        own, so_far = self.terms.rule(life), run_over_history(self.terms, scenario.record, life)
        ahead = rebuilt(own.terms, iter(own.table(life.grid.steps)[life.gone :].T))
        terms = Terms(ahead, life.gone, life.grid.times[life.gone], life.growth[life.gone])
        curves = None if own.curves is None else own.curves[life.gone :]
        window = own.window and own.window._replace(past=so_far.window)
        return Rule(_in_mid_life(own.step), so_far.state, terms, curves, window)

    def payoff(self, state: Any, scenario: Scenario) -> Array:
        return self.terms.payoff(state, whole_life(scenario))

    def events(self, state: Any, scenario: Scenario) -> dict[str, Array]:
        return self.terms.events(state, whole_life(scenario))
