"""What `replay` and `calibrate` share: from their arguments to a tape."""

import os
from pathlib import Path
from typing import Any

from mc.jobs.job import Job, Market
from mc.jobs.jobfile import read_sections
from mc.jobs.schedule import Schedule
from mc.market.reader import read
from mc.market.tape import Tape
from mc.tables.options import Reader
from mc.validation.errors import JobError


def open_tape(
    source: Any, hours: Any, timezone: str | None, options: dict[str, Any], job: Job | None = None
) -> tuple[Tape, Schedule, Reader]:
    """The arguments win over the job's keys."""
    schedule = _schedule(hours) if hours else job.schedule if job else Schedule()
    reader = Reader(**(job.reader.model_dump(exclude_none=True) if job else {}) | options)
    try:
        market = Market(rate=0, history=source, history_timezone=timezone)
    except JobError as error:
        named = str(error).replace("market.history_timezone", "timezone")
        raise JobError(named.replace("market.history", "the source")) from None
    zone = market.history_timezone or (job.market.history_timezone if job else None)
    return read(market.history, schedule.week, zone, reader), schedule, reader


def _schedule(hours: Any) -> Schedule:
    """From a name, a job file, or the section itself."""
    if isinstance(hours, str | os.PathLike) and str(hours).lower().endswith(".toml"):
        hours = read_sections(Path(hours)).get("schedule")
        if not isinstance(hours, dict):
            raise JobError("the file of hours has no [schedule]; spell them out under that")
    if isinstance(hours, Schedule):
        return hours
    return Schedule(**hours) if isinstance(hours, dict) else Schedule(hours=hours)
