"""What a job's history supplies."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from mc.errors import JobError
from mc.job import Job
from mc.market.bars import Bars, read_bars
from mc.market.calendar import xidx
from mc.market.estimates import JUMP, activity, variation
from paths.hours import Hours

LOOKBACK_DAYS = 252
STALE = pd.Timedelta(days=5)


def fill_from_history(
    job: Job, path: Path, now: datetime | None, notes: list[str]
) -> tuple[Job, dict[str, Any]]:
    """The job with its omitted keys filled in, and an account of them. `now` is exchange time."""
    hours, dated = job.schedule.week, job.contract.life is None
    bars = _known(read_bars(path, job.market.history_timezone, hours), hours, now)
    end = _ends(bars, hours)[-1]
    found: dict[str, dict[str, Any]] = {"market": {"spot": float(bars.frame["close"].iloc[-1])}}
    if dated:
        found["market"]["time"] = end.to_pydatetime()
    if now and job.market.spot is None and pd.Timestamp(now) - end > STALE:
        notes.append(f"The spot is the history's last price, of {end}: long before market.time.")

    if job.model.volatility is None:
        volatility, overnight, jumps = variation(
            bars, hours, {*xidx().holidays, *job.schedule.holidays}
        )
        scaled = job.model.matching(volatility, 1 / hours.days_per_year)
        found["model"] = {"volatility": float(f"{scaled:.6g}")}
        if scaled != volatility:
            notes.append(
                f"model.volatility is scaled so that a day has the history's variance, which is "
                f"that of GBM at {volatility:.4g}."
            )
        if dated and overnight is not None:
            found["model"]["overnight_share"] = round(overnight, 4)
        if jumps:
            notes.append(
                f"Log returns beyond {JUMP} were taken for splits or corrupt prices, and left out "
                f"of the volatility: {', '.join(map(str, jumps[:10]))}."
            )
    if job.contract.monitoring == "wma" and None in dict(job.volume).values():
        if volume := activity(bars, hours):
            found["volume"] = volume._asdict()
        else:
            notes.append(
                "The history gives no volume model, which takes three days of volumes in bars "
                f"that divide {hours.interval} minutes. Volume is flat, or as the job gives it."
            )

    taken = {
        section: {k: v for k, v in keys.items() if getattr(getattr(job, section), k) is None}
        for section, keys in found.items()
    }
    try:
        job = job.replace(**taken)
    except JobError as error:
        raise JobError(f"market.history gives {error}; check the file, or set that key") from None
    return job, {
        "file": str(path),
        "bars": len(bars.frame),
        "bar_minutes": bars.length.total_seconds() / 60,
        "bars_without_volume": bars.idle,
        "days": bars.starts.normalize().nunique(),
        "from": bars.starts[0].isoformat(),
        "to": end.isoformat(),
        "taken": {
            f"{section}.{key}": value.isoformat() if isinstance(value, datetime) else value
            for section, keys in taken.items()
            for key, value in keys.items()
        },
    }


def _ends(bars: Bars, hours: Hours) -> pd.DatetimeIndex:
    if bars.daily:
        return bars.starts.normalize() + pd.Timedelta(minutes=hours.slots()[-1] + hours.interval)
    return bars.starts + bars.length


def _known(bars: Bars, hours: Hours, now: datetime | None) -> Bars:
    """The last year of the bars that were complete by `now`."""
    if now:
        first = bars.starts[0]
        bars = replace(bars, frame=bars.frame[_ends(bars, hours) <= pd.Timestamp(now)])
        if bars.frame.empty:
            raise JobError(
                f"market.time = {now.isoformat()}: the history starts later, at {first}; "
                "move the time, or give an earlier file"
            )
    since = bars.starts.normalize().unique()[-LOOKBACK_DAYS:][0]
    return replace(bars, frame=bars.frame[bars.starts >= since])
