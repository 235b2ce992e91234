"""Greeks, implied volatilities, books and sweeps for a person to read."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

from mc.jobs.summary import GREEKS_HELD, WIDTH, greek_rows, implied_rows, inputs, table, total_rows
from mc.validation.text import printable

if TYPE_CHECKING:
    from mc import Book, Greeks, ImpliedVol, Sweep

MOST_ROWS = 40  # beside an output file


def greeks(found: "Greeks") -> str:
    effort = f"{found.paths:,} paths in each market, in {found.seconds:.2f} s"
    setting = f"{found.backend}, seed {found.seed}, {found.status}"
    text = table(greek_rows(found), inputs(found), [("Simulation", effort), ("", setting)])
    return f"{text}\n\n{fill(GREEKS_HELD, WIDTH)}"


def implied(found: "ImpliedVol") -> str:
    return table(implied_rows(found), inputs(found))


def shortfall(found: "Greeks | ImpliedVol") -> str:
    if found.converged:
        return ""
    remedy = " Raise simulation.max_seconds to go further." if found.status == "time limit" else ""
    return f"Stopped early ({found.status}); these are the estimates so far.{remedy}"


def book(found: "Book", out: Path | None) -> str:
    rows = total_rows(found)
    if out:
        rows.append(("Written to", str(out)))
    shown = found.table.loc[:, "price":"error"].filter(regex="^(?!.*_std_error)")
    shown.insert(0, "id", found.table["id"])
    return f"{_frame(shown, bool(out))}\n\n{table(rows)}"


def sweep(found: "Sweep", out: Sequence[Path]) -> str:
    shown = found.table.drop(
        columns=["approximation"]
        if found.table["case"].nunique() > 1
        else ["approximation", "case"]
    )
    kinds = (
        f"The reference is the {x}." for x in found.table["approximation"].dropna().unique()[:3]
    )
    return "\n".join([_frame(shown, bool(out)), "", *kinds, *(f"Wrote {x}." for x in out)]).rstrip()


def _frame(frame: Any, cut: bool) -> str:
    """Messages go under the table, by their row's first cell."""
    frame = frame.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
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
    return "\n".join([text, "", *lines]) if lines else text
