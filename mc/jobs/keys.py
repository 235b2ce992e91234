"""Job keys by name, and changes laid over a job that gives the defaults."""

import re
from functools import cache
from typing import Any

from mc.contracts import CONTRACTS, DailyContract
from mc.jobs.job import Job, Market, Simulation, changed
from mc.jobs.schedule import Schedule
from mc.models import MODELS
from mc.models.volume import Volume
from mc.reference.solver import Solver

Sections = dict[str, dict[str, Any]]
TYPES: dict[str, dict[str, Any]] = {"contract": CONTRACTS, "model": MODELS}
DAILY = {name for name, kind in CONTRACTS.items() if issubclass(kind, DailyContract)}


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


@cache
def daily_keys() -> set[str]:
    """Those that only contracts on daily fixings have, without their section."""
    others = {
        key for name, kind in CONTRACTS.items() if name not in DAILY for key in kind.model_fields
    }
    return {key for name in DAILY for key in CONTRACTS[name].model_fields} - others


@cache
def keys_of_model(name: str) -> set[str]:
    """Those that neither GBM nor MFBM has. A book may use such names for its Greeks."""
    return MODELS[name].model_fields.keys() - MODELS["mfbm"].model_fields.keys()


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
    if kind is MODELS["heston"] and name == "volatility":
        return False
    return kind is None or name in kind.model_fields


def overlaid(defaults: Sections, changes: Sections) -> Sections:
    """Defaults that the changes contradict give way."""
    gone = _contradicted_terms(defaults, changes) | _of_another_type(defaults, changes)
    kept = {
        name: {
            key: value for key, value in defaults.get(name, {}).items() if (name, key) not in gone
        }
        for name in dict.fromkeys([*defaults, "contract", "schedule"])
    }
    return kept | {name: changed(name, kept.get(name, {}), keys) for name, keys in changes.items()}


def _contradicted_terms(defaults: Sections, changes: Sections) -> set[tuple[str, str]]:
    terms = changes.get("contract", {}).keys()
    market = defaults.get("market", {}).keys() | changes.get("market", {}).keys()
    dated = "expiry" in terms or ("series" in terms and market & {"time", "history"})
    gone = set()
    if "series" in terms:
        gone |= {"right", "strike", "barrier", "expiry"}
    if terms & {"strike", "right"}:
        gone.add("series")
    if dated or "dates" in terms:
        gone.add("maturity")
    if terms & {"maturity", "dates"}:
        gone |= {"expiry", "start"}
    stylised = {("schedule", "days"), ("schedule", "steps")} if dated else set()
    return {("contract", key) for key in gone} | stylised


def _of_another_type(defaults: Sections, changes: Sections) -> set[tuple[str, str]]:
    """The keys that a new type of contract or model does not have."""
    gone = set()
    for name, kinds in TYPES.items():
        old, new = (
            str(x.get(name, {}).get("type", "")).strip().lower() for x in (defaults, changes)
        )
        if new in kinds and new != old:
            gone |= {
                (name, key) for key in defaults.get(name, {}) if key not in kinds[new].model_fields
            }
            if "heston" in (new, old):  # these mean something else there, or nothing
                gone |= {(name, "volatility"), (name, "theta")}
            if {new, old} & {"kodi", *DAILY}:  # these have only one
                gone.add((name, "monitoring"))
    return gone
