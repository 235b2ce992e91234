import numpy as np
import pytest
from helpers import ROOT, bits, job, short

import mc


@pytest.mark.parametrize("target", [{"tolerance": 0.003}, {"paths": 300_002}])
def test_threads_change_no_bit(target):
    runs = [
        bits(mc.price(short(5, volume={"dispersion": 1}, simulation=target | {"threads": n})))
        for n in (1, 2, 3, 16)
    ]
    assert runs[1:] == runs[:-1]
    assert runs[0][2] > 200_000


def test_seeds_differ_and_are_reported():
    seeds = [0, 1, 2**32, 2**64 - 1]
    results = [mc.price(short(1, simulation={"seed": s, "paths": 4096})) for s in seeds]
    assert len({result.price for result in results}) == 4
    assert [result.seed for result in results] == seeds


@pytest.mark.parametrize(
    ("asked", "mirror", "run"), [(4, True, 4), (2049, True, 2050), (2049, False, 2049)]
)
def test_a_run_to_a_number_of_paths(asked, mirror, run):
    result = mc.price(short(1, simulation={"paths": asked, "antithetic": mirror}))
    assert (result.paths, result.converged, result.tolerance) == (run, True, None)


def test_the_default_tolerance_is_a_thousandth_of_the_price():
    result = mc.price(short(1))
    assert 0.00095 < result.half_width / result.price <= 0.001


def test_the_reported_variance_cut_is_the_one_achieved():
    plain = {"paths": 200_000, "antithetic": False, "control_variates": False}
    crude, full = (
        mc.price(short(5, simulation=plain)),
        mc.price(short(5, simulation={"paths": 200_000})),
    )
    assert crude.variance_reduction == pytest.approx(1, abs=0.01)
    assert full.variance_reduction == pytest.approx(
        (crude.std_error / full.std_error) ** 2, rel=0.03
    )


@pytest.mark.parametrize(
    ("spot", "target", "most"),
    [
        (1000, {"tolerance": 0.05}, 0.985),
        (1090, {"paths": 4000}, 0.985),
        (945, {"paths": 4000}, 1),
    ],
)
def test_intervals_cover_the_price(spot, target, most):
    case = short(1, market={"spot": spot})
    truth = mc.price(case.replace(simulation={"paths": 8_000_000, "seed": 10**6})).price
    runs = [mc.price(case.replace(simulation=target | {"seed": seed})) for seed in range(400)]
    assert 0.91 <= np.mean([run.ci_low <= truth <= run.ci_high for run in runs]) <= most


def test_the_time_limit_gives_the_estimate_so_far():
    result = mc.price(job(simulation={"tolerance": 0.001, "max_seconds": 0.01}))
    assert (result.converged, result.status) == (False, "time limit")
    assert abs(result.price - 53.65) < 4 * result.std_error


def test_an_interrupt_gives_the_estimate_so_far():
    seen = []

    def progress(result):
        seen.append(result)
        if len(seen) == 3:
            raise KeyboardInterrupt

    result = mc.price(job(simulation={"tolerance": 0.001}), progress=progress)
    assert (result.converged, result.status, bits(result)) == (False, "interrupted", bits(seen[-1]))


def test_precision_rises_by_itself_or_warns():
    assert mc.price(short(1, simulation={"paths": 10_000})).precision == "single"
    quiet = short(1, model={"volatility": 1e-7})
    assert mc.price(quiet).precision == "double"
    assert "precision" in mc.price(quiet.replace(simulation={"precision": "single"})).notes[0]


def test_a_result_carries_a_job_that_reproduces_it():
    result = mc.price(mc.load(ROOT / "configs" / "indonesian-history.toml"))
    job = result.as_dict()["job"]
    del job["market"]["history"]
    assert bits(mc.price(mc.Job(**job))) == bits(result)
