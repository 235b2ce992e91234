"""A progress bar on standard error, for long runs at a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mc.jobs.result import Result
from mc.jobs.summary import with_error

PATIENCE = 0.5  # seconds before the bar appears


def fraction_done(result: Result) -> float:
    simulation = result.job.simulation
    if simulation.paths:
        work = result.paths / simulation.paths
    else:
        work = ((result.tolerance or 0) / result.half_width) ** 2 if result.half_width else 0
    return min(1.0, max(work, result.seconds / simulation.max_seconds))


@contextmanager
def share_bar() -> Iterator[Callable[..., None] | None]:
    """It takes the share that is done, and perhaps a text."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar, started = Progress(console=Console(stderr=True), transient=True), time.perf_counter()
    row = bar.add_task("", total=1)

    def update(share: float, text: str = "") -> None:
        if time.perf_counter() - started > PATIENCE:
            bar.update(row, completed=share, description=text)
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def progress_bar() -> Iterator[Callable[[Result], None] | None]:
    with share_bar() as update:
        yield update and (
            lambda run: update(fraction_done(run), with_error(run.price, run.half_width))
        )
