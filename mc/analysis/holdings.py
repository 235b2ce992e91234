"""How a book says what is held: sides, lots, and the rows of totals that are no positions."""

import re
from collections.abc import Callable, Sequence

from mc.jobs.keys import spelled
from mc.validation.errors import JobError

Row = Sequence[str]
LONG = {"buy", "b", "long", "l", "bought", "bot", "beli", "bto", "+", "1", "+1"}
SHORT = {
    "sell",
    "s",
    "short",
    "sold",
    "sld",
    "jual",
    "sto",
    "write",
    "written",
    "writer",
    "-",
    "-1",
}
SIDE_NAMES = {"side", "b/s", "buy/sell", "buy_sell", "long/short", "long_short", "l/s", "beli/jual"}
WHOLE_WORDS = {"buy", "sell", "long", "short", "bought", "sold", "beli", "jual"}
TOTAL = re.compile(
    r"(?i)(grand |sub[ -]?|net |portfolio )?(totals?|totale|sum|summe|gesamt|jumlah|razem|итого|"
    r"合计|合計|总计|합계)\b.{0,30}|.{1,30} (sub)?total"
)


def is_side(name: str, cells: set[str]) -> bool:
    """By its name, or else by cells that can mean nothing else."""
    words = {cell.lower() for cell in cells} - {""}
    if spelled(name) in SIDE_NAMES:
        return bool(words & (LONG | SHORT))
    return bool(words) and words <= WHOLE_WORDS


def signed(count: float, side: str, shorts_are_negative: bool) -> float:
    """A count may bear the sign too, if all the book's shorts do."""
    word = side.lower()
    if word in SHORT and (count <= 0 or not shorts_are_negative):
        return -abs(count)
    if (word in LONG and count >= 0) or (not word and count <= 0):
        return count
    if word in LONG | SHORT:
        raise JobError(
            f'the side is "{side}", and the quantity is {count:g}; give the sign in one of them'
        )
    raise JobError(f'the side is "{side[:60]}"; write buy or sell')


def totals(
    rows: list[Row], worded: list[int], counted: list[int], number: Callable[[str], float | None]
) -> list[int]:
    """The places of the rows of totals.

    Such a row leaves blank the `worded` columns that all others fill, such as the right. It is
    called a total, or else is the last and sums one of the `counted` columns.
    """

    def is_labelled(row: Row) -> bool:
        return bool(TOTAL.fullmatch(next(cell for cell in row if cell)))

    def sums_up(place: int, index: int) -> bool:
        above = [number(row[index]) or 0 for row in rows[:place] if not is_labelled(row)]
        own = number(rows[place][index])
        return len(above) > 1 and own is not None and abs(sum(above) - own) <= 1e-9 * abs(own)

    others = [row for row in rows[:-1] if not is_labelled(row)]
    usual = [index for index in worded if others and all(row[index] for row in others)]
    found = []
    for place, row in enumerate(rows):
        labelled, last = is_labelled(row), place == len(rows) - 1
        if not (labelled or last):
            continue
        blank = [index for index in usual if not row[index] or TOTAL.fullmatch(row[index])]
        summed = labelled or (usual and any(sums_up(place, index) for index in counted))
        if summed and blank == usual and len(rows) > 1:
            found.append(place)
    return found
