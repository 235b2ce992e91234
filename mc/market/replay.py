"""`replay`: the WMAs that a market file gives, and what they did to a contract."""

from dataclasses import asdict, dataclass, field
from datetime import datetime, time, timedelta
from itertools import islice, takewhile
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mc.contracts.asking import has_exact_replay
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.daily import AveragingContract, is_daily
from mc.jobs import summary
from mc.jobs.clock import moment_of
from mc.jobs.display import Displayed
from mc.jobs.expiry import expiry_of
from mc.jobs.job import Job
from mc.jobs.result import Outcome
from mc.jobs.schedule import Schedule, holidays_of
from mc.market.fixings import approximation, fixings_of, since, whole_days
from mc.market.outcome import outcome
from mc.market.publications import Windows, covered, why_no_wma
from mc.market.record import outcome_by_rule, record_of
from mc.market.request import open_tape
from mc.market.tape import MINUTE, Tape, listed
from mc.models.scenario import Days
from mc.simulation.blas import one_blas_thread
from mc.tables.times import SECOND
from mc.validation.errors import JobError
from paths.timetable import trading_days


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Displayed):
    """The WMAs and the daily fixings that a market file gives, and what they did to a contract.

    Attributes
    ----------
    publications : DataFrame
        A row for each. Daily bars give none.
    fixings : DataFrame
        Each day's VWAP, close and volume.
    outcome
        What became of the job's contract; None without a job.
    reading : dict
        How the file was understood.

    Examples
    --------
    >>> list(mc.replay("configs/synthetic-bars.csv").publications)
    ['time', 'wma', 'volume', 'rows']
    """

    publications: pd.DataFrame  # time, wma, and the window's volume and rows
    outcome: Outcome | None  # of the job's contract
    reading: dict[str, Any]  # how the file was understood
    notes: tuple[str, ...]
    fixings: pd.DataFrame = field(default_factory=pd.DataFrame)  # date, vwap, close and volume

    _headline: ClassVar[tuple[str, ...]] = "publications", "outcome"

    def _rows(self) -> list[summary.Row]:
        return [*summary.reading(self.reading), *summary.outcome(self.outcome)]

    def _frame(self) -> pd.DataFrame:
        return self.publications if len(self.publications) else self.fixings

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        table = self.publications.assign(time=[t.isoformat() for t in self.publications["time"]])
        days = self.fixings.astype(object).where(self.fixings.notna(), None).to_dict("records")
        return {
            "publications": table.to_dict("records"),
            "fixings": [day | {"date": str(day["date"])} for day in days],
            "outcome": self.outcome and asdict(self.outcome),
            "reading": self.reading,
            "notes": list(self.notes),
        }


@one_blas_thread()
def replay(
    source: Any,
    *,
    hours: Any = None,
    timezone: str | None = None,
    job: Job | None = None,
    **reader: Any,
) -> Replay:
    """List the WMAs that the exchange would have published from a market file, and its fixings.

    Parameters
    ----------
    source : path or DataFrame
        Of trades, intraday bars or daily bars.
    hours : str, Schedule or path, optional
        The trading hours: a name, an exchange's code, or a job file. By default Jakarta's of
        2004.
    timezone : str, optional
        Of times with no offset. By default the exchange's.
    job : Job, optional
        Its contract is followed through the file.
    **reader
        The keys of `Reader`.

    Examples
    --------
    >>> len(mc.replay("configs/synthetic-bars.csv").publications)
    166
    """
    if not isinstance(job, Job | None):
        raise JobError(f"a job is an mc.Job, not a {type(job).__name__}; mc.load reads a file")
    tape, schedule, _ = open_tape(source, hours, timezone, reader, job)
    tape.refuse_clashes()
    days, daily = fixings_of(tape), job is not None and is_daily(job.contract)
    fixings = pd.DataFrame(
        {"date": days.dates, "vwap": days.vwap, "close": days.close, "volume": days.volume}
    )
    if tape.kind == "daily" or (daily and why_no_wma(tape)):
        if job and not daily:
            raise JobError(f"{tape.name}: {why_no_wma(tape)}")
        found, now = Windows(*np.zeros((5, 0))), int(tape.ends[-1])
        notes = [*tape.notes, *_odd_days(tape, schedule), *approximation(tape, days)]
    else:
        found = covered(tape)
        if not len(found.closes):
            raise JobError(
                f"{tape.name}: it fills no window of these hours; give a longer file, or "
                "shorter bars"
            )
        notes = [*tape.notes, *_odd_days(tape, schedule), *_gaps(tape, found)]
        now = max(found.closes[-1] * SECOND, tape.ends[-1])
        notes += approximation(tape, days) if daily else []
    moments = pd.to_datetime(found.closes, unit="s", utc=True).tz_convert(tape.hours.zone)
    table = {"time": moments, "wma": found.wma, "volume": found.volume, "rows": found.rows}
    fate: Outcome | None
    if job and daily:
        fate = _by_fixings(job, schedule, tape, notes)
    else:
        fate = _follow(job, schedule, tape, now, notes) if job else None
    return Replay(pd.DataFrame(table), fate, tape.report, tuple(dict.fromkeys(notes)), fixings)


def _by_fixings(job: Job, schedule: Schedule, tape: Tape, notes: list[str]) -> Outcome:
    contract = job.contract
    if not isinstance(contract, AveragingContract) or not contract.expiry:
        raise JobError(
            "replay follows a hurdle, asian or repurchase that has contract.expiry; give one of "
            "those, or price this one with market.history"
        )
    start = _start(job, schedule, tape, notes)
    expiry, whole = expiry_of(contract, schedule, start), whole_days(tape).dates
    stop = min(expiry, whole[-1] if whole else start.date() - timedelta(1)) + timedelta(1)
    spot, none = float(tape.close[-1]), np.zeros(0)
    days = Days(none, none, none, none, spot, spot, none, (), 0, 0.0)
    days = since(days, tape, contract.fixing, start, stop, holidays_of(schedule), notes)
    coming = takewhile(
        lambda day: day <= expiry, trading_days(stop, holidays_of(schedule), tape.hours)
    )
    dates = (*days.dates, *coming)
    years = np.array([(day - start.date()).days / 365 for day in dates])
    days = days._replace(dates=dates, years=years)
    notes += contract._events_so_far(days)
    level, ends = float(days.fixings[-1]) if days.past else None, fixings_of(tape)
    if len(dates) > days.past or not days.past:
        return Outcome("alive", tape.time(tape.ends[-1]).isoformat(), level, None)
    when = tape.time(ends.ends[ends.dates.index(dates[-1])]).isoformat()
    return Outcome("expired", when, level, contract._at_expiry(days)[0])


def _start(job: Job, schedule: Schedule, tape: Tape, notes: list[str]) -> datetime:
    given = job.contract.start or job.market.time
    start = moment_of(given or datetime.combine(tape.dates[0], time()), schedule)
    if not given:
        notes.append(
            f"The contract was taken to start on {start.date()}; contract.start sets that."
        )
    return start


def _odd_days(tape: Tape, schedule: Schedule) -> list[str]:
    notes = []
    if absent := tape.absent(tape.dates[0], tape.dates[-1], holidays_of(schedule)):
        notes.append(f"The file has no rows on these trading days: {listed(absent)}.")
    if holidays := [day for day in tape.dates if day in holidays_of(schedule)]:
        notes.append(f"It has rows on these holidays, which were replayed too: {listed(holidays)}.")
    return notes


def _gaps(tape: Tape, found: Windows) -> list[str]:
    notes = []
    if tape.ends[-1] < found.closes[-1] * SECOND - tape.hours.interval * MINUTE:
        notes.append(
            f"It ends at {tape.time(tape.ends[-1]):%H:%M:%S}; that day's later WMAs hold no later "
            "trades."
        )
    if tape.length and (
        tape.hours.step * MINUTE % tape.length
        or (tape.starts % MINUTE).any() * (tape.length >= MINUTE)
    ):
        notes.append(
            "Some bars straddle a window's end, and count only in windows that hold them whole."
        )
    return notes


def _follow(job: Job, schedule: Schedule, tape: Tape, now: int, notes: list[str]) -> Outcome:
    contract = job.contract
    exact = isinstance(contract, CallOrPut) and has_exact_replay(contract)
    if contract.life is not None and (
        not exact or contract.monitoring_dates or contract.grid_dates()
    ):
        raise JobError(
            "replay follows a contract with an expiry, or an indonesian, vanilla or barrier one "
            "without contract.window or monitoring_dates; give one of those"
        )
    start = _start(job, schedule, tape, notes)
    if absent := tape.absent(start.date(), tape.dates[0], holidays_of(schedule)):
        notes.append(
            f"The file starts after the contract, which may have ended on {listed(absent)}."
        )
    if contract.life is None:
        expiry = expiry_of(contract, schedule, start)
    else:
        days = job.schedule.days or tape.hours.days_in(contract.life)
        expiry = next(
            islice(trading_days(start.date(), holidays_of(schedule), tape.hours), days - 1, None)
        )
    contract.check_spot(float(tape.close[0]))
    if isinstance(contract, CallOrPut) and exact:
        return outcome(contract, tape, start, expiry, now, notes)
    record = record_of(job, tape, start, expiry, 1.0)
    return outcome_by_rule(job, tape, record, start, expiry, tape.time(now))[0]
