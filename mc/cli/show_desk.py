"""Greeks, implied volatilities, books and sweeps for a person to read."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

from mc.show import GREEKS_HELD, WIDTH, decimals, greek_rows, inputs, table, with_error

if TYPE_CHECKING:
    from mc import Book, Greeks, ImpliedVol, Sweep

MOST_ROWS = 40  # beside an output file


def greeks(found: "Greeks") -> str:
    price = ("Price", f"{with_error(found.price, found.std_error)} per share")
    effort = f"{found.paths:,} paths in each market, in {found.seconds:.2f} s"
    setting = f"{found.backend}, seed {found.seed}, {found.status}"
    text = table(
        [price, *greek_rows(found)], inputs(found), [("Simulation", effort), ("", setting)]
    )
    return f"{text}\n\n{fill(GREEKS_HELD, WIDTH)}"


def implied(found: "ImpliedVol") -> str:
    roots = [
        f"{with_error(root, error)} (standard error)" if error else f"{root:.6g}"
        for root, error in zip(found.volatilities, found.std_errors, strict=True)
    ]
    ends = zip(found.attainable, found.attained_at, strict=True)
    rows = [
        ("Price", f"{found.price:,.10g} per share"),
        *(("Volatility" * (not n), root) for n, root in enumerate(roots or ["none"])),
        ("Attainable", " to ".join(f"{price:,.6g} (at {place:.3g})" for price, place in ends)),
        ("Method", found.method),
    ]
    return table(rows, inputs(found))


def book(found: "Book", out: Path | None) -> str:
    error = found.ci_high - found.total
    places, count = decimals(error), len(found.table)
    rows = [
        ("Total", with_error(found.total, error)),
        (
            f"{100 * found.confidence:g} % interval",
            f"{found.ci_low:,.{places}f} to {found.ci_high:,.{places}f}",
        ),
        ("Rows", f"{count - found.failed:,} of {count:,} done, in {found.seconds:.1f} s"),
        *[("", f"{found.reused:,} taken over from a stopped run")] * bool(found.reused),
        *[("Written to", str(out))] * bool(out),
    ]
    shown = found.table.loc[:, "price":"error"].filter(regex="^(?!.*_std_error)")
    shown.insert(0, "id", found.table["id"])
    return f"{_frame(shown, bool(out))}\n\n{table(rows)}"


def sweep(found: "Sweep", out: Sequence[Path]) -> str:
    shown = found.table.drop(
        columns=["approximation", *["case"] * (found.table["case"].nunique() < 2)]
    )
    kinds = (
        f"The reference is the {x}." for x in found.table["approximation"].dropna().unique()[:3]
    )
    return "\n".join([_frame(shown, bool(out)), "", *kinds, *(f"Wrote {x}." for x in out)]).rstrip()


def _frame(frame: Any, cut: bool) -> str:
    """Messages go under the table, by their row's first cell."""
    faults = frame[frame["error"] != ""]
    faults = faults[:MOST_ROWS] if cut else faults
    text = frame.drop(columns="error").to_string(
        index=False,
        na_rep="",
        float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1e6 else f"{x:,.7g}",
        formatters={"std_error": "{:.2g}".format},
        max_rows=MOST_ROWS if cut else None,
    )
    lines = [
        f"{row[0]}: {error}" for row, error in zip(faults.to_numpy(), faults["error"], strict=True)
    ]
    return "\n".join([text, *[""] * bool(lines), *lines])
