"""Which code this is. Two checkouts can share a version number, and still give other bits."""

import hashlib
from functools import cache
from pathlib import Path

import mc


@cache
def fingerprint() -> str:
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in ("mc", "paths", "estimators"):
        for file in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_text("utf-8").encode())
    return f"{mc.__version__} ({digest.hexdigest()[:8]})"
