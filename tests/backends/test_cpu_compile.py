"""Speed rests on vector code, which a small change to a step can lose with no price moving."""

import os
import platform

import pytest
from helpers import ROOT, python

COUNT = r"""
import re
from helpers import job, sampler_of
from mc.backends import cpu_leaps
from mc.backends import cpu_kernel

sampler = sampler_of(job(), "single")
for kernel in cpu_kernel.kernel(sampler.generator.spec), cpu_leaps.kernel(sampler.leaps.spec, True):
    (code,) = kernel.inspect_asm().values()
    print(*(len(re.findall(rf"vfn?m(?:add|sub)\d+{x}", code)) for x in ("ps.*ymm", "ss")))
"""


@pytest.mark.skipif(platform.machine() not in {"x86_64", "AMD64"}, reason="needs x86")
def test_the_main_jobs_kernels_vectorise_with_avx2_alone(tmp_path):
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    fresh = {"NUMBA_CACHE_DIR": str(tmp_path)}  # cached code cannot be read
    done = python("-c", COUNT, cwd=ROOT / "tests", env=os.environ | target | fresh)
    counts = [tuple(map(int, line.split())) for line in done.stdout.splitlines()]
    assert len(counts) == 2, done.stderr
    for packed, scalar in counts:  # a vectorised loop has four packed copies and one for the rest
        assert packed > 3 * scalar > 0
