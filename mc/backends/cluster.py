"""The Dask back end: spans of blocks as tasks, each run on its worker's own CPU or GPUs."""

import asyncio
import ctypes
import pickle
import platform
import sys
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from estimators import Moments
from estimators.moments import side_by_side
from mc.backends import local
from mc.backends.base import Backend, in_order, spans
from mc.bundle import Bundle
from mc.errors import BackendError, JobError
from mc.job import Simulation
from mc.version import fingerprint
from paths.devices import one_line

PATIENCE = 5  # seconds, for a scheduler to answer or for a worker to appear
SPANS_PER_TASK = 12  # a third of a second or so, against Dask's few milliseconds
M_TOP_PAD, SPARE_BYTES = -2, 2**25  # glibc's option for the free memory that a heap keeps

_starting = threading.Lock()


@contextmanager
def connected(client: Any, address: str | None) -> Iterator[Any]:
    """The caller's client, left open, or else one of our own."""
    try:
        from distributed import Client
    except ImportError:
        raise BackendError(
            "a cluster needs the dask extra; in the project's folder run pip install '.[dask]'"
        ) from None
    if client is not None:
        if not isinstance(client, Client) or client.status != "running" or client.asynchronous:
            raise BackendError("client must be a running, synchronous dask.distributed.Client")
        yield client
        return
    try:
        with ThreadPoolExecutor(1) as apart:  # a notebook's own thread has a loop running already
            apart.submit(asyncio.run, _greet(address)).result()
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except Exception as error:  # whatever listens there can answer anything
        raise BackendError(
            f'simulation.scheduler = "{address}": no Dask scheduler answered ({one_line(error)}); '
            "check the address, or start one with `dask scheduler`"
        ) from error
    with client:
        yield client


async def _greet(address: str | None) -> None:
    """Dask's own time limit leaves the handshake out, so a silent port would hang a client."""
    from distributed import Security, comm

    opening = comm.connect(address, **Security().get_connection_args("client"))
    await (await asyncio.wait_for(opening, PATIENCE)).close()


class Cluster:
    def __init__(self, client: Any, bundle: Bundle, simulation: Simulation) -> None:
        self.client = client
        # Dask's threads are the parallelism, unless the job asks for more in each task.
        settings = simulation.model_copy(update={"threads": simulation.threads or 1})
        with _plain_errors():
            workers = self._workers()
            self._check_versions()
            # A task, not scattered data: the scheduler can then make it again if a worker dies.
            order = fingerprint(), _packed(bundle, settings)
            with warnings.catch_warnings():  # an exercise policy is large, but is sent only once
                warnings.filterwarnings("ignore", "Sending large graph")
                self._order = client.submit(tuple, order, pure=False)
            pinned = {"allow_other_workers": True, "pure": False}
            futures = [
                client.submit(_describe, self._order, workers=[w], **pinned) for w in workers
            ]
            names, notes, sizes = zip(*map(self._wait, futures), strict=True)
        self.name = "+".join(sorted(set(names)))
        self.notes = list(dict.fromkeys(f"On a worker: {n}" for each in notes for n in each))
        if len(set(names)) > 1:
            self.notes.append(
                "The workers mix CPUs and GPUs, so the last digits vary between runs."
            )
        self.span: int = SPANS_PER_TASK * sum(sizes) // len(sizes)
        self._slots: int = sum(workers.values())

    def run(self, samples: range) -> Generator[list[Moments], None, None]:
        def size(first: int) -> int:
            # Shorter at both ends: a run may stop early, and all workers should finish together.
            share = min(first, samples.stop - first) // (2 * self._slots)
            return min(self.span, max(self.span // 8, share))

        def submit(span: range) -> Any:
            return self.client.submit(_work, self._order, span, pure=False, priority=-span.start)

        with _plain_errors():
            yield from in_order(submit, spans(samples, size), 3 * self._slots, self._wait)

    def _workers(self) -> dict[str, int]:
        """Each worker's threads."""
        deadline = time.monotonic() + PATIENCE
        while not (workers := self.client.nthreads()):
            if time.monotonic() > deadline:
                raise BackendError(
                    "the Dask cluster has no workers; "
                    f"start some with `dask worker {self.client.scheduler.address}`"
                )
            time.sleep(0.1)
        return dict(workers)

    def _check_versions(self) -> None:
        def installed() -> str:  # travels by value, so it runs where the package is absent too
            try:
                from mc.version import fingerprint
            except ImportError:
                return "no wma-mc that runs on a cluster"
            return fingerprint()

        for worker, theirs in self.client.run(installed, on_error="ignore").items():
            _require_same(theirs, fingerprint(), f"worker {worker}")

    def _wait(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if self.client.status != "running":
                    raise ConnectionError("the scheduler is gone") from None
                self._workers()


def _packed(bundle: Bundle, settings: Simulation) -> bytes:
    """The bundle with the code of a user's contract, so that workers need no copy of its file."""
    import cloudpickle

    task = bundle.tasks[0]  # any others are of its kind
    owners = (
        task.contract,
        task.walk.stored and task.walk.stored.function,
        *task.walk.program.sources,
    )
    names = {getattr(owner, "__module__", None) or "mc" for owner in owners}
    names -= cloudpickle.list_registry_pickle_by_value()
    foreign = [
        sys.modules[name]
        for name in names & sys.modules.keys()
        if name.partition(".")[0] not in {"mc", "paths", *sys.stdlib_module_names}
    ]
    with ExitStack() as stack:
        for module in foreign:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps((bundle, settings)))


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except JobError:
        raise
    except Exception as error:
        raise BackendError(
            f"the Dask cluster failed ({one_line(error)}); see its scheduler's and workers' logs"
        ) from error


def _require_same(theirs: str, ours: str, worker: str) -> None:
    if theirs != ours:
        raise BackendError(
            f"{worker} has another version, {theirs}, and the client has {ours}; "
            "install the same wma-mc on every machine, and restart the workers"
        )


# What follows runs on the workers.


@lru_cache(maxsize=4)
def _started(order: tuple[str, bytes]) -> Backend:
    _require_same(fingerprint(), order[0], "a worker that joined late")
    if platform.libc_ver()[0] == "glibc":
        # Dask has freed memory go straight back, and fetching it for each span costs a fifth.
        ctypes.CDLL(None).mallopt(M_TOP_PAD, SPARE_BYTES)
    return local(*pickle.loads(order[1]))


def _backend(order: tuple[str, bytes]) -> Backend:
    with _starting:
        return _started(order)


def _describe(order: tuple[str, bytes]) -> tuple[str, list[str], int]:
    backend = _backend(order)
    return backend.name, backend.notes, backend.span


def _work(order: tuple[str, bytes], span: range) -> list[Moments]:
    return side_by_side(list(_backend(order).run(span)))
