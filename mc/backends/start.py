"""The start of a job's back end: on this machine, or on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mc.backends.base import Backend
from mc.backends.choice import local
from mc.jobs.job import Simulation
from mc.simulation.shared import SharedPaths


@contextmanager
def start(
    shared: SharedPaths, simulation: Simulation, client: Any, seconds: float
) -> Iterator[Backend]:
    """A cluster that does not answer is given up after about so many `seconds`."""
    if client is None and simulation.scheduler is None:
        yield local(shared, simulation)
        return
    from mc.backends.cluster import Cluster, connected

    with connected(client, simulation.scheduler) as live:
        yield Cluster(live, shared, simulation, seconds)
