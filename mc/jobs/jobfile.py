"""Job files, and the `--set` overrides on them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mc.jobs.job import Job, changed, with_displaced
from mc.jobs.keys import all_keys, full_key
from mc.tables.files import parse_toml, read_text
from mc.validation.errors import JobError
from mc.validation.section import nearest

MAX_MEGABYTES = 1


def load(path: str | os.PathLike[str], overrides: str | Iterable[str] = ()) -> Job:
    """Read a job file.

    Parameters
    ----------
    path : path
        Of a TOML file.
    overrides : str or iterable of str
        Each is `key=value`, as after `--set`. With no value it unsets the key.

    Examples
    --------
    >>> mc.load("configs/indonesian-call.toml", ["spot=1010", "days="]).market.spot
    1010.0
    """
    return Job(**load_sections(Path(path), overrides))


def load_sections(path: Path | None, overrides: str | Iterable[str]) -> dict[str, Any]:
    sections = read_sections(path) if path else {}
    changes: dict[str, dict[str, Any]] = {}
    for override in [overrides] if isinstance(overrides, str) else overrides:
        section, key, value = _override(override)
        if len(key) > 1:  # one entry of a table, such as volume.profile.09:30
            table = _table(changes, section).get(key[0], _table(sections, section).get(key[0]))
            entries = (table if isinstance(table, dict) else {}) | {key[1]: value}
            value = {name: entry for name, entry in entries.items() if entry is not None}
        changes.setdefault(section, {})[key[0]] = value
    for section, keys in with_displaced(changes).items():
        merged = changed(section, _table(sections, section), keys)
        if kept := {key: value for key, value in merged.items() if value is not None}:
            sections[section] = kept
        elif section in sections:
            sections[section] = {}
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
        return parse_toml(_with_plain_spaces(text))
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        remedy = (
            "Write a path with / or in 'single quotes'."
            if "\\" in line
            else 'Write key = value, with text in "straight quotes" and numbers like 1000 or 0.3.'
        )
        shown = f"\n    {line}" if line else ""
        raise JobError(f"{path} is not valid TOML: {error}{shown}\n{remedy}") from None


def _with_plain_spaces(text: str) -> str:
    """Text from a mail or a web page has no-break spaces. Those in quotes or comments stay."""
    kept = r"""\"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""
    return re.sub(f"({kept})|[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", lambda x: x[1] or " ", text)


def _override(text: str) -> tuple[str, list[str], Any]:
    """A value of None unsets the key."""
    name, equals, value = (part.strip() for part in str(text).partition("="))
    if not (equals and name):
        raise JobError(f"--set {text}: write key=value, such as --set market.spot=1000")
    first, dot, rest = name.partition(".")
    if first not in Job.model_fields and (full := full_key(first)):
        name = full + dot + rest
    section, *key = (part.strip().strip("\"'") for part in name.split(".", 2))
    if not key:
        bare = sorted({key.partition(".")[2] for key in all_keys()})
        remedy = nearest(name, bare)
        remedy = (
            remedy if remedy.endswith("?") else "write section.key=value, as in market.spot=1000"
        )
        raise JobError(f"--set {text}: no such key; {remedy}")
    kind = all_keys().get(f"{section}.{key[0]}")
    if not value and (kind or section in ("reader", "sweep")):
        return section, key, None
    if value.lower() in ("none", "null") and kind and (len(key) > 1 or "calendar" not in key):
        return section, key, None
    try:
        return section, key, parse_toml(f"value = {value}")["value"]
    except ValueError:
        return section, key, value
