"""The jobs of `configs/`, and its sample files."""

import json
import re
from pathlib import Path

from mc.validation.errors import JobError

FILE_TITLES = {
    "book": "A file of positions, for wma-mc book.",
    "bars": "A file of made-up bars, for wma-mc replay and calibrate.",
}
FILES = {"book": "book.csv", "bars": "synthetic-bars.csv", "synthetic-bars": "synthetic-bars.csv"}


def folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "configs"
    return in_wheel if in_wheel.is_dir() else package.with_name("configs")


def titles() -> dict[str, str]:
    """Each job's name, and the comment on its first line."""
    files = sorted(folder().glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in files}


def sample_file(name: str) -> str | None:
    file = FILES.get(name.lower().removesuffix(".csv"))
    return file and (folder() / file).read_text("utf-8")


def text(name: str) -> str:
    """The job, with its history's full path so that it runs from any folder."""
    name = name.lower().removesuffix(".toml")
    if name not in titles():
        names = ", ".join(titles() | FILE_TITLES)
        raise JobError(f"there is no example {name}; use one of {names}")
    return re.sub(
        r'^history = "(.*?)"',
        lambda key: f"history = {json.dumps((folder() / key[1]).as_posix(), ensure_ascii=False)}",
        (folder() / f"{name}.toml").read_text("utf-8"),
        flags=re.MULTILINE,
    )
