"""The compile cache: no two kernels share a name, and a damaged one is never loaded."""

import os
import re

from helpers import ROOT, python

from paths import cache

JOB = ROOT / "configs" / "vanilla-wma.toml"


def test_each_window_has_its_own_entry_and_damage_is_repaired(tmp_path):
    def price(window):
        keys = f"schedule.window={window}", "leaps=false", "paths=2048", "backend=cpu"
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
        done = python("-m", "mc", "price", JOB, *(f"--set={key}" for key in keys), env=env)
        assert done.returncode == 0
        return re.search(r"Price +(\S+)", done.stdout)[1], "data saved" in done.stdout

    price(30)
    first = set(tmp_path.rglob("*.nbi"))
    value, compiled = price(60)
    assert compiled
    (index,) = set(tmp_path.rglob("*.nbi")) - first
    (code,) = index.parent.glob(f"{index.stem}.*.nbc")
    data = bytearray(code.read_bytes())
    data[2000:4000] = bytes(2000)  # inside the machine code, which still unpickles
    code.write_bytes(data)
    assert price(60) == (value, True)
    assert price(60) == (value, False)


def test_the_name_covers_what_a_kernel_closes_over_and_the_cpu(monkeypatch):
    def name(shape):
        def kernel():
            return shape

        return cache.cache_name(kernel, "void()", [], "cpu")

    usual = name((0.0, 0.0))
    assert name((0.0, 0.0)) == usual != name((0.0, 0.0, 0.0))
    monkeypatch.setattr(cache.binding, "get_host_cpu_name", lambda: "another")
    assert name((0.0, 0.0)) != usual
