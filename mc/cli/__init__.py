"""The command line. Each command imports what it needs, so that `--help` is immediate."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import click

from mc.cli import desk
from mc.cli.flags import json_option, reader_keys, reads_market, set_option, takes_job, with_method
from mc.cli.output import answer, say
from mc.validation import text
from mc.validation.errors import JobError
from mc.version import __version__

BAD_INPUT, ABORTED = 2, 130


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except JobError as error:
            say(f"error: {error}", err=True)
            sys.exit(BAD_INPUT)
        except KeyboardInterrupt as stop:
            say(str(stop) or "Interrupted before there was a result.", err=True)
            sys.exit(ABORTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="wma-mc")
@click.pass_obj
def main(before_compiling: Callable[[], None] | None) -> None:
    """Monte Carlo prices for contracts on a volume-weighted moving average (WMA).

    \b
    Start with:  wma-mc example indonesian-call > job.toml
                 wma-mc price job.toml
    """
    if before_compiling and not {"-h", "--help", "example"} & set(sys.argv):  # those load no NumPy
        from paths.portable import BEFORE_COMPILING

        BEFORE_COMPILING.append(before_compiling)


@cache
def _say_compiling() -> None:
    say("Compiling for this kind of job; later runs load that from a cache.", err=True)


def run() -> None:
    """The console script."""
    # Collecting garbage among the libraries' objects, on import and at exit, costs half a second.
    gc.set_threshold(200_000)
    logging.disable(logging.ERROR)  # Dask logs tracebacks of failures that we report ourselves
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or its threads spin from the import on
    sys.unraisablehook = _unless_of_a_file
    try:
        main(prog_name="wma-mc", obj=_say_compiling)
    except OSError as error:  # from a library's own files, such as its scratch space
        say(f"error: {error}; check that path, and the room on the disk", err=True)
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()


def _unless_of_a_file(unraisable: "sys.UnraisableHookArgs") -> None:
    """After a failed write, which we report, a library fails again as it closes its files."""
    if not isinstance(unraisable.exc_value, OSError):
        sys.__unraisablehook__(unraisable)


for _command in desk.COMMANDS:
    main.add_command(_command)


@main.command()
@takes_job
@click.option("--upper-bound", is_flag=True, help="Bound an American price from above too.")
def price(job: Path, overrides: tuple[str, ...], as_json: bool, upper_bound: bool) -> None:
    """Price a job by simulation, with a confidence interval."""
    import mc
    from mc.cli.progress import progress_bar
    from mc.jobs import summary

    if upper_bound:
        overrides += ("simulation.upper_bound=true",)
    loaded = mc.load(job, overrides)
    with progress_bar() as progress:
        result = mc.price(loaded, progress=progress)
    try:
        _ = result.exact
    except KeyboardInterrupt:
        result = replace(result, _exact=None)
    answer(result, as_json, summary.result, "" if result.converged else summary.shortfall(result))


@main.command()
@takes_job
@click.option("--method", help="exact, crank-nicolson, implicit, explicit or binomial.")
def reference(job: Path, overrides: tuple[str, ...], as_json: bool, method: str | None) -> None:
    """Price a job without simulation: in closed form, by its PDE, on a tree, or exactly."""
    import mc
    from mc.jobs import summary

    answer(
        mc.reference_price(mc.load(job, with_method(overrides, method))), as_json, summary.reference
    )


@main.command()
@click.option("--job", type=Path, help="Follow this job's contract through the file.")
@set_option
@reads_market
def replay(
    file: Path, job: Path | None, overrides: tuple[str, ...], as_json: bool, **flags: Any
) -> None:
    """List a market file's WMAs and daily VWAPs."""
    import mc
    from mc.cli import show_market
    from mc.jobs.jobfile import load_sections

    if overrides and not job:
        raise JobError("--set changes a job; give one with --job")
    if job:  # a replay discounts nothing, so its job needs no rate
        sections = load_sections(job, overrides)
        if isinstance(market := sections.setdefault("market", {}), dict):
            market.setdefault("rate", 0)
        flags["job"] = mc.Job(**sections)
    answer(mc.replay(file, **reader_keys(flags)), as_json, show_market.replay)


@main.command()
@click.option("--from", "start", metavar="DATE", help="The first day to use.")
@click.option("--to", "end", metavar="DATE", help="The last day to use.")
@click.option(
    "--keep-suspect", is_flag=True, help="Keep what looks like splits and corrupt prices."
)
@click.option("--toml", is_flag=True, help="Print only the sections for a job.")
@click.option("--plot", type=Path, help="Draw the returns against the normal law.")
@reads_market
def calibrate(file: Path, toml: bool, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """Estimate volatility, memory, jumps and volume from a market file."""
    import mc
    from mc.cli import show_market

    found = mc.calibrate(file, **reader_keys(flags))
    if plot:
        from mc.analysis.plots import normality, save
        from mc.tables.writing import PICTURES, output_path

        save(normality(found.log_returns), output_path(plot, PICTURES, [file]))
    answer(found, as_json, (lambda x: x.toml.rstrip()) if toml else show_market.calibration)


@main.command()
@click.option("--scheduler", metavar="ADDRESS", help="Measure this Dask cluster too.")
@json_option
def doctor(scheduler: str | None, as_json: bool) -> None:
    """Check and time each back end, for a bug report."""
    from mc.cli.checkup import examine
    from mc.jobs import summary

    report = examine(scheduler)
    say(text.as_json(report) if as_json else summary.sections(report))


@main.command()
@click.argument("name", required=False)
@json_option
def example(name: str | None, as_json: bool) -> None:
    """List the example jobs and files, or print one."""
    from mc.cli import examples

    if name and (sample := examples.sample_file(name)):
        say(text.as_json({"name": name, "file": sample}) if as_json else sample.rstrip())
    elif name:
        job = examples.text(name)
        say(text.as_json({"name": name, "job": job}) if as_json else job.rstrip())
    elif as_json:
        say(text.as_json({"examples": examples.titles(), "files": examples.FILE_TITLES}))
    else:
        titles = examples.titles() | examples.FILE_TITLES
        for key, title in titles.items():
            say(f"{key:<{max(map(len, titles))}}  {title}")
