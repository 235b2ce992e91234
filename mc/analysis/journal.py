"""Finished rows, kept on disk under a digest of all that they depend on."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mc.job import Job
from mc.version import fingerprint


class Journal:
    def __init__(self, path: Path | None, variant: str) -> None:
        self._path, self._salt = path, fingerprint() + variant
        self._contents = cache(_digest_of)
        self.found: dict[str, Any] = {}
        if path and path.is_file():
            with path.open("rb+") as file:
                for line in file:
                    with suppress(ValueError, TypeError):  # a kill may have cut the line
                        self.found.update([json.loads(line)])
                file.write(b"\n")

    def key(self, job: Job) -> str:
        """Threads and time limits change no finished result."""
        terms = job.model_dump_json(exclude={"simulation": {"threads", "max_seconds"}})
        history = job.market.history
        data = self._contents(history) if isinstance(history, Path) else _frame_digest(history)
        return hashlib.sha256(f"{self._salt}{terms}{data}".encode()).hexdigest()[:32]

    def keep(self, key: str, record: Any) -> None:
        if self._path:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps([key, record]) + "\n")

    def discard(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)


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
