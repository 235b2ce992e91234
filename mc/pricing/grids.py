"""The grid of a job: the exchange's own steps, its days, or as few steps as its dates allow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mc.contracts.asking import unwrapped
from mc.contracts.base import Contract, counted_dates, counted_shares, shares_of
from mc.contracts.call_or_put import CallOrPut
from mc.contracts.daily import counts_days, is_daily
from mc.contracts.settlement import settlement_days
from mc.jobs.clock import close_of, trading_day_after
from mc.jobs.expiry import expiry_moment
from mc.jobs.job import Job, clock_of
from mc.jobs.schedule import holidays_of
from mc.pricing.days import daily_grid
from mc.pricing.markets import curve_years, dividend_years
from mc.reference.rights import on_dates
from mc.validation.dated import SAME_TIME
from mc.validation.errors import JobError
from paths.grid import GAP, Grid, coarsened, dated_grid, even_grid, stylised_grid, until
from paths.portable import HostArray


def grid_of(job: Job, steps: int | None = None, dates: Sequence[float] = ()) -> Grid:
    """Where the contract leaves a choice, with about so many steps, and cut at these years too."""
    contract, schedule = unwrapped(job.contract), job.schedule
    job = job.model_copy(update={"contract": contract})
    if not counts_days(contract):
        return _settled(job, _even(job, steps, dates))
    try:
        if is_daily(contract):
            return _settled(job, daily_grid(job))
        if contract.life is not None:
            return _settled(job, stylised_grid(contract.life, schedule.days, schedule.week))
        assert contract.expiry
        clock, closed = clock_of(job), holidays_of(schedule)
        grid = dated_grid(clock.now, contract.expiry, closed, clock.overnight_share, schedule.week)
    except ValueError as error:
        key = f"expiry = {contract.expiry}" if contract.expiry else f"maturity = {contract.life:g}"
        raise JobError(f"contract.{key} is past the limit: {error}; shorten the contract") from None
    if isinstance(contract, CallOrPut) and contract.expiry_time is not None:
        grid = until(grid, clock.years(expiry_moment(job)))
    if may_skip_steps(contract):
        grid = _looking(contract, coarsened(grid, _needed(job, grid, steps or 1)))
    return _settled(job, grid)


def may_skip_steps(contract: Contract) -> bool:
    """Whether a dated contract can do without the exchange's quarter-hours."""
    contract = unwrapped(contract)
    if contract.life is not None or contract.on_exchange:
        return False
    return bool(contract.monitoring_dates) or isinstance(contract, CallOrPut)


def market_dates(job: Job) -> list[float]:
    """The years inside a stylised life at which the market changes."""
    life = job.contract.life or 0
    dates = [*dividend_years(job).tolist(), *curve_years(job)]
    return [date for date in dates if SAME_TIME < date < life - SAME_TIME]


def _even(job: Job, steps: int | None, dates: Sequence[float]) -> Grid:
    contract, life = job.contract, job.contract.life or 0
    looks = life * shares_of(contract, "monitoring")
    if contract.monitoring_dates and not isinstance(contract, CallOrPut):
        fixed, cuts = [*looks], dividend_years(job).tolist()  # as few steps between as may be
    else:
        counted = counted_dates(contract) if isinstance(contract, CallOrPut) else ()
        fixed, cuts = [*counted], [*contract.grid_dates(), *market_dates(job)]
    if contract.monitoring_dates:
        steps = steps or (1 if life else len(looks))
    steps = steps or job.schedule.steps or contract.default_steps
    known = np.array([0, *fixed, life])
    for cut in cuts:
        if cut < life and np.abs(known - cut).min() > SAME_TIME * min(life, 1):
            known = np.r_[known, cut]
    grid = even_grid(life, steps, (*known, *dates))
    if contract.monitoring_dates and life:  # as much trades until each of evenly spaced dates
        grid = replace(grid, traded=np.diff(grid.times) * len(looks) / life)
    return _looking(contract, grid)


def _looking(contract: Contract, grid: Grid) -> Grid:
    """Under discrete monitoring, only the contract's dates publish."""
    if not (contract.monitoring_dates and grid.times[-1]):
        return grid
    shares = shares_of(contract, "monitoring")
    return replace(grid, publishes=on_dates(grid.times, shares[shares > 0])[1:])


def _needed(job: Job, grid: Grid, steps: int) -> HostArray:
    """Which times of the exchange's grid are kept: those that matter, and about so many in all."""
    contract = job.contract
    if steps >= grid.steps or not grid.times[-1]:
        return np.ones(grid.steps + 1, bool)
    life = grid.times[-1]
    years = np.r_[dividend_years(job), curve_years(job), contract.grid_dates()]
    if contract.monitoring_dates and not isinstance(contract, CallOrPut):
        years = dividend_years(job)
    shares = np.r_[0, years[(years > 0) & (years < life)] / life, counted_shares(contract), 1]
    kept = on_dates(grid.times, shares)
    if (
        isinstance(contract, CallOrPut)
        and contract.hit_name
        and contract.monitoring == "continuous"
    ):
        # Inside a session, interest and variance run evenly, so the bridge is exact.
        kept[:-1] |= ~grid.joined | (grid.slot == GAP)
        kept[1:-1] |= np.diff(grid.settles[1:]) > 0
    even = np.linspace(0, grid.clock[-1], max(steps - int(kept.sum()), 0) + 2)[1:-1]
    kept[np.searchsorted(grid.clock, even)] = True
    return np.asarray(kept)


def _settled(job: Job, grid: Grid) -> Grid:
    """With the days of payment that the contract states."""
    contract, schedule = job.contract, job.schedule
    if (days := settlement_days(contract)) is None:
        return grid
    if contract.life is not None or not days:
        return replace(grid, settles=grid.times + days / schedule.week.days_per_year, lags=True)
    # By default, what a day fixes is paid at the next one's close.
    clock, usual = clock_of(job), np.unique(grid.settles)
    day = trading_day_after(clock.now.date(), 0, schedule)
    closes: list[float] = []
    while len(closes) < days or closes[-days] < usual[-1] - SAME_TIME:
        closes.append(clock.years(close_of(day, schedule)))
        day = trading_day_after(day, 1, schedule)
    places = np.searchsorted(closes, grid.settles - SAME_TIME) + days - 1
    return replace(grid, settles=np.take(closes, places, mode="clip"), lags=True)
