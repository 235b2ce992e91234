"""Which jobs have an exact price, and that price."""

from mc.contracts.asking import is_built_in
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.single_barrier import looks_now
from mc.jobs.job import Job
from mc.models.scenario import Scenario
from mc.models.traits import is_brownian
from mc.reference.barrier import BarrierOption
from mc.reference.exact.price import MOST_WORK, exact_value
from mc.reference.exact.steps import NotExactError
from mc.reference.induction import rebate_now
from mc.reference.value import Value
from mc.simulation.blas import one_blas_thread
from mc.simulation.generator import Settings, plan_generator
from mc.simulation.noise import PseudoRandom
from mc.simulation.sampler import StepSampler
from paths.volume import volume_rule

METHOD = "exact (backward quadrature)"
QUICK_WORK = 5e9  # about a second, which a simulated price may spend on it


def wants_exact(job: Job) -> bool:
    return job.reference.method == "exact"


@one_blas_thread()
def exact_price(
    job: Job, scenario: Scenario, most_work: float = MOST_WORK, fineness: float = 1.0
) -> Value:
    """Or else a `NotExactError` that says why there is none."""
    contract = job.contract
    if reason := _why_not(job, scenario):
        raise NotExactError(reason)
    assert isinstance(contract, CallOrPut)
    option, volumes = contract.option, None
    if not scenario.deviation:
        return Value(_along_the_forward(job, scenario), METHOD)
    if looks_now(contract) and option.side * (scenario.spot - option.barrier) >= 0:
        if not option.knock_in:
            return Value(rebate_now(option, scenario), METHOD)
        option = BarrierOption.vanilla(option.sign, option.strike)
    if contract.monitoring == "wma":
        volumes = volume_rule(scenario.grid, job.volume.profile or {}, 0.0, 0.0).terms.weight
    return Value(exact_value(option, scenario, volumes, most_work, fineness), METHOD)


def exact_if_quick(job: Job, scenario: Scenario) -> float | None:
    try:
        return exact_price(job, scenario, MOST_WORK if wants_exact(job) else QUICK_WORK).price
    except NotExactError:
        return None


def _why_not(job: Job, scenario: Scenario) -> str | None:
    contract = job.contract
    own = any(not is_built_in(contract, method) for method in ("rule", "payoff"))
    if not isinstance(contract, CallOrPut) or own:
        return "only the types indonesian, vanilla and barrier have one; use price"
    if contract.exercise != "european":
        return 'it needs contract.exercise = "european"; use price'
    if contract.monitoring == "continuous":
        return 'contract.monitoring = "continuous" has its own references; leave the method out'
    if not is_brownian(scenario.between_dividends):
        return 'it needs GBM, or MFBM with model.dynamics = "markov"; use price'
    if contract.monitoring == "wma" and job.volume.dispersion:
        return "volume.dispersion makes the volume random; set it to 0, or use price"
    return None


def _along_the_forward(job: Job, scenario: Scenario) -> float:
    """With no variance there is only one path."""
    from mc.backends.cpu import outcomes  # it loads Numba

    settings = Settings(real="float64", seed=0, sides=1, fed=False)
    generator = plan_generator(job.contract, scenario, job.volume, settings)
    sampler = StepSampler(job.contract, scenario, generator, PseudoRandom(), controlled=False)
    return float(sampler.variables(sampler.outcomes(range(1), "cpu", outcomes)).payoff[0])
