"""Every job of configs/ on every back end."""

import pytest
from helpers import ROOT, assert_same_paths, bits, local_cluster, on_cuda

import mc

JOBS = sorted((ROOT / "configs").glob("*.toml"))
every_job = pytest.mark.parametrize("file", JOBS, ids=lambda file: file.stem)


def shortened(file, paths):
    job = mc.load(file)
    if file.stem == "mfbm-wma":  # its work grows with the square of the steps
        job = job.replace(contract={"maturity": 10 / 252}, schedule={"days": 10})
    if job.contract.exercise == "american":
        job = job.replace(simulation={"fit_paths": 500, "upper_bound": False})
    return job.replace(simulation={"paths": paths, "backend": "cpu"})


@every_job
def test_every_job_on_a_cluster(file, client):
    job = shortened(file, 30_000)
    assert bits(mc.price(job, client=client)) == bits(mc.price(job))


@pytest.mark.gpu
@every_job
def test_every_job_on_one_gpu_and_on_all(file):
    job = shortened(file, 4200)
    on_one = mc.price(on_cuda(job, backend="auto", devices=[0]))  # with the self-check
    assert_same_paths(on_one, mc.price(job))
    assert bits(mc.price(on_cuda(job))) == bits(on_one)


@pytest.mark.mocked
def test_gpus_through_dask():
    job = on_cuda(shortened(ROOT / "configs" / "indonesian-call.toml", 8400))
    with local_cluster(1, preload=["hostgpu"]) as client:
        result = mc.price(job, client=client)
    assert result.backend == "cuda"
    assert bits(result) == bits(mc.price(job))
