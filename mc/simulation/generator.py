"""Model, volume, publication and contract, joined into the one step that a back end repeats."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mc.contracts.asking import is_built_in, publication_rule, unwrapped
from mc.contracts.base import Contract
from mc.contracts.daily import DailyContract, on_daily_vwaps, weighs_volume
from mc.contracts.integers import integer_places
from mc.contracts.now import Now, with_factor
from mc.contracts.rules import (
    adapted,
    check_compiles,
    check_shape,
    helpers,
    is_ours,
    kept_places,
    names_used,
    ring_of,
    with_integers,
)
from mc.models.base import price_rule, volume_weighted
from mc.models.scenario import Scenario
from mc.models.volume import Volume
from mc.validation.errors import JobError
from paths.daily import daily_volume_rule, vwap_rule
from paths.gbm import Move
from paths.philox import MODEL_STREAMS, Normals, Shocks, Stream
from paths.portable import Array, Real, conform, either, like, portable
from paths.rule import Rule, filled, flatten, leaf_names, named_parts
from paths.volume import random_step, volume_rule

Step = Callable[..., Any]
# A back end's compiled loop: from a generator, some samples and any noise that it is fed.
Kernel = Callable[[Any, range, Sequence[Array]], Array]


class PathState(NamedTuple):
    """The four parts of a path, in the order in which a step moves them."""

    price: Any
    volume: Any
    publication: Any
    contract: Any


class Clock(NamedTuple):
    step: Real
    time: Real
    length: Real
    discount: Real


class PathTerms(NamedTuple):
    price: Any
    volume: Any
    publication: Any
    contract: Any
    clock: Clock


class Steps(NamedTuple):
    price: Step
    volume: Step
    publication: Step
    contract: Step


class Rules(NamedTuple):
    price: Rule
    volume: Rule
    publication: Rule
    contract: Rule


class Settings(NamedTuple):
    """How a job's paths are drawn."""

    real: str  # "float32" or "float64"
    seed: int
    sides: int  # 2 for mirrored pairs
    fed: bool  # whether array code supplies the normals of each step's end and mean


@portable
def _ended(state: PathState) -> Any:
    return state.contract.ended != 0


@portable
def _never(state: PathState) -> Any:
    return False


@portable
def _no_factor(price: Any, now: Now) -> Real:
    return like(now.spot, 0)


@portable
def _own_factor(price: Any, now: Now) -> Real:
    return price.factor


@portable
def _factor_under_dividends(price: Any, now: Now) -> Real:
    return price.own.factor


class KernelSpec(NamedTuple):
    """All that a compiled kernel depends on. The numbers of a job are not part of it."""

    steps: Steps
    state: PathState  # of zeros, which give a kernel its types
    terms: PathTerms
    curves: int  # how many numbers follow a step's terms, for the contract to look up
    streams: tuple[int, ...]  # the normals that a step takes
    fed: bool
    real: str
    kinds: tuple[type, ...]  # of those tuples, which compare equal whatever their class
    kept: tuple[int, ...] = ()  # the places in the contract's state whose latest values are kept
    windowed: bool = False  # whether the contract's step takes those
    integers: tuple[int, ...] = ()  # the places that the step takes as integers
    fed_spares: bool = False  # whether the spare normals are fed too
    factor: Step | None = None  # finds it in the price's state, if the contract's step reads it

    @property
    def ended_row(self) -> int:
        """Where the flattened state holds the contract's `ended`, or -1 if it never ends early."""
        own = self.state.contract
        if "ended" not in own._fields:
            return -1
        return self._row(len(flatten(own[: own._fields.index("ended")])))

    @property
    def holds_still(self) -> bool:
        """Whether the contract's own step keeps what counts of a path that has ended."""
        return hasattr(self.state.contract, "holds_still")

    @property
    def kept_rows(self) -> tuple[int, ...]:
        return tuple(map(self._row, self.kept))

    def _row(self, place: int) -> int:
        return len(flatten(self.state)) - len(flatten(self.state.contract)) + place

    @property
    def sources(self) -> tuple[Step, ...]:
        """One function of each file that the kernel is made from."""
        price, volume, publication, contract = self.steps
        return (
            *helpers(price),
            volume,
            publication,
            *helpers(contract),
            self.factor or _ended,
            helpers,
            Now,
        )

    @property
    def price_step(self) -> Step:
        blank_move = Move._make([np.dtype(self.real).type(0)] * len(Move._fields))
        return adapted(self.steps.price, self.real, self.state.price, blank_move)

    @property
    def contract_step(self) -> Step:
        return adapted(self.steps.contract, self.real, self.state.contract, integers=self.integers)

    def has_ended(self) -> Callable[[PathState], Any]:
        return _ended if self.ended_row >= 0 else _never

    def observe(self) -> Step:
        """The market's part of a step: the state once it has moved, and what a contract sees."""
        move_price, trade, publish = self.price_step, self.steps.volume, self.steps.publication

        @portable
        def observe(state: PathState, z: Normals, sign: Real, terms: PathTerms) -> Any:
            own = sign * z.model_1, sign * z.model_2, sign * z.model_3
            shocks = Shocks(sign * z.end, sign * z.mean, own)
            price, move = move_price(state.price, shocks, terms.price)
            volume, shares = trade(state.volume, sign * z.volume, terms.volume)
            publication, news = publish(
                state.publication, move.spot, move.average, shares, terms.publication
            )
            return PathState(price, volume, publication, state.contract), Now(
                step=terms.clock.step,
                time=terms.clock.time,
                length=terms.clock.length,
                discount=terms.clock.discount,
                spot=move.spot,
                log_return=move.log_return,
                previous_log_return=move.previous_log_return,
                variance=move.variance,
                average=move.average,
                log_average=move.log_average,
                volume=shares,
                level=news.level,
                published=news.fresh,
                noise=sign * z.spare,
            )

        factor_of = self.factor or _no_factor

        @portable
        def observe_more(state: PathState, z: Normals, sign: Real, terms: PathTerms) -> Any:
            moved, now = observe(state, z, sign, terms)
            return moved, with_factor(now, factor_of(moved.price, now))

        return observe_more if self.factor else observe

    def advance(self) -> Step:
        """A whole step of one path."""
        contract, observe, has_ended = self.contract_step, self.observe(), self.has_ended()
        if self.holds_still:  # so it need not be frozen, which takes time
            has_ended = _never
        looks, windowed = self.curves > 0, self.windowed
        as_seen = with_integers(self.state.contract, self.integers)

        @portable
        def advance(
            state: PathState, z: Normals, sign: Real, terms: PathTerms, curves: Any, window: Any
        ) -> Any:
            moved, now = observe(state, z, sign, terms)
            own = conform(as_seen, state.contract)
            if looks:
                if windowed:
                    stepped = contract(own, now, terms.contract, curves, window)
                else:
                    stepped = contract(own, now, terms.contract, curves)
            elif windowed:
                stepped = contract(own, now, terms.contract, window)
            else:
                stepped = contract(own, now, terms.contract)
            after = conform(state.contract, stepped)
            kept = either(has_ended(state), state.contract, after)
            return PathState(moved.price, moved.volume, moved.publication, kept)

        return advance


@dataclass(frozen=True, eq=False)
class PathGenerator:
    """A kernel's specification, with one job's numbers."""

    spec: KernelSpec
    start: Array  # a window's first values, and the flattened state with the contract's part last
    table: Array  # the flattened terms, a row a step
    seed: int
    sides: int
    rules: Rules

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.start, self.table

    @property
    def outcomes(self) -> int:
        """How many numbers sum a path up."""
        return len(flatten(self.spec.state.contract))

    @property
    def ring_size(self) -> int:
        """How many numbers a path keeps for the contract's window."""
        return len(self.start) - len(flatten(self.spec.state))

    @property
    def user_code(self) -> tuple[Any, ...]:
        """What another machine needs, if it is not part of this package."""
        return self.spec.sources

    def walk(self, span: range, backend: str, kernel: Kernel, noise: Sequence[Array]) -> Array:
        """The contract's final state, as fields x sides x samples."""
        return kernel(self, span, noise)


def plan_generator(
    contract: Contract, scenario: Scenario, volume: Volume, settings: Settings, stores: bool = False
) -> PathGenerator:
    """With `stores`, every step's average and volume are kept, whatever the rule reads."""
    grid, real = scenario.grid, settings.real
    price, own = price_rule(scenario), contract.rule(scenario)
    check_shape(price, grid.steps, "model")
    check_shape(own, grid.steps)
    read = names_used(own.step)
    if contract.monitoring_dates and not (grid.publishes.all() or knows_its_dates(contract, own)):
        raise JobError(
            "this job has steps between the contract's dates, for a dividend or up to the expiry; "
            "let the step rule count a step only if now.published"
        )
    if contract.monitoring == "wma" or stores:
        read = read | {"average", "volume"}
    elif on_daily_vwaps(contract):
        read = read | {"average"}
    rules = Rules(
        price=volume_weighted(price, scenario) if read & {"average", "log_average"} else price,
        volume=_volume(contract, scenario, volume, "volume" in read),
        publication=_publication(contract, scenario),
        contract=own,
    )
    price = rules.price
    clock = Clock(
        1 + np.arange(grid.steps), grid.times[1:], np.diff(grid.times), scenario.discount[1:]
    )
    curves = np.empty((grid.steps, 0)) if own.curves is None else own.curves
    starts = PathState(*(rule.start for rule in rules))
    terms = PathTerms(price.terms, rules.volume.terms, rules.publication.terms, own.terms, clock)
    spec = KernelSpec(
        steps=Steps(*(rule.step for rule in rules)),
        state=filled(starts, np.dtype(real).type(0)),
        terms=filled(terms, np.dtype(real).type(0)),
        curves=curves.shape[1],
        streams=_streams(read, rules.volume.step is random_step, scenario.traits.normals),
        fed=settings.fed,
        real=real,
        kinds=tuple(map(type, named_parts((own.start, own.terms, price.start, price.terms)))),
        kept=kept_places(own),
        windowed=own.window is not None,
        integers=integer_places(own),
        factor=_factor(scenario, price) if contract._reads_the_factor else None,
    )
    _check_users_steps(spec)
    columns = *(rule.table(grid.steps) for rule in rules), np.column_stack(clock), curves
    start = np.r_[ring_of(own).ravel(), flatten(starts)].astype(real)
    table = np.concatenate(columns, axis=1, dtype=real)
    return PathGenerator(spec, start, table, settings.seed, settings.sides, rules)


def _factor(scenario: Scenario, price: Rule) -> Step:
    if not scenario.traits.factor:
        return _no_factor
    if "factor" not in leaf_names(price.start):
        raise JobError("the model's traits say factor, so its state needs a field of that name")
    return _factor_under_dividends if scenario.dividends else _own_factor


def knows_its_dates(contract: Contract, rule: Rule) -> bool:
    """Under discrete monitoring, a user's rule may take every step for a date."""
    return is_built_in(contract, "rule") or "published" in names_used(rule.step)


def _volume(contract: Contract, scenario: Scenario, volume: Volume, is_read: bool) -> Rule:
    terms, grid = unwrapped(contract), scenario.grid
    if isinstance(terms, DailyContract):
        dispersion = volume.daily_dispersion if is_read and weighs_volume(terms) else 0.0
        return daily_volume_rule(grid.steps, dispersion or 0.0, volume.daily_persistence or 0.0)
    trades = is_read and (contract.on_exchange or contract.life is None)
    dispersion = volume.dispersion if trades else 0.0
    return volume_rule(grid, volume.profile or {}, dispersion or 0.0, volume.persistence or 0.0)


def _publication(contract: Contract, scenario: Scenario) -> Rule:
    if scenario.days and on_daily_vwaps(contract):
        return vwap_rule(scenario.grid, scenario.spot, scenario.days.today)
    return publication_rule(contract, scenario.grid, scenario.spot, scenario.past)


def _streams(read: set[str], random_volume: bool, model_normals: int) -> tuple[int, ...]:
    """Normals are most of the work, so only those are drawn whose effects the contract reads."""
    streams = [Stream.END]
    if read & {"average", "log_average"}:
        streams.append(Stream.MEAN)
    if random_volume:
        streams.append(Stream.VOLUME)
    if "noise" in read:
        streams.append(Stream.SPARE)
    return tuple(map(int, (*streams, *MODEL_STREAMS[:model_normals])))


def _check_users_steps(spec: KernelSpec) -> None:
    """Only for the sake of a short message, which costs a compilation."""
    zero = np.dtype(spec.real).type(0)
    if not all(map(is_ours, helpers(spec.steps.price))):
        shocks = Shocks(zero, zero, (zero,) * len(MODEL_STREAMS))
        check_compiles(spec.price_step, spec.state.price, shocks, spec.terms.price)
    if not (spec.curves or all(map(is_ours, helpers(spec.steps.contract)))):
        now = Now._make([zero] * len(Now._fields))._replace(published=False)
        state = with_integers(spec.state.contract, spec.integers)
        check_compiles(spec.contract_step, state, now, spec.terms.contract, spec.windowed)
