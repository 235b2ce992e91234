"""The commands around one price."""

from pathlib import Path
from typing import Any

import click

from mc.cli.flags import (
    exact_option,
    json_option,
    reader_options,
    set_option,
    takes_job,
    with_method,
)
from mc.cli.output import answer
from mc.validation.errors import JobError

BOOK_FLAGS = "encoding", "separator", "sheet", "header", "decimal", "date_order"


@click.command()
@takes_job
@exact_option
def greeks(job: Path, overrides: tuple[str, ...], as_json: bool, method: str | None) -> None:
    """Give delta, gamma, vega, theta and rho, with standard errors."""
    import mc
    from mc.cli import show_desk
    from mc.cli.progress import share_bar

    with share_bar() as progress:
        found = mc.greeks(mc.load(job, with_method(overrides, method)), progress=progress)
    answer(found, as_json, show_desk.greeks, show_desk.shortfall(found))


@click.command("implied-vol")
@takes_job
@click.option("--price", type=float, required=True, help="Per share.")
@exact_option
def implied_vol(
    job: Path, overrides: tuple[str, ...], as_json: bool, price: float, method: str | None
) -> None:
    """Find every volatility that gives a price."""
    import mc
    from mc.cli import show_desk
    from mc.cli.progress import share_bar

    with share_bar() as progress:
        found = mc.implied_vol(
            mc.load(job, with_method(overrides, method)), price, progress=progress
        )
    answer(found, as_json, show_desk.implied, show_desk.shortfall(found))


@click.command()
@click.argument("file", type=Path)
@click.option("--job", type=Path, help="A job, or part of one, with the keys that rows omit.")
@click.option("--out", type=Path, help="Write the table here, as .csv or .xlsx.")
@click.option("--greeks", "with_greeks", is_flag=True, help="Add each row's Greeks.")
@exact_option
@set_option
@json_option
@reader_options(BOOK_FLAGS)
def book(
    file: Path,
    job: Path | None,
    out: Path | None,
    with_greeks: bool,
    overrides: tuple[str, ...],
    as_json: bool,
    method: str | None,
    **flags: Any,
) -> None:
    """Price a CSV or XLSX file of positions."""
    import mc
    from mc.cli import show_desk
    from mc.cli.progress import share_bar
    from mc.jobs.jobfile import load_sections
    from mc.tables.writing import TABLES, output_path

    out = out and output_path(out, TABLES, [file, job])
    options = {key: value for key, value in flags.items() if value}
    with share_bar() as progress:
        defaults = load_sections(job, with_method(overrides, method))
        found = mc.book(file, defaults, out=out, greeks=with_greeks, progress=progress, **options)
    short = f"{found.failed:,} of {len(found.table):,} rows failed; see the column error."
    answer(found, as_json, lambda x: show_desk.book(x, out), short if found.failed else "")


@click.command()
@takes_job
@click.option(
    "--over",
    multiple=True,
    metavar="KEY=VALUES",
    help="Such as spot=900:1100:21 or volatility=0.2,0.3; once or twice.",
)
@click.option(
    "--out", multiple=True, type=Path, help="A .csv, .xlsx, .png, .svg or .pdf; may be repeated."
)
@exact_option
def sweep(
    job: Path,
    overrides: tuple[str, ...],
    as_json: bool,
    over: tuple[str, ...],
    out: tuple[Path, ...],
    method: str | None,
) -> None:
    """Price a job over the values of one or two keys."""
    import mc
    from mc.cli import show_desk
    from mc.cli.progress import share_bar
    from mc.tables.writing import PICTURES, TABLES, output_path

    loaded = mc.load(job, with_method(overrides, method))
    axes = dict(each.partition("=")[::2] for each in over)
    if len(axes) < len(over):
        raise JobError("--over names a key twice; give it once")
    for path in out:
        if output_path(path, TABLES + PICTURES, [loaded.market.history]).suffix in PICTURES:
            import mc.analysis.plots  # it says at once if matplotlib is missing
    with share_bar() as progress:
        found = mc.sweep(loaded, axes, progress=progress)
    try:
        for path in out:
            found.save(path)
    except JobError:
        answer(found, as_json, lambda x: show_desk.sweep(x, ()))  # so that no point is lost
        raise
    short = f"{found.failed:,} of {len(found.table):,} points are not done; see the column error."
    answer(found, as_json, lambda x: show_desk.sweep(x, out), short if found.failed else "")


@click.command()
@takes_job
@click.option("--out", type=Path, default="report.html", show_default=True)
@click.option("--title", help="The page's heading.")
def report(job: Path, overrides: tuple[str, ...], as_json: bool, out: Path, title: str) -> None:
    """Write a self-contained HTML report on a job."""
    import mc
    from mc.jobs import summary

    run = mc.report(mc.load(job, overrides), out, title=title)
    short = "" if run.converged else summary.shortfall(run)
    answer(run, as_json, lambda x: f"{summary.result(x)}\n\nWrote {out}.", short)


COMMANDS = greeks, implied_vol, book, sweep, report
