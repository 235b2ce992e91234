"""The jobs of `configs/`."""

import json
import re
from pathlib import Path

from mc.errors import JobError


def folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "configs"
    return in_wheel if in_wheel.is_dir() else package.with_name("configs")


def titles() -> dict[str, str]:
    """Each job's name, and the comment on its first line."""
    files = sorted(folder().glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in files}


def text(name: str) -> str:
    """The job, with its history's full path so that it runs from any folder."""
    name = name.lower().removesuffix(".toml")
    if name not in titles():
        raise JobError(f"there is no example {name}; use one of {', '.join(titles())}")
    return re.sub(
        r'^history = "(.*?)"',
        lambda key: f"history = {json.dumps((folder() / key[1]).as_posix(), ensure_ascii=False)}",
        (folder() / f"{name}.toml").read_text("utf-8"),
        flags=re.MULTILINE,
    )
