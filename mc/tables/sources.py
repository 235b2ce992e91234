"""A file of any format, packed or not, or a DataFrame, as a table."""

import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from mc.tables.delimited import read_delimited
from mc.tables.files import as_utf8, read_bytes
from mc.tables.options import Reader
from mc.tables.records import from_json, is_json
from mc.tables.table import Layout, Table
from mc.tables.typed import from_frame, from_parquet
from mc.tables.workbook import from_workbook
from mc.validation.errors import JobError

MAX_MEGABYTES, MAX_WORKBOOK_MEGABYTES = 800, 200  # unpacked
CODE_PAGES = "cp1252", "gb18030", "cp932", "cp949", "cp950", "cp1251", "cp1250"


def read_table(source: Any, layout: Layout, options: Reader) -> Table:
    if isinstance(source, pd.DataFrame):
        return from_frame(source)
    if not isinstance(source, Path):
        raise JobError(f"give a file's path or a DataFrame, not a {type(source).__name__}")
    data = read_bytes(source, MAX_MEGABYTES)
    try:
        if data.startswith(b"PK\3\4"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if any(name.startswith("xl/") for name in archive.namelist()):
                _check_unpacked(archive, MAX_WORKBOOK_MEGABYTES)
                return from_workbook(data, layout, options)
            data = _only_member(archive)
        if data.startswith(b"PAR1"):
            return from_parquet(data, MAX_MEGABYTES)
    except JobError:
        raise
    except Exception as error:  # these libraries raise all kinds on a damaged file
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise JobError(f"the file is damaged ({cause}); export it again") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise JobError("it is an old .xls workbook, or has a password; save it as XLSX or CSV")
    data, encoding = as_utf8(data, options.encoding or _likely_encoding(data, layout))
    table = from_json(data) if is_json(data) else read_delimited(data, layout, options)
    return replace(table, form=table.form | {"encoding": encoding})


def _check_unpacked(archive: zipfile.ZipFile, megabytes: int) -> None:
    if sum(member.file_size for member in archive.infolist()) > megabytes * 2**20:
        raise JobError(f"unpacked, it is past the limit of {megabytes} MB; split the file")


def _only_member(archive: zipfile.ZipFile) -> bytes:
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise JobError(f"this archive of {len(names)} files is no workbook; save as XLSX or CSV")
    _check_unpacked(archive, MAX_MEGABYTES)
    with archive.open(names[0]) as member:
        return member.read(archive.getinfo(names[0]).file_size)


def _likely_encoding(data: bytes, layout: Layout) -> str | None:
    """Of text that is not Unicode: the code page in which most of its columns have known names."""
    head = data[:4096].rpartition(b"\n")[0]
    if head.isascii() or b"\0" in head or head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return None

    def known_names(encoding: str) -> int:
        lines = head.decode(encoding, "replace").splitlines()[:20]
        return max(sum(map(layout.is_name, re.split("[,;\t|]", line))) for line in lines)

    try:
        head.decode()
    except UnicodeError:
        best = max(CODE_PAGES, key=known_names)
        return None if best == CODE_PAGES[0] else best
    return None
