"""The options that settle what a market file leaves open: the job's `[reader]`, or flags."""

import codecs
import os
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field, PlainSerializer, field_validator

from mc.validation.section import AnyCase, Day, Number, Section, Whole

Role = Literal[
    "datetime", "date", "time", "price", "open", "high", "low", "close", "volume", "ticker",
    "vwap", "turnover",
]  # fmt: skip


def _is_source(source: Any) -> Any:
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if not hasattr(source, "iloc"):
        raise ValueError("must be a file's path, or in Python a DataFrame")
    return source


def name_of(source: Any) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "DataFrame"


Source = Annotated[Any, AfterValidator(_is_source), PlainSerializer(name_of, when_used="json")]


class Reader(Section):
    """What settles the reading of a market file. A key left out is read off the file.

    docs/market.md lists every key.

    Parameters
    ----------
    columns : dict, optional
        Roles such as "price" or "volume", and their columns' names or numbers.
    ticker : str, optional
        One of several stocks.
    where : dict, optional
        Columns, and the values that a row must have in them.
    decimal, date_order : str, optional
        "point" or "comma"; "dmy", "mdy" or "ymd".

    Examples
    --------
    >>> mc.Reader(decimal="comma", columns={"price": "Last"}).columns
    {'price': 'Last'}
    """

    section: ClassVar[str] = "reader"

    encoding: str | None = None
    separator: str | None = None
    sheet: str | Whole | None = None
    header: Annotated[Whole, Field(ge=0, le=100)] | None = None  # its row, or 0 for none
    columns: dict[Annotated[Role, AnyCase], str | Whole] | None = None
    ticker: str | Whole | None = None
    where: dict[str, str | int | tuple[str | int, ...]] | None = None  # a column's values to keep
    decimal: Annotated[Literal["point", "comma"], AnyCase] | None = None
    price_scale: Annotated[Number, Field(gt=0)] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], AnyCase] | None = None
    time_unit: (
        Annotated[Literal["s", "ms", "us", "ns", "excel", "hhmm", "hhmmss"], AnyCase] | None
    ) = None
    day: Day | None = None
    kind: Annotated[Literal["trades", "bars", "daily"], AnyCase] | None = None
    stamp: Annotated[Literal["start", "end"], AnyCase] | None = None
    bar_minutes: Annotated[Number, Field(ge=1 / 60, lt=1440)] | None = None
    running_volume: bool | None = None
    drop_duplicates: bool | None = None
    keep_suspect: bool | None = None

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
            return name and codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError('must name an encoding, such as "utf-8" or "cp1252"') from None

    @field_validator("separator")
    @classmethod
    def _is_separator(cls, text: str | None) -> str | None:
        text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text or "", text)
        if text is not None and not (len(text) == 1 and text.isascii() and text not in '\0\r\n"'):
            raise ValueError('must be one character, "tab" or "space"')
        return text


def option(key: str) -> str:
    """How a message names an option."""
    homes = {"timezone": "market.history_timezone", "hours": "schedule.hours"}
    homes["column"] = "reader.columns"
    return f"--{key.replace('_', '-')} (in a job, {homes.get(key, f'reader.{key}')})"
