"""A contract on daily fixings that has nothing left to simulate."""

import math
from datetime import datetime, time, timedelta

import numpy as np

from mc.contracts import Contract
from mc.contracts.daily import AveragingContract, DailyContract, days_of
from mc.contracts.live import (
    WholeLife,
    daily_record,
    finished_life,
    one_path,
    run_over_history,
    undiscounted,
    whole_life,
)
from mc.contracts.settlement import settlement_days
from mc.jobs.clock import trading_day_after
from mc.jobs.job import Job, curves_of
from mc.jobs.result import Outcome
from mc.models.scenario import Days, Record, Scenario
from mc.pricing.days import closes_of
from mc.validation.errors import JobError
from paths.grid import SECONDS_PER_YEAR


def has_expired(job: Job, now: datetime) -> bool:
    assert job.contract.expiry
    return bool(now.timestamp() >= closes_of([job.contract.expiry], job.schedule)[0])


def settlement(job: Job, days: Days, now: datetime) -> tuple[Outcome, float]:
    """What became of it, and today's value of what it still owes."""
    contract, schedule = job.contract, job.schedule
    assert isinstance(contract, DailyContract)
    assert contract.expiry
    if not days.past:
        raise JobError(
            "market.time is at or after the last close, so every fixing is past; give "
            "contract.past_fixings, or contract.start and market.history"
        )
    lag = settlement_days(contract)
    due = trading_day_after(contract.expiry, 1 if lag is None else lag, schedule)
    last, paid = (closes_of([day], schedule)[0] for day in (contract.expiry, due))
    wait = (paid - now.timestamp()) / SECONDS_PER_YEAR
    discount = math.exp(-curves_of(job).interest(0, wait)) if wait >= 0 else 0.0
    if contract.past_fixings is not None and job.market.spot:
        days = days._replace(closes=np.r_[days.closes[:-1], job.market.spot])
    if isinstance(contract, AveragingContract):
        payoff, is_due = contract._at_expiry(days)
        owed = payoff * discount * is_due
    else:
        record = daily_record(days, schedule.week)
        life = finished_life(record, discount)
        payoff, owed = (_value(contract, record, money) for money in (undiscounted(life), life))
    when = datetime.fromtimestamp(float(last), now.tzinfo).isoformat()
    return Outcome("expired", when, float(days.fixings[-1]), payoff), owed


def ended_early(job: Job, scenario: Scenario) -> tuple[Outcome, float] | None:
    """The same, if a user's rule has ended on a past day."""
    record, days = scenario.record, days_of(scenario)
    assert record
    life = whole_life(scenario)
    state, last, _ = run_over_history(job.contract, record, undiscounted(life))
    if last is None or not getattr(state, "ended", 0):
        return None
    payoff, owed = (_value(job.contract, record, money) for money in (undiscounted(life), life))
    place = int(last.step) - 1
    when = f"past fixing {place + 1}"
    if days.dates:
        close = datetime.combine(days.dates[place], time()) + timedelta(
            minutes=job.schedule.week.last_close
        )
        when = job.schedule.zoned(close).isoformat()
    return Outcome("ended", when, float(last.level), payoff), owed


def _value(contract: Contract, record: Record, life: WholeLife) -> float:
    state = run_over_history(contract, record, life).state
    return float(contract.payoff(one_path(state), life)[0])
