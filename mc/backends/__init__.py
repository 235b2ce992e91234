"""Executors of blocks. They know no particular contract or model."""

from mc.backends.base import Backend
from mc.errors import JobError
from mc.job import Simulation


def choose(simulation: Simulation) -> Backend:
    if simulation.backend == "cuda":
        raise JobError('simulation.backend = "cuda" is not available; use "cpu"')
    from mc.backends.cpu import Cpu

    return Cpu(simulation.threads)
