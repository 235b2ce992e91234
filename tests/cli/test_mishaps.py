"""Signals, full disks, odd names and odd text: no traceback, and no work lost."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import openpyxl
import pandas as pd
import pytest
import threadpoolctl
from click.testing import CliRunner
from helpers import MAIN, ROOT, python, short

import mc
from mc.cli import main
from mc.reference.value import Value
from mc.validation.text import as_json

DESK = ROOT / "configs" / "desk.toml"
QUICK = ["--set", "paths=1024", "--set", "maturity=0.01", "--set", "backend=cpu"]
DEFAULTS = short(2, simulation={"paths": 1024})
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and limits")


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def stop_at(limit):
    def progress(share):
        if share >= limit:
            raise KeyboardInterrupt

    return progress


@pytest.fixture
def positions(tmp_path):
    (path := tmp_path / "book.csv").write_text("id,strike\na,1000\nb,990\nc,980\nd,970\n")
    return path


@posix
def test_sigterm_stops_a_book_which_says_what_is_saved(tmp_path):
    out, journal = tmp_path / "out.csv", tmp_path / "out.csv.journal"
    (tmp_path / "book.csv").write_text("strike,tolerance\n990,1\n1000,1e-9\n")
    keys = "--job", DESK, "--set=precision=single", "--set=max_seconds=100", "--out", out
    command = [sys.executable, "-m", "mc", "book", tmp_path / "book.csv", *keys]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        try:
            while child.poll() is None and not (journal.exists() and journal.stat().st_size):
                time.sleep(0.1)
            time.sleep(0.3)
            child.send_signal(signal.SIGTERM)
            said = child.communicate(timeout=60)[1]
        finally:
            child.kill()
    assert child.returncode == 130
    assert "1 of 2 rows are saved" in said


def test_an_interrupted_sweep_keeps_its_points():
    over = {"spot": [980, 990, 1000, 1010]}
    whole, part = mc.sweep(DEFAULTS, over), mc.sweep(DEFAULTS, over, progress=stop_at(0.5))
    done = part.table["error"] == ""
    assert (part.failed, done.sum()) == (2, 2)
    assert part.table["price"][done].tolist() == whole.table["price"][done].tolist()
    assert "interrupted" in part.notes[0]


def test_points_that_share_a_walk_keep_their_estimates_so_far(monkeypatch):
    from mc.pricing import many

    def cut(*arguments, whole=many.batches, **keys):
        yield next(whole(*arguments, **keys))
        raise KeyboardInterrupt

    monkeypatch.setattr(many, "batches", cut)
    found = mc.sweep(DEFAULTS.replace(simulation={"paths": 1e9}), {"strike": [990, 1000]})
    assert found.table["price"].notna().all()
    assert all("interrupted" in error for error in found.table["error"])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda key, record: [key, record | {"price": 1e6}],
        lambda key, record: [key, {k: v for k, v in record.items() if k != "check"}],
        lambda key, record: [key, 5],
        lambda key, record: [[key], record],
    ],
    ids=["edited", "unsigned", "no record", "no key"],
)
def test_a_spoiled_journal_line_is_priced_again(positions, tmp_path, spoil):
    out, journal = tmp_path / "out.csv", tmp_path / "out.csv.journal"
    with pytest.raises(KeyboardInterrupt, match="4 of 4 rows are saved"):
        mc.book(positions, DEFAULTS, out=out, progress=stop_at(1))
    first, *rest = journal.read_text().splitlines()
    journal.write_text("\n".join([json.dumps(spoil(*json.loads(first))), "[" * 10**5, *rest]))
    resumed = mc.book(positions, DEFAULTS, out=out)
    assert (resumed.reused, resumed.total) == (3, mc.book(positions, DEFAULTS).total)


def test_awkward_outputs(positions, tmp_path):
    (tmp_path / "out.csv.journal").mkdir()
    with pytest.raises(mc.JobError, match="is no file"):
        mc.book(positions, DEFAULTS, out=tmp_path / "out.csv")
    with pytest.raises(mc.JobError, match="choose another name"):
        mc.book(positions, DEFAULTS, out=tmp_path / ("x" * 300 + ".csv"))
    long = tmp_path / ("x" * 248 + ".csv")
    with pytest.raises(KeyboardInterrupt):
        mc.book(positions, DEFAULTS, out=long, progress=stop_at(0.5))
    assert mc.book(positions, DEFAULTS, out=long).reused == 2
    assert len(pd.read_csv(long)) == 4


@posix
@pytest.mark.parametrize(("name", "room"), [("out.csv", 3000), ("out.xlsx", 2500)])
def test_a_full_disk(tmp_path, name, room):
    import resource

    rows = range(4) if name == "out.csv" else [0] * 200  # the journal fills up, or the workbook
    (tmp_path / "book.csv").write_text("strike\n" + "".join(f"{990 + n}\n" for n in rows))
    done = python(
        *("-m", "mc", "book", tmp_path / "book.csv", "--job", DESK, *QUICK),
        *("--out", tmp_path / name),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode == 2
    assert "rows are saved" in done.stderr
    assert "Traceback" not in done.stderr
    assert sorted(file.name for file in tmp_path.iterdir()) == ["book.csv", f"{name}.journal"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "mc", "example"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_a_console_gets_neither_escape_sequences_nor_what_it_cannot_show(tmp_path):
    text = "id,strike,\x1b[2Jmemo\n日本語,1000,\n\x1b]0;title\x07,\x9b31m,\n"
    (tmp_path / "book.csv").write_text(text, "utf-8")
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = python("-m", "mc", "book", tmp_path / "book.csv", "--job", DESK, *QUICK, env=env)
    assert done.returncode == 3
    assert r"\u65e5\u672c\u8a9e" in done.stdout
    assert r"\x1b]0;title\x07" in done.stdout
    assert (done.stdout + done.stderr).replace("\n", "").isprintable()


def test_a_workbook_keeps_text_as_it_went_in(tmp_path):
    rows = [("1.10", "1.000", "a\ufffeb"), ("1.1", "990,5", "x" * 40_000)]
    text = "id;strike;memo\n" + "".join(";".join(row) + "\n" for row in rows)
    (tmp_path / "book.csv").write_text(text, "utf-8")
    found = mc.book(tmp_path / "book.csv", DEFAULTS, out=tmp_path / "out.xlsx")
    _, first, second = openpyxl.load_workbook(tmp_path / "out.xlsx").active.values
    assert (first[:3], second[:2]) == (("1.10", 1000, r"a\ufffeb"), ("1.1", 990.5))
    assert len(second[2]) == 32_767
    assert second[2].endswith("holds no more]")
    assert "first in row 3" in found.notes[-1]


def test_a_workbooks_own_types_come_back(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "strike"], [1.125, 1000], ["1.125", 990]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    found = mc.book(tmp_path / "book.xlsx", DEFAULTS, out=tmp_path / "out.xlsx")
    assert found.table["id"].tolist() == ["1.125", "1.125"]
    ids = [row[0] for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active.values]
    assert ids == ["id", 1.125, "1.125"]


@pytest.mark.parametrize("index", [[7, 7, 3], ["x", "y", "z"]])
def test_a_dataframe_keeps_its_types_and_its_index(index, tmp_path):
    frame = pd.DataFrame(
        {
            "id": [1, 2, 3],
            "strike": [1000.0, 990.125, 980.0],
            "desk": pd.Categorical(["a", "b", "a"]),
            "traded": pd.date_range("2024-01-01", periods=3, tz="UTC"),
            "lot_number": pd.array([1, None, 3], "Int64"),
            "limit": [np.inf, 1.0, np.nan],
        },
        index=index,
    )
    found = mc.book(frame, DEFAULTS, out=tmp_path / "out.xlsx")
    pd.testing.assert_frame_equal(found.table[frame.columns], frame)
    assert json.loads(json.dumps(found.as_dict(), allow_nan=False))["rows"][1]["strike"] == 990.125


def test_a_label_that_starts_with_an_underscore_stays_in_the_legend():
    plan = {"label": "_mine", "simulate": False, "compare": {"_other": {"market": {"rate": 0}}}}
    case = mc.Job(**dict(DEFAULTS) | {"sweep": plan})
    legend = mc.sweep(case, {"spot": [990, 1000]}).figure().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["_mine", "_other"]


def test_no_command_succeeds_with_a_price_that_is_not_finite(monkeypatch):
    monkeypatch.setattr(mc.Indonesian, "reference", lambda *_: Value(np.nan, "closed form"))
    done = run("reference", MAIN, "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert mc.price(DEFAULTS).reference is None
    assert json.loads(as_json({"a": [np.inf, 1.0]})) == {"a": [None, 1.0]}
    assert "1e15" in mc.book(pd.DataFrame({"strike": [1], "qty": 1e308}), DEFAULTS).table.error[0]


def test_blas_keeps_to_one_thread_and_is_set_back():
    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    seen = set()
    mc.price(DEFAULTS)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        mc.sweep(DEFAULTS, {"spot": [990]}, progress=lambda _: seen.update(threads()))
        assert (seen, threads()) == ({1}, before)


def test_a_report_shares_the_time_limit_with_its_greeks(tmp_path):
    case = DEFAULTS.replace(simulation={"paths": 1e12, "max_seconds": 0.05})
    assert "Greeks stopped early" in mc.report(case, tmp_path / "report.html").notes[-1]


def test_every_result_has_a_short_repr_and_an_escaped_table(tmp_path):
    bars = ROOT / "configs" / "synthetic-bars.csv"
    book = mc.book(pd.DataFrame({"id": ["<b>"], "strike": [1000], "<i>": [1]}), DEFAULTS)
    continuous = DEFAULTS.replace(contract={"monitoring": "continuous"})
    results = [
        *(call(DEFAULTS) for call in (mc.price, mc.reference_price, mc.greeks, mc.check_controls)),
        *(book, mc.implied_vol(continuous, 10), mc.sweep(DEFAULTS, {"spot": [990]})),
        *(mc.replay(bars), mc.calibrate(bars)),
    ]
    for result in results:
        assert repr(result).startswith(type(result).__name__)
        assert len(repr(result)) < 240
        assert "<table>" in result._repr_html_()
    assert "<b>" not in book._repr_html_()
    assert "<i>" not in book._repr_html_()


def test_the_output_labels_its_errors_and_shows_days_and_hours():
    priced, greeks = (run(command, DESK, *QUICK).stdout for command in ("price", "greeks"))
    assert "+- is half the 95 % interval" in priced
    assert "+- is one standard error" in greeks
    assert all("3 trading days, hours jsx-2004" in text for text in (priced, greeks))


def test_example_writes_the_sample_book_and_bars(tmp_path):
    for name in ("book", "bars"):
        (tmp_path / f"{name}.csv").write_text(run("example", name).stdout)
    assert run("book", tmp_path / "book.csv", "--job", DESK, *QUICK).exit_code == 0
    assert run("calibrate", tmp_path / "bars.csv").exit_code == 0
