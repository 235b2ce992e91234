"""A dated contract's last day."""

from datetime import date, datetime

from mc.contracts import Contract
from mc.contracts.call_or_put import CallOrPut
from mc.jobs.clock import close_of
from mc.jobs.job import Job
from mc.jobs.schedule import Schedule, holidays_of
from mc.validation.errors import JobError
from paths.timetable import trading_days


def expiry_of(contract: Contract, schedule: Schedule, since: datetime) -> date:
    """A series code is read as of `since`."""
    latest = contract.expires_by(since.date())
    expiry = next(trading_days(latest, holidays_of(schedule), schedule.week, step=-1))
    if expiry < since.date():
        key = f"contract.expiry = {latest}" if contract.expiry else f"contract.series ({expiry})"
        when = "contract.start" if contract.start else "market.time"
        raise JobError(
            f"{key} is in the past at {when} = {since.replace(tzinfo=None).isoformat()}; "
            "choose a later expiry or an earlier time"
        )
    if contract.expiry and expiry != latest:
        raise JobError(
            f"contract.expiry = {latest} is not a trading day; the one before is {expiry}"
        )
    return expiry


def expiry_moment(job: Job) -> datetime:
    contract = job.contract
    assert contract.expiry
    if isinstance(contract, CallOrPut) and contract.expiry_time is not None:
        return job.schedule.zoned(datetime.combine(contract.expiry, contract.expiry_time))
    return close_of(contract.expiry, job.schedule)
