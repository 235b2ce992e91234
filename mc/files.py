"""Users' text files, however their editor saved them."""

import codecs
from pathlib import Path

from mc.errors import JobError

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, what: str, megabytes: int) -> str:
    """The file's text with Unix line ends. `what` names the file in messages."""
    limit = megabytes * 2**20
    try:
        with path.open("rb") as file:
            data = None if path.stat().st_size > limit else file.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise JobError(f"{what}: cannot read {path} ({cause}); check the path") from None
    if data is None or len(data) > limit:
        raise JobError(f"{what}: {path} is past the limit of {megabytes} MB; use a smaller file")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # what Windows calls ANSI
    if "\0" in text:
        raise JobError(f"{what}: {path} is not a text file; save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[:4].count(0) == 2:  # UTF-16 with no mark
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"
