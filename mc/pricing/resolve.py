"""From a job as the user wrote it to a complete one, with its market on a grid."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from mc.contracts.asking import has_exact_replay
from mc.contracts.daily import AveragingContract, counts_days, is_daily
from mc.contracts.live import daily_record
from mc.jobs.calendar import listed_years
from mc.jobs.expiry import expiry_of
from mc.jobs.job import Job, valuation_of, with_keys
from mc.jobs.result import Outcome
from mc.models.scenario import Days, Scenario
from mc.pricing.days import days_of_job, past_fixings
from mc.pricing.expired import ended_early, has_expired, settlement
from mc.pricing.grids import grid_of
from mc.pricing.markets import market_notes, market_on
from mc.pricing.terms import check_dates, with_dates_placed
from mc.validation.errors import JobError
from mc.version import __version__
from paths.grid import Grid
from paths.wma import Past, past_volume

if TYPE_CHECKING:  # the modules that read files import pandas, so only a history loads them
    from mc.market.history import Tapes
    from mc.market.tape import Tape

DAYS_SLACK = 0.1  # a year of 52 whole weeks has 3 % more trading days than the usual 252
OWN_KEYS = {"contract": {"strike", "barrier", "series", "rebate"}, "simulation": {"tolerance"}}


@dataclass(frozen=True, kw_only=True)
class _Completed:
    job: Job
    history: dict[str, Any] | None
    notes: tuple[str, ...]
    outcome: Outcome | None  # since contract.start

    def context(self, *notes: str) -> dict[str, Any]:
        """The fields that every answer has."""
        return {
            "exercise": self.job.contract.exercise,
            "outcome": self.outcome,
            "job": self.job,
            "history": self.history,
            "notes": (*self.notes, *notes),
            "version": __version__,
        }


@dataclass(frozen=True, kw_only=True)
class ResolvedJob(_Completed):
    scenario: Scenario
    tape: "Tape | None"
    market_notes: tuple[str, ...] = ()  # those of the notes that go with the scenario
    final_grid: bool = False  # whether the engine must not refine the scenario's grid


@dataclass(frozen=True, kw_only=True)
class EndedJob(_Completed):
    """A live contract with nothing left to simulate."""

    owed: float


def resolve(
    job: Job, tapes: "Tapes | None" = None, last: ResolvedJob | None = None
) -> ResolvedJob | EndedJob:
    """Jobs that are given the same `tapes` read each history only once.

    One that differs from the `last` only in its levels gets the very same grid, and market.
    """
    if not isinstance(job, Job):
        raise JobError(f"a job is an mc.Job, not a {type(job).__name__}; mc.load reads a file")
    notes: list[str] = []
    tape = account = fate = None
    if job.market.time and not isinstance(job.market.time, datetime):
        job = with_keys(job, "market", time=valuation_of(job).replace(tzinfo=None))
    start = job.contract.start
    daily = is_daily(job.contract)
    if start and daily and job.contract.life is not None:
        raise JobError(
            "contract.start needs contract.expiry in the place of a maturity; give that, or give "
            "contract.past_fixings alone"
        )
    if start and not daily and (job.contract.life is not None or job.market.history is None):
        raise JobError(
            "contract.start needs market.history, and an expiry or series in place of a maturity; "
            "give those, or remove it"
        )
    if job.market.history is not None:
        from mc.market import history, live

        tape = history.known_history(job, {} if tapes is None else tapes)
        notes += tape.notes
        job, account = history.with_market(job, tape, notes)
    if job.contract.life is None:
        job, now, expiry = _with_expiry(job, start, notes)
        check_dates(job, notes)
        job = with_dates_placed(job)
        if daily and has_expired(job, now):
            return _expired(job, tape, account, now, notes)
        if start and tape and not daily:
            job.contract.check_spot(float(tape.close[-1]))
            fate, owed = live.so_far(job, tape, now, expiry, notes)
            if fate.status != "alive":
                return EndedJob(
                    job=job, history=account, notes=tuple(notes), outcome=fate, owed=owed
                )
            if fate.knocked_in:
                job = live.knocked_in(job)
                notes.append(
                    f"The option knocked in at {fate.knocked_in}, and is priced as a vanilla."
                )
    if tape and account:
        job = history.with_estimates(job, tape, account, notes)
    scenario, on_the_market = _market_of(job, tape, last)
    notes += on_the_market
    if scenario.days and scenario.record and (ended := ended_early(job, scenario)):
        fate, owed = ended
        return EndedJob(job=job, history=account, notes=tuple(notes), outcome=fate, owed=owed)
    if scenario.days and isinstance(job.contract, AveragingContract):
        notes += job.contract._events_so_far(scenario.days)
    if scenario.days and scenario.days.past and account and start:
        account["fixings"] = past_fixings(scenario.days)
    job = job.model_copy(update={"contract": job.contract.completed(scenario)})
    return ResolvedJob(
        job=job,
        history=account,
        notes=tuple(notes),
        outcome=fate,
        scenario=scenario,
        tape=tape,
        market_notes=on_the_market,
    )


def _market_of(
    job: Job, tape: "Tape | None", last: ResolvedJob | None
) -> tuple[Scenario, tuple[str, ...]]:
    """And the notes on it."""
    grid, notes = None, list[str]()
    if last and _differs_only_in_levels(job, tape, last):
        grid, shared = last.scenario.grid, last.scenario
        if not (shared.days or shared.record):  # those hold some of the contract's own past
            job.contract.check_spot(shared.spot)
            job.contract.check(shared)
            return shared, last.market_notes
    scenario = scenario_of(job, tape, notes, grid)
    return scenario, (*notes, *market_notes(job, scenario))


def without_levels(job: Job) -> str:
    """All that the options of one chain have in common."""
    return job.model_dump_json(exclude=OWN_KEYS)


def _differs_only_in_levels(job: Job, tape: "Tape | None", other: ResolvedJob) -> bool:
    """A user's own class may hold more than its keys show."""
    kinds = [(type(each.contract), type(each.model)) for each in (job, other.job)]
    ours = all(kind.__module__.startswith("mc.") for kind in kinds[0])
    same = ours and kinds[0] == kinds[1] and tape is other.tape
    return same and without_levels(job) == without_levels(other.job)


def _expired(
    job: Job, tape: "Tape | None", account: dict[str, Any] | None, now: datetime, notes: list[str]
) -> EndedJob:
    fate, owed = settlement(job, days_of_job(job, None, tape, notes), now)
    return EndedJob(job=job, history=account, notes=tuple(notes), outcome=fate, owed=owed)


def rescenario(base: ResolvedJob, job: Job, grid: Grid | None = None) -> Scenario:
    """The market of a job that differs from `base` by a bump. Its past fixings stay."""
    if base.scenario.days:
        return scenario_of(job, None, [], grid or base.scenario.grid, base.scenario.days)
    return scenario_of(job, base.tape, [], grid)


def scenario_of(
    job: Job,
    tape: "Tape | None",
    notes: list[str],
    grid: Grid | None = None,
    days: Days | None = None,
) -> Scenario:
    """For a job whose expiry is known; by default on the job's own grid."""
    market = job.market
    if market.spot is None or job.model._level() is None:
        key = "market.spot" if market.spot is None else "model.volatility"
        raise JobError(f"{key} is missing; add it, or give market.history")
    job.contract.check_spot(market.spot)
    grid = grid or grid_of(job)
    notes += _misfit_days(job)
    scenario = market_on(grid, job, market.spot)
    if job.contract.monitoring == "wma":
        scenario = replace(scenario, past=_past(job, tape, scenario, notes))
    if is_daily(job.contract):
        days = days or days_of_job(job, grid, tape, notes)
        runs_over = days.past and not has_exact_replay(job.contract)
        record = daily_record(days, grid.hours) if runs_over else None
        scenario = replace(scenario, days=days, record=record)
    elif tape and job.contract.start and not has_exact_replay(job.contract):
        from mc.market.live import record_so_far

        scenario = replace(scenario, record=record_so_far(job, tape))
    job.contract.check(scenario)
    return scenario


def _with_expiry(job: Job, start: datetime | None, notes: list[str]) -> tuple[Job, datetime, date]:
    contract, schedule = job.contract, job.schedule
    if job.market.time is None:
        contract.expires_by(date.min)  # that there is no maturity is the likelier fault
        raise JobError(
            "market.time is missing, and a dated contract needs it; "
            "add it (time = 2006-04-28T16:00:00), or give market.history"
        )
    now = valuation_of(job)
    since = schedule.zoned(start) if start else now
    expiry, code = expiry_of(contract, schedule, since), schedule.week.calendar
    if not contract.expiry and expiry.year > since.year:
        notes.append(f"A series code has no year; this one was taken to expire on {expiry}.")
    years = listed_years(code)
    if now.year not in years or expiry.year not in years:
        notes.append(
            f"The {code} calendar lists holidays only from {years[0]} to {years[-1]}, and this "
            "job runs outside that; add to schedule.holidays."
        )
    return job.replace(contract={"expiry": expiry}), now, expiry


def _misfit_days(job: Job) -> list[str]:
    """A job that pins its days keeps them when its maturity is changed."""
    life, days, pace = job.contract.life, job.schedule.days, job.schedule.week.days_per_year
    if not (life and days and counts_days(job.contract)):
        return []
    usual = job.schedule.week.days_in(life)
    if days == usual or abs(days - pace * life) <= max(DAYS_SLACK * pace * life, 0.75):
        return []
    return [
        f"schedule.days = {days} does not fit contract.maturity = {life:g}, which is {usual:,} "
        f"trading day{'s' * (usual > 1)}. The price is for {days:,}; if that is not meant, remove "
        "schedule.days, or unset it with --set schedule.days="
    ]


def _past(job: Job, tape: "Tape | None", scenario: Scenario, notes: list[str]) -> Past:
    volume = past_volume(scenario.grid, job.volume.profile or {})
    volume = volume * np.exp((job.volume.dispersion or 0) ** 2 / 2)
    past, guessed = Past(scenario.spot, scenario.spot * volume, volume), volume.any()
    if tape and job.market.time and job.contract.life is None:
        from mc.market.live import open_window

        past, guessed = open_window(job, tape, scenario.grid, valuation_of(job), past)
    if guessed:
        notes.append(
            "Valuation falls inside a WMA window; its trades so far are taken at the spot"
            + (", where the history does not show them." if tape else ".")
        )
    return past
