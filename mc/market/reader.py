"""The one reader of trades and of intraday and daily bars. It checks its reading on the data."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mc.market import bars, dividends, fit, mixtures, stamps, values, vwaps
from mc.market.names import LAYOUT
from mc.market.rows import Rows, drop_dividends_and_splits, drop_footer, keep_chosen, without
from mc.market.tape import Tape
from mc.tables.numbers import distinct
from mc.tables.options import Reader, name_of, option
from mc.tables.sources import read_table
from mc.tables.times import DAY
from mc.tables.zones import shifted
from mc.validation.errors import JobError
from paths.hours import Hours
from paths.portable import HostArray


class Timing(NamedTuple):
    moments: HostArray  # oldest first; in UTC, unless they are whole days
    order: Any  # of the table's rows that gives that: a slice, or their places
    whole_days: bool
    zone: str | None  # in which they were read, if they had none of their own
    roles: list[str]  # of the columns that gave them


def read(source: Any, hours: Hours, zone: str | None, options: Reader) -> Tape:
    """Times with no offset are in `zone`, by default the exchange's."""
    try:
        rows = Rows(read_table(source, LAYOUT, options), options, name_of(source))
        drop_footer(rows)
        keep_chosen(rows)
        mixtures.choose_ticker(rows)
        mixtures.keep_regular_trades(rows)
        listed = dividends.in_rows(rows)
        drop_dividends_and_splits(rows)
        tape, timing = _in_order_of_time(rows, hours, zone)
        listed |= dividends.in_a_column(rows, tape, timing.order)
        tape = _understood(rows, replace(tape, dividends=listed), timing)
        tape = _cleaned(rows, tape, timing)
        mixtures.note_zigzag(tape)
        if tape.kind == "daily":
            fit.check_days(tape, timed=not timing.whole_days)
        else:
            fit.check_hours(tape, timing.zone)
    except JobError as error:
        raise JobError(f"{Path(name_of(source)).name}: {error}") from None
    _describe(rows, tape, timing)
    return tape


def _in_order_of_time(rows: Rows, hours: Hours, zone: str | None) -> tuple[Tape, Timing]:
    """Every row as if it were a trade."""
    numbers = values.read_values(rows)
    timing = _timing(rows, hours, zone)
    numbers["row"] = rows.table.rows
    numbers = {role: column[timing.order] for role, column in numbers.items()}
    return Tape("trades", timing.moments, 0, numbers, hours, rows.report, rows.notes), timing


def _timing(rows: Rows, hours: Hours, zone: str | None) -> Timing:
    written, used = stamps.written(rows.table, rows.roles, rows.options)
    zone = None if written.utc else zone or stamps.zone_in(rows.when.name) or hours.zone
    rows.report.update(times=written.form, timezone=zone or "as the times give it")
    gaps = np.diff(written.values[:100_000])
    order: Any = slice(None, None, -1 if (gaps < 0).sum() > (gaps > 0).sum() else 1)
    moments = written.values[order]
    whole_days = not (moments[:1000] % DAY).any() and not (moments % DAY).any()
    if not whole_days:
        moments = shifted(moments, zone or "UTC", "UTC")
        remedy = f"the clocks of {zone} changed then; add UTC offsets, or correct "
        rows.when.refuse(np.isnat(moments.view("M8[ns]"))[order], remedy + option("timezone"))
    if (moments[1:] < moments[:-1]).any():
        again = np.argsort(moments, kind="stable")
        order, moments = np.arange(len(moments))[order][again], moments[again]
    return Timing(moments, order, whole_days, zone, used)


def _understood(rows: Rows, tape: Tape, timing: Timing) -> Tape:
    """Which columns are the price and the volume, and what a row is."""
    tape = values.without_the_days_range(rows, values.choose_price(rows, tape))
    kind = rows.options.kind or stamps.kind_of(tape.starts, timing.whole_days, rows.roles)
    tape = replace(tape, kind=kind)
    if rows.spare:
        places = np.arange(len(tape), dtype=np.int32)[timing.order][: mixtures.SAMPLE]
        mixtures.refuse_groups_at_different_prices(rows, tape, places)
    tape = values.with_each_rows_volume(rows, tape, timing.order)
    tape = vwaps.with_vwaps(rows, tape, timing.order)
    if rows.roles.get("vwap", -1) == rows.roles.get("close"):
        rows.notes.append("The file has no closes, so its VWAPs stand for them.")
    if kind == "trades" and "id" in rows.roles:
        tape.values["id"] = distinct(rows.table.cells[rows.roles["id"]])[1][timing.order]
    if "volume" not in tape.values or not (tape.values["volume"] > 0).any():
        tape.values.pop("volume", None)
        tape = replace(tape, why_no_volume=(why := values.why_no_volume(rows)))
        rows.notes.append(f"{why.replace('it has', 'The file has', 1).replace('none', 'None', 1)}.")
    return tape


def _cleaned(rows: Rows, tape: Tape, timing: Timing) -> Tape:
    if tape.kind == "daily":
        tape = bars.as_days(tape, timing.whole_days)
    tape = without(tape, np.isnan(tape.close), "no price")
    tape = bars.without_clashes(bars.without_repeats(tape, rows.options), rows.when.unit)
    if tape.kind == "bars":
        tape = bars.as_bars(tape, rows.when.name, rows.options)
    tape = bars.without_fillers(tape)
    tape = without(tape, ~((tape.close > 1e-12) & (tape.close < 1e15)), "impossible price")
    kept: dict[str, HostArray] = {
        role: tape.values[role] for role in ("close", "volume", "vwap") if role in tape.values
    }
    for role in set(values.RANGE) & tape.values.keys():  # a 0 there means unknown
        kept[role] = np.where(tape.values[role] > 0, tape.values[role], np.nan)
    return replace(tape, values=kept)


def _describe(rows: Rows, tape: Tape, timing: Timing) -> None:
    numbers = [x for x in (*values.RANGE, "volume") if x in tape.values]
    sources = {role: rows.roles[role] for role in (*timing.roles, *numbers)}
    in_bars = {*values.RANGE, "close"} & rows.roles.keys()
    sources["close" if in_bars else "price"] = rows.roles.get("close", rows.roles.get("price", 0))
    names = {role: rows.table.column(index).name for role, index in sources.items()}
    given = {rows.table.index_of(name, "column") for name in (rows.options.columns or {}).values()}
    guesses = [f"{role} in {names[role]}" for role, index in sources.items() if index not in given]
    if guesses and not rows.table.is_headed:
        rows.notes.insert(
            0,
            f"The file has no header, and was taken to hold {', '.join(guesses)}; "
            f"{option('column')} overrides that.",
        )
    first, last = (tape.time(t).isoformat() for t in (tape.starts[0], tape.ends[-1]))
    rows.report.update(columns=names, kind=tape.kind, rows=len(tape), days=len(tape.dates))
    rows.report.update({"from": first, "to": last})
