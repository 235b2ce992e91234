"""What a job's history supplies."""

from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from mc.contracts.daily import DailyContract, weighs_volume
from mc.jobs.job import Job, valuation_of
from mc.jobs.schedule import holidays_of
from mc.market.estimates import Activity, activity, daily_activity, variation
from mc.market.fixings import whole_days
from mc.market.reader import read
from mc.market.returns import returns
from mc.market.tape import LOOKBACK_DAYS, Tape, nanoseconds
from mc.tables.times import DAY
from mc.validation.errors import JobError

MIN_VOLUME_DAYS = 3
STALE = 5 * DAY
Tapes = dict[Any, Tape]


def known_history(job: Job, tapes: Tapes) -> Tape:
    """The rows that were complete at the valuation time."""
    market = job.market
    how = job.schedule.week, market.history_timezone, job.reader
    key = market.history if isinstance(market.history, Path) else id(market.history), repr(how)
    if key not in tapes:
        tapes.clear()  # one at a time, for a tape can be large
        try:
            tapes[key] = read(market.history, *how)
        except JobError as error:
            raise JobError(f"market.history: {error}") from None
    tape = tapes[key]
    if market.time is None:
        return tape
    known = tape[: np.searchsorted(tape.ends, nanoseconds(valuation_of(job)), "right")]
    if not len(known):
        raise JobError(
            f"market.time = {market.time.isoformat()}: the history starts later, at "
            f"{tape.report['from']}; move the time, or give an earlier file"
        )
    return known


def recent(tape: Tape) -> Tape:
    return tape[np.searchsorted(tape.days, np.datetime64(tape.dates[-LOOKBACK_DAYS:][0])) :]


def with_market(job: Job, tape: Tape, notes: list[str]) -> tuple[Job, dict[str, Any]]:
    """The job with the spot and time that it omits, and an account of the file."""
    end, now = tape.time(tape.ends[-1]), job.market.time
    found: dict[str, Any] = {"spot": float(tape.close[-1])}
    if job.contract.life is None:
        found["time"] = end if end.fold else end.replace(tzinfo=None)
    if now and job.market.spot is None and nanoseconds(valuation_of(job)) - tape.ends[-1] > STALE:
        notes.append(f"The spot is the history's last price, of {end}: long before market.time.")
    used, start = recent(tape), job.contract.start
    tape.refuse_clashes(min(used.dates[0], start.date() if start else date.max))
    account = {
        "file": tape.report["file"],
        "rows": len(used),
        "days": len(used.dates),
        "from": tape.time(used.starts[0]).isoformat(),
        "to": end.isoformat(),
        "reading": tape.report,
        "taken": {},
    }
    return _filled(job, {"market": found}, account), account


def with_estimates(job: Job, tape: Tape, account: dict[str, Any], notes: list[str]) -> Job:
    """The job with the keys of the model and the volume that it omits."""
    tape, found = recent(tape), {}
    if job.model._level() is None:
        found["model"] = _model(job, tape, notes)
    if job.contract.monitoring == "wma" and None in (
        job.volume.profile,
        job.volume.dispersion,
        job.volume.persistence,
    ):
        volume = activity(tape, MIN_VOLUME_DAYS)
        if volume and volume.dispersion and volume.persistence:
            found["volume"] = {
                "profile": _profile(volume),
                "dispersion": round(volume.dispersion.value, 4),
                "persistence": round(volume.persistence.value, 4),
            }
        else:
            notes.append(
                "The history gives no volume model, which takes three days of trades, or of bars "
                f"that divide {tape.hours.step} minutes. Volume is flat, or as the job gives it."
            )
    if isinstance(job.contract, DailyContract):
        found["volume"] = _daily_volume(job, job.contract, tape, notes)
    return _filled(job, found, account)


def _daily_volume(
    job: Job, contract: DailyContract, tape: Tape, notes: list[str]
) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if contract.fixing == "vwap" and job.volume.profile is None and tape.kind != "daily":
        volume = activity(tape, MIN_VOLUME_DAYS)
        keys |= {"profile": _profile(volume)} if volume else {}
    if weighs_volume(contract) and None in (
        job.volume.daily_dispersion,
        job.volume.daily_persistence,
    ):
        if daily := daily_activity(whole_days(tape).volume):
            keys |= {key: round(fit.value, 4) for key, fit in daily.items()}
        else:
            notes.append("The history has too few days' volumes to say how they vary.")
    return keys


def _profile(volume: Activity) -> dict[str, float]:
    return {slot: float(f"{fit.value:.4g}") for slot, fit in volume.profile.items()}


def _model(job: Job, tape: Tape, notes: list[str]) -> dict[str, Any]:
    try:
        moves = returns(
            tape, holidays_of(job.schedule), not job.reader.keep_suspect, tape, job.market.dividends
        )
        fit = variation(moves)
    except JobError as error:
        raise JobError(f"market.history: {error}, or set model.volatility") from None
    notes += [*moves.notes, *map(str, moves.excluded)]
    volatility = fit.volatility.value
    scaled = job.model.matching(volatility, 1 / tape.hours.days_per_year)
    if scaled != volatility:
        notes.append(
            f"model.volatility is scaled so that a day has the history's variance, which is "
            f"that of GBM at {volatility:.4g}."
        )
    keys = {"volatility": float(f"{scaled:.6g}")}
    if job.contract.life is None and fit.overnight_share:
        keys["overnight_share"] = round(fit.overnight_share.value, 4)
    return keys


def _filled(job: Job, found: dict[str, dict[str, Any]], account: dict[str, Any]) -> Job:
    taken = {
        section: {k: v for k, v in keys.items() if getattr(getattr(job, section), k) is None}
        for section, keys in found.items()
    }
    account["taken"] |= {
        f"{section}.{key}": value.isoformat() if isinstance(value, datetime) else value
        for section, keys in taken.items()
        for key, value in keys.items()
    }
    try:
        return job.replace(**taken)
    except JobError as error:
        raise JobError(f"market.history gives {error}; check the file, or set that key") from None
