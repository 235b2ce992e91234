"""Finished rows, kept on disk under a digest of all that they depend on."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mc.jobs.job import Job
from mc.validation.errors import JobError
from mc.version import fingerprint

LONGEST_NAME = 255  # bytes, on the usual file systems


class Journal:
    """A line holds a row's key and its record, which carries a checksum of both."""

    def __init__(self, out: Path | None, variant: str) -> None:
        self.path, self._salt = out and _beside(out), fingerprint() + variant
        self._contents, self._run = cache(_digest_of), secrets.token_hex()
        self.found: dict[str, Any] = {}
        if self.path and os.path.lexists(self.path):
            if not self.path.is_file():
                raise JobError(
                    f"{self.path} is where the finished rows are kept, but it is no file; "
                    "move it away, or choose another --out"
                )
            with self._opened("rb+") as file:
                self.found.update(filter(None, map(_verified, file)))
                file.write(b"\n")  # a kill may have cut the last line

    def key(self, job: Job) -> str:
        """Threads and time limits change no finished result."""
        terms = job.model_dump_json(exclude={"simulation": {"threads", "max_seconds"}})
        history = job.market.history
        data = self._contents(history) if isinstance(history, Path) else _frame_digest(history)
        kinds = type(job.contract), type(job.model)
        # A user's own class may have changed since a run was stopped, and nothing would show it.
        own = [self._run for kind in kinds if not kind.__module__.startswith("mc.")]
        return _digest(f"{self._salt}{terms}{data}{kinds}{own}")

    def keep(self, key: str, record: dict[str, Any]) -> None:
        if self.path:
            line = json.dumps([key, record | {"check": _checksum(key, record)}]) + "\n"
            with self._opened("ab") as file:
                file.write(line.encode())

    def discard(self) -> None:
        if self.path:
            with suppress(OSError):  # what is left over does no harm
                self.path.unlink()

    @contextmanager
    def _opened(self, mode: str) -> Iterator[Any]:
        assert self.path
        try:
            with self.path.open(mode) as file:
                yield file
        except OSError as error:
            raise JobError(
                f"{self.path}: cannot keep the finished rows there ({error.strerror}); "
                "make room on the disk, or choose another --out"
            ) from None


def _beside(out: Path) -> Path:
    name = f"{out.name}.journal"
    if len(os.fsencode(name)) > LONGEST_NAME:
        name = f"{out.name[:40]}-{_digest(out.name)}.journal"
    return out.with_name(name)


def _verified(line: bytes) -> tuple[str, dict[str, Any]] | None:
    """None for a line that was cut, damaged or edited."""
    with suppress(ValueError, TypeError, RecursionError):
        key, record = json.loads(line)
        if isinstance(record, dict) and record.pop("check", None) == _checksum(key, record):
            return str(key), record
    return None


def _checksum(key: str, record: dict[str, Any]) -> str:
    return _digest(json.dumps([key, record]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def _digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() if path.is_file() else ""
    except (OSError, ValueError):
        return ""  # the row will fail, and say why


def _frame_digest(frame: Any) -> str:
    import pandas as pd

    if frame is None:
        return ""
    return hashlib.sha256(pd.util.hash_pandas_object(frame).to_numpy().tobytes()).hexdigest()
