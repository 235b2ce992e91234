"""Model, volume, publication and contract, joined into the one step that a back end repeats."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.base import Contract, Now
from mc.job import Volume
from mc.scenario import Scenario
from paths.gbm import gbm_rule
from paths.philox import Stream
from paths.portable import Array, Real, portable
from paths.volume import volume_rule
from paths.wma import past_volume, spot_rule, wma_rule


@portable
def _ended(state: Any) -> Any:
    return state[3].ended != 0


@portable
def _never(state: Any) -> Any:
    return False


class Program(NamedTuple):
    """All that a compiled kernel depends on. The numbers of a job are not part of it."""

    steps: tuple[Callable[..., Any], ...]
    states: tuple[Any, ...]  # the named tuple classes
    terms: tuple[Any, ...]
    streams: int  # how many normals a step takes
    real: str

    @property
    def ended_row(self) -> int:
        """Where the flattened state holds the contract's `ended`, or -1 if it never ends early."""
        fields = [field for kind in self.states for field in kind._fields]
        return fields.index("ended") if "ended" in fields else -1

    def blanks(self) -> tuple[Any, Any, Any]:
        """A state, a step's noise and a row of terms, all zero: they give a kernel its types."""
        zero = np.dtype(self.real).type(0)

        def blank(kinds: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(kind._make([zero] * len(kind._fields)) for kind in kinds)

        return blank(self.states), (zero,) * len(Stream), (*blank(self.terms), zero)

    def has_ended(self) -> Callable[[Any], Any]:
        return _ended if self.ended_row >= 0 else _never

    def advance(self) -> Callable[..., Any]:
        model, volume, publish, contract = self.steps
        has_ended = self.has_ended()

        @portable
        def advance(state: Any, z: tuple[Real, ...], sign: Real, terms: Any) -> Any:
            price, move = model(state[0], sign * z[0], sign * z[1], terms[0])
            activity, shares = volume(state[1], sign * z[2], terms[1])
            window, news = publish(state[2], move.spot, move.average, shares, terms[2])
            now = Now(terms[4], move.spot, move.log_return, news.level, news.fresh)
            after = contract(state[3], now, terms[3])
            return price, activity, window, state[3] if has_ended(state) else after

        return advance


@dataclass(frozen=True, eq=False)
class Walk:
    program: Program
    start: Array  # the flattened state; the contract's part comes last
    table: Array  # the flattened terms, a row a step
    seed: int
    sides: int  # 2 for mirrored pairs

    @property
    def outcomes(self) -> int:
        return len(self.program.states[-1]._fields)


def plan_walk(
    contract: Contract, scenario: Scenario, volume: Volume, real: str, seed: int, antithetic: bool
) -> Walk:
    grid, spot = scenario.grid, scenario.spot
    averaged = contract.monitoring == "wma"
    profile, dispersion = volume.profile or {}, averaged * (volume.dispersion or 0.0)
    rules = (
        gbm_rule(spot, scenario.trend, scenario.variance),
        volume_rule(grid, profile, dispersion, volume.persistence or 0.0),
        wma_rule(grid, spot, past_volume(grid, profile)) if averaged else spot_rule(grid, spot),
        contract.rule(scenario),
    )
    program = Program(
        steps=tuple(rule.step for rule in rules),
        states=tuple(type(rule.start) for rule in rules),
        terms=tuple(type(rule.terms) for rule in rules),
        streams=1 + averaged + bool(dispersion),
        real=real,
    )
    start = np.array([value for rule in rules for value in rule.start], real)
    columns = [*(rule.table(grid.steps) for rule in rules), 1 + np.arange(grid.steps)]
    return Walk(program, start, np.column_stack(columns).astype(real), seed, 1 + antithetic)
