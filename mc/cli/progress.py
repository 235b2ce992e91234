"""A progress bar on standard error, for long runs at a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mc.cli.show import with_error
from mc.result import Result

PATIENCE = 0.5  # seconds before the bar appears


def fraction_done(result: Result) -> float:
    simulation = result.job.simulation
    if simulation.paths:
        work = result.paths / simulation.paths
    else:
        work = ((result.tolerance or 0) / result.half_width) ** 2 if result.half_width else 0
    return min(1.0, max(work, result.seconds / simulation.max_seconds))


@contextmanager
def progress_bar() -> Iterator[Callable[[Result], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    row = bar.add_task("", total=1)

    def update(result: Result) -> None:
        if result.seconds > PATIENCE:
            text = with_error(result.price, result.half_width)
            bar.update(row, completed=fraction_done(result), description=text)
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
