"""The CUDA back end: a host thread a GPU. Only moments come back from the device."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue

import cupy
import numpy as np

from estimators import Moments
from estimators.moments import side_by_side
from mc.backends import cpu, cuda_kernel, cuda_leaps
from mc.backends.base import in_order, spans
from mc.simulation.generator import PathGenerator
from mc.simulation.leaps import LeapGenerator
from mc.simulation.sampler import BLOCK
from mc.simulation.shared import SharedPaths
from mc.validation.errors import BackendError, JobError
from paths.cuda import launch
from paths.devices import Gpu, one_line
from paths.portable import Array

# Path-steps for each multiprocessor in a launch. At 1,248 steps that is several waves of threads,
# yet far below the two seconds after which a GPU that drives a display kills a kernel.
LAUNCH_STEPS = {"float32": 2**24, "float64": 2**21}
LAUNCH_PATHS = 2**23
BYTES_PER_PATH = 512  # the array code's temporaries; if they need more, the launch is halved
OUT_OF_MEMORY = 2  # CUDA's status code
REPORT = "please report the output of wma-mc doctor"


class Device:
    """One GPU, holding the generators' tables."""

    def __init__(self, gpu: Gpu, shared: SharedPaths) -> None:
        self.gpu, self.shared = gpu, shared
        generator = shared.samplers[0].generator
        self._tables: dict[PathGenerator | LeapGenerator, list[Array]] = {}
        with self._current():
            free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        short = LAUNCH_STEPS[generator.spec.real] * gpu.multiprocessors // len(generator.table)
        needs = BYTES_PER_PATH * len(shared.samplers) + (
            4 * generator.table[:, 0].nbytes if generator.spec.fed else 0
        )
        self.span: int = min(short, LAUNCH_PATHS, free // 2 // needs) // shared.sides

    def moments(self, samples: range) -> list[Moments]:
        with self._current():
            return self._in_launches(samples)

    def check(self) -> None:
        """Raise unless the kernel and the array code agree with the CPU's, on these samplers."""
        samples = range(BLOCK // 8)
        failed = (
            f"GPU {self.gpu.number} failed its self-check: {{}} differ from the CPU's; {REPORT}"
        )
        with self._current():
            walked = self._outcomes(samples)
            summed, walked = self.shared.summarise(walked), [rows.get() for rows in walked]
        for rows, expected in zip(
            walked, self.shared.outcomes(samples, "cpu", cpu.outcomes), strict=True
        ):
            # Rounding may move the odd path across a barrier.
            alike = np.isclose(rows, expected, rtol=1e-3, atol=1e-4)
            if (share := alike.all(axis=0).mean()) < 0.97:
                raise BackendError(failed.format(f"{1 - share:.0%} of its paths"))
        for ours, theirs in zip(summed, self.shared.summarise(walked), strict=True):
            for found, due in ((ours.mean, theirs.mean), (ours.scatter, theirs.scatter)):
                if not np.allclose(found, due, rtol=1e-6, atol=1e-9 * np.abs(due).max() + 1e-12):
                    raise BackendError(failed.format("its payoffs"))

    def _in_launches(self, samples: range) -> list[Moments]:
        return side_by_side([self._launch(span) for span in spans(samples, lambda _: self.span)])

    def _launch(self, span: range) -> list[Moments]:
        try:
            return self.shared.summarise(self._outcomes(span))
        except Exception as error:
            if len(span) <= BLOCK or not _out_of_memory(error):
                raise
        # Outside the handler, whose traceback would keep the failed launch's arrays alive.
        self.span = len(span) // 2
        cupy.get_default_memory_pool().free_all_blocks()
        return self._in_launches(span)

    def _outcomes(self, span: range) -> list[Array]:
        return self.shared.outcomes(span, "cuda", self._walk)

    def _walk(
        self, generator: PathGenerator | LeapGenerator, span: range, fed: Sequence[Array]
    ) -> Array:
        if generator not in self._tables:
            self._tables[generator] = [cupy.asarray(table.ravel()) for table in generator.tables]
        count, tables = len(span), self._tables[generator]
        out = cupy.empty(generator.outcomes * generator.sides * count, generator.spec.real)
        noise = [part.reshape(-1) for part in fed] or tables[:2]  # an unfed kernel reads neither
        if isinstance(generator, LeapGenerator):
            out[:] = 0
            source, inputs = cuda_leaps.source(generator.spec), [*tables, noise[0], generator.side]
        else:
            source, inputs = cuda_kernel.source(generator.spec), [*tables, *noise]
        numbers = np.uint64(generator.seed), span.start, count, generator.sides
        launch(source, generator.sides * count, out, *inputs, *numbers)
        return out.reshape(generator.outcomes, generator.sides, count)

    @contextmanager
    def _current(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self.gpu.number):
                yield
        except JobError:
            raise
        except Exception as error:  # driver, compiler and CuPy share no error class
            remedy = "free some, or choose others in simulation.devices"
            cause = (
                f"is out of memory; {remedy}"
                if _out_of_memory(error)
                else f"failed ({one_line(error)}); {REPORT}"
            )
            raise BackendError(f"GPU {self.gpu.number} {cause}") from error


def _out_of_memory(error: Exception) -> bool:
    codes = getattr(error, "status", None), getattr(error, "code", None)
    return isinstance(error, MemoryError) or OUT_OF_MEMORY in codes


class Cuda:
    name = "cuda"

    def __init__(self, shared: SharedPaths, gpus: Sequence[Gpu], check: bool) -> None:
        self.notes: list[str] = []
        self.devices = [Device(gpu, shared) for gpu in gpus]
        self.span = sum(device.span for device in self.devices)
        self._idle: SimpleQueue[Device] = SimpleQueue()
        for device in self.devices:
            if check:
                device.check()
            else:
                device.moments(range(2))  # compiles
            self._idle.put(device)

    def run(self, samples: range) -> Generator[list[Moments], None, None]:
        count = len(self.devices)
        size = min(self.span, len(samples) + count * BLOCK - 1) // count
        with ThreadPoolExecutor(count) as pool:
            work = spans(samples, lambda _: size)
            yield from in_order(lambda span: pool.submit(self._moments, span), work, 2 * count)

    def _moments(self, span: range) -> list[Moments]:
        device = self._idle.get()
        try:
            return device.moments(span)
        finally:
            self._idle.put(device)
