"""An American option with its holder's policy: to the engine, a contract like any other."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mc.contracts.asking import Wrapper
from mc.contracts.base import Contract, StockLike
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.watch import Bridge
from mc.models.scenario import Scenario
from mc.models.traits import jumps
from mc.pricing.american import steps
from mc.pricing.american.curves import (
    CELLS,
    CORRECTION,
    DELTA,
    FACTOR,
    GAMMA,
    PENDING_DELTA,
    PENDING_GAMMA,
    Axis,
    locate,
    read,
    width_of,
)
from mc.pricing.american.hedge import hedge_of
from mc.pricing.american.timetable import stale_rights, timetable
from mc.reference.induction import at_start
from mc.reference.rights import Timetable
from paths.portable import Array
from paths.rule import Rule

MARGIN = 3e-7  # of the strike: a few roundings in single precision


class Policy(NamedTuple):
    """Its arrays hold a row for each time of the grid."""

    axis: Axis
    curves: Array
    weights: Array  # of the WMA's features

    @classmethod
    def blank(cls, scenario: Scenario) -> "Policy":
        """It never exercises early by choice, and has no hedge."""
        rows = scenario.grid.steps + 1
        curves, weights = (
            np.zeros((rows, width_of(scenario)), np.float32),
            np.zeros((rows, steps.LAGS)),
        )
        policy = cls(Axis(0.0, 1.0, 1.0), curves, weights)
        policy.never_exercise()
        return policy

    def borrow(self, other: "Policy") -> None:
        """Take over what a fit has learnt on the same steps, from the same spot."""
        nodes = self.axis.nodes()
        cells = locate((nodes[1:] + nodes[:-1]) / 2, other.axis)
        for curve in (CORRECTION, CORRECTION + CELLS, *range(FACTOR, self.curves.shape[1], CELLS)):
            self.curves[:, curve : curve + CELLS] = other.curves[:, curve + cells]
        self.weights[:] = other.weights

    def never_exercise(self) -> None:
        self.curves[:-1, CORRECTION : CORRECTION + CELLS] = 1e30


class Kind(NamedTuple):
    """A step rule, and the parts of it that the fit and the dual need."""

    step: Callable[..., steps.State]
    offer: Callable[..., steps.Offer]
    continuation: Callable[..., Array]


class PolicyContract(StockLike, Wrapper):
    default_steps: ClassVar[int] = 1
    _reads_the_factor: ClassVar[bool] = True

    terms: CallOrPut
    volume: Any = 1.0  # expected, in each step
    policy: Any = None

    @classmethod
    def of(cls, terms: Contract, **keys: Any) -> Self:
        assert isinstance(terms, CallOrPut)
        monitoring = "wma" if terms.monitoring == "wma" else "continuous"
        return cls(
            terms=terms, maturity=terms.maturity, expiry=terms.expiry, monitoring=monitoring, **keys
        )

    def kind(self, scenario: Scenario) -> Kind:
        terms = self.terms
        if terms.level:
            return Kind(steps.at_level, steps.bridge_offer, steps.spot_continuation)
        offer: Callable[..., steps.Offer] = steps.look_offer
        continuation: Callable[..., Array] = steps.spot_continuation
        if terms.monitoring == "wma":
            offer, continuation = steps.wma_offer, steps.wma_continuation
        elif terms.monitoring == "continuous" and terms.hit_name:
            offer = steps.bridge_offer
        if scenario.traits.factor:
            continuation = steps.seeing_the_factor(continuation)
        return Kind(steps.choosing(offer, continuation), offer, continuation)

    @property
    def free_grid(self) -> bool:
        return self.terms.free_grid

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.terms.kinks

    def grid_dates(self) -> tuple[float, ...]:
        return self.terms.grid_dates()

    def bridges(self, scenario: Scenario) -> bool:
        return self.kind(scenario).offer is steps.bridge_offer

    def rule(self, scenario: Scenario) -> Rule:
        policy, table = self.policy or Policy.blank(scenario), timetable(self.terms, scenario)
        option, stale = self.terms.option, stale_rights(self.terms, scenario, table)
        paid = table.delay * scenario.discount
        fresh = paid * (table.exercise & ~np.r_[stale[1:], False])
        level = self._level(scenario, table)
        at_hit = option.rebate if option.paid_at_hit and not option.knock_in else 0.0
        terms = steps.Terms(
            pay=steps.Payment(
                sign=option.sign,
                strike=option.strike,
                barrier=option.barrier,
                looks=(table.looks & ~table.watched)[1:],
                knocks_out=not option.knock_in,
                at_hit=at_hit * table.hit_delay[1:]
                + level.on_entry * level.delay * option.intrinsic(option.barrier),
                later=0.0 if option.knock_in else (option.rebate - at_hit) * paid[-1],
                fresh=fresh[1:],
                stale=(paid * stale)[1:],
                escape=table.escapes * table.delay[1:],
                early=np.arange(scenario.grid.steps)[::-1] > 0,
            ),
            bridge=Bridge.of(scenario, option.side, option.barrier, table.watched[1:]),
            level=level,
            axis=policy.axis,
            margin=np.r_[np.full(scenario.grid.steps - 1, MARGIN * option.strike), 0],
            outlook=self._outlook(scenario, paid * stale, paid * table.exercise, policy),
            hedge=hedge_of(scenario, swings=not jumps(scenario.traits)),
        )
        return Rule(
            self.kind(scenario).step, self._start(scenario, table, policy), terms, policy.curves[1:]
        )

    def payoff(self, state: steps.State, scenario: Scenario) -> Array:
        return state.paid + state.pending * self.terms.option.rebate * scenario.settlement_discount

    def events(self, state: steps.State, scenario: Scenario) -> dict[str, Array]:
        name = self.terms.hit_name
        return {**({name: state.hit} if name else {}), "early_exercise": state.exercised}

    def controls(self, state: steps.State, scenario: Scenario) -> list[Array]:
        stop = np.where(state.ended > 0, state.ended, scenario.grid.steps)
        european = self.terms.option.stopped(scenario, stop, state.log_return)
        return [state.delta_gain, state.gamma_gain, *european]

    def _hedge_gains(self, state: steps.State, scenario: Scenario) -> list[Array]:
        return [state.delta_gain, state.gamma_gain]

    def tail(self, state: steps.State, scenario: Scenario) -> Array | None:
        return state.delta_gain if scenario.traits.martingale else None

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        option = self.terms.option
        if self._capped and not self.terms.monitoring_dates:
            most = option.intrinsic(option.barrier)
        else:
            most = math.inf if option.sign > 0 else option.strike
        if (level := self.terms.level) and not option.knock_in:
            most = min(most, option.intrinsic(np.array([level, scenario.spot])).max())
        most = max(most, option.rebate) * max(1.0, scenario.settlement_discount)
        return 0.0, float(most)

    def reach(self, scenario: Scenario) -> float:
        return self.terms.reach(scenario)

    def jump(self, scenario: Scenario) -> float:
        return self.terms.jump(scenario)

    def immediate(self, scenario: Scenario) -> float:
        """What can be had at once."""
        option, table = self.terms.option, timetable(self.terms, scenario)
        if scenario.past and stale_rights(self.terms, scenario, table)[1] and not option.knock_in:
            return float(option.intrinsic(scenario.past.level) * table.delay[0])
        return at_start(option, scenario, table, 0.0, 0.0)

    @property
    def _capped(self) -> bool:
        option = self.terms.option
        return option.side == option.sign and not option.knock_in and option.always_watched

    def _start(self, scenario: Scenario, table: Timetable, policy: Policy) -> steps.State:
        option, spot = self.terms.option, scenario.spot
        hit = bool(table.looks[0] and option.side * (spot - option.barrier) >= 0)
        held, pending = hit == option.knock_in, option.knock_in and not hit
        paid = self.immediate(scenario) if hit and not option.knock_in else 0.0
        row, cell = policy.curves[0], locate(np.float64(0), policy.axis)
        delta, gamma = (
            held * read(row, own, cell) + pending * read(row, waiting, cell)
            for own, waiting in ((DELTA, PENDING_DELTA), (GAMMA, PENDING_GAMMA))
        )
        level = scenario.past.level if scenario.past else spot
        return steps.State(
            ended=0,
            log_return=0,
            level=level,
            held=held,
            pending=pending,
            paid=paid,
            hit=hit,
            exercised=0,
            spot=spot,
            factor=0,
            delta=delta,
            gamma=gamma,
            delta_gain=0,
            gamma_gain=0,
        )

    def _level(self, scenario: Scenario, table: Timetable) -> steps.Level:
        option, level, watched = self.terms.option, table.level, table.watched[1:]
        same_side = bool(level) and option.side == option.sign
        beyond = option.sign * ((level or 0) - option.barrier) > 0
        return steps.Level(
            bridge=Bridge.of(scenario, option.sign, level or option.strike),
            amount=option.intrinsic(level or option.strike),
            spot=scenario.spot,
            delay=table.delay[1:],
            same_side=same_side,
            barrier_first=watched * (same_side and beyond),
            on_entry=watched * (same_side and option.knock_in and not beyond),
            jumps=jumps(scenario.traits),
        )

    def _outlook(
        self, scenario: Scenario, stale: Array, paid: Array, policy: Policy
    ) -> steps.Outlook:
        option, grid = self.terms.option, scenario.grid

        def following(values: Array) -> Array:
            return np.r_[np.broadcast_to(values, grid.steps)[1:], 0]

        level = max(scenario.spot, option.strike) if option.sign > 0 else option.strike
        return steps.Outlook(
            stale=following(stale[1:]),
            after=following(paid[1:]),
            cap=option.intrinsic(option.barrier) if self._capped else 1e30,
            joined=following(grid.behind > 0),
            volume=following(self.volume) + 1e-20,
            per_move=grid.steps**0.5 / (level * max(scenario.deviation, 1e-4)),
            weights=tuple(policy.weights[1:].T),
        )
