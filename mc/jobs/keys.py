"""Job keys by name, and changes laid over a job that gives the defaults."""

import re
from functools import cache
from typing import Any

from mc.contracts import CONTRACTS
from mc.jobs.job import Job, Market, Simulation, changed
from mc.jobs.schedule import Schedule
from mc.models import MODELS
from mc.models.volume import Volume
from mc.reference.solver import Solver

Sections = dict[str, dict[str, Any]]
TYPES: dict[str, dict[str, Any]] = {"contract": CONTRACTS, "model": MODELS}


@cache
def all_keys() -> dict[str, str]:
    """Each `section.key`, and its type as text."""
    kinds: list[Any] = [*CONTRACTS.values(), Market, *MODELS.values()]
    kinds += Schedule, Volume, Simulation, Solver
    return {
        f"{kind.section}.{key}": str(field.annotation)
        for kind in kinds
        for key, field in kind.model_fields.items()
    }


def spelled(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def full_key(name: str) -> str | None:
    """From `section.key`, or from a bare key: then the first section that has it."""
    name = spelled(name)
    return next((key for key in all_keys() if name in (key, key.partition(".")[2])), None)


def nested(values: dict[str, Any]) -> Sections:
    sections: Sections = {}
    for name, value in values.items():
        section, _, key = name.partition(".")
        sections.setdefault(section, {})[key] = value
    return sections


def sections_of(job: Job) -> Sections:
    """The keys that were given."""
    sections = {
        name: {key: value for key, value in part if key in part.model_fields_set | {"type"}}
        for name, part in job
        if name != "sweep"
    }
    for name, kinds in TYPES.items():
        if (kind := type(getattr(job, name))) not in kinds.values():  # no name stands for it
            sections[name]["type"] = kind
    return sections


def takes(sections: Sections, key: str) -> bool:
    """Whether the type of contract or model has this key."""
    section, _, name = key.partition(".")
    kind = TYPES.get(section, {}).get(str(sections.get(section, {}).get("type")).lower())
    return kind is None or name in kind.model_fields


def overlaid(defaults: Sections, changes: Sections) -> Sections:
    """Defaults that the changes contradict give way."""
    kept = {name: dict(keys) for name, keys in defaults.items()}
    terms, market = changes.get("contract", {}), kept.get("market", {}) | changes.get("market", {})
    dated = "expiry" in terms or ("series" in terms and market.keys() & {"time", "history"})
    displaced = {
        "contract": ["right", "strike", "barrier", "expiry"] * ("series" in terms)
        + ["maturity"] * bool(dated or "dates" in terms)
        + ["expiry", "start"] * ("maturity" in terms or "dates" in terms)
        + ["series"] * ("strike" in terms or "right" in terms),
        "schedule": ["days", "steps"] * bool(dated),
    }
    for name, kinds in TYPES.items():
        old, new = (str(x.get(name, {}).get("type", "")).strip().lower() for x in (kept, changes))
        if new in kinds and new != old:
            foreign = kept.get(name, {}).keys() - kinds[new].model_fields.keys()
            displaced[name] = [
                *displaced.get(name, []),
                *foreign,
                *["monitoring"] * (new == "kodi"),
            ]
    for name, keys in displaced.items():
        kept[name] = {key: value for key, value in kept.get(name, {}).items() if key not in keys}
    return kept | {name: changed(name, kept.get(name, {}), keys) for name, keys in changes.items()}
