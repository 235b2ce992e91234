"""Users' files, however their editor saved or packed them."""

import codecs
import gzip
import io
import re
import tomllib
import zlib
from pathlib import Path
from typing import Any

from mc.validation.errors import JobError

MAX_DEPTH = 20  # of tables and lists in TOML
_DOTTED = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*){200}""")
_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, what: str, megabytes: int) -> str:
    """The file's text with Unix line ends. `what` names the file in messages."""
    try:
        text = as_utf8(read_bytes(path, megabytes))[0].decode()
    except JobError as error:
        raise JobError(f"{what}: {path}: {error}") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    """Raises a ValueError, also for nesting that would overflow the stack of what reads it."""
    too_deep = ValueError(f"its keys or lists are nested more than {MAX_DEPTH} deep")
    if _DOTTED.search(text):  # the parser's time grows with the square of a key's length
        raise too_deep
    try:
        found = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [found]
    for _ in range(MAX_DEPTH):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
    if level:
        raise too_deep
    return found


def read_bytes(path: Path, megabytes: int) -> bytes:
    """Unpacked, if the file is gzipped."""
    limit = megabytes * 2**20
    try:
        with path.open("rb") as file:
            data = b"" if (size := path.stat().st_size) > limit else file.read(limit + 1)
        if data.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(data)) as packed:
                # The size that it states may be wrong, so it is counted first, in little memory.
                size = max(len(data), packed.seek(limit + 1))
                packed.seek(0)
                data = packed.read() if size <= limit else b""
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise JobError(f"the gzip file is damaged ({error}); fetch it again") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise JobError(f"cannot read it ({cause}); check the path") from None
    if max(size, len(data)) > limit:
        raise JobError(f"it is past the limit of {megabytes} MB, unpacked; use a smaller file")
    return data


def as_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """Without a byte-order mark; and the encoding that it had."""
    found = encoding or _encoding(data)
    if found == "utf-8":
        data = data.removeprefix(codecs.BOM_UTF8)
    if not (found == "utf-8" and data.isascii()):
        try:
            data = data.decode(found).encode()
        except UnicodeError as error:
            if encoding:
                raise JobError(
                    f"it is not in {encoding} ({error}); name another encoding"
                ) from None
            data, found = data.decode("cp1252", errors="replace").encode(), "cp1252"  # "ANSI"
    if b"\0" in data:
        raise JobError("it is not a text file; save it as UTF-8 text")
    return data, found


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[:4].count(0) == 2:  # UTF-16 with no mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
