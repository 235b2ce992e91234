import multiprocessing

import pytest
import simulated
from helpers import local_cluster, needs
from hypothesis import settings

from paths.devices import NoGpuError, require_gpus

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

# The folders and files of `pytest -m quick`.
QUICK = (
    "analysis/test_implied.py",
    "contracts/test_controls.py",
    "contracts/test_indonesian.py",
    "contracts/test_kodi.py",
    "estimators/",
    "jobs/test_job.py",
    "market/test_history.py",
    "market/test_meanings.py",
    "market/test_replay.py",
    "models/test_curves.py",
    "paths/",
    "reference/test_american_reference.py",
    "reference/test_reference.py",
    "simulation/",
    "tables/",
    "test_public_names.py",
)


def pytest_itemcollected(item):
    if item.nodeid.removeprefix("tests/").startswith(QUICK):
        item.add_marker("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            require_gpus()
        except NoGpuError as error:
            pytest.skip(f"needs a GPU: {error}")


@pytest.fixture(scope="session")
def simulator():
    """Calls a function of `simulated` in its own process: the simulator is chosen on import."""
    needs("numba-cuda")
    with multiprocessing.get_context("spawn").Pool(1, simulated.start) as pool:
        yield lambda function, *arguments: pool.apply_async(function, arguments).get(300)


@pytest.fixture(scope="session")
def client():
    with local_cluster(2) as client:
        yield client
