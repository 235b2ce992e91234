"""Which code this is. Two checkouts can share a version number, and still give other bits."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def fingerprint() -> str:
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in ("mc", "paths", "estimators"):
        for file in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_text("utf-8").encode())
    return f"{__version__} ({digest.hexdigest()[:8]})"
