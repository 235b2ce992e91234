"""What every contract with one barrier does with its terms, under each monitoring."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from mc.contracts import controls, watch
from mc.contracts.base import Contract, is_unbounded, shares_of
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.leaps import LeapPlan
from mc.contracts.periods import period_controls
from mc.contracts.unseen import Sample, Unseen
from mc.contracts.window_controls import window_controls
from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from mc.reference.barrier import OFTEN, BarrierOption
from mc.reference.rights import inside
from mc.reference.solver import Solver
from mc.reference.value import Value
from paths.bridge import crossing
from paths.portable import Array, at
from paths.rule import Rule


class SingleBarrier(CallOrPut):
    source: ClassVar[str]  # of the closed form
    _replays_exactly: ClassVar[bool] = True

    @property
    @abstractmethod
    def hit_name(self) -> str: ...

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.option.strike, self.option.barrier

    @property
    def barriers(self) -> tuple[float, ...]:
        opens, closes = self.option.window
        watched = [self.option.barrier] if opens == 0 < closes else []
        return *watched, *filter(None, [self.level])

    def rule(self, scenario: Scenario) -> Rule:
        option, counts = self.option, self._inside(scenario)
        if self.monitoring == "continuous":
            terms = watch.Bridge.of(scenario, option.side, option.barrier, counts[1:] & counts[:-1])
            terms = terms.paid_later(scenario) if scenario.grid.lags else terms
            step = watch.survive_or_pay if self._times_the_hit(scenario) else watch.survive
            return Rule(step, watch.Survival(), terms)
        look = watch.Look(option.side, option.barrier, counts[1:])
        past = option.side * (scenario.spot - option.barrier) >= 0
        hit = watch.AT_THE_START if past and looks_now(self) else 0.0
        if option.knock_in:
            return Rule(watch.knock_in, watch.In(hit), look)
        return Rule(watch.knock_out, watch.Out(hit), look)

    def leap_plan(self, scenario: Scenario) -> LeapPlan:
        option = self.option
        state = watch.In.after_leaps if option.knock_in else watch.Out.after_leaps
        return LeapPlan(state, option.barrier, option.side, self._inside(scenario)[1:])

    def payoff(self, state: Any, scenario: Scenario) -> Array:
        option, at_expiry, hit = self.option, scenario.settlement_discount, self._hit(state)
        if isinstance(state, watch.Survival):
            level, at_hit = scenario.spot * np.exp(state.log_return), state.paid
        else:
            paid = scenario.discount * scenario.hit_delay(scenario.grid.times)
            level, at_hit = state.level, hit * at(paid, watch.hit_step(state))
        vanilla = option.intrinsic(level)
        if option.knock_in:
            return at_expiry * (hit * vanilla + (1 - hit) * option.rebate)
        rebate = option.rebate * (at_hit if option.paid_at_hit else hit * at_expiry)
        return at_expiry * (1 - hit) * vanilla + rebate

    def events(self, state: Any, scenario: Scenario) -> dict[str, Array]:
        return {self.hit_name: self._hit(state)}

    def controls(self, state: Any, scenario: Scenario) -> list[Array]:
        option, last = self.option, state.log_return
        if isinstance(state, watch.Survival):
            return self._bridge_controls(state, scenario)
        stop = self._stop(state, scenario)
        found = self._moved_out(scenario).stopped(scenario, stop, watch.stopped_return(state))
        if option.knock_in:
            found.append(
                controls.vanilla(
                    Lognormal.of(scenario), scenario.spot, last, option.sign, option.strike
                )
            )
        return found

    def _period_controls(self, state: Any, scenario: Scenario, before: list[Array]) -> list[Array]:
        stop, ends = self._stop(state, scenario), [*before, watch.stopped_return(state)]
        found = period_controls(self._moved_out(scenario), scenario, stop, ends[-1], ends)
        if self.option.knock_in:
            found += super()._period_controls(state, scenario, before)
        return found

    def _moved_out(self, scenario: Scenario) -> BarrierOption:
        """The continuous option that is most like this one."""
        option = self.option
        if self.monitoring in ("continuous", "discrete"):  # with few looks, it would fit worse
            return option
        shift = option.side * controls.usual_overshoot(scenario)
        return option._replace(barrier=option.barrier * math.exp(shift))

    def martingale_controls(self, state: Any, scenario: Scenario) -> list[Array]:
        if isinstance(state, watch.Survival):
            return [controls.stopped_stock(scenario.growth[-1], state.log_return)]
        growth = at(scenario.growth, self._stop(state, scenario))
        return [controls.stopped_stock(growth, watch.stopped_return(state))]

    def tail(self, state: Any, scenario: Scenario) -> Array | None:
        """The stock, for as long as the call lives."""
        option, law = self.option, Lognormal.of(scenario)
        (opens, closes), bridged = option.window, isinstance(state, watch.Survival)
        stock = controls.stock(law, state.log_return)
        if not scenario.traits.martingale and not (option.side > 0 and opens < closes == 1):
            return None  # only a martingale keeps its mean when it is stopped
        if option.side < 0 or opens == closes:  # a knock-out holds it up to the hit
            if bridged:
                held = state.held + state.alive * (1 + stock) - 1
            else:
                held = (
                    np.exp(
                        watch.stopped_return(state)
                        - at(scenario.growth, self._stop(state, scenario))
                    )
                    - 1
                )
        elif closes == 1:  # it is bounded by the barrier
            held = 0.0
        elif bridged:  # it is bounded until the window closes
            watched = Lognormal.of(scenario, end=self._closing(scenario))
            held = state.alive * (stock - controls.stock(watched, state.closing))
        else:
            return None
        return scenario.delivery * (stock - held if option.knock_in else held)

    def bounds(self, scenario: Scenario) -> tuple[float, float]:
        option = self.option
        capped = option.side == option.sign and not option.knock_in
        if capped and option.window[0] < option.window[1] == 1:
            most = option.sign * (option.barrier - option.strike)
        else:
            most = math.inf if option.sign > 0 else option.strike
        return 0.0, max(most, option.rebate) * max(1.0, scenario.settlement_discount)

    def reach(self, scenario: Scenario) -> float:
        return super().reach(scenario) + self.jump(scenario)

    def _unseen(self, scenario: Scenario, sample: Sample) -> Unseen:
        reach, jump = super()._unseen(scenario, sample)
        if self.monitoring == "continuous":
            reach = self._reach_of_the_bridge(scenario, sample)
        chance = self._moved_out(scenario).chance_of_a_touch(scenario)
        if chance < OFTEN and scenario.is_constant:
            jump = sample.moved_by(jump, chance)
        return Unseen(reach, jump)

    def _reach_of_the_bridge(self, scenario: Scenario, sample: Sample) -> float:
        """With the bridge a payoff is a smooth function of the path's few normals."""
        option, spot = self.option, scenario.spot
        level = max(spot, *filter(scenario.near, self.kinks), 0)
        reach = sample.moved_by(controls.OVERSHOOT * scenario.deviation * level)
        reach += self.jump(scenario)
        if option.knock_in or not looks_now(self):
            return reach
        # Beside the barrier, even a path that runs away from it has most likely touched it.
        gap, variance = option.side * math.log(option.barrier / spot), scenario.variance[1]
        spared = 1 - float(crossing(np.float64(gap), gap + 5 * np.sqrt(variance), variance))
        interest = option.rebate * float(np.ptp(scenario.discount))
        most = min(self.reach(scenario), self.bounds(scenario)[1])
        return min(reach, spared * most + interest)

    def jump(self, scenario: Scenario) -> float:
        option = self.option
        payoff = max(option.sign * (option.barrier - option.strike), 0)
        size = abs(payoff - option.rebate) if option.always_watched else payoff + option.rebate
        return size if scenario.near(option.barrier) else 0.0

    def reference(self, scenario: Scenario) -> Value:
        if self.rights or not scenario.is_constant:
            return self.on_mesh(scenario, Solver())
        return self._labelled(self._closed_form(scenario), scenario)

    def _closed_form(self, scenario: Scenario) -> Value:
        method = f"closed form ({self.source})" if self.option.always_watched else "quadrature"
        return Value(self.option.value(scenario), method)

    def _labelled(self, value: Value, scenario: Scenario) -> Value:
        if self.monitoring != "continuous":
            value = value.approximating("continuous-spot")
        return super()._labelled(value, scenario)

    def _bridge_controls(self, state: watch.Survival, scenario: Scenario) -> list[Array]:
        """Not the closed form: it would be the payoff itself, and leave nothing to simulate."""
        option, last, end = self.option, state.log_return, self._closing(scenario)
        # Claims on the spot when the barrier is last watched.
        closing = state.closing if end < scenario.grid.steps else last
        law, spot = Lognormal.of(scenario, end=end), scenario.spot
        found = [
            controls.vanilla(law, spot, closing, -1, option.strike),
            controls.vanilla(law, spot, closing, -1, option.barrier),
            controls.digital(law, spot, closing, option.barrier),
        ]
        if end < scenario.grid.steps:  # from then on the option is vanilla, if it lives at all
            rest = Lognormal.of(scenario, start=end), spot * np.exp(closing), last - closing
            living = 1 - state.alive if option.knock_in else state.alive
            found.append(living * controls.vanilla(*rest, option.sign, option.strike))
        if is_unbounded(self, scenario):
            found.append(controls.stock(law, closing))
        if self._is_skewed(scenario):
            return [*found, self.tail(state, scenario)]
        return found + window_controls(option, scenario, end, state.alive, closing)

    def _holds(self, state: Any, step: int) -> Array:
        return (
            (watch.hit_step(state) > 0) & (watch.hit_step(state) <= step)
        ) == self.option.knock_in

    def _inside(self, scenario: Scenario) -> Array:
        """Whether each time of the grid lies in the window."""
        return inside(scenario.grid.times, self.option.window)

    def _closing(self, scenario: Scenario) -> int:
        """The last time of the grid in the window, or else the last of all."""
        return scenario.grid.steps - int(self._inside(scenario)[::-1].argmax())

    def _times_the_hit(self, scenario: Scenario) -> bool:
        """A rebate needs the time of the hit, and so does the hedge of a long tail."""
        return bool(self.option.paid_at_hit and self.option.rebate) or self._is_skewed(scenario)

    def _is_skewed(self, scenario: Scenario) -> bool:
        skewed = scenario.traits.gaussian and scenario.deviation > controls.SKEWED
        return skewed and is_unbounded(self, scenario)

    @staticmethod
    def _stop(state: watch.Out | watch.In, scenario: Scenario) -> Array:
        """The step of the hit, or the last."""
        step = watch.hit_step(state)
        return step + (step == 0) * float(scenario.grid.steps)  # thrice as quick as a choice

    @staticmethod
    def _hit(state: Any) -> Array:
        return (
            1 - state.alive
            if isinstance(state, watch.Survival)
            else 1.0 * (watch.hit_step(state) > 0)
        )


def looks_now(contract: Contract) -> bool:
    """Whether today's spot counts for its barrier."""
    if not isinstance(contract, SingleBarrier):
        return False
    opens, closes = contract.option.window
    listed = 0 in shares_of(contract, "monitoring")[:1]
    return opens == 0 < closes and (listed or contract.monitoring == "continuous")
