"""The CUDA back end: a host thread a GPU. Only moments come back from the device."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import cycle
from typing import Any

import cupy
import numpy as np

from estimators import Moments
from estimators.moments import side_by_side
from mc.backends import cpu, cuda_kernel, cuda_leaps
from mc.backends.base import in_order, spans
from mc.backends.cuda_errors import REPORT, failures_of, out_of_memory, users_array_code
from mc.backends.cuda_summary import Summary
from mc.simulation.generator import PathGenerator
from mc.simulation.leaps import LeapGenerator
from mc.simulation.sampler import BLOCK
from mc.simulation.shared import SharedPaths
from mc.simulation.stored import CELLS, StoredPaths
from mc.validation.errors import BackendError
from paths.devices import Gpu
from paths.portable import Array

# Path-steps for each multiprocessor in a launch. At 1,248 steps that is several waves of threads,
# yet far below the two seconds after which a GPU that drives a display kills a kernel.
LAUNCH_STEPS = {"float32": 2**24, "float64": 2**21}
LAUNCH_PATHS = 2**23
BYTES_PER_PATH = 512  # for each sampler; if array code needs more, the launch is halved


class Device:
    """One GPU, with the generators' tables.

    It has a thread of its own: to go back to a thread's former device would start GPU 0.
    """

    def __init__(self, gpu: Gpu, shared: SharedPaths) -> None:
        self.gpu, self.shared, self.span = gpu, shared, BLOCK
        self._thread, self._summary = ThreadPoolExecutor(1), Summary(shared)
        self._tables: dict[PathGenerator | LeapGenerator, list[Array]] = {}

    def start(self, check: bool) -> Future[None]:
        return self._submit(self._start, check)

    def moments(self, samples: range) -> Future[list[Moments]]:
        return self._submit(self._in_launches, samples)

    def finish(self) -> None:
        """Wait for the work that has begun."""
        self._thread.submit(bool).result()

    def _submit(self, work: Callable[[Any], Any], argument: Any) -> Future[Any]:
        def run() -> Any:
            with failures_of(self.gpu.number):
                return work(argument)

        return self._thread.submit(run)

    def _start(self, check: bool) -> None:
        cupy.cuda.Device(self.gpu.number).use()
        self.span = self._launch_size()
        if check:
            self._check()
        # CuPy compiles array code anew for some shapes, so both kinds of launch are rehearsed.
        self._in_launches(range(2))
        if self.shared.samplers[0].generator.spec.fed or self._summary.runs_array_code:
            self._in_launches(range(min(2 * BLOCK, max(self.span // BLOCK, 1) * BLOCK)))

    def _launch_size(self) -> int:
        generator = self.shared.samplers[0].generator
        steps, number = len(generator.table), generator.table.itemsize
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        most = min(
            LAUNCH_STEPS[generator.spec.real] * self.gpu.multiprocessors // steps, LAUNCH_PATHS
        )
        needs = BYTES_PER_PATH * len(self.shared.samplers)
        if ring := generator.ring_size:  # its cells are counted in 32 bits
            most, needs = min(most, 2**30 // ring), needs + ring * number
        if generator.spec.fed:
            needs += 5 * steps * number
        if isinstance(generator, StoredPaths):
            most, needs = min(most, CELLS["cuda"] // steps), needs + 8 * steps * number
        return int(min(most, free // 2 // needs)) // self.shared.sides

    def _check(self) -> None:
        """Raise unless the kernels agree with the CPU's code, on these samplers."""
        samples = range(BLOCK // 8)
        failed = (
            f"GPU {self.gpu.number} failed its self-check: {{}} differ from the CPU's; {REPORT}"
        )
        draws = self._draws(samples)
        summed, draws = self._summary.moments(draws), [rows.get() for rows in draws]
        on_cpu = self.shared.draws(samples, "cpu", cpu.outcomes)
        for rows, expected in zip(*map(self.shared.path_by_path, (draws, on_cpu)), strict=True):
            # Rounding may move the odd path across a barrier.
            alike = np.isclose(
                rows, expected, rtol=1e-3, atol=1e-4 + 1e-3 * expected.std(axis=1)[:, None]
            )
            if (share := alike.all(axis=0).mean()) < 0.97:
                raise BackendError(failed.format(f"{1 - share:.0%} of its paths"))
        for ours, theirs in zip(summed, self.shared.summarise(draws), strict=True):
            for found, due in ((ours.mean, theirs.mean), (ours.scatter, theirs.scatter)):
                if not np.allclose(found, due, rtol=1e-6, atol=1e-9 * np.abs(due).max() + 1e-12):
                    raise BackendError(failed.format("its payoffs"))

    def _in_launches(self, samples: range) -> list[Moments]:
        return side_by_side([self._launch(span) for span in spans(samples, lambda _: self.span)])

    def _launch(self, span: range) -> list[Moments]:
        try:
            return self._summary.moments(self._draws(span))
        except Exception as error:
            if len(span) <= BLOCK or not out_of_memory(error):
                raise
        # Outside the handler, whose traceback would keep the failed launch's arrays alive.
        self.span = len(span) // 2
        cupy.get_default_memory_pool().free_all_blocks()
        return self._in_launches(span)

    def _draws(self, span: range) -> list[Array]:
        if isinstance(self.shared.samplers[0].generator, StoredPaths):  # it calls the user's code
            with users_array_code():
                return self.shared.draws(span, "cuda", self._walk)
        return self.shared.draws(span, "cuda", self._walk)

    def _walk(
        self, generator: PathGenerator | LeapGenerator, span: range, fed: Sequence[Array]
    ) -> Array:
        if generator not in self._tables:
            self._tables[generator] = [cupy.asarray(table.ravel()) for table in generator.tables]
        tables = self._tables[generator]
        noise = [*(part.reshape(-1) for part in fed), *tables[:1] * 3][:3]  # the rest are not read
        if isinstance(generator, LeapGenerator):
            return cuda_leaps.outcomes(generator, span, tables, noise[0])
        return cuda_kernel.outcomes(generator, span, tables, noise)


class Cuda:
    name = "cuda"

    def __init__(self, shared: SharedPaths, gpus: Sequence[Gpu], check: bool) -> None:
        self.notes: list[str] = []
        self.devices = [Device(gpu, shared) for gpu in gpus]
        for device in self.devices:
            device.start(check).result()
        self.span = sum(device.span for device in self.devices)

    def run(self, samples: range) -> Generator[list[Moments], None, None]:
        """The devices take turns, each with a launch of its own size; a short run is shared out."""
        share = min(1, len(samples) / max(self.span, 1))
        sizes, turns = cycle(self.devices), cycle(self.devices)

        def size(_: int) -> int:
            span = next(sizes).span
            return min(span, int(share * span) + BLOCK - 1)

        try:
            yield from in_order(
                lambda span: next(turns).moments(span), spans(samples, size), 2 * len(self.devices)
            )
        finally:
            for device in self.devices:
                device.finish()
