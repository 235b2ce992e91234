"""The choice of a job's sampler."""

from dataclasses import replace

from estimators.moments import STRANDS
from mc.contracts import Contract, Payoff
from mc.contracts.base import leap_plan_of, reference_value, suits_stock_numeraire
from mc.contracts.exercisable import Exercisable, has_own_exercise, policy_of
from mc.contracts.live import LiveContract
from mc.jobs.job import Job
from mc.models.scenario import Scenario
from mc.models.traits import BLACK_SCHOLES, is_brownian
from mc.simulation.coarse_steps import plan_leaps
from mc.simulation.fractional_sampler import FractionalSampler
from mc.simulation.generator import PathGenerator, Settings, plan_generator
from mc.simulation.leap_sampler import LeapSampler
from mc.simulation.noise import FractionalNoise, Noise, PseudoRandom, QuasiRandom
from mc.simulation.sampler import Sampler, StepSampler
from mc.simulation.stored import StoredPaths
from mc.validation.errors import JobError
from paths.control_process import ControlProcess
from paths.philox import Stream
from paths.portable import Array
from paths.sobol import Sobol


def choose_sampler(job: Job, scenario: Scenario, precision: str) -> Sampler:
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
    generator, controlled = (
        _generator(job, contract, scenario, settings),
        simulation.control_variates,
    )
    may_leap = simulation.leaps and is_brownian(traits)
    if may_leap and (plan := leap_plan_of(contract, scenario)):
        leaps, window = plan_leaps(generator, plan, scenario)
        noise = _noise(settings, leaps.deviations, Stream.LEAP, means=False)
        return LeapSampler(contract, scenario, generator, noise, controlled, plan, leaps, window)
    means = Stream.MEAN in generator.spec.streams
    noise = _noise(settings, scenario.shape.deviation, Stream.END, means)
    return StepSampler(contract, scenario, generator, noise, controlled)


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
    if (process := ControlProcess.of(memory)) is None:
        return alone
    variance = process.rate * memory.clock
    market = replace(scenario, variance=variance, mfbm=None, memory=None, traits=BLACK_SCHOLES)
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
