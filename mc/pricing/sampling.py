"""The choice of a job's sampler."""

from dataclasses import replace

from estimators.moments import STRANDS
from mc.contracts import Contract, Payoff, Vanilla
from mc.contracts.asking import is_built_in, leap_plan_of, reference_value, suits_stock_numeraire
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.exercisable import Exercisable, has_own_exercise, policy_of
from mc.contracts.live import LiveContract
from mc.contracts.single_barrier import SingleBarrier
from mc.jobs.job import Job
from mc.models.scenario import Scenario
from mc.models.traits import is_brownian
from mc.pricing import hedged
from mc.simulation.coarse_steps import plan_leaps
from mc.simulation.fractional_sampler import FractionalSampler
from mc.simulation.generator import PathGenerator, Settings, plan_generator
from mc.simulation.leap_sampler import LeapSampler
from mc.simulation.noise import FractionalNoise, Noise, PseudoRandom, QuasiRandom
from mc.simulation.sampler import Sampler, StepSampler
from mc.simulation.stored import StoredPaths
from mc.simulation.tilt import Tilt
from mc.simulation.twin_sampler import TwinSampler
from mc.validation.errors import JobError
from paths.control_process import ControlProcess
from paths.innovations import Innovations
from paths.philox import Stream
from paths.portable import Array
from paths.sobol import Sobol

MOST_LEAPT_DIVIDENDS = 24  # each adds three controls


def choose_sampler(
    job: Job, scenario: Scenario, precision: str, planned: Sampler | None = None
) -> Sampler:
    """One that was `planned` for the same job at other levels may lend its leaps."""
    if isinstance(planned, LeapSampler) and (lent := planned.for_other_levels(job.contract)):
        return lent
    simulation, traits = job.simulation, scenario.traits
    contract = LiveContract.of(job.contract) if scenario.record else job.contract
    if has_own_exercise(job.contract):
        contract = Exercisable.of(contract, policy=policy_of(job.contract))
    if simulation.control_variates and is_brownian(traits) and suits_stock_numeraire(contract):
        scenario = replace(scenario, stock_numeraire=True)
    settings = Settings(
        real="float32" if precision == "single" else "float64",
        seed=simulation.seed,
        sides=2 if simulation.antithetic else 1,
        fed=simulation.sampler == "sobol" or scenario.memory is not None,
    )
    if scenario.memory:
        return _with_memory(job, contract, scenario, settings)
    controlled = simulation.control_variates and has_a_variance(scenario)
    tilt = Tilt.of(contract, scenario) if controlled else None
    drawn = tilt.market(scenario) if tilt else scenario
    dividends = len(scenario.dividends.places) if scenario.dividends else 0
    may_leap = simulation.leaps and is_brownian(scenario.between_dividends)
    if (
        may_leap
        and dividends <= MOST_LEAPT_DIVIDENDS
        and (plan := leap_plan_of(contract, scenario))
    ):
        generator = _generator(job, contract, drawn.proportional, settings)
        leaps, window = plan_leaps(generator, plan, drawn)
        noise = _noise(settings, leaps.deviations, Stream.LEAP, means=False)
        return LeapSampler(
            contract, scenario, generator, noise, controlled, plan, leaps, window, tilt=tilt
        )
    if controlled and _gains_by_a_hedge(contract, scenario):
        contract = hedged.Hedged.of(contract)
    generator = _generator(job, contract, drawn, settings)
    means = Stream.MEAN in generator.spec.streams
    noise = _noise(settings, scenario.shape.deviation, Stream.END, means)
    if controlled and _needs_a_twin(contract, scenario):
        market = scenario.proportional
        twin = StepSampler(
            contract, market, _generator(job, contract, market, settings), noise, True
        )
        return TwinSampler(contract, scenario, generator, noise, True, twin, _known_price(twin))
    return StepSampler(contract, scenario, generator, noise, controlled, tilt=tilt)


def has_a_variance(scenario: Scenario) -> bool:
    """Without one, the stock is no control, and an unbounded payoff has no honest interval."""
    return scenario.model is None or scenario.model._has_a_variance(float(scenario.grid.clock[-1]))


def _gains_by_a_hedge(contract: Contract, scenario: Scenario) -> bool:
    traits, steps = scenario.between_dividends, scenario.grid.steps
    if not (
        isinstance(contract, CallOrPut) and is_built_in(contract, "rule") and scenario.deviation
    ):
        return False
    return (
        traits.martingale
        and not traits.gaussian
        and hedged.LEAST_STEPS <= steps <= hedged.MOST_STEPS
    )


def _gains_by_innovations(contract: Contract, scenario: Scenario) -> bool:
    ours = all(is_built_in(contract, method) for method in ("rule", "controls"))
    return (
        ours
        and isinstance(contract, SingleBarrier)
        and bool(scenario.deviation)
        and scenario.grid.steps >= hedged.LEAST_STEPS
    )


def _needs_a_twin(contract: Contract, scenario: Scenario) -> bool:
    if not (scenario.traits_without_cash and scenario.between_dividends.martingale):
        return False
    hedges = type(contract)._hedge_gains is not Contract._hedge_gains
    return not (hedges or isinstance(contract, Payoff | LiveContract))


def _known_price(twin: Sampler) -> float | None:
    """Only a vanilla's is had without the PDE, against which the simulation is to be held."""
    if not (isinstance(twin.contract, Vanilla) and is_built_in(twin.contract, "payoff")):
        return None
    value = reference_value(twin.contract, twin.scenario)
    exact = value and not value.approximation and twin.scenario.traits.exact_steps
    return value.price if value and exact else None


def _generator(
    job: Job, contract: Contract, scenario: Scenario, settings: Settings
) -> PathGenerator:
    if isinstance(contract, Payoff):
        generator = plan_generator(contract, scenario, job.volume, settings, stores=True)
        return StoredPaths.of(generator, scenario, contract.function)
    return plan_generator(contract, scenario, job.volume, settings)


def _noise(settings: Settings, deviations: Array, stream: Stream, means: bool) -> Noise:
    if not settings.fed:
        return PseudoRandom()
    return QuasiRandom(Sobol(deviations, stream, STRANDS, settings.seed, settings.real), means)


def _with_memory(job: Job, contract: Contract, scenario: Scenario, settings: Settings) -> Sampler:
    memory, controlled = scenario.memory, job.simulation.control_variates
    assert memory
    if job.simulation.sampler == "sobol":
        raise JobError(
            'simulation.sampler = "sobol" needs independent increments; use "random", or '
            'model.dynamics = "markov"'
        )
    generator = _generator(job, contract, scenario, settings)
    means = Stream.MEAN in generator.spec.streams
    noise = FractionalNoise(memory, None, means, settings.seed, settings.real)
    alone = FractionalSampler(contract, scenario, generator, noise, controlled)
    if not controlled or isinstance(contract, Payoff) or contract.heavy_tailed(scenario):
        return alone
    if _gains_by_innovations(contract, scenario) and (new := Innovations.of(memory, settings.real)):
        hedge = hedged.HedgedOnInnovations.of(contract, deviations=new.deviations)
        beside = _generator(job, hedge, scenario, settings)
        beside = replace(beside, spec=beside.spec._replace(fed_spares=True))
        control = StepSampler(hedge, scenario, beside, PseudoRandom(), controlled)
        return replace(alone, noise=replace(noise, control=new), control=control)
    if (process := ControlProcess.of(memory)) is None:
        return alone
    market = hedged.without_memory(scenario)
    if contract.heavy_tailed(market):
        return alone
    value = reference_value(contract, market)
    beside = _generator(job, contract, market, settings)
    return replace(
        alone,
        noise=replace(noise, control=process),
        control=StepSampler(contract, market, beside, PseudoRandom(), controlled),
        control_price=value.price if value and not value.approximation else None,
    )
