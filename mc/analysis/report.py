"""`report`: one self-contained page on a job."""

import json
import os
import time
from base64 import b64encode
from collections.abc import Iterator
from dataclasses import replace
from html import escape
from typing import Any

from mc.analysis import samples, valuation
from mc.analysis.greeks import greeks_after
from mc.analysis.valuation import grid_html
from mc.contracts.daily import AveragingContract
from mc.jobs import summary
from mc.jobs.display import html, html_table, html_text
from mc.jobs.job import Job
from mc.jobs.result import Result
from mc.pricing.engine import completed, settled, simulate
from mc.pricing.resolve import EndedJob, ResolvedJob, resolve
from mc.pricing.run import PricingRun
from mc.simulation.blas import one_blas_thread
from mc.tables.writing import output_path, whole_file
from mc.validation.errors import JobError
from mc.version import fingerprint

LEVELS = "barrier", "strike", "upper", "lower", "principal"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 52rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae1 }
.price { font-size: 2rem; margin: .6rem 0 } .price span { font-size: 1rem; color: #586273 }
table { border-collapse: collapse } th, td { text-align: left; vertical-align: top }
th { padding: .15rem 1.5rem .15rem 0; font-weight: 600; white-space: nowrap }
td { padding: .15rem 0; font-variant-numeric: tabular-nums }
.grid th, .grid td { padding: .15rem 1.2rem .15rem 0 } .grid tr { border-bottom: 1px solid #e6e9ee }
.grid th { white-space: normal; overflow-wrap: normal }
img { width: 100% } pre { background: #f3f5f8; padding: 1rem; white-space: pre-wrap }
section { break-inside: avoid }
"""


@one_blas_thread()
def report(
    job: Job, out: str | os.PathLike[str], *, title: str | None = None, client: Any = None
) -> Result:
    """Write one self-contained HTML page on a job, and return the price that it shows.

    Parameters
    ----------
    job : Job
        Its Greeks share its `simulation.max_seconds`.
    out : path
        Ending in .html.
    title : str, optional
        The page's heading.
    client : dask.distributed.Client, optional
        Spreads the work over its cluster.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> mc.report(job, "report.html").converged
    True
    """
    from mc.analysis import plots  # noqa: F401 (it says at once if matplotlib is missing)

    resolved = resolve(job)
    path = output_path(out, (".html", ".htm"), [job.market.history])
    parts: list[str] = []
    doubts: list[str] = []
    if isinstance(resolved, EndedJob):
        run = settled(resolved)
    else:
        steps: list[Result] = []

        def watch(so_far: Result) -> None:
            if not steps or so_far.paths > 1.05 * steps[-1].paths:
                steps.append(so_far)

        pricing = PricingRun(resolved)
        steps.append(last := simulate(pricing, watch, client))
        if (run := completed(pricing, last, client)).status == "interrupted":
            raise pricing.failure or KeyboardInterrupt
        started = time.perf_counter()
        parts, doubts = _valuation(run, resolved, client) if resolved.scenario.days else ([], [])
        spent = replace(run, seconds=run.seconds + time.perf_counter() - started)
        greeks, more = _greeks(spent, resolved, client)
        parts, doubts = [*parts, *_pictures(pricing, steps), greeks], doubts + more
        if (days := resolved.scenario.days) and days.past:
            parts.append(_section("Past fixings", grid_html(valuation.past_fixings(resolved))))
    with whole_file(path) as draft:
        draft.write_text(_page(run, title or _title(run), parts), "utf-8", "replace")
    return replace(run, notes=(*run.notes, *doubts))


def _valuation(run: Result, resolved: ResolvedJob, client: Any) -> tuple[list[str], list[str]]:
    """The sections of a contract on daily fixings, and what is amiss with them."""
    from mc.analysis import plots

    parts = [
        _section("Inputs and their sources", grid_html(valuation.sources(run))),
        _section("Method", *map(html_text, valuation.method(run))),
    ]
    if run.vesting:
        parts.append(_section("Tranches", grid_html(valuation.tranche_table(run))))
        figure = plots.vesting(*run.vesting, [each.level for each in run.tranches])
        caption = "The risk-neutral probability that each tranche has vested by each close."
        parts.append(_picture("Vesting over time", figure, caption))
    table, converged = valuation.by_volatility(run, resolved, client)
    doubts = [] if converged else ["Some of the report's other volatilities stopped early."]
    parts.append(_section("Sensitivity to volatility", grid_html(table), *map(html_text, doubts)))
    return parts, doubts


def _greeks(run: Result, resolved: ResolvedJob, client: Any) -> tuple[str, list[str]]:
    """The page's section, and what is amiss with it."""
    try:
        found = greeks_after(run, resolved, client)
    except JobError as error:  # the price still stands
        doubt = f"The report has no Greeks: {error}."
        return _section("Greeks", html_text(doubt)), [doubt]
    doubts = [] if found.converged else [f"The report's Greeks stopped early ({found.status})."]
    notes = [summary.GREEKS_HELD, *(note for note in found.notes if note not in run.notes), *doubts]
    return _section(
        "Greeks", html_table(summary.greek_rows(found)[1:]), *map(html_text, notes)
    ), doubts


def _title(run: Result) -> str:
    terms = run.job.contract.terms_shown()
    kind = str(terms["type"])
    name = " ".join(
        filter(None, ["KODI note" if kind == "kodi" else kind.capitalize(), terms.get("right")])
    )
    name += f", strike {terms['strike']:,g}" if terms.get("strike") else ""
    return f"{name}, American" if run.exercise == "american" else name


def _page(run: Result, title: str, parts: list[str]) -> str:
    ended = run.status == "ended"
    figure = f"{run.price:,.10g}" if ended else summary.with_error(run.price, run.half_width)
    label = "" if ended else html(f"; {summary.half_width_label(run.confidence)}")
    warnings = run.notes if run.converged else (*run.notes, summary.shortfall(run))
    body = [
        f"<h1>{escape(title)}</h1>",
        f'<p class="price">{html(figure)} <span>{summary.unit(run)}{label}</span></p>',
        html_table(
            summary.outcome(run.outcome, summary.unit(run))
            if ended
            else summary.price_rows(run)[1:]
        ),
        _gap(run),
        _section("Notes", *map(html_text, warnings)) if warnings else "",
        _section("Terms", html_table(summary.inputs(run))),
        *parts,
        _section(
            "To reproduce it",
            html_table(
                [
                    *([] if ended else summary.effort_rows(run)),
                    ("Version", f"wma-mc {fingerprint()}"),
                ]
            ),
            html_text("Save this as job.toml, and run wma-mc price job.toml."),
            f"<pre>{escape(_toml(run))}</pre>",
        ),
    ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{STYLE}</style>'
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">',
            f"<head>{head}</head>",
            "<body>",
            *body,
            "</body></html>\n",
        ]
    )


def _gap(run: Result) -> str:
    if not (value := run.reference):
        return ""
    gap = value.price - run.price
    places = summary.decimals(run.half_width)
    size = f"{abs(gap):,.{places}f} {'more' if gap > 0 else 'less'}"
    size = size if round(gap, places) else "the same"
    if not value.approximation:
        where = "inside" if run.ci_low <= value.price <= run.ci_high else "outside"
        return html_text(f"The reference, by {value.method}, gives {size}: {where} the interval.")
    cause = (
        "It watches the spot at all times, as the papers do; the contract does not."
        if "continuous-spot" in value.approximation
        else f"It is the {value.approximation}."
    )
    return html_text(f"The reference, by {value.method}, gives {size}. {cause}")


def _picture(heading: str, figure: Any, caption: str) -> str:
    from mc.analysis import plots

    data = b64encode(plots.encoded(figure, "png")).decode()
    image = f'<img alt="{heading}" src="data:image/png;base64,{data}">'
    return _section(heading, image, html_text(caption))


def _pictures(pricing: PricingRun, steps: list[Result]) -> Iterator[str]:
    from mc.analysis import plots

    yield _picture(
        "Convergence",
        plots.convergence(steps),
        "The interval covers the simulation's own error, not that of the model or its inputs.",
    )
    sampler, terms = samples.close_up(pricing), pricing.resolved.job.contract.terms_shown()
    sample = samples.some_paths(sampler)
    levels = {key.capitalize(): terms[key] for key in LEVELS if isinstance(terms.get(key), float)}
    levels = {name: level for name, level in levels.items() if level}
    levels |= {f"Tranche {n}:": level for n, level in enumerate(terms.get("levels", ()), 1)}
    caption = ""
    if sample.is_wma:
        caption += "Pale lines are the spot, and strong ones the published WMA. "
    if (sample.ends < len(sample.times) - 1).any():
        caption += "A dot marks a hit or an exercise. "
    caption += "The paths are risk-neutral, and no forecast."
    yield _picture("Sample paths", plots.sample_paths(sample, levels), caption)
    if isinstance(sampler.contract, AveragingContract):
        return
    edges, shares, unit = samples.event_times(sampler)
    if shares and edges[-1]:
        figure = plots.event_times(edges, {summary.event(k): v for k, v in shares.items()}, unit)
        caption = "From a smaller sample than the price. The other paths run to expiry untouched."
        yield _picture("Times of exercise and of hits", figure, caption)
    else:
        yield _section("Times of exercise", html_text("No sampled path ended before expiry."))


def _toml(run: Result) -> str:
    def written(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{written(k)} = {written(v)}" for k, v in value.items()) + " }"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return json.dumps(value, ensure_ascii=False)

    sections = run.job.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    sections.pop("sweep", None)
    for name in ("contract", "model"):
        if kind := getattr(getattr(run.job, name), "type", None):
            sections[name] = {"type": kind} | sections.get(name, {})
    sections["simulation"] = sections.get("simulation", {}) | {"seed": run.seed}
    return "\n".join(
        f"[{name}]\n" + "".join(f"{key} = {written(value)}\n" for key, value in keys.items())
        for name, keys in sections.items()
        if keys
    )


def _section(heading: str, *parts: str) -> str:
    return "\n".join([f"<section><h2>{heading}</h2>", *parts, "</section>"])
