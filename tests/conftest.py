import hostgpu
import pytest
from helpers import assert_same_paths, bits, local_cluster, on_cuda
from hypothesis import settings

import mc
from paths.devices import NoGpuError, require_gpus

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

# The folders and files of `pytest -m quick`.
QUICK = (
    "analysis/test_implied.py",
    "contracts/test_controls.py",
    "contracts/test_indonesian.py",
    "estimators/",
    "jobs/test_job.py",
    "market/test_history.py",
    "market/test_meanings.py",
    "models/test_curves.py",
    "paths/",
    "reference/test_american_reference.py",
    "reference/test_reference.py",
    "tables/",
    "test_public_names.py",
)
# And those of `pytest -m slow`, beside all that use a cluster.
SLOW = (
    "analysis/test_greeks.py::test_against_the_reference[american",
    "backends/test_cache.py",
    "backends/test_cluster.py",
    "backends/test_cpu_compile.py",
    "cli/test_cli.py::test_the_cache_hits",
    "cli/test_cli.py::test_a_second_run_compiles_nothing",
    "cli/test_cli.py::test_a_printed_example_prices",
    "contracts/test_own_daily.py::test_early_exercise_against_the_pde",
    "pricing/test_engine.py::test_intervals_cover",
    "pricing/test_properties.py::test_a_price_is_finite",
    "pricing/test_properties.py::test_intervals_cover",
    "test_docs.py::test_the_manuals_commands",
    "test_docs.py::test_the_manuals_examples",
)


def pytest_addoption(parser):
    parser.addoption("--hostgpu", action="store_true", help="run the CUDA stack on this CPU")


def pytest_configure(config):
    if config.option.hostgpu:
        hostgpu.install()


def pytest_itemcollected(item):
    name = item.nodeid.removeprefix("tests/")
    on_dask = "client" in item.fixturenames or "[dask" in name
    if on_dask or name.startswith(SLOW):
        item.add_marker("slow")
    elif name.startswith(QUICK):
        item.add_marker("quick")
    if item.get_closest_marker("mocked"):
        item.add_marker("gpu")


def pytest_runtest_setup(item):
    hostgpu.machine.reset()
    if item.get_closest_marker("mocked") and not item.config.option.hostgpu:
        pytest.skip("needs --hostgpu")
    if item.get_closest_marker("gpu"):
        try:
            require_gpus()
        except NoGpuError as error:
            pytest.skip(f"needs a GPU, or --hostgpu: {error}")


@pytest.fixture(params=["dask", pytest.param("cuda", marks=pytest.mark.gpu)])
def elsewhere(request):
    """Prices a job on another back end, and holds that against the CPU's price."""

    def check(job):
        expected = mc.price(job)
        if request.param == "dask":
            assert bits(mc.price(job, client=request.getfixturevalue("client"))) == bits(expected)
        else:
            assert_same_paths(mc.price(on_cuda(job)), expected)

    return check


@pytest.fixture(scope="session")
def client():
    with local_cluster(2) as client:
        yield client
