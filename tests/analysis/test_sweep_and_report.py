"""Sweeps, the papers' figures, and the report."""

import html
import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import MAIN, ROOT, bits, job, python, sampler_of, short
from scipy.stats import norm

import mc
from mc.analysis import samples
from mc.pricing.resolve import resolve
from mc.pricing.run import PricingRun

FIGURES = sorted((ROOT / "configs" / "figures").glob("*.toml"))


def test_a_point_is_its_jobs_price():
    case = short(2, simulation={"paths": 2048})
    table = mc.sweep(case, {"strike": "980:1020:3", "model.volatility": [0.2, 0.4]}).table
    alone = mc.price(case.replace(contract={"strike": 1020}, model={"volatility": 0.2}))
    assert len(table) == 6
    found = table.loc[4, ["price", "ci_low", "reference"]].tolist()
    assert found == [alone.price, alone.ci_low, alone.reference.price]


def test_common_random_numbers_make_the_curve_smooth():
    case = job(contract={"type": "vanilla"}, simulation={"paths": 2048})
    table = mc.sweep(case, {"spot": "995:1005:11"}).table
    assert np.abs(np.diff(table["price"] - table["reference"])).max() < table["std_error"].min() / 5


def test_a_bad_point_spoils_only_itself():
    found = mc.sweep(short(1), {"barrier": "990,1050"})
    assert found.failed == 1
    assert "must lie above" in found.table["error"][0]
    assert found.table["price"][1] > 0


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({}, "one or two keys"),
        ({"market.spto": "1,2"}, "did you mean market.spot"),
        ({"spot": "1:2"}, "first:last:count"),
        ({"spot": ""}, "first:last:count"),
        ({"spot": "1:2:999999999"}, "at most 10,000"),
        ({"spot": "-1,-2"}, "must be above 0"),
    ],
)
def test_a_bad_sweep(over, message):
    with pytest.raises(mc.JobError, match=message):
        mc.sweep(short(1), over)


@pytest.mark.parametrize("file", FIGURES, ids=lambda file: file.stem)
def test_the_papers_figures(file, tmp_path):
    case = mc.load(file)
    found = mc.sweep(case, {key: re.sub(r"\d+$", "2", x) for key, x in case.sweep.over.items()})
    assert not found.failed
    assert found.table["case"].nunique() == 1 + len(case.sweep.compare)
    if "price" in found.table:
        gap = (found.table["price"] - found.table["reference"]).abs()
        assert (gap < 4 * found.table["std_error"] + 0.004).all()
    found.save(tmp_path / "figure.svg")
    assert "Price per share" in (tmp_path / "figure.svg").read_text()


def test_the_sweep_command(tmp_path):
    keys = "--over", "right=call,put", "--set", "simulation.paths=2048", "--json"
    files = "--out", tmp_path / "a.csv", "--out", tmp_path / "a.png"
    points = json.loads(python("-m", "mc", "sweep", MAIN, *keys, *files).stdout)["points"]
    assert pd.read_csv(tmp_path / "a.csv")["price"][1] == pytest.approx(points[1]["price"])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_times_of_hits_follow_the_law_of_first_passage():
    case = job(contract={"monitoring": "continuous"}, market={"rate": 0.045})  # so no drift
    edges, shares, _ = samples.event_times(samples.close_up(PricingRun(resolve(case))))
    expected = 2 * norm.sf(np.log(1.1) / (0.3 * np.sqrt(edges[1:])))
    np.testing.assert_allclose(shares["automatic_exercise"].cumsum(), expected, atol=0.016)


def test_a_sample_path_ends_at_its_first_wma_past_the_barrier():
    case = short(9, market={"spot": 1080}, simulation={"leaps": False, "antithetic": False})
    sample = samples.some_paths(sampler_of(case, "single"))
    past = sample.levels >= 1100
    assert past.any()
    assert sample.ends.tolist() == [sample.published[x.argmax() if x.any() else -1] for x in past]


@pytest.mark.parametrize("name", ["indonesian-live", "kodi", "american-put", "mfbm-wma"])
def test_a_report_stands_alone_and_reproduces(name, tmp_path):
    case = mc.load(ROOT / "configs" / f"{name}.toml", ["simulation.paths=2048"])
    case = case.replace(schedule={"days": 3}) if name == "mfbm-wma" else case
    run = mc.report(case, tmp_path / "a.html", title="<script>$x$ & y")
    page = (tmp_path / "a.html").read_text()
    assert "<script" not in page
    assert "<h1>&lt;script&gt;$x$ &amp; y</h1>" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 4
    shown = html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1])
    assert bits(mc.price(mc.Job(**tomllib.loads(shown)))) == bits(run)


def test_without_matplotlib_the_extra_is_named(tmp_path):
    spec = "import sys; sys.modules['matplotlib'] = None; from mc.cli import run; run()"
    done = python("-c", spec, "report", MAIN, "--out", tmp_path / "a.html")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "'.[plot]'" in done.stderr
