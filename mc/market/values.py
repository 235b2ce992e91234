"""A market file's prices and volumes, and the checks that they are what their names say."""

import re
from dataclasses import replace

import numpy as np

from mc.market.guess import suits
from mc.market.rows import Rows
from mc.market.tape import MINUTE, Tape
from mc.tables.numbers import numbers
from mc.tables.options import option
from mc.tables.table import UNWORKED_FORMULA
from mc.validation.errors import JobError
from paths.portable import HostArray

RANGE = "open", "high", "low"
SAMPLE = 100_000  # rows that a check looks at first
LEAST_RISES = 8  # so many in a row are no chance


def read_values(rows: Rows) -> dict[str, HostArray]:
    """By role. Both a `close` and a `price` may be there, until `choose_price` picks one."""
    table, options = rows.table, rows.options
    roles = [role for role in (*RANGE, "close", "price", "volume") if role in rows.roles]
    if {"close", "price"} <= set(roles) and not suits(table, rows.roles["price"], "number"):
        roles.remove("price")
    columns = [table.column(rows.roles[role]) for role in roles]
    for column in columns:
        if table.form["format"] == "xlsx" and any(x.startswith("=") for x in column.sample(5)):
            column.refuse(
                np.array([str(x).startswith("=") for x in column.cells]), UNWORKED_FORMULA
            )
    others = list(map(table.column, rows.spare))
    arrays, rows.report["decimal"] = numbers(columns, others, options.decimal, rows.notes)
    values = dict(zip(roles, arrays, strict=True))
    if scale := options.price_scale:
        values |= {role: _scaled(values[role], scale) for role in roles if role != "volume"}
    else:
        _refuse_inflated(rows)
    if "volume" in values:
        volume = values["volume"]
        columns[-1].refuse((volume < 0) | np.isinf(volume), "give volumes of 0 or more")
    prices = [values[role] for role in ("close", "price") if role in values]
    if (missing := ~np.any([np.isfinite(each) for each in prices], axis=0)).any():
        rows.drop(missing, "no price")
        values = {role: column[~missing] for role, column in values.items()}
    return values


def _scaled(prices: HostArray, scale: float) -> HostArray:
    """Cents are divided by 100, which unlike a product with 0.01 gives the very price."""
    divisor = round(min(1 / scale, 1e18))
    return prices / divisor if divisor and 1 / divisor == scale else prices * scale


def _refuse_inflated(rows: Rows) -> None:
    """A spreadsheet can take the point of 3980.000000 for a thousands mark."""
    column = rows.table.column(rows.roles.get("close", rows.roles.get("price", 0)))
    sample = [cell for cell in column.sample() if cell[:1].isdigit()]
    if not (sample and all(re.fullmatch(r"\d{1,3}([.,]\d{3}){2,}", cell) for cell in sample)):
        return
    volumes = rows.table.column(rows.roles["volume"]).sample() if "volume" in rows.roles else []
    if all(re.search(r"000.000$", x) for x in sample) or any(
        re.fullmatch(r"\d{5,}", x) for x in volumes
    ):
        raise JobError(
            f'{column.name} holds numbers like "{sample[0]}": a spreadsheet seems to have '
            "taken their decimal point for a thousands mark. Export the file again, or set "
            f"{option('price_scale')} to 1e-6, or to 1 if they are right"
        )


def choose_price(rows: Rows, tape: Tape) -> Tape:
    """Of a close and a last price, one is left, as the tape's `close`."""
    values, roles = dict(tape.values), rows.roles
    if "price" in values and "close" in values:
        close, last = (rows.table.column(roles[role]).name for role in ("close", "price"))
        if _is_an_earlier_close(tape[:SAMPLE]):
            rows.notes.append(
                f"{close} holds an earlier close, so the price was taken from {last}."
            )
        elif "adj" not in close.lower():
            del values["price"]
    if "price" in values:
        values["close"] = values.pop("price")
        roles.pop("close", None)
    else:
        roles.pop("price", None)
    return replace(tape, values=values)


def _is_an_earlier_close(tape: Tape) -> bool:
    close, last = tape.close, tape.values["price"]
    same_day = tape.days[1:] == tape.days[:-1]
    moves, close_moves = (np.nan_to_num(np.diff(each)) != 0 for each in (last, close))
    stands_still = (close_moves & same_day).sum() < (moves & same_day).sum() / 10
    lags = (moves & (close[1:] == last[:-1])).sum() > 0.8 * moves.sum() > 0
    return bool(stands_still or lags or np.isnan(close).mean() > 0.5 > np.isnan(last).mean())


def without_the_days_range(rows: Rows, tape: Tape) -> Tape:
    """A snapshot's open, high and low are those of the day so far, and not a bar's."""
    head = tape[:SAMPLE]
    ranges = [role for role in RANGE if role in tape.values]
    same_day = head.days[1:] == head.days[:-1]
    moves = {role: np.diff(head.values[role])[same_day] for role in (*ranges, "close")}
    rises, falls = (moves["close"] > 0).sum(), (moves["close"] < 0).sum()
    if not ranges or min(rises, falls) < 3 or rows.options.kind in ("bars", "daily"):
        return tape
    unlike_a_day = {"open": np.not_equal, "high": np.less, "low": np.greater}
    days = 1 + (~same_day).sum()
    against = sum(unlike_a_day[role](np.nan_to_num(moves[role]), 0).sum() for role in ranges)
    # Where a day starts at another midnight than the exchange's, each resets once.
    if against > min(len(ranges) * days, (rises + falls) // 20):
        return tape
    rows.notes.append(
        "Open, high and low are the day's so far, so each row counts at its own price."
    )
    for role in ranges:
        del rows.roles[role]
    return replace(tape, values={role: x for role, x in tape.values.items() if role not in ranges})


def with_each_rows_volume(rows: Rows, tape: Tape, places: HostArray | slice) -> Tape:
    """Volume that only ever rises is a running total. `places` lead from table to tape."""
    if "volume" not in tape.values or tape.kind == "daily" or rows.options.running_volume is False:
        return tape
    name = rows.table.column(rows.roles["volume"]).name
    if not rows.options.running_volume:
        least = 2 if re.search("cum|total|acc", name.lower()) else LEAST_RISES
        if not (_only_rises(tape[:SAMPLE], least) and _only_rises(tape, least)):
            return tape
    volume, source = _rises(tape), "its rise from row to row"
    if "size" in rows.roles:
        column = rows.table.column(rows.roles["size"])
        sizes = numbers([column], [], rows.report["decimal"], [])[0][0][places]
        if not _only_rises(replace(tape, values={"volume": sizes}), 2) and not (sizes < 0).any():
            new = (volume > 0) | _opens_day(tape)  # a snapshot repeats the last trade's size
            volume, source = np.where(new, sizes, 0.0), column.name
            rows.roles["volume"] = rows.roles["size"]
    rows.notes.append(
        f"{name} is taken as a running total, and each row's volume from {source}; if it is none, "
        f'set {option("running_volume")} to "no".'
    )
    return replace(tape, values=tape.values | {"volume": volume})


def _opens_day(tape: Tape) -> HostArray:
    return np.asarray(np.r_[True, tape.days[1:] != tape.days[:-1]])


def _only_rises(tape: Tape, least: int) -> bool:
    """But for one fall a day, when it starts anew."""
    changes = np.diff(tape.values["volume"][tape.values["volume"] > 0])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return bool(rises >= max(least, 3 * falls) and falls <= len(tape.dates) - 1 + (rises > 100))


def _rises(tape: Tape) -> HostArray:
    volume = np.zeros(len(tape))
    totals = tape[known := tape.values["volume"] > 0]
    if not len(totals):
        return volume
    total, opens = totals.values["volume"], _opens_day(totals)
    rises = np.diff(total, prepend=0)
    resets_daily = (rises[opens][1:] < 0).sum() * 2 >= opens.sum() - 1
    anew = (rises < 0) | (opens & resets_daily)
    anew[0] = True
    # Where the rows start late in the day, the first total holds trades that they do not show.
    day_opens = totals.steps.begins[np.roll(totals.steps.closes_day, 1)] * 10**9
    since_open = (
        totals.starts - np.r_[0, day_opens][np.searchsorted(day_opens, totals.starts, "right")]
    )
    under_way = (since_open > 15 * MINUTE) & (since_open < 12 * 60 * MINUTE)
    too_large = total > 5 * rises[~anew].max(initial=0)
    volume[known] = np.where(anew, np.where(under_way & too_large, 0, total), rises)
    return volume


def why_no_volume(rows: Rows) -> str:
    if "volume" in rows.roles:
        name = rows.table.column(rows.roles["volume"]).name
        return f"it has no volume above 0 in its column {name}"
    table = rows.table
    if unknown := [table.column(n).name for n in rows.spare if suits(table, n, "number")]:
        return (
            f"none of its other columns ({', '.join(unknown)[:200]}) was recognised as the volume; "
            f"if one is, name it with {option('column')}, as volume=NAME"
        )
    return "it has no volume"
