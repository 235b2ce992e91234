"""Executors of blocks. They know no particular contract or model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mc.backends.base import Backend
from mc.bundle import Bundle
from mc.errors import BackendError, JobError
from mc.job import Simulation
from paths.devices import Gpu, NoGpuError, extra_installed, require_gpus


@contextmanager
def start(bundle: Bundle, simulation: Simulation, client: Any, seconds: float) -> Iterator[Backend]:
    """A cluster that does not answer is given up after about so many `seconds`."""
    if client is None and simulation.scheduler is None:
        yield local(bundle, simulation)
        return
    from mc.backends.cluster import Cluster, connected

    with connected(client, simulation.scheduler) as live:
        yield Cluster(live, bundle, simulation, seconds)


def local(bundle: Bundle, simulation: Simulation) -> Backend:
    """This machine's GPUs or its CPU, as the job asks."""
    notes = []
    if simulation.backend == "cuda" or (
        simulation.backend == "auto" and (simulation.devices or extra_installed())
    ):
        try:
            gpus = _chosen(require_gpus(), simulation.devices)
            from mc.backends.cuda import Cuda

            return Cuda(bundle, gpus, check=simulation.backend == "auto")
        except (NoGpuError, BackendError, ImportError) as error:
            if simulation.backend == "cuda":
                raise BackendError(
                    f'simulation.backend = "cuda": {error}. Or use backend = "cpu".'
                ) from error
            notes.append(f"Using the CPU: {error}.")
    from mc.backends.cpu import Cpu

    backend = Cpu(bundle, simulation.threads)
    backend.notes += notes
    return backend


def _chosen(gpus: list[Gpu], numbers: tuple[int, ...] | None) -> list[Gpu]:
    if numbers and max(numbers) >= len(gpus):
        raise JobError(
            f"simulation.devices lists GPU {max(numbers)}, which is not visible; "
            f"choose from {[gpu.number for gpu in gpus]}"
        )
    return [gpus[number] for number in numbers] if numbers else gpus
