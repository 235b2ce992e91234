"""What every call and put does with its exercise terms, and how it is priced without paths."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from mc.contracts import controls
from mc.contracts.base import StockLike, check_within_life, earlier_by, shares_of
from mc.contracts.leaps import LeapNoise
from mc.contracts.periods import period_controls
from mc.contracts.settlement import Settled
from mc.models.lognormal import Lognormal
from mc.models.scenario import Scenario
from mc.reference.barrier import BarrierOption
from mc.reference.induction import barrier_problem
from mc.reference.rights import Rights
from mc.reference.solver import Solver, solve, without_variance
from mc.reference.value import Value
from mc.validation.dated import CountOrTimes, TimeOfDay, count_or_times
from mc.validation.errors import JobError
from paths.normal import scaled, total
from paths.portable import Array

MAX_EXERCISE_STEPS = 45_000  # the policy holds 7 kB for each
MAX_EXERCISE_DATES = 10_000


class CallOrPut(Settled, StockLike):
    default_steps: ClassVar[int] = 1  # the bridge is exact
    early_exercise: ClassVar[bool] = True

    exercise_dates: Annotated[CountOrTimes, count_or_times(MAX_EXERCISE_DATES)] = None
    expiry_time: TimeOfDay | None = None

    @property
    @abstractmethod
    def option(self) -> BarrierOption: ...

    @property
    def hit_name(self) -> str | None:
        return None

    @property
    def rights(self) -> Rights | None:
        if self.exercise != "american":
            return None
        if not self.exercise_dates:
            return Rights()
        return Rights(tuple(np.union1d(shares_of(self, "exercise"), 1.0).tolist()))

    @property
    def level(self) -> float | None:
        """Of a constant policy."""
        return self.rights.level if self.rights else None

    def european(self) -> Self:
        keys = {key: None for key in type(self).model_fields if key.startswith("exercise_")}
        return self.model_copy(update=keys | {"exercise": "european"})

    def aged(self, years: float) -> Self:
        dates = earlier_by(self.exercise_dates, years)
        return super().aged(years).model_copy(update={"exercise_dates": dates})

    def _period_controls(self, state: Any, scenario: Scenario, before: list[Array]) -> list[Array]:
        """For paths that leap, and so know their log returns `before` each dividend."""
        last = state.log_return
        vanilla = BarrierOption.vanilla(self.option.sign, self.option.strike)
        return period_controls(
            vanilla, scenario, 0 * last + scenario.grid.steps, last, [*before, last]
        )

    def leap_controls(
        self, state: Any, scenario: Scenario, noise: LeapNoise, window: controls.LastWindow | None
    ) -> list[Array]:
        found = []
        if self.hit_name and self.option.is_often_hit(scenario):
            found.append(noise.overshoot_hedge)
        if window:
            at_the_end = state._replace(log_return=noise.log_return)  # a hit stops the state's own
            found += self.settlement_controls(
                at_the_end, scenario, window, noise.window_mean, noise.window_move
            )
        return found

    def settlement_controls(
        self, state: Any, scenario: Scenario, window: controls.LastWindow, mean: Array, move: Array
    ) -> list[Array]:
        """What settling on the last window's mean, and not on its last price, adds by chance."""
        option, last = self.option, Lognormal.of(scenario, start=window.opens)
        holds = np.flatnonzero(self._holds(state, window.opens))
        sign, strike = option.sign, option.strike
        end = state.log_return[holds] + math.log(scenario.spot / strike)  # logs over the strike
        start = end - move[holds] - last.drift
        on_the_mean = np.maximum(sign * (np.exp(start + mean[holds] + window.drift) - 1), 0)
        on_the_end = np.maximum(sign * (np.exp(end) - 1), 0)
        terms = Lognormal(window.drift, window.variance, 0.0).vanilla_terms(sign, strike)
        expected = total(terms + scaled(last.vanilla_terms(sign, strike), -1), start)
        gain = np.zeros_like(state.log_return)
        gain[holds] = strike * (on_the_mean - on_the_end) - expected
        return [gain]

    def _holds(self, state: Any, step: int) -> Array:
        """Whether each path has the option after this step."""
        return np.ones_like(state.log_return, dtype=bool)

    def on_mesh(self, scenario: Scenario, solver: Solver) -> Value:
        problem = barrier_problem(self.option, scenario, self.rights)
        value = solve(problem, scenario, solver)
        if value is None:
            varies = self.rights or scenario.dividends or not scenario.curves.flat
            if varies and problem.low < scenario.spot < problem.high:
                value = without_variance(problem, scenario)
            else:
                value = self._closed_form(scenario.proportional)
        return self._labelled(value, scenario)

    @abstractmethod
    def _closed_form(self, scenario: Scenario) -> Value:
        """Without early exercise."""

    def _labelled(self, value: Value, scenario: Scenario) -> Value:
        """Say how the value's contract and model differ from the job's."""
        if self.maturity is None and not value.approximation:
            value = value.approximating("constant-drift")  # interest has a clock of its own
        return (
            value
            if scenario.between_dividends.independent_increments
            else value.approximating("Markov")
        )

    @model_validator(mode="after")
    def _terms_have_their_right(self) -> Self:
        for key, value in self:
            if key.startswith("exercise_") and value and self.exercise != "american":
                raise JobError(
                    f'contract.{key} needs contract.exercise = "american"; '
                    "set that, or remove the key"
                )
        check_within_life(self, "exercise_dates")
        if self.expiry_time is not None and self.maturity is not None:
            raise JobError("contract.expiry_time needs contract.expiry; give that, or remove it")
        return self
