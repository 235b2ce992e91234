"""Is this one stock, and are these its regular trades?"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from mc.market.names import FILLER, role_of, words
from mc.market.rows import Rows, spelling
from mc.market.tape import Tape, listed
from mc.tables.numbers import distinct
from mc.tables.options import option
from mc.validation.errors import JobError
from paths.portable import HostArray

REGULAR_BOARDS = {"RG", "REG", "REGULAR", "REGULER"}
OTHER_BOARDS = {"NG", "NEG", "NEGO", "NEGOTIATED", "NEGOSIASI", "TN", "TUNAI", "CASH", "TS"}
TRADES = {"TRADE", "TRADES", "TRD", "LAST", "DEAL", "T"}
QUOTES = {"BID", "ASK", "OFFER", "QUOTE", "BEST_BID", "BEST_ASK", "BID_BEST", "ASK_BEST"}
QUOTES |= {"B", "A", "Q"}
CANCELLED = {"CANCEL", "CANCELLED", "CANCELED", "BUST", "BUSTED", "DELETED"}
SIDES = {"BUY", "SELL", "B", "S", "BID", "ASK", "A", "BELI", "JUAL", "TRUE", "FALSE", "N", ""}
BOARD_NAMES = {"board", "papan", "pasar", "boardid", "boardcode"}
KIND_NAMES = {"type", "kind", "event", "condition", "conditions", "cond", "status", "flag", "jenis"}
TICKER = r"\^?[A-Z][A-Z\d]*([.=/: _-][A-Z\d]+)*|\d{4,6}([.:][A-Z]+)?"
LABEL = r"(?s)\d*|(?![-+]?[\d.,]+[eE][-+]?\d+$).*[^\W\d].*"  # a whole number, or words
SAMPLE, MOST_GROUPS = 50_000, 5000  # rows, and distinct values among them
# Log moves that show two groups of rows to be at different prices.
APART, NUMBERS_APART, BLOCKS_APART = 0.01, 0.05, 0.1


def choose_ticker(rows: Rows) -> None:
    wanted = spelling(rows.options.ticker)
    index = rows.roles.get("ticker")
    if wanted and (index is None or not _match(wanted, _tickers_in(rows, index))):
        holders = (n for n in _few_valued(rows) if _match(wanted, _tickers_in(rows, n)))
        index = next(holders, index)
    if index is None:
        if wanted:
            _require_named_elsewhere(rows, wanted)
        return
    rows.roles["ticker"], tickers = index, _tickers_in(rows, index)
    if match := _match(wanted, tickers):
        rows.keep(index, {match}, "another ticker")
    elif wanted or (len(tickers) > 1 and index not in rows.chosen):
        raise JobError(f"it holds {listed(tickers)}; choose one with {option('ticker')}")


def _tickers_in(rows: Rows, index: int) -> list[str]:
    return sorted(set(rows.distinct(index).values()) - {"", rows.table.column(index).name.upper()})


def _match(wanted: str, tickers: list[str]) -> str | None:
    """The exchange's suffix may be left out, and so may a number's leading zeros."""
    if wanted in tickers:
        return wanted
    near = [x for x in tickers if re.split("[. ]", x)[0].lstrip("0") == wanted.lstrip("0")]
    return near[0] if wanted and len(near) == 1 else None


def _require_named_elsewhere(rows: Rows, wanted: str) -> None:
    """With no column of tickers, the header, the title or the file's name must bear it out."""
    table = rows.table
    price = table.labels[rows.roles.get("close", rows.roles.get("price", 0))]
    in_header = [label for labels in table.labels for label in labels if _is_ticker(label)]
    file = Path(rows.report["file"]).name
    places = price if any(map(_is_ticker, price)) else (*price, table.title, file)
    if f" {' '.join(words(wanted))} " in " ".join(["", *_all_words(places), ""]):
        return
    there = sorted({*in_header, *filter(_is_ticker, table.title.split()[:50])})
    for index in _few_valued(rows):
        there += filter(_is_ticker, _tickers_in(rows, index))
    if there:
        raise JobError(f"it holds {listed(there)}, and no {wanted}; correct {option('ticker')}")
    raise JobError(
        f"it names no ticker, so none is {wanted}; leave {option('ticker')} out, or name the "
        f"column with {option('column')}, as ticker=NAME"
    )


def _all_words(texts: tuple[str, ...]) -> list[str]:
    return [
        word for each in texts for part in re.split(r"[\s()\[\]]", each) for word in words(part)
    ]


def _is_ticker(label: str) -> bool:
    is_name = role_of(label) or set(words(label)) <= FILLER
    return len(label) > 1 and not is_name and bool(re.fullmatch(TICKER, label))


def _few_valued(rows: Rows) -> list[int]:
    """The spare columns that could sort the rows into groups."""
    found = []
    for index in rows.spare:
        column = rows.table.column(index)
        sample = column.sample(40)
        if all(re.fullmatch(LABEL, cell) for cell in sample) and (
            len(distinct(column.cells[:SAMPLE])[0]) <= MOST_GROUPS
        ):
            found.append(index)
    return found


def keep_regular_trades(rows: Rows) -> None:
    """By a column that gives each row's board, or says whether it is a trade or a quote."""
    for index in _few_valued(rows):
        name, there = rows.table.column(index).name, set(rows.distinct(index).values())
        values, parts = there - {"", name.upper()}, set(words(name))
        named = bool(parts & (BOARD_NAMES | KIND_NAMES))
        quoted = values & TRADES and values & QUOTES and (named or max(map(len, values)) > 1)
        if values & REGULAR_BOARDS and values & OTHER_BOARDS:
            _keep(rows, index, values & REGULAR_BOARDS, "not on the regular board")
        elif quoted and (values <= TRADES | QUOTES or "TRADE" in values):
            _keep(rows, index, values & TRADES, "a quote, and no trade")
        elif values & CANCELLED and there - CANCELLED:
            _keep(rows, index, there - CANCELLED, "cancelled")
        elif len(values) > 1 and (parts & BOARD_NAMES or (named and values & QUOTES - SIDES)):
            raise JobError(f"its rows are of several kinds; {_how_to_choose(name, there)}")
        elif named and len(there) > 1 and not values <= SIDES:
            rows.notes.append(f"Rows of every kind were counted; {_how_to_choose(name, there)}.")


def _keep(rows: Rows, index: int, wanted: set[str], reason: str) -> None:
    before, name = len(rows.table.rows), rows.table.column(index).name
    rows.keep(index, wanted, reason)
    rows.notes.append(
        f"By the column {name}, {before - len(rows.table.rows):,} of the rows were left out "
        f"({reason}); {option('where')} chooses others."
    )


def _how_to_choose(name: str, values: set[str]) -> str:
    shown = sorted(value[:20] for value in values)
    return (
        f"{name} holds {listed([x or 'blanks' for x in shown])}. Choose the regular trades with "
        f'{option("where")}, as "{name}=VALUE,VALUE"'
    )


def refuse_groups_at_different_prices(rows: Rows, tape: Tape, places: HostArray) -> None:
    """`places` are those of the tape's first rows in the table."""
    with np.errstate(all="ignore"):
        logs = np.log(tape.close[: len(places)])
    shares_times = bool((np.diff(tape.starts[: len(places)]) == 0).any())
    for index in _few_valued(rows):
        column = rows.table.column(index)
        cells, groups = distinct(column.cells.take(places))
        names = {spelling(cell) for cell in cells.to_pylist()}
        if len(names) < 2 or len(names) > len(places) / 2 or names <= SIDES:
            continue
        tickers = all(re.fullmatch(TICKER, name) and len(name) > 2 for name in names)
        in_digits = all(name.isdigit() or not name for name in names)
        switches = groups[1:] != groups[:-1]
        if switches.sum() >= len(names) and (tape.kind == "trades" or shares_times):
            least = NUMBERS_APART if in_digits else APART
        elif tickers and not in_digits:
            least = BLOCKS_APART
        else:
            continue
        across = pd.Series(np.abs(np.diff(logs))[switches]).median()
        within = pd.Series(logs).groupby(groups).diff().abs().mean()
        if across > max(least, 5 * within) and (within > 0 or not in_digits):
            raise JobError(
                f"its rows fall into groups at different prices, for {column.name} holds "
                f"{listed(sorted(x[:20] for x in names))}. If those are stocks, choose one with "
                f"{option('ticker')}; if kinds of rows, choose with {option('where')}, as "
                f'"{column.name}=VALUE,VALUE"'
            )


def note_zigzag(tape: Tape) -> None:
    """Several stocks with no column to tell them apart."""
    prices = tape.close[:SAMPLE]
    leaps = np.maximum(prices[1:], prices[:-1]) > 1.1 * np.minimum(prices[1:], prices[:-1])
    if tape.kind != "daily" and leaps.sum() > max(len(prices) / 10, 4):
        tape.notes.append(
            f"The price leaps by over 10 % in {leaps.mean():.0%} of the rows. If the file holds "
            f"several stocks, name their column with {option('column')}, as ticker=NAME."
        )
