"""Contracts on daily fixings in books, sweeps and the report."""

import re
from html import unescape

import pandas as pd
import pytest
from daily import daily
from helpers import short

import mc

TERMS = {"levels": [102, 108], "shares": [300, 100], "window_days": 5, "required_days": 3}
JOB = daily("hurdle", 12, contract=TERMS | {"past_fixings": [103, 99]}, simulation={"paths": 9000})


def test_the_report_holds_what_an_auditor_asks_and_reproduces_itself(tmp_path):
    result = mc.report(JOB, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    headings = {"Terms", "Inputs and their sources", "Method", "Tranches", "Vesting over time"}
    headings |= {"Sensitivity to volatility", "Past fixings", "Greeks", "To reproduce it"}
    assert headings <= set(re.findall("<h2>(.*?)</h2>", page))
    higher = mc.price(JOB.replace(model={"volatility": 0.6}))
    assert f"<td>60 %</td><td>{higher.price:,.0f} &plusmn;" in page
    (tmp_path / "job.toml").write_text(unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]))
    assert mc.price(mc.load(tmp_path / "job.toml")).tranches == result.tranches


def test_a_book_mixes_them_with_options(tmp_path):
    (tmp_path / "book.csv").write_text(
        "id,type,shares,levels,contract.shares,window_days,required_days,test_from,right,strike\n"
        'a,hurdle,2,"102, 108",300;100,5,3,0.02,,\n'
        "b,asian,-5,,,4,,,put,100\n"
        "c,vanilla,1,,,,,,call,100\n"
    )
    defaults = {"contract": {"maturity": 12 / 252}, "market": {"spot": 100, "rate": 0.05}}
    defaults |= {"model": {"volatility": 0.5}, "simulation": {"paths": 9000, "backend": "cpu"}}
    table = mc.book(tmp_path / "book.csv", defaults).table
    alone = mc.price(JOB.replace(contract={"past_fixings": None, "test_from": 0.02}))
    assert list(table["error"]) == [""] * 3
    assert table["value"][0] == 2 * alone.price


def test_a_book_of_options_keeps_its_own_columns_of_those_names():
    rows = pd.DataFrame({"strike": [1000], "notional": ["1m"], "level": [2], "discount": [None]})
    book = mc.book(rows, short(1, simulation={"paths": 64}))
    assert book.failed == 0
    assert "only copied: notional, level, discount" in book.notes[0]


def test_a_sweep_and_an_implied_volatility():
    table = mc.sweep(JOB, {"required_days": [2, 3]}).table
    assert table["price"][0] > table["price"][1] == mc.price(JOB).price
    asian = daily("asian", 12, contract={"right": "put", "strike": 100, "past_fixings": [98]})
    found = mc.implied_vol(asian, mc.price(asian).price)
    assert found.volatilities == pytest.approx([0.5], abs=1e-3)
