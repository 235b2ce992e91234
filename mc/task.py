"""Blocks of samples: each is a pure function of the job and its index."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimators import Moments
from estimators.interval import summarise
from mc.contracts import Contract
from mc.errors import JobError
from mc.scenario import Scenario
from mc.walk import Walk
from paths.portable import Array

BLOCK = 1024  # samples; a mirrored pair is one


@dataclass(frozen=True, eq=False)
class Task:
    contract: Contract
    scenario: Scenario
    walk: Walk
    controlled: bool

    def summarise(self, outcomes: Array) -> Moments:
        """A span's moments, block by block, from the contract's state x sides x samples."""
        contract, scenario = self.contract, self.scenario
        state = self.state(outcomes)
        payoff = contract.payoff(state, scenario)
        if self.hedged:  # a fitted coefficient could not be trusted out in the tail
            payoff, controls = payoff - contract.tail(state, scenario), []
        else:
            controls = contract.controls(state, scenario) if self.controlled else []
        events = list(contract.events(state, scenario).values())
        if any(getattr(x, "shape", None) != state[0].shape for x in (payoff, *controls, *events)):
            raise JobError(
                "a contract's payoff, and each item of its controls and events, must be an array "
                "with one value for each path"
            )
        return summarise(
            payoff,
            controls,
            events,
            antithetic=self.walk.sides == 2,
            block=min(BLOCK, outcomes.shape[-1]),
        )

    def state(self, outcomes: Array) -> Any:
        """The contract's named tuple, each field an array over paths."""
        rows = outcomes.astype(np.float64).reshape(len(outcomes), -1)
        return self.walk.program.state[-1]._make(rows)

    @cached_property
    def hedged(self) -> bool:
        heavy = self.controlled and self.contract.heavy_tailed(self.scenario)
        return heavy and self.contract.tail(self._unwalked(), self.scenario) is not None

    def event_names(self) -> list[str]:
        return list(self.contract.events(self._unwalked(), self.scenario))

    def _unwalked(self) -> Any:
        return self.state(self.walk.start[-self.walk.outcomes :])
