"""The choice among this machine's back ends."""

from mc.backends.base import Backend
from mc.jobs.job import Simulation
from mc.simulation.shared import SharedPaths
from mc.validation.errors import BackendError, JobError
from paths.devices import Gpu, NoGpuError, extra_installed, require_gpus, usable


def local(shared: SharedPaths, simulation: Simulation) -> Backend:
    """This machine's GPUs or its CPU, as the job asks."""
    notes = []
    if simulation.backend == "cuda" or (
        simulation.backend == "auto" and (simulation.devices or extra_installed())
    ):
        try:
            gpus = _chosen(require_gpus(), simulation.devices)
            from mc.backends.cuda import Cuda

            return Cuda(shared, gpus, check=simulation.backend == "auto")
        except (NoGpuError, BackendError, ImportError) as error:
            if simulation.backend == "cuda":
                raise BackendError(
                    f'simulation.backend = "cuda": {error}. Or use backend = "cpu".'
                ) from error
            notes.append(f"Using the CPU: {error}.")
    from mc.backends.cpu import Cpu

    backend = Cpu(shared, simulation.threads)
    backend.notes += notes
    return backend


def _chosen(gpus: list[Gpu], numbers: tuple[int, ...] | None) -> list[Gpu]:
    if numbers and max(numbers) >= len(gpus):
        raise JobError(
            f"simulation.devices lists GPU {max(numbers)}, which is not visible; "
            f"choose from {[gpu.number for gpu in gpus]}"
        )
    if not numbers:
        return usable(gpus)
    return [gpu for number in numbers for gpu in usable([gpus[number]])]  # each one must be
