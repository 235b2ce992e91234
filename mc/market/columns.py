"""Which column of a market file holds what: by the user's word, by its name, or by its cells."""

from mc.market import guess
from mc.market.names import FILLER, average_role, role_of, words
from mc.tables.options import Reader, option
from mc.tables.table import Table
from mc.validation.errors import JobError

Roles = dict[str, int]  # the index of the column in each
NUMBERS = "open", "high", "low", "close", "price", "volume"


def roles(table: Table, options: Reader) -> Roles:
    """`size` is a second column that could be the volume, should the first be a running total."""
    given: Roles = {
        role: table.index_of(name, "column") for role, name in (options.columns or {}).items()
    }
    found = _by_name(table, options, given) if table.is_headed else {}
    if {"price", "close"} & given.keys():
        found = {role: index for role, index in found.items() if role not in ("price", "close")}
    if {"datetime", "date"} & given.keys():
        replaced = ("datetime", "date", "time" if "datetime" in given else "")
        found = {role: index for role, index in found.items() if role not in replaced}
    if "volume" in given:
        found.pop("size", None)
    found |= given
    if not ({"datetime", "date"} & found.keys() or {"year", "month", "day"} <= found.keys()):
        found = guess.times(table, found) | found
    if not table.is_headed:
        found = guess.numbers(table, found) | found
    elif not {"price", "close"} & found.keys():
        found |= _column_of_the_ticker(table, options) or _column_of_vwaps(table, found)
    for name, needed in (
        ("price", {"price", "close"}),
        ("date", {"datetime", "date", "time", "hour", "year"}),
    ):
        if not needed & found.keys():
            raise JobError(
                f"no {name} column among: {table.names}; name it with {option('column')}, "
                f"as {name}=NAME or {name}=NUMBER{_hint_of_encoding(table)}"
            )
    return found


def _hint_of_encoding(table: Table) -> str:
    if table.form.get("encoding") != "cp1252" or table.names.isascii():
        return ""
    return f". If those names look garbled, set {option('encoding')}"


def _column_of_the_ticker(table: Table, options: Reader) -> Roles:
    """As in a table of closes that has a column for each stock."""
    wanted = str(options.ticker or "").lower()
    places = [n for n, labels in enumerate(table.labels) if wanted in map(str.lower, labels)]
    return {"close": places[0]} if wanted and len(places) == 1 else {}


def _column_of_vwaps(table: Table, found: Roles) -> Roles:
    """In a file with no other price, they stand for the closes too."""
    places = [n for n, x in enumerate(table.labels) if average_role(" ".join(x)) == "vwap"]
    places = [found["vwap"]] if "vwap" in found else places
    return dict.fromkeys(("close", "vwap"), places[0]) if len(places) == 1 else {}


def _by_name(table: Table, options: Reader, given: Roles) -> Roles:
    chosen, ticker = {}, words(str(options.ticker or ""))
    for name, ranked in _candidates(table, given, ticker).items():
        own = [x for x in ranked if _names_ticker(table.labels[x[1]], ticker)] or ranked
        best = [index for rank, index in own if rank == min(own)[0]]
        if len(best) > 1 and name not in (*given, "id"):
            rivals = " and ".join(f"{n + 1} ({table.column(n).name})" for n in best[:2])
            raise JobError(
                f"columns {rivals} could both be the {name}; choose with {option('column')}, or "
                f"among stocks with {option('ticker')}"
            )
        chosen[name] = best[0]
        if name == "volume" and len(own) > 1:
            chosen["size"] = sorted(own)[1][1]
    if "minute" in chosen and "hour" not in chosen:
        if "high" in chosen and "low" not in chosen:  # Min beside Max
            chosen["low"] = chosen.pop("minute")
        elif "time" in chosen:  # Indonesian jam is both
            chosen["hour"] = chosen.pop("time")
    return chosen


def _names_ticker(labels: tuple[str, ...], ticker: list[str]) -> bool:
    """Alone in a row of the header, or before or after the role, as in AAPL.Close."""
    count = len(ticker)
    return bool(ticker) and any(
        ticker in (parts[:count], parts[-count:]) for parts in map(words, labels)
    )


def _candidates(table: Table, given: Roles, ticker: list[str]) -> dict[str, list[tuple[int, int]]]:
    """For each role, the rank and the index of the columns whose names fit it."""
    phrases = [set(words(" ".join(labels))) for labels in table.labels]
    beside = [set().union(*(p for p in phrases if word in p)) for word in ("open", "high", "close")]
    # As in AAPL.Open, AAPL.High and AAPL.Close.
    common = FILLER | set(ticker) | set.intersection(*beside) - {"bid", "ask", "adj", "price"}
    # In a file of trades, c and l are conditions and ids.
    bars_in_letters = sum({letter} in phrases for letter in "ohlc") != 1 or {"p"} not in phrases
    found: dict[str, list[tuple[int, int]]] = {}
    for index, labels in enumerate(table.labels):
        if index == 0 and len(labels) > 1:  # this corner names the header's own rows
            labels = tuple(each for each in labels if each.lower() not in ("price", "ticker"))
        known = (role_of(label, common) for label in (" ".join(labels), *labels))
        role = next(filter(None, known), None)
        if not role or index in given.values():
            continue
        if len("".join(labels)) == 1 and "".join(labels).isascii():
            if role.name in NUMBERS[:4] and not bars_in_letters:
                continue
            if not guess.suits(table, index, "number" if role.name in NUMBERS else "time"):
                continue
        found.setdefault(role.name, []).append((role.rank, index))
    return found
