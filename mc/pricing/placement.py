"""Whether `backend = "auto"` should take a GPU. The job alone decides, so a seed keeps its bits."""

from estimators import from_moments
from mc.jobs.job import Simulation
from mc.pricing.findings import price_and_controls
from mc.simulation.sampler import Sampler
from mc.simulation.stored import StoredPaths

# Steps of the kernel that repay a GPU's start, which compiles for some seconds. They take one core
# about a minute.
WORTH_A_GPU = 2**34
PILOT = 512  # samples


def gpu_should_win(sampler: Sampler, simulation: Simulation) -> bool:
    if isinstance(sampler.generator, StoredPaths):  # memory bounds it, and not arithmetic
        return False
    return _paths_needed(sampler, simulation) * sampler.effort >= WORTH_A_GPU


def _paths_needed(sampler: Sampler, simulation: Simulation) -> float:
    if simulation.paths:
        return simulation.paths
    if simulation.tolerance is None:  # the default accuracy takes the CPU a moment
        return 0
    from mc.backends import cpu  # it loads Numba

    sides = sampler.generator.sides
    pilot = sampler.summarise(sampler.outcomes(range(PILOT), "cpu", cpu.outcomes))
    pilot = price_and_controls(sampler, pilot)
    estimate = from_moments(pilot, antithetic=sides == 2, confidence=simulation.confidence)
    return sides * PILOT * (estimate.half_width / simulation.tolerance) ** 2
