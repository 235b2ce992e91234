"""The Dask back end: spans of blocks as tasks, each run on its worker's own CPU or GPUs."""

import asyncio
import ctypes
import os
import pickle
import platform
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from estimators import Moments
from estimators.moments import side_by_side
from mc.backends.base import Backend, in_order, spans
from mc.backends.choice import local
from mc.jobs.job import Simulation
from mc.simulation.blas import one_blas_thread
from mc.simulation.shared import SharedPaths
from mc.validation.errors import BackendError, JobError, OutOfTimeError
from mc.version import fingerprint
from paths.devices import one_line

PATIENCE = 5  # seconds that any answer may take, also past the job's limit
COMPILING = 120  # seconds more, for a first run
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
    def __init__(
        self, client: Any, shared: SharedPaths, simulation: Simulation, seconds: float
    ) -> None:
        self.client = client
        self._deadline, self._said_empty = time.monotonic() + seconds, False
        # Dask's threads are the parallelism, unless the job asks for more in each task.
        settings = simulation.model_copy(update={"threads": simulation.threads or 1})
        with _plain_errors():
            # A task, not scattered data: the scheduler can then make it again if a worker dies.
            # It goes first, since an adaptive cluster starts no worker until it has a task.
            order = _software(), _packed(shared, settings)
            with warnings.catch_warnings():  # an exercise policy is large, but is sent only once
                warnings.filterwarnings("ignore", "Sending large graph")
                self._order = client.submit(tuple, order, pure=False)
            workers = self._workers()
            self._check_versions()
            pinned = {"allow_other_workers": True, "pure": False}
            futures = [
                client.submit(_describe, self._order, workers=[w], **pinned) for w in workers
            ]
            names, notes, sizes = zip(*map(self._compiled, futures), strict=True)
        self.name = "+".join(sorted(set(names)))
        self.notes = list(dict.fromkeys(f"On a worker: {n}" for each in notes for n in each))
        if len(set(names)) > 1:
            self.notes.append(
                "The workers mix CPUs and GPUs, so the last digits vary between runs."
            )
        self.span: int = SPANS_PER_TASK * sum(sizes) // len(sizes)
        self._slots: int = sum(workers.values())
        self._deadline = time.monotonic() + seconds  # the job's clock leaves start-up out

    def run(self, samples: range) -> Generator[list[Moments], None, None]:
        def size(first: int) -> int:
            # Shorter at both ends: a run may stop early, and all workers should finish together.
            share = min(first, samples.stop - first) // (2 * self._slots)
            return min(self.span, max(self.span // 8, share))

        def submit(span: range) -> Any:
            return self.client.submit(_work, self._order, span, pure=False, priority=-span.start)

        with _plain_errors():
            work, depth = spans(samples, size), 3 * self._slots
            yield from in_order(submit, work, depth, self._result, lambda future: future.release())

    def _workers(self) -> dict[str, int]:
        """Each worker's threads, once there is one."""
        started = time.monotonic()
        while not (workers := self._answer(self.client.nthreads)):
            if time.monotonic() > started + PATIENCE:
                empty = "the Dask cluster has no workers"
                remedy = f"start some with `dask worker {self.client.scheduler.address}`"
                if not _may_grow(self.client.cluster):
                    raise BackendError(f"{empty}; {remedy}")
                if time.monotonic() > self._deadline:
                    raise OutOfTimeError(f"{empty} yet; raise simulation.max_seconds, or {remedy}")
                if not self._said_empty:
                    self._said_empty = True
                    print(f"Waiting, for {empty}. If none are due, {remedy}.", file=sys.stderr)
            time.sleep(0.1)
        return dict(workers)

    def _check_versions(self) -> None:
        def installed() -> str:  # travels by value, so it runs where the package is absent too
            try:
                from mc.version import fingerprint
            except ImportError:
                return "no wma-mc that runs on a cluster"
            return fingerprint()

        # Python's own comes first: another one would crash on that function's bytecode.
        for worker, found in self._answer(self.client.get_versions)["workers"].items():
            theirs = ".".join(found["host"]["python"].split(".")[:2])
            _require_same(f"Python {theirs}", _python(), f"worker {worker}")
        found = self._answer(lambda: self.client.run(installed, on_error="ignore"))
        for worker, theirs in found.items():
            _require_same(theirs, fingerprint(), f"worker {worker}")

    def _compiled(self, future: Any) -> Any:
        """Compiling may outlast the job's limit, as long as the workers show signs of life."""

        def check() -> None:
            self._workers()
            if time.monotonic() > self._deadline:
                self._answer(lambda: self.client.run(os.getpid, on_error="ignore"))

        return self._answer(future.result, check, COMPILING)

    def _result(self, future: Any) -> Any:
        return self._answer(future.result, self._workers)

    def _answer(
        self, call: Callable[[], Any], check: Callable[[], Any] | None = None, extra: float = 0.0
    ) -> Any:
        """Dask would wait for ever on a frozen worker, and its own limits abort a download."""
        answer, limit = _in_background(call), max(self._deadline, time.monotonic() + PATIENCE)
        while wait([answer], timeout=1).not_done:
            if self.client.status != "running":
                raise ConnectionError("the scheduler is gone")
            if check:
                check()
            if time.monotonic() > limit + extra and not answer.done():
                raise OutOfTimeError(
                    "the Dask cluster did not answer within simulation.max_seconds; raise that, "
                    "or restart a worker that is frozen"
                )
        return answer.result()


def _in_background(call: Callable[[], Any]) -> Future[Any]:
    """On a thread that does not hold up the process's exit, as an executor's would."""
    answer: Future[Any] = Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:  # a cancelled task's is no Exception
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return answer


def _may_grow(cluster: Any) -> bool:
    """A scheduler that we know only by its address may have anything behind it."""
    return cluster is None or bool(getattr(cluster, "_adaptive", None) or cluster.plan)


def _python() -> str:
    return f"Python {sys.version_info.major}.{sys.version_info.minor}"


def _software() -> str:
    return f"{fingerprint()} on {_python()}"


def _packed(shared: SharedPaths, settings: Simulation) -> bytes:
    """The bundle with the code of a user's contract, so that workers need no copy of its file."""
    import cloudpickle

    sampler = shared.samplers[0]  # any others are of its kind
    owners = (
        getattr(sampler.contract, "terms", None),
        sampler.contract,
        sampler.scenario.model,
        *sampler.generator.user_code,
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
        return bytes(cloudpickle.dumps((shared, settings)))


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
            "install the same Python and wma-mc on every machine, and restart the workers"
        )


# What follows runs on the workers.


@lru_cache(maxsize=4)
def _started(order: tuple[str, bytes]) -> Backend:
    _require_same(_software(), order[0], "a worker that joined late")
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


@one_blas_thread()
def _work(order: tuple[str, bytes], span: range) -> list[Moments]:
    return side_by_side(list(_backend(order).run(span)))
