"""What every way to draw samples does. A block is a pure function of the job and its index."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from estimators import Moments
from estimators.interval import summarise
from mc.contracts import Contract
from mc.contracts.account import Account, period_length
from mc.contracts.asking import is_built_in
from mc.contracts.daily import account_of
from mc.contracts.exercisable import Exercisable
from mc.contracts.integers import EXACT_IN_DOUBLE, declared_integers
from mc.models.scenario import Scenario
from mc.simulation.generator import Kernel, PathGenerator
from mc.simulation.noise import Noise
from mc.simulation.tilt import Tilt
from mc.validation.errors import JobError
from paths.portable import Array
from paths.rule import flatten, rebuilt

BLOCK = 1024  # samples; a mirrored pair is one
MIN_SAMPLES = 4096  # strong controls leave a heavy-tailed residual, which fewer would understate

FIGURE_EFFORT = 50  # of the array code behind a figure of an account, in steps of the kernel
WEIGHT_STEP = 2.0**-24  # to which a timing's weight is rounded, so that sums in any order are exact

Outcomes: TypeAlias = Any  # a sequence of rows, each an array of sides x samples


class Variables(NamedTuple):
    """What is averaged. Each item is an array over paths."""

    payoff: Array
    controls: list[Array]  # and after them, the figures of the contract's account
    events: list[Array]
    timings: list[tuple[Array, Array]]  # each a period of the life, from 0, and a weight


def timing_sums(
    timings: Sequence[tuple[Array, Array]], periods: int, sides: int, block: int
) -> Array:
    """Each block's weight in each period, as blocks x (timings x periods)."""
    samples = timings[0][0].size // sides
    blocks = samples // block
    first = np.asarray(np.tile(np.arange(samples) // block * periods, sides), like=timings[0][0])
    sums = (
        np.bincount(first + at.astype(np.int64), weight, blocks * periods) for at, weight in timings
    )
    return np.concatenate([each.reshape(blocks, periods) for each in sums], axis=1)


def with_timings(moments: Moments, sums: Array, sides: int) -> Moments:
    """Their means follow the events'. Any variance within pairs stays last."""
    cut, shares = moments.mean.shape[1] - (sides - 1), sums / (sides * moments.count[:, None])
    return replace(moments, mean=np.hstack([moments.mean[:, :cut], shares, moments.mean[:, cut:]]))


def flat(outcomes: Outcomes) -> list[Array]:
    """Each row over all paths, in double precision."""
    return [row.astype(np.float64).reshape(-1) for row in outcomes]


@dataclass(frozen=True, eq=False)
class Sampler(ABC):
    """Draws a job's paths, and sums each block of them up in moments.

    Its outcomes are the contract's final state, and then what the sampler's own controls need.
    """

    contract: Contract
    scenario: Scenario
    generator: PathGenerator
    noise: Noise
    controlled: bool
    tilt: Tilt | None = field(default=None, kw_only=True)  # under which the paths are drawn

    # What each way to draw defines.

    @abstractmethod
    def draw(self, samplers: Sequence[Self], span: range, backend: str, kernel: Kernel) -> Array:
        """One batch's rows x sides x samples, for all the samplers that this one leads."""

    def rows_of(self, samplers: Sequence[Self], place: int, drawn: Outcomes) -> Outcomes:
        """From those rows, the outcomes of one of the samplers."""
        return drawn

    def controls(self, state: Any, outcomes: Outcomes) -> list[Array]:
        """A contract's own may count on a lognormal price, so only such a model gets them."""
        if self.scenario.traits.gaussian:
            return self.contract.controls(state, self.scenario)
        if not self.scenario.between_dividends.martingale:
            return []
        if (gains := self.contract._hedge_gains(state, self.scenario)) is not None:
            return gains
        if self.scenario.traits.martingale:
            return self.contract.martingale_controls(state, self.scenario)
        return []

    @property
    def effort(self) -> int:
        """A sample's work, in steps of the kernel."""
        beside = self.generator.ring_size // 8 + FIGURE_EFFORT * self.figures
        return len(self.generator.table) + beside

    @property
    def runs_on(self) -> bool:
        """Whether the parts of an ended path's state that do not count may keep moving."""
        return self.generator.spec.holds_still

    def shares_with(self, other: "Sampler") -> bool:
        """Whether one draw can serve both."""
        return False

    def leading(self, samplers: Sequence[Self]) -> Self:
        """The sampler whose draws serve all of these, which share with this one."""
        return self

    # What they have in common.

    def outcomes(self, span: range, backend: str, kernel: Kernel) -> Outcomes:
        """When it shares with no other."""
        parts = [self.draw([self], x, backend, kernel) for x in self.noise.batches(span, backend)]
        return self.rows_of([self], 0, np.concatenate(parts, axis=-1))

    def summarise(self, outcomes: Outcomes) -> Moments:
        """A span's moments, block by block."""
        block, mirrored = min(BLOCK, outcomes[0].shape[-1]), self.generator.sides == 2
        payoff, controls, events, timings = self.variables(outcomes)
        moments = summarise(payoff, controls, events, antithetic=mirrored, block=block)
        if not timings:
            return moments
        sums = timing_sums(timings, self.periods, self.generator.sides, block)
        return with_timings(moments, sums, self.generator.sides)

    def variables(self, outcomes: Outcomes) -> Variables:
        contract, scenario, state = self.contract, self.scenario, self.state(outcomes)
        payoff, controls = contract.payoff(state, scenario), []
        if self.hedged:  # a fitted coefficient could not be trusted out in the tail
            payoff = payoff - contract.tail(state, scenario)
        elif self.controlled and not self.tilt:
            controls = self.controls(state, outcomes)
        events = list(contract.events(state, scenario).values())
        shape = (outcomes[0].size,)
        if any(getattr(each, "shape", None) != shape for each in (payoff, *controls, *events)):
            raise JobError(
                "a contract's payoff, and each item of its controls and events, must be an array "
                "with one value for each path"
            )
        for place in declared_integers(state):  # one that has grown too large spoils the payoff
            payoff = np.where(abs(flatten(state)[place]) < EXACT_IN_DOUBLE, payoff, np.nan)
        if self.tilt:
            weights = self.tilt.weights(state, scenario)
            controls = self.tilt.controls(contract, state, scenario, weights)
            return Variables(weights * payoff, controls, [weights * each for each in events], [])
        if self.account is None:
            return Variables(payoff, controls, events, [])
        length = period_length(scenario.grid.steps)
        timings = [
            (
                np.floor(np.maximum(step - 1, 0) / length),
                np.floor(weight / WEIGHT_STEP) * WEIGHT_STEP,
            )
            for step, weight in self.account.timings(state)
        ]
        return Variables(payoff, controls + self.account.figures(state), events, timings)

    @cached_property
    def account(self) -> Account | None:
        return account_of(self.contract, self.scenario)

    @cached_property
    def figures(self) -> int:
        """How many the account has."""
        with np.errstate(all="ignore"):
            return len(self.account.figures(self.first_state())) if self.account else 0

    @property
    def periods(self) -> int:
        """Of the life, in which the account's timings are counted."""
        steps = self.scenario.grid.steps
        return -(-steps // period_length(steps))

    def state(self, outcomes: Outcomes) -> Any:
        """The contract's named tuple, each field an array over paths."""
        rows = flat(outcomes[: self.generator.outcomes])
        return rebuilt(self.generator.spec.state.contract, iter(rows))

    def first_state(self) -> Any:
        """The same for one path that has not set out."""
        return self.state(self.generator.start[-self.generator.outcomes :])

    def event_names(self) -> list[str]:
        return list(self.contract.events(self.first_state(), self.scenario))

    @cached_property
    def hedged(self) -> bool:
        """Whether a claim with mean zero is subtracted in full, in the place of all controls."""
        contract, scenario = self.contract, self.scenario
        if not (self.controlled and scenario.traits.gaussian and contract.heavy_tailed(scenario)):
            return False
        with np.errstate(all="ignore"):
            return contract.tail(self.first_state(), scenario) is not None

    @cached_property
    def users_controls(self) -> range:
        """The places, among all controls, of those whose means only the user vouches for."""
        hook = "controls" if self.scenario.traits.gaussian else "martingale_controls"
        if is_built_in(self.contract, hook) or self.hedged or not self.controlled:
            return range(0)
        with np.errstate(all="ignore"):  # only their number matters
            return self._places_of_the_contracts_controls()

    def _places_of_the_contracts_controls(self) -> range:
        count = len(Sampler.controls(self, self.first_state(), None))
        return range(count - isinstance(self.contract, Exercisable))  # it adds the stock


class StepSampler(Sampler):
    """Takes every step of every path."""

    def draw(self, samplers: Sequence[Self], span: range, backend: str, kernel: Kernel) -> Array:
        return self.generator.walk(span, backend, kernel, self.noise.draw(span, backend))
