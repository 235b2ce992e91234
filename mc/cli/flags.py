"""What the commands share: their options, and how they answer."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from mc.validation.errors import JobError

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key of the job, or unset it with KEY=; may be repeated.",
)


exact_option = click.option(
    "--method",
    type=click.Choice(["exact"], case_sensitive=False),
    help="Take the exact price in the place of a simulation.",
)


def with_method(overrides: tuple[str, ...], method: str | None) -> tuple[str, ...]:
    return (*overrides, f"reference.method={method}") if method else overrides


def takes_job(command: Callable[..., None]) -> Callable[..., None]:
    return click.argument("job", type=Path)(set_option(json_option(command)))


READER_FLAGS = {
    "timezone": ("ZONE", "The zone of times without an offset; by default the exchange's."),
    "hours": ("HOURS", "jsx-2004 (default), idx-2025, 24x7, a code such as XNYS, or a job file."),
    "encoding": ("NAME", "Such as cp1252."),
    "separator": ("CHARACTER", "Or tab, or space."),
    "sheet": ("NAME", "Of a workbook."),
    "header": ("ROW", "The row of the column names, or 0 for none."),
    "ticker": ("NAME", "One of several stocks."),
    "decimal": ("point|comma", "The decimal mark."),
    "price_scale": ("FACTOR", "Multiplies every price."),
    "date_order": ("dmy|mdy|ymd", "Of dates in digits."),
    "time_unit": ("UNIT", "Of times in digits: s, ms, us, ns, excel, hhmm or hhmmss."),
    "day": ("DATE", "Of a file that has only times of day."),
    "kind": ("trades|bars|daily", "What a row is."),
    "stamp": ("start|end", "Which end of a bar its time marks."),
    "bar_minutes": ("MINUTES", "The length of a bar."),
    "running_volume": ("yes|no", "Whether the volume is a running total."),
}


def reader_options(keys: Iterable[str]) -> Callable[..., Any]:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for key in reversed(list(keys)):
            metavar, text = READER_FLAGS[key]
            command = click.option(f"--{key.replace('_', '-')}", metavar=metavar, help=text)(
                command
            )
        return command

    return decorate


def reads_market(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.argument("file", type=Path),
        reader_options(READER_FLAGS),
        click.option(
            "--column",
            multiple=True,
            metavar="ROLE=NAME",
            help="Such as price=Last or volume=3; may be repeated.",
        ),
        click.option(
            "--where",
            multiple=True,
            metavar="COLUMN=VALUES",
            help="Keep only these rows, such as Board=RG or Type=T,X; may be repeated.",
        ),
        click.option("--drop-duplicates", is_flag=True, help="Count identical trades once."),
        json_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


def reader_keys(flags: dict[str, Any]) -> dict[str, Any]:
    flags["columns"] = _pairs(flags.pop("column", ()), "--column", "price=Last")
    flags["where"] = _pairs(flags.pop("where", ()), "--where", "Board=RG")
    return {key: value for key, value in flags.items() if value}


def _pairs(given: Iterable[str], flag: str, example: str) -> dict[str, str]:
    pairs = [pair.partition("=") for pair in given]
    if not all(equals for _, equals, _ in pairs):
        raise JobError(f"{flag} takes two parts with = between them, such as {flag} {example}")
    if len({key for key, _, _ in pairs}) < len(pairs) and flag == "--where":
        raise JobError("--where names a column twice; list its values in one, as Type=T,X")
    return {key: value for key, _, value in pairs}
