import os
import signal
import socket
import time

import pytest
from helpers import bits, job, local_cluster, short

import mc
from mc.backends import cluster

LONG = job(simulation={"tolerance": 0.001})  # some 40 tasks, far more than are in flight


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 1)


@pytest.mark.parametrize("target", [{"tolerance": 0.005}, {"paths": 1_000_002}])
def test_a_cluster_gives_the_bits_of_one_machine(client, target):
    case = short(5, simulation=target)
    by_address = case.replace(simulation={"scheduler": client.scheduler.address})
    assert bits(mc.price(case, client=client)) == bits(mc.price(by_address)) == bits(mc.price(case))
    assert client.status == "running"


def test_all_workers_work_and_few_tasks_are_in_flight(client):
    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    def count_tasks(result):
        tasks.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    before, tasks = executed(), []
    mc.price(LONG, client=client, progress=count_tasks)
    assert all(count > before[worker] + 2 for worker, count in executed().items())
    assert 2 < max(tasks) < 20


def killer(client, count):
    """A progress callback that kills workers once the run is well under way."""
    victims = list(client.run(os.getpid).values())[:count]

    def progress(result):
        while victims and result.paths > 50_000:
            os.kill(victims.pop(), signal.SIGKILL)

    return progress, victims


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_worker_changes_no_bit():
    with local_cluster(2) as client:
        progress, victims = killer(client, 1)
        assert bits(mc.price(LONG, client=client, progress=progress)) == bits(mc.price(LONG))
        assert not victims


def test_losing_every_worker_leaves_the_estimate_so_far_and_then_an_error(impatient):
    with local_cluster(1) as client:
        result = mc.price(LONG, client=client, progress=lambda _: client.cluster.scale(0))
        assert (result.converged, result.status) == (False, "interrupted")
        assert any("no workers" in note for note in result.notes)
        with pytest.raises(mc.JobError, match=r"no workers.*dask worker tcp://127\.0\.0\.1"):
            mc.price(LONG, client=client)


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler(impatient, listening):
    with socket.socket() as ours:  # held, so that the port can be nobody else's
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(mc.JobError, match=r"simulation\.scheduler.*no Dask scheduler answered"):
            mc.price(job(simulation={"scheduler": address}))


def test_a_worker_with_another_version(client):
    def become(version):
        import mc.version

        mc.version.__version__ = version
        mc.version.fingerprint.cache_clear()

    odd = list(client.nthreads())[:1]
    client.run(become, "0.0.1", workers=odd)
    try:
        with pytest.raises(mc.JobError, match=rf"{odd[0]} has another version, 0\.0\.1"):
            mc.price(LONG, client=client)
    finally:
        client.run(become, mc.__version__, workers=odd)
    with pytest.raises(mc.JobError, match="joined late"):
        cluster._work(("0.0.1", b""), range(1))


def test_a_worker_on_another_python_is_sent_no_code(client, monkeypatch):
    versions = client.get_versions()
    next(iter(versions["workers"].values()))["host"]["python"] = "3.99.0.final.0"
    monkeypatch.setattr(client, "get_versions", lambda: versions)
    monkeypatch.setattr(client, "run", lambda *_, **__: pytest.fail("bytecode was sent"))
    with pytest.raises(mc.JobError, match=r"Python 3\.99"):
        mc.price(LONG, client=client)


def test_a_slow_download_is_made_once(client, monkeypatch):
    from distributed import Future

    fetch, fetched = Future.result, []

    def slowly(future, timeout=None):
        assert timeout is None
        fetched.append(future.key)
        time.sleep(1.2 * future.key.startswith("_work"))
        return fetch(future)

    monkeypatch.setattr(Future, "result", slowly)
    case = short(2, simulation={"paths": 4096})
    assert bits(mc.price(case, client=client)) == bits(mc.price(case))
    assert len(fetched) == len(set(fetched))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_an_adaptive_cluster_starts_and_a_frozen_worker_meets_the_time_limit(impatient):
    with local_cluster(0) as client:
        client.cluster.adapt(minimum=0, maximum=1, wait_count=600)
        case = short(2, simulation={"paths": 4096})
        assert bits(mc.price(case, client=client)) == bits(mc.price(case))
        (worker,) = client.run(os.getpid).values()
        endless = case.replace(simulation={"paths": 1e12, "max_seconds": 2})
        try:
            run = mc.price(
                endless, client=client, progress=lambda _: os.kill(worker, signal.SIGSTOP)
            )
        finally:
            os.kill(worker, signal.SIGCONT)
        assert (run.converged, run.status) == (False, "time limit")
        assert any("frozen" in note for note in run.notes)
