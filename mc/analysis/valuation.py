"""What an auditor asks of a report on daily fixings: sources, method, tranches and volatility."""

from dataclasses import replace
from html import escape
from typing import Any

from mc.contracts import Asian, Hurdle, Repurchase
from mc.contracts.daily import DailyContract, days_of
from mc.jobs import summary
from mc.jobs.display import html
from mc.jobs.job import with_keys
from mc.jobs.result import Result
from mc.pricing.engine import simulate
from mc.pricing.resolve import ResolvedJob, rescenario
from mc.pricing.run import PricingRun

SHIFTS = (-0.2, -0.1, 0.1, 0.2)  # of the volatility, as shares of itself
Table = list[list[str]]  # its first row is the header


def grid_html(table: Table) -> str:
    head, *rows = table
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in head)]
    lines += ["".join(f"<td>{html(cell)}</td>" for cell in row) for row in rows]
    return "\n".join(['<table class="grid">', *(f"<tr>{line}</tr>" for line in lines), "</table>"])


def tranche_table(run: Result) -> Table:
    z = summary.quantile(run.confidence)
    table = [["Level", "Shares", "Value a share", "Value", "Probability", "Median years"]]
    for each in run.tranches:
        error = z * each.std_error
        table.append(
            [
                f"{each.level:,.10g}",
                f"{each.shares:,.12g}",
                summary.with_error(each.price, error),
                summary.with_error(each.shares * each.price, each.shares * error),
                summary.vesting_odds(each, z),
                "none vests" if each.median_years is None else f"{each.median_years:.2f}",
            ]
        )
    return table


def sources(run: Result) -> Table:
    job, history = run.job, run.history or {}
    taken, file = history.get("taken", {}), history.get("file", "")
    table = [["Input", "Value", "Source"]]
    for section in ("market", "model", "volume"):
        part = getattr(job, section)
        for key, value in part.model_dump(exclude={"history", "type"}, exclude_none=True).items():
            source = "the job" if key in part.model_fields_set else "the default"
            if f"{section}.{key}" in taken:
                source = f"{file}, {history['from'][:10]} to {history['to'][:10]}"
            table.append([f"{section}.{key}", summary.shown(value), source])
    if fixings := history.get("fixings"):
        table.append(["past fixings", f"{len(fixings):,} days, listed below", file])
    return table


def past_fixings(resolved: ResolvedJob) -> Table:
    days = days_of(resolved.scenario)
    names = days.dates or range(1, days.past + 1)
    rows = zip(names, days.fixings, days.volumes, strict=False)
    table = [[str(day), f"{fixing:,.8g}", f"{volume:.3g}"] for day, fixing, volume in rows]
    return [["Day", "Fixing", "Volume, in median days"], *table]


def method(run: Result) -> list[str]:
    contract, model = run.job.contract, run.job.model
    assert isinstance(contract, DailyContract)
    names = {"gbm": "geometric Brownian motion", "mfbm": "mixed fractional Brownian motion"}
    names |= {"variance-gamma": "the variance gamma model", "heston": "Heston's model"}
    name = names.get(getattr(model, "type", ""), f"the model {type(model).__name__}")
    fixing = "The day's fixing is its close."
    if contract.fixing == "vwap":
        fixing = (
            "The day's fixing is its volume-weighted average price, which is drawn jointly with "
            f"the close. That and the grid may bias the value by {run.grid_bias:.1g} at most."
        )
    return [
        f"The value is the mean discounted payoff over {run.paths:,} simulated paths of the share "
        f"price, which follows {name} and grows at the rate less the dividend yield. Each path "
        f"has {run.days:,} trading days. {fixing}",
        *filter(None, [_payoff(contract)]),
        "The interval covers the simulation's own error. It leaves out that of the model and of "
        "the inputs, and any allowance for credit, dilution, forfeiture or a change of control.",
    ]


def _payoff(contract: DailyContract) -> str | None:
    if isinstance(contract, Hurdle):
        test = f"the {contract.average} average of the last {contract.window_days} fixings is"
        if contract.required_days:
            test = f"{contract.required_days} of the last {contract.window_days} fixings are"
        when = "that close" if contract.delivery == "hit" else "the last close"
        return (
            f"A tranche vests at the first close at which {test} at or above its level, and is "
            f"delivered at {when}. Its probability is risk-neutral, and no forecast. Its median "
            "time is that of the paths on which it vests: the derived service period."
        )
    if isinstance(contract, Repurchase):
        return (
            "The bank delivers by a policy that was fixed before these paths were drawn, so the "
            "value is a lower bound. Any upper bound is that of Rogers (2002)."
        )
    if isinstance(contract, Asian):
        return "The same option on the geometric mean, whose value is known, serves as a control."
    return None


def by_volatility(run: Result, resolved: ResolvedJob, client: Any) -> tuple[Table, bool]:
    """On the job's own random numbers; and whether all converged in a quarter of its time."""
    model, runs = resolved.job.model, [run]
    level = model._level() or 0.0
    seconds = resolved.job.simulation.max_seconds / 4 / len(SHIFTS)
    for volatility in {level * (1 + shift) for shift in SHIFTS} - {level}:
        if level - model._room_below() <= volatility < model._highest_level():
            job = resolved.job.model_copy(update={"model": model._shifted(volatility - level)})
            job = with_keys(job, "simulation", max_seconds=seconds)
            pricing = PricingRun(replace(resolved, job=job, scenario=rescenario(resolved, job)))
            pricing.reference = None
            runs.append(simulate(pricing, None, client))
            if runs[-1].status == "interrupted":
                raise pricing.failure or KeyboardInterrupt
    z = summary.quantile(run.confidence)
    table = [["Volatility", "Value", *(f"A share at {each.level:,.10g}" for each in run.tranches)]]
    for each in sorted(runs, key=lambda each: each.job.model._level() or 0):
        shares = (summary.with_error(x.price, z * x.std_error) for x in each.tranches)
        label = f"{100 * (each.job.model._level() or 0):.4g} %" + " (the job's)" * (each is run)
        table.append([label, summary.with_error(each.price, each.half_width), *shares])
    return table, all(each.converged for each in runs[1:])
