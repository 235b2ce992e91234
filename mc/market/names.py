"""The role that a column's name gives it. The names themselves are in names.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Set
from pathlib import Path
from typing import NamedTuple

from mc.tables.table import Layout

FILLER = frozenset(
    ["utc", "gmt", "wib", "wita", "local", "idr", "rp", "usd", "ms", "us", "ns", "s", "px"]
)
INEXACT = 1000  # added to the rank of a name that fits only without some of its words


class Role(NamedTuple):
    name: str
    rank: int  # the lowest is preferred


def words(label: str) -> list[str]:
    """Without case, accents, a leading number, or a unit in brackets."""
    letters = unicodedata.normalize("NFKD", label[:200].casefold())
    plain = "".join(each for each in letters if unicodedata.category(each) != "Mn")
    plain = re.sub(r"(?s)^\d+\. |(?<=\w)\.?\s*[(\[].*", "", plain)
    return re.findall(r"[^\W\d_]+|%|[0-9]+", plain)


def _table(roles: dict[str, dict[str, str]]) -> dict[str, Role]:
    return {
        "".join(words(name)): Role(role, rank)
        for role, languages in roles.items()
        for rank, name in enumerate(" ".join(languages.values()).split())
    }


_NAMES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
AVERAGES = "vwap", "turnover"  # these are looked for last, and the data must bear them out
AVERAGE_ROLES = _table({role: _NAMES.pop(role) for role in AVERAGES})
ROLES = _table(_NAMES)


def average_role(label: str) -> str | None:
    parts = [word for word in words(label) if word not in FILLER]
    role = AVERAGE_ROLES.get("".join(parts))
    return role.name if role else "vwap" if "vwap" in parts else None


def role_of(label: str, common: Set[str] = FILLER) -> Role | None:
    """`common` words say nothing about the role."""
    parts = words(label)
    if exact := ROLES.get("".join(parts)):
        return exact
    near = ROLES.get("".join(word for word in parts if word not in common))
    return near and near._replace(rank=near.rank + INEXACT)


def _is_name(label: str) -> bool:
    parts = words(label)
    return bool(role_of(label) or (len(parts) == 2 and {"open", "close", "volume"} & set(parts)))


LAYOUT = Layout(_is_name, numeric=True)
