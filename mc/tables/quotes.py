"""Quotes in delimited text: cells that span lines, and stray quotes that would swallow rows."""

import io
import re
from itertools import islice

from mc.validation.errors import JobError

LONGEST_NAME = 4  # lines of one name in a header
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t|])"(?:[^"]|"")*$')


def head_records(data: bytes, count: int) -> list[bytes]:
    """The first lines. Those that a quoted name of a column runs across count as one."""
    lines = list(islice(io.BytesIO(data[: 2**22]), count + LONGEST_NAME))
    records: list[bytes] = []
    while lines and len(records) < count:
        length = 1
        if len(lines[0]) < 10_000 and _OPEN_QUOTE.search(lines[0]):
            joined = ((n, b"".join(lines[:n])) for n in range(2, LONGEST_NAME + 1))
            length = next((n for n, record in joined if record.count(b'"') % 2 == 0), 1)
        records.append(b"".join(lines[:length]))
        del lines[:length]
    return records


def refuse_stray_quotes(data: bytes, start: int, separator: str, width: int) -> None:
    """A quoted cell may hold line breaks, but it must end, and must not hold whole rows."""
    gap = separator.encode()
    quoted = re.compile(rb"(?<![^\n" + re.escape(gap) + rb'])"((?:[^"]++|"")*+)("?)')
    for cell in quoted.finditer(data, start):
        content, closing = cell.groups()
        if closing and b"\n" not in content:
            continue
        before = data[data.rfind(b"\n", 0, cell.start()) + 1 : cell.start()].count(gap)
        first, *later = content.split(b"\n", 1000)
        counts = [line.count(gap) for line in later if re.search(rb"\d", line)]
        # Or two stray quotes stand in one column, and each of their lines is a whole row.
        two_rows = before + first.count(gap) == width - 1 and counts[-1:] == [before]
        holds_rows = max(width - 1, 1) in counts or (two_rows and width > 1)
        ends_cell = data[cell.end() : cell.end() + 1] in (b"", b"\r", b"\n", gap)
        if holds_rows or not (closing and ends_cell):
            line = data.count(b"\n", 0, cell.start()) + 1
            shown = first[:30].decode(errors="ignore").strip()
            raise JobError(
                f'line {line:,}: the quote before "{shown}" is not closed in its row, and would '
                "swallow what follows; remove the quote, or close it"
            )
