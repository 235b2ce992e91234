"""Books: as users save them, row by row, and after a kill."""

import csv
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import MAIN, ROOT, job, on_cuda, python, short

import mc

DEFAULTS = short(3, simulation={"paths": 4096})
PLAIN = "id,strike,right,volatility,quantity\na,1000,call,0.3,2000\nb,1012.5,put,0.25,-1000\n"


@pytest.fixture
def priced(tmp_path):
    def price(text, defaults=DEFAULTS, encoding="utf-8", **keys):
        (tmp_path / "book.csv").write_text(text, encoding)
        return mc.book(tmp_path / "book.csv", defaults, **keys)

    return price


def chain(strikes, quantity=1):
    return pd.DataFrame({"id": range(len(strikes)), "strike": strikes, "quantity": quantity})


def test_a_row_has_the_bits_of_its_own_price():
    case, strikes = short(5, simulation={"tolerance": 0.01}), [1010, 950, 980, 950, 1040]
    table = mc.book(chain(strikes), case).table
    for strike, row in zip(strikes, table.itertuples(), strict=True):
        alone = mc.price(case.replace(contract={"strike": strike}))
        assert (row.price, row.std_error) == (alone.price, alone.std_error)


def test_rows_with_memory_share_their_noise():
    case = short(2, model={"type": "mfbm", "hurst": 0.7}, simulation={"paths": 2048})
    alone = [mc.price(case.replace(contract={"strike": x})).price for x in (980, 1000)]
    assert mc.book(chain([980, 1000]), case).table["price"].tolist() == alone


DIALECTS = {
    "utf-16": "Posisi\n\nID;Contract.Strike;Right;Vol;Jumlah\n"
    "a;1.000;C;30%;2.000\n;;;;\nb;1.012,5;PUT;0,25;(1.000)",
    "utf-8-sig": "Id\tStrike \tType\tmodel.volatility\tContracts\n"
    'a\t"1,000"\tcall\t.3\t0.2\nb\t1012.5\tP\t25 %\t-0.1',
}


@pytest.mark.parametrize(("encoding", "text"), DIALECTS.items(), ids=DIALECTS)
def test_dialects(priced, text, encoding):
    found, expected = priced(text, encoding=encoding), priced(PLAIN)
    assert found.table["price"].tolist() == expected.table["price"].tolist()
    assert found.total == expected.total == pytest.approx(expected.table["price"] @ [2000, -1000])


def test_series_codes_dates_and_types_displace_the_defaults(priced):
    defaults = DEFAULTS.replace(market={"time": "2024-03-01T10:00"}, schedule={"days": 3})
    text = "series,expiry,type,strike\nQHMSP1050,,,\n,28/03/2024,,990\n,4/3/2024,vanilla,\n"
    terms = [
        {"series": "QHMSP1050"},
        {"right": "call", "strike": 990, "expiry": "2024-03-28"},
        {"type": "vanilla", "right": "call", "strike": 1000, "expiry": "2024-03-04"},
    ]
    for keys, price in zip(terms, priced(text, defaults).table["price"], strict=True):
        case = {"contract": {"type": "indonesian"} | keys, "schedule": {}}
        assert price == mc.price(mc.Job(**dict(defaults) | case)).price


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,n/a,call,0.3,1", 'contract.strike = "n/a"'),
        ("x,1000,call,30,1", "probably meant 0.30"),
        ("x,1000,call,0,3,1", "more cells than"),
        ('x,1000,call,"0,3",1', "unlike the other rows"),
        ("x,1000,call,0.3,", "quantity is"),
        ("x,,,,1000", "no terms"),
    ],
)
def test_a_bad_row_spoils_only_itself(priced, row, message):
    found, clean = priced(f"{PLAIN}{row}\n"), priced(PLAIN)
    assert message in found.table["error"][2]
    assert (found.failed, found.total) == (1, clean.total)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,volatilty\na,0.3", "did you mean volatility"),
        ("id,strike,contract.strike\na,1,2", "give the same thing"),
        ("id,name\na,b", "none of its columns"),
        ("id,strike\n", "no positions"),
    ],
)
def test_a_bad_book_is_refused(priced, text, message):
    with pytest.raises(mc.JobError, match=message):
        priced(text)


def test_what_is_ambiguous_names_its_option(priced):
    assert "--decimal" in priced("id;strike\na;1.000").table["error"][0]
    assert (
        priced("id;strike\na;1.000", decimal="comma").table["price"][0] == mc.price(DEFAULTS).price
    )
    assert "--date-order" in priced("id;expiry\na;4/3/2024").table["error"][0]


@pytest.mark.parametrize("quantity", [[1, 1], [1, -1]])
def test_the_totals_error_is_its_scatter(quantity):
    case, book = (
        short(2, simulation={"paths": 2048, "control_variates": False}),
        chain([1000, 1003], quantity),
    )
    runs = [mc.book(book, case.replace(simulation={"seed": seed})) for seed in range(80)]
    error = np.mean([run.std_error for run in runs])
    assert 0.75 < np.std([run.total for run in runs]) / error < 1.3
    assert not 0.8 < error / np.hypot(*runs[0].table["std_error"]) < 1.25  # as if independent


def test_the_output_keeps_columns_and_text(priced, tmp_path):
    text = "id,strike,price,quantity,memo\n=1+1,1000,51,-2,@x\n007,990,,3,-a\x01\n"
    priced(text, out=tmp_path / "out.csv", greeks=True)
    first, second = csv.DictReader((tmp_path / "out.csv").open())
    assert [first[key] for key in ("id", "price_input", "quantity", "memo")] == [
        "'=1+1",
        "51",
        "-2",
        "'@x",
    ]
    assert (
        float(second["delta"]) == mc.greeks(DEFAULTS.replace(contract={"strike": 990})).delta.value
    )
    priced(text, out=tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    cells = [(sheet[x].value, sheet[x].data_type) for x in ("A2", "A3", "B2")]
    assert cells == [("=1+1", "s"), ("007", "s"), (1000, "n")]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.csv", "out.xlsx"]


def test_a_formula_without_a_value_is_no_blank(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["id", "strike"], ["=1+1", 1012.125], ["b", "=B2+10"]):
        workbook.active.append(row)
    workbook.save(tmp_path / "book.xlsx")
    table = mc.book(tmp_path / "book.xlsx", DEFAULTS).table
    assert table["id"][0] == "=1+1"
    assert table["price"][0] == mc.price(DEFAULTS.replace(contract={"strike": 1012.125})).price
    assert "=B2+10" in table["error"][1]


def test_no_input_is_overwritten(priced, tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "book.csv")
    with pytest.raises(mc.JobError, match="would be overwritten"):
        priced(PLAIN, out=tmp_path / "link.csv")
    assert (tmp_path / "book.csv").read_text() == PLAIN


def test_a_stopped_run_resumes_unless_its_inputs_changed(priced, tmp_path):
    bars = (ROOT / "configs" / "synthetic-bars.csv").read_text()
    (tmp_path / "bars.csv").write_text(bars)
    text, out = "strike,history\n1000,bars.csv\n990,\n980,\n", tmp_path / "out.csv"

    def stopped():
        def stop(share):
            if share == 1:
                raise KeyboardInterrupt

        out.unlink(missing_ok=True)
        with pytest.raises(KeyboardInterrupt):
            priced(text, out=out, progress=stop)
        assert not out.exists()
        with (tmp_path / "out.csv.journal").open("a") as journal:
            journal.write('["cut short", {"pri')

    whole = priced(text)
    stopped()
    resumed = priced(text, out=out)
    assert (resumed.reused, resumed.total, resumed.std_error) == (3, whole.total, whole.std_error)
    stopped()
    assert priced(text, DEFAULTS.replace(market={"rate": 0.04}), out=out).reused == 0
    stopped()
    (tmp_path / "bars.csv").write_text(bars.rpartition("\n2015")[0])
    assert priced(text.replace("980", "981"), out=out).reused == 1


def test_on_a_cluster(client):
    book, case = chain([980, 1000, 930]), short(1, simulation={"paths": 64})
    assert mc.book(book, case, client=client).total == mc.book(book, case).total


@pytest.mark.gpu
def test_on_cuda():
    book, case = chain([980, 1000, 930]), short(1, simulation={"paths": 640})
    assert mc.book(book, on_cuda(case)).total == pytest.approx(mc.book(book, case).total, abs=1e-3)


def test_the_command(tmp_path):
    (tmp_path / "book.csv").write_text(PLAIN + "c,-5,call,0.3,1\n")
    keys = "--job", MAIN, "--set", "simulation.paths=2048", "--out", tmp_path / "out.csv"
    done = python("-m", "mc", "book", tmp_path / "book.csv", *keys)
    assert done.returncode == 3
    assert "c: contract.strike = -5" in done.stdout
    found = json.loads(python("-m", "mc", "book", tmp_path / "book.csv", *keys, "--json").stdout)
    assert [row["price"] is None for row in found["rows"]] == [False, False, True]


def test_a_row_may_hold_curves_and_dividends_and_a_book_keeps_its_own_greeks():
    defaults = job(contract={"type": "vanilla"}, simulation={"paths": 2048})
    curve, dividends = [[0.1, 0.02], [1, 0.06]], [{"time": 0.1, "amount": 20}]
    rows = {"strike": [1000, 1000], "theta": [-3.5, 1], "rho": [7, 8], "rate": ["0.05", str(curve)]}
    rows["dividends"] = ["", "[{ time = 0.1, amount = 20 }]"]
    table = mc.book(pd.DataFrame(rows), defaults).table
    jobs = defaults, defaults.replace(market={"rate": curve, "dividends": dividends})
    assert table["price"].tolist() == [mc.price(each).price for each in jobs]
    assert table["theta"].tolist() == [-3.5, 1]
    own = pd.DataFrame({"strike": [1000], "dividends": [12.5]})
    assert mc.book(own, defaults).table["price"][0] == table["price"][0]
    rows = {"model.type": ["heston"], "v0": 0.09, "kappa": 1, "theta": 0.09, "xi": 0, "rho": 0}
    assert mc.book(pd.DataFrame(rows), defaults).table["price"][0] == pytest.approx(65.8, abs=1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"contract": {"maturity": None, "expiry": "2024-03-08"}, "market": {"time": "2024-03-05"}},
        {"market": {"dividends": [{"time": 0.004, "amount": 20}]}},
        {"contract": {"type": "barrier", "direction": "up", "knock": "in", "monitoring": "wma"}},
    ],
    ids=["stylised", "dated", "dividend", "knock-in"],
)
def test_a_chain_that_borrows_its_plan_keeps_each_rows_own_bits(changes):
    """The far strikes take importance sampling, and the tight tolerance double precision."""
    rows = pd.DataFrame(
        {
            "strike": [980, 1000, 1005, 1010, 1110, 1130],
            "barrier": [1030, 1040, 1005.1, 1060, 1150, 1160],
            "tolerance": [1, 1, 1 if changes else 4e-4, 1, 1, 1],
        }
    )
    terms = changes.get("contract", {}) | {"barrier": 1100}
    case = short(3, **changes | {"contract": terms})
    for row in mc.book(rows, case).table.itertuples():
        own = {"strike": row.strike, "barrier": row.barrier}
        alone = mc.price(case.replace(contract=own, simulation={"tolerance": row.tolerance}))
        assert (row.price, row.std_error) == (alone.price, alone.std_error)
