"""Job files, and the `--set` overrides on them."""

import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mc.errors import JobError
from mc.files import read_text
from mc.job import Job, changed

MAX_MEGABYTES = 1


def load(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Job:
    """Read a job file. Each override is `section.key=value`, with a TOML value or a bare string."""
    return Job(**load_sections(Path(path), overrides))


def load_sections(path: Path | None, overrides: Iterable[str]) -> dict[str, Any]:
    sections = read_sections(path) if path else {}
    changes: dict[str, dict[str, Any]] = {}
    for override in overrides:
        section, key, value = _override(override)
        if len(key) > 1:  # one entry of a table, such as volume.profile.09:30
            table = _table(changes, section).get(key[0], _table(sections, section).get(key[0]))
            value = (table if isinstance(table, dict) else {}) | {key[1]: value}
        changes.setdefault(section, {})[key[0]] = value
    for section, keys in changes.items():
        sections[section] = changed(section, _table(sections, section), keys)
    if isinstance(history := _table(sections, "market").get("history"), str):
        folder = path.absolute().parent if path else Path.cwd()
        sections["market"]["history"] = folder / os.path.expanduser(history)
    return sections


def _table(sections: dict[str, Any], name: str) -> dict[str, Any]:
    table = sections.get(name, {})
    if not isinstance(table, dict):
        raise JobError(f"{name} must be a table of keys; write them under [{name}]")
    return table


def read_sections(path: Path) -> dict[str, Any]:
    text = read_text(path, "job file", MAX_MEGABYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        remedy = (
            "Write a path with / or in 'single quotes'."
            if "\\" in line
            else 'Write key = value, with text in "straight quotes" and numbers like 1000 or 0.3.'
        )
        shown = f"\n    {line}" if line else ""
        raise JobError(f"{path} is not valid TOML: {error}{shown}\n{remedy}") from None


def _override(text: str) -> tuple[str, list[str], Any]:
    name, equals, value = text.partition("=")
    section, *key = (part.strip().strip("\"'") for part in name.split(".", 2))
    if not (equals and key):
        raise JobError(f"--set {text}: write section.key=value, such as --set market.spot=1000")
    try:
        return section, key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return section, key, value.strip()
