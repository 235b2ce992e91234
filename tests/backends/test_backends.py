"""Every job of configs/ on every back end."""

import pytest
import simulated
from helpers import ROOT, bits

import mc

JOBS = sorted((ROOT / "configs").glob("*.toml"))


def shortened(job, paths):
    if paths < 1000 and job.contract.maturity:
        job = job.replace(schedule={"days": 2})
    if job.contract.exercise == "american":
        job = job.replace(simulation={"fit_paths": 500, "upper_bound": False})
    return job.replace(simulation={"paths": paths, "backend": "cpu"})


@pytest.mark.parametrize(
    "backend", ["dask", "simulator", pytest.param("gpu", marks=pytest.mark.gpu)]
)
@pytest.mark.parametrize("file", JOBS, ids=lambda file: file.stem)
def test_every_job_on_every_back_end(file, backend, request):
    job = shortened(mc.load(file), 50 if backend == "simulator" else 30_000)
    expected, on_cuda = mc.price(job), job.replace(simulation={"backend": "cuda"})
    if backend == "dask":
        assert bits(mc.price(job, client=request.getfixturevalue("client"))) == bits(expected)
        return
    if backend == "gpu":
        result = mc.price(on_cuda)
    else:
        result = request.getfixturevalue("simulator")(simulated.price, on_cuda)[0]
    # The same paths: only rounding differs, though on many paths it flips a few hits.
    slack = 0.2 * expected.std_error if backend == "gpu" else 1e-6 * expected.job.market.spot
    assert (result.backend, result.paths) == ("cuda", expected.paths)
    assert result.price == pytest.approx(expected.price, abs=slack)
    assert result.std_error == pytest.approx(expected.std_error, rel=0.01)
    assert result.probabilities == pytest.approx(expected.probabilities, abs=1e-3)
