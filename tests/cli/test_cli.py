import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner
from helpers import MAIN, ROOT, python

import mc
from mc.cli import main
from mc.jobs import summary

QUICK = ["--set", "simulation.paths=20000", "--set", "simulation.backend=cpu"]
JOBS = sorted(file.stem for file in (ROOT / "configs").glob("*.toml"))


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_json_is_the_python_result():
    done = run("price", MAIN, "--json", *QUICK)
    printed, result = json.loads(done.stdout), mc.price(mc.load(MAIN, QUICK[1::2]))
    assert done.exit_code == 0
    fields = ["price", "std_error", "ci_low", "ci_high", "confidence", "paths", "seed", "backend"]
    for key in [*fields, "converged"]:
        assert printed[key] == getattr(result, key)
    assert printed["seconds"] > 0
    assert json.loads(run("reference", MAIN, "--json").stdout)["method"].startswith("closed form")


def test_a_person_sees_the_approximation_and_the_exercise():
    text = run("price", MAIN, "--set", "simulation.backend=cpu").stdout
    assert re.search(r"Price +53\.\d{4} \+- 0\.00\d\d ", text)
    for words in ("55.1019, the continuous-spot approximation", "Automatic exercise", "european"):
        assert words in text


@pytest.mark.parametrize(
    ("error", "text"),
    [(0.00499, "1,234.5679 +- 0.0050"), (0.0996, "1,234.57 +- 0.10"), (25, "1,235 +- 25")],
)
def test_digits_follow_the_interval(error, text):
    assert summary.with_error(1234.56789, error) == text


def test_exit_statuses():
    bad = run("price", MAIN, "--set", "model.volatility=30")
    assert (bad.exit_code, bad.stdout) == (2, "")
    assert "model.volatility" in bad.stderr
    late = run("price", MAIN, "--json", "--set", "simulation.max_seconds=0.001")
    assert (late.exit_code, json.loads(late.stdout)["converged"]) == (3, False)
    assert "max_seconds" in late.stderr
    assert run("example", "nothing").exit_code == 2


@pytest.mark.parametrize("name", JOBS)
def test_a_printed_example_prices_in_another_folder(name, tmp_path):
    assert name in [line.split()[0] for line in run("example").stdout.splitlines()]
    (tmp_path / "job.toml").write_text(run("example", name).stdout)
    done = run("price", tmp_path / "job.toml", *QUICK)
    assert (done.exit_code, done.stdout[:5]) == (0, "Price")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_the_estimate():
    screen, terminal = os.openpty()
    endless = ["--set", "simulation.paths=1e12", "--set", "simulation.max_seconds=100"]
    command = [sys.executable, "-m", "mc", "price", MAIN, "--json", *endless]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            shown = b""
            while b"+-" not in shown:
                assert select.select([screen], [], [], 100)[0]
                shown += os.read(screen, 4096)
            child.send_signal(signal.SIGINT)
            result = json.loads(child.communicate(timeout=60)[0])
        finally:
            child.kill()
            os.close(screen)
            os.close(terminal)
    assert (child.returncode, result["status"], result["converged"]) == (3, "interrupted", False)


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["--help"], {"numpy", "pydantic"}), (["reference", str(MAIN)], {"numba", "pandas"}),
     (["price", str(MAIN), *QUICK], {"pandas", "exchange_calendars"})],
)  # fmt: skip
def test_libraries_load_only_when_needed(arguments, absent):
    done = python("-X", "importtime", "-m", "mc", *arguments)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "click" in loaded, absent & loaded) == (0, True, set())


@pytest.mark.parametrize("name", ["paths", "estimators"])
def test_a_users_module_that_hides_ours_is_named(name, tmp_path):
    (tmp_path / f"{name}.py").touch()
    assert f"{name}.py hides it" in python("-c", "import mc", cwd=tmp_path).stderr


def test_the_cache_hits_sees_edits_and_needs_no_writable_folder(tmp_path):
    for package in ("mc", "paths", "estimators"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=lambda *_: ["__pycache__"])
    # A file in a folder's place stops root too.
    for name in ("mc/backends/__pycache__", "paths/__pycache__", "blocked"):
        (tmp_path / name).touch()

    def price(home):
        env = os.environ | {"NUMBA_DEBUG_CACHE": "1", "XDG_CACHE_HOME": str(tmp_path / home)}
        env.pop("NUMBA_CACHE_DIR", None)
        text = python("-m", "mc", "price", MAIN, *QUICK, cwd=tmp_path, env=env).stdout
        return "data loaded" in text, re.search(r"Price +(\S+)", text)[1]

    _, value = price("home")
    assert price("home") == (True, value)
    assert price("blocked") == (False, value)
    model = tmp_path / "paths" / "gbm.py"
    assert "1 / 24" in model.read_text()
    model.write_text(model.read_text().replace("1 / 24", "100"))
    assert price("home")[1] != value


@pytest.mark.parametrize("name", ["indonesian-put-volume", "american-put", "mfbm-table-1", "kodi"])
def test_a_second_run_compiles_nothing(name):
    command = "-m", "mc", "price", ROOT / "configs" / f"{name}.toml", *QUICK
    for _ in range(2):
        text = python(*command, env=os.environ | {"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert ("data loaded" in text, "data saved" in text) == (True, False)


def test_doctor():
    report = json.loads(run("doctor", "--json").stdout)
    assert report["versions"]["wma-mc"].startswith(mc.__version__)
    assert re.match(r"[\d,]+ million quarter-hours a second, price 53\.", report["cpu"]["rate"])
    assert "[cuda]" in summary.sections(report)


def test_every_public_name_exists():
    assert all(getattr(mc, name).__name__ == name for name in mc.__all__)
