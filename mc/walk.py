"""Model, volume, publication and contract, joined into the one step that a back end repeats."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.base import Contract, Now
from mc.contracts.payoff import Payoff
from mc.job import Volume
from mc.rules import adapted, check_compiles, check_shape, helpers, is_ours, names_used
from mc.scenario import Scenario
from mc.stored import Stored
from paths.gbm import gbm_rule
from paths.philox import STEP_STREAMS
from paths.portable import Array, Real, conform, either, portable
from paths.rule import Rule, filled, flatten
from paths.volume import volume_rule
from paths.wma import Past, spot_rule, wma_rule


@portable
def _ended(state: Any) -> Any:
    return state[3].ended != 0


@portable
def _never(state: Any) -> Any:
    return False


class Clock(NamedTuple):
    step: Real
    time: Real
    length: Real
    discount: Real


class Program(NamedTuple):
    """All that a compiled kernel depends on. The numbers of a job are not part of it."""

    steps: tuple[Callable[..., Any], ...]
    state: tuple[Any, ...]  # named tuples of zeros, which give a kernel its types
    terms: tuple[Any, ...]
    curves: int  # how many numbers follow a step's terms, for the contract to look up
    streams: tuple[int, ...]  # the normals that a step takes
    fed: bool  # whether array code supplies the first two of them
    real: str
    kinds: tuple[type, ...]  # of those tuples, which compare equal whatever their class

    @property
    def ended_row(self) -> int:
        """Where the flattened state holds the contract's `ended`, or -1 if it never ends early."""
        fields = self.state[3]._fields
        return len(flatten(self.state[:3])) + fields.index("ended") if "ended" in fields else -1

    @property
    def sources(self) -> tuple[Callable[..., Any], ...]:
        """One function of each file that the kernel is made from."""
        return (*self.steps[:-1], *helpers(self.steps[-1]), _ended, Now)

    def has_ended(self) -> Callable[[Any], Any]:
        return _ended if self.ended_row >= 0 else _never

    def observe(self) -> Callable[..., Any]:
        """The market's part of a step: its next state, and what a contract sees."""
        model, volume, publish, _ = self.steps

        @portable
        def observe(state: Any, z: tuple[Real, ...], sign: Real, terms: Any) -> Any:
            price, move = model(state[0], sign * z[0], sign * z[1], terms[0])
            activity, shares = volume(state[1], sign * z[2], terms[1])
            window, news = publish(state[2], move.spot, move.average, shares, terms[2])
            clock = terms[4]
            return (price, activity, window), Now(
                step=clock.step,
                time=clock.time,
                length=clock.length,
                discount=clock.discount,
                spot=move.spot,
                log_return=move.log_return,
                previous_log_return=move.previous_log_return,
                variance=move.variance,
                average=move.average,
                log_average=move.log_average,
                volume=shares,
                level=news.level,
                published=news.fresh,
                noise=sign * z[3],
            )

        return observe

    def advance(self) -> Callable[..., Any]:
        contract = adapted(self.steps[3], self.state[3], self.real)
        observe, has_ended, looks = self.observe(), self.has_ended(), self.curves > 0

        @portable
        def advance(state: Any, z: tuple[Real, ...], sign: Real, terms: Any, curves: Any) -> Any:
            (price, activity, window), now = observe(state, z, sign, terms)
            if looks:
                after = conform(state[3], contract(state[3], now, terms[3], curves))
            else:
                after = conform(state[3], contract(state[3], now, terms[3]))
            return price, activity, window, either(has_ended(state), state[3], after)

        return advance


@dataclass(frozen=True, eq=False)
class Walk:
    program: Program
    start: Array  # the flattened state; the contract's part comes last
    table: Array  # the flattened terms, a row a step
    seed: int
    sides: int  # 2 for mirrored pairs
    stored: Stored | None  # takes the kernel's place
    rules: tuple[Rule, ...]  # of price, volume, publication and contract

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.start, self.table

    @property
    def outcomes(self) -> int:
        return len(self.program.state[-1])


def plan_walk(
    contract: Contract,
    scenario: Scenario,
    volume: Volume,
    real: str,
    seed: int,
    antithetic: bool,
    fed: bool,
) -> Walk:
    grid, spot, own = scenario.grid, scenario.spot, contract.rule(scenario)
    check_shape(own, grid.steps)
    # Normals are most of the work, so only those are drawn that the contract's step reads.
    used = names_used(own.step)
    if contract.monitoring == "wma" or isinstance(contract, Payoff):
        used = used | {"average", "volume"}
    traded = "volume" in used and (contract.on_exchange or contract.life is None)
    profile, dispersion = volume.profile or {}, traded * (volume.dispersion or 0.0)
    wanted = True, used & {"average", "log_average"}, dispersion, "noise" in used
    if contract.monitoring == "wma":
        publication = wma_rule(grid, scenario.past or Past(spot))
    else:
        publication = spot_rule(grid, spot, constantly=contract.monitoring != "spot")
    market = (
        gbm_rule(spot, scenario.trend, scenario.shape),
        volume_rule(grid, profile, dispersion, volume.persistence or 0.0),
        publication,
    )
    rules, zero, sides = (*market, own), np.dtype(real).type(0), 1 + antithetic
    clock = Clock(
        1 + np.arange(grid.steps), grid.times[1:], np.diff(grid.times), scenario.discount[1:]
    )
    curves = np.empty((grid.steps, 0)) if own.curves is None else own.curves
    columns = *(rule.table(grid.steps) for rule in rules), np.column_stack(clock), curves
    program = Program(
        steps=tuple(rule.step for rule in rules),
        state=filled(tuple(rule.start for rule in rules), zero),
        terms=filled((*(rule.terms for rule in rules), clock), zero),
        curves=curves.shape[1],
        streams=tuple(int(stream) for stream in STEP_STREAMS if wanted[stream]),
        fed=fed,
        real=real,
        kinds=(type(own.start), type(own.terms)),
    )
    if not is_ours(own.step):
        now = Now._make([zero] * len(Now._fields))._replace(published=False)
        check_compiles(
            adapted(own.step, program.state[3], real), program.state[3], now, program.terms[3]
        )
    return Walk(
        program,
        np.array([value for rule in rules for value in flatten(rule.start)], real),
        np.concatenate(columns, axis=1, dtype=real),
        seed,
        sides,
        Stored(contract.function, scenario, market, seed, sides, real)
        if isinstance(contract, Payoff)
        else None,
        rules,
    )
