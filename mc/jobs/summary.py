"""Results for a person to read."""

from __future__ import annotations

import math
import re
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from mc.contracts import Hurdle, Repurchase
from mc.contracts.daily import AveragingContract, counts_days
from mc.contracts.tranches import Tranche
from mc.models.dividends import Dividend
from mc.validation.text import printable

if TYPE_CHECKING:
    from mc.jobs.result import Answer, Outcome, Reference, Result

Row = tuple[str, str]
WIDTH, LONG_LIST = 88, 24
UNITS = {
    "delta": "unit of spot",
    "gamma": "unit of spot, squared",
    "vega": "1.00 of volatility",
    "theta": "year",
    "rho": "1.00 of rate",
}
LABELS = {
    "volatility": "Volatility",
    "drift": "Drift",
    "overnight_share": "Overnight share",
    "exchange_volatility": "Exchange's, in %",
    "hurst": "Hurst index",
}
STANDARD_ERROR = "+- is one standard error"
GREEKS_HELD = (
    "Each Greek's standard error covers its noise and its bump's bias. Theta holds the spot, the "
    "volatility, the rate and the contract's dates fixed; on the exchange's hours it is the next "
    "trading day's change, at a yearly pace."
)


def decimals(error: float) -> int:
    """As many as show two digits of the error."""
    return min(12, max(0, 1 - math.floor(math.log10(float(f"{error:.2g}"))))) if error > 0 else 6


def with_error(value: float, error: float) -> str:
    return f"{value:,.{decimals(error)}f} +- {error:,.{decimals(error)}f}"


def result(run: Result) -> str:
    return table(*result_rows(run))


def result_rows(run: Result) -> list[list[Row]]:
    if run.status == "ended":
        return [_ended(run), inputs(run)]
    return [price_rows(run), inputs(run), effort_rows(run)]


def half_width_label(confidence: float) -> str:
    return f"+- is half the {100 * confidence:g} % interval"


def price_rows(run: Result) -> list[Row]:
    places = decimals(run.half_width)
    interval = f"{run.ci_low:,.{places}f} to {run.ci_high:,.{places}f}"
    price = with_error(run.price, run.half_width)
    rows = [
        ("Price", f"{price} {unit(run)} ({half_width_label(run.confidence)})"),
        (f"{100 * run.confidence:g} % interval", interval),
    ]
    rows += [*_early_exercise(run, places), *outcome(run.outcome)]
    rows += [*_tranches(run), *_fair_discount(run)]
    for name, probability in () if run.tranches else run.probabilities.items():
        error = 2 * math.sqrt(probability * (1 - probability) / run.paths) or 3 / run.paths
        shown = f"{100 * probability:.{max(0, decimals(100 * error) - 1)}f} % probability"
        rows.append((event(name), shown))
    closed = run.reference
    if run.exact is not None and not (closed and not closed.approximation):
        rows.append(("Exact", f"{run.exact:,.{places + 1}f}, by quadrature"))
    if closed:
        text = f"{closed.price:,.{places}f}"
        if closed.approximation:
            text += f", the {closed.approximation}"
            if run.price > 100 * run.half_width:
                text += f" ({100 * (closed.price / run.price - 1):+.1f} %)"
        rows.append(("Closed form" if closed.method.startswith("closed") else "Reference", text))
    return rows


def effort_rows(run: Result) -> list[Row]:
    effort = (
        f"{run.paths:,} paths of {run.steps:,} step{'s' * (run.steps > 1)} in {run.seconds:.2f} s"
    )
    if cut := run.variance_reduction:
        effort += f", variance cut {cut:,.{int(cut < 10)}f} times"
    setting = f"{run.backend}, {run.precision} precision, seed {run.seed}, {run.status}"
    return [("Simulation", effort), ("", setting)]


def greek_rows(found: Any) -> list[Row]:
    rows = [
        ("Price", f"{with_error(found.price, found.std_error)} {unit(found)} ({STANDARD_ERROR})")
    ]
    for name, per in UNITS.items():
        greek = getattr(found, name)
        rows.append((name.capitalize(), f"{with_error(greek.value, greek.std_error)} per {per}"))
    return rows


def implied_rows(found: Any) -> list[Row]:
    roots = [
        f"{with_error(root, error)} ({STANDARD_ERROR})" if error else f"{root:.6g}"
        for root, error in zip(found.volatilities, found.std_errors, strict=True)
    ]
    ends = zip(found.attainable, found.attained_at, strict=True)
    return [
        ("Price", f"{found.price:,.10g} {unit(found)}"),
        *(("" if n else "Volatility", root) for n, root in enumerate(roots or ["none"])),
        (
            "Attainable" if found.converged else "Seen so far",
            " to ".join(f"{price:,.6g} (at {place:.3g})" for price, place in ends),
        ),
        (
            "Method",
            found.method if found.converged else f"{found.method}, stopped early ({found.status})",
        ),
    ]


def total_rows(book: Any) -> list[Row]:
    half_width = book.ci_high - book.total
    places, count = decimals(half_width), len(book.table)
    interval = f"{book.ci_low:,.{places}f} to {book.ci_high:,.{places}f}"
    rows = [
        ("Total", f"{with_error(book.total, half_width)} ({half_width_label(book.confidence)})"),
        (f"{100 * book.confidence:g} % interval", interval),
        ("Rows", f"{count - book.failed:,} of {count:,} done, in {book.seconds:.1f} s"),
    ]
    if book.reused:
        rows.append(("", f"{book.reused:,} taken over from a stopped run"))
    return rows


def unit(answer: Answer) -> str:
    """Of its price."""
    return "in all" if isinstance(answer.job.contract, Hurdle | Repurchase) else "per share"


def quantile(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


def vesting_odds(tranche: Tranche, z: float) -> str:
    if not tranche.probability_std_error:
        return f"{100 * tranche.probability:g} %"
    return f"{with_error(100 * tranche.probability, 100 * z * tranche.probability_std_error)} %"


def _tranches(run: Result) -> list[Row]:
    rows, z = [], quantile(run.confidence)
    for each in run.tranches:
        value = f"{with_error(each.price, z * each.std_error)} a share"
        fate = f"vests in {vesting_odds(each, z)}"
        if each.median_years is not None:
            fate += f", median {each.median_years:.2f} years"
        if each.probability == 1 and not (each.probability_std_error or each.median_years):
            fate = "has vested"
        rows.append((f"Level {each.level:,.10g}", f"{value}, {fate}"))
    return rows


def _fair_discount(run: Result) -> list[Row]:
    if run.fair_discount is None:
        return []
    error = quantile(run.confidence) * (run.fair_discount_std_error or 0)
    return [("Fair discount", f"{with_error(100 * run.fair_discount, 100 * error)} %")]


def _early_exercise(run: Result, places: int) -> list[Row]:
    if not (american := run.american):
        return []
    z = quantile(run.confidence)

    def given(value: float, std_error: float | None) -> str:
        return f"{value:,.{places}f} +- {z * (std_error or 0):,.{places}f}"

    if american.interval_of != "lower bound":
        rows = [("", "of the constant policy, which the best policy can beat")]
    else:
        rows = [("", "of the lower bound: the value of a fitted policy on fresh paths")]
    if upper := american.upper_bound:
        gap = f", {100 * (upper / run.price - 1):.2f} % above it" if run.price > 0 else ""
        rows.append(("Upper bound", given(upper, american.upper_std_error) + gap))
    if american.european is not None and american.premium is not None:
        premium = given(american.premium, american.premium_std_error)
        rows.append(("Premium", f"{premium} over the European {american.european:,.{places}f}"))
    if run.grid_bias >= 10**-places:
        rows.append(("Grid", f"may cost about {run.grid_bias:.{places}f}, outside the interval"))
    return rows


def _ended(answer: Result | Reference) -> list[Row]:
    owed = "the payoff is yet to be paid" if answer.price else "nothing is owed any more"
    price = ("Price", f"{answer.price:,.10g} {unit(answer)}: {owed}")
    return [*outcome(answer.outcome, unit(answer)), price]


def outcome(fate: Outcome | None, per: str = "per share") -> list[Row]:
    if fate is None:
        return []
    when = f"{fate.time[:10]} at {fate.time[11:19]}" if fate.time[:1].isdigit() else fate.time
    level = "" if fate.level is None else f", at a level of {fate.level:,.10g}"
    rows = [("Knocked in", f"{t[:10]} at {t[11:19]}") for t in filter(None, [fate.knocked_in])]
    if fate.status == "alive":
        return [*rows, ("Still alive", f"on {when}{level}")]
    ended = "Ended", f"{event(fate.status).lower()} on {when}{level}"
    return [*rows, ended, ("Payoff", f"{fate.payoff:,.10g} {per}")]


def event(name: str) -> str:
    return name.replace("knock_", "knock-").replace("_", " ").capitalize()


def reading(report: dict[str, Any]) -> list[Row]:
    """How a market file was understood."""
    kind = "daily bars" if report["kind"] == "daily" else report["kind"]
    if kind == "bars":
        kind = f"{report['bar_minutes']:g}-minute bars, stamped at their {report['stamp']}"
    form = {key: report.get(key) for key in ("sheet", "decimal", "times", "timezone")}
    rows = [
        ("File", f"{Path(report['file']).name}, {report['from'][:10]} to {report['to'][:10]}"),
        ("", f"{report['rows']:,} {kind}"),
        ("Columns", ", ".join(f"{role} = {name}" for role, name in report["columns"].items())),
        ("Read as", ", ".join(f"{key}: {value}" for key, value in form.items() if value)),
    ]
    if vwap := report.get("vwap"):
        rows.append(("VWAP", vwap))
    if outside := report.get("share_outside_hours"):
        rows.append(("", f"{outside:.1%} of the rows lie outside trading hours"))
    for number, entry in enumerate(report["dropped"]):
        first = ", ".join(map(str, entry["rows"][:4])) + (", ..." if entry["count"] > 4 else "")
        rows.append(
            ("" if number else "Dropped", f"{entry['count']:,}: {entry['reason']} (at {first})")
        )
    return rows


def calibration_rows(answer: Any) -> list[Row]:
    errors = answer.std_errors
    rows: list[Row] = [
        (label, _figure(value, errors[key]))
        for key, label in LABELS.items()
        if (value := getattr(answer, key)) is not None
    ]
    if answer.mfbm and answer.mfbm["beta"]:
        rows.append(("MFBM", _figures(answer.mfbm, errors["mfbm"])))
    if test := answer.variance_gamma_test:
        verdict = (
            f"fits {'' if test['better'] else 'no '}better than GBM (p = {test['p_value']:.2g})"
        )
        keys = _figures(answer.variance_gamma, errors["variance_gamma"])
        rows.append(("Variance gamma", f"{keys}, {verdict}" if test["better"] else verdict))
    if answer.volume and answer.volume["dispersion"] is not None:
        volume = {key: answer.volume[key] for key in ("dispersion", "persistence")}
        rows.append(("Volume", _figures(volume, errors["volume"])))
    if answer.daily_volume:
        rows.append(("Daily volume", _figures(answer.daily_volume, errors["daily_volume"])))
    if (check := answer.normality)["p_value"] is not None:
        verdict = "not rejected" if check["normal"] else "rejected"
        shape = f"skewness {check['skewness']:.2f}, excess kurtosis {check['excess_kurtosis']:.2f}"
        rows.append(("Normality", f"{verdict} (p = {check['p_value']:.2g}), {shape}"))
    span = f"{answer.returns:,} returns, {answer.start} to {answer.end}; {STANDARD_ERROR}"
    return [*rows, ("From", span)]


def _figure(value: float, error: float | None) -> str:
    return with_error(value, error) if error else f"{value:.5g}"


def _figures(values: dict[str, Any], errors: dict[str, Any]) -> str:
    return ", ".join(f"{key} {_figure(value, errors[key])}" for key, value in values.items())


def reference(answer: Reference) -> str:
    return table(reference_rows(answer), inputs(answer))


def reference_rows(answer: Reference) -> list[Row]:
    if answer.outcome and answer.outcome.status != "alive":
        return _ended(answer)
    rows = [("Price", f"{answer.price:,.6f} {unit(answer)}"), ("Method", answer.method)]
    if answer.approximation:
        rows.append(("", f"the {answer.approximation}; `price` simulates the contract itself"))
    return rows


def shortfall(run: Result) -> str:
    target = f"+- {run.tolerance:.3g}" if run.tolerance else f"{run.job.simulation.paths:,} paths"
    remedy = " Raise simulation.max_seconds to go further." if run.status == "time limit" else ""
    return f"Stopped short of {target} ({run.status}); this is the estimate so far.{remedy}"


def sections(report: dict[str, dict[str, Any]]) -> str:
    return table(
        *(
            [(f"[{name}]", ""), *((k, str(v)) for k, v in rows.items())]
            for name, rows in report.items()
        )
    )


def inputs(answer: Answer) -> list[Row]:
    job = answer.job
    contract = job.contract.terms_shown()
    market = job.market.model_dump(exclude={"history", "history_timezone"}, exclude_defaults=True)
    market = {key: value for key, value in market.items() if value is not None}
    model = job.model.model_dump(exclude_none=True)
    exercise = (
        "" if isinstance(job.contract, AveragingContract) else f", {answer.exercise} exercise"
    )
    rows = [
        ("Contract", f"{contract.pop('type')}{exercise}"),
        ("", _keys(contract)),
        ("Market", _keys(market)),
        ("Model", f"{model.pop('type', type(job.model).__name__)}, {_keys(model)}".rstrip(", ")),
    ]
    if counts_days(job.contract):
        rows.append(("Schedule", _days_and_hours(answer)))
    if volume := job.volume.model_dump(exclude_none=True):
        rows.append(("Volume", _keys(volume)))
    if history := answer.history:
        taken = ", ".join(key.partition(".")[2] for key in history["taken"]) or "nothing"
        used = f"{history['from'][:10]} to {history['to'][:10]}"
        rows += [*reading(history["reading"]), ("Taken from it", f"{taken}; from {used}")]
        if days := list(history.get("fixings", ())):
            rows.append(("Past fixings", f"{len(days):,}, from {days[0]} to {days[-1]}"))
    return rows


def _days_and_hours(answer: Answer) -> str:
    schedule, life = answer.job.schedule, answer.job.contract.life
    week, days = schedule.week, getattr(answer, "days", None)
    if life is not None:
        days = schedule.days or week.days_in(life)
    hours = f"hours {week if schedule.sessions else schedule.hours}, {week.zone}"
    return f"{days:,} trading day{'s' * (days > 1)}, {hours}" if days else hours


def _keys(keys: dict[str, Any]) -> str:
    return ", ".join(f"{key} {shown(value)}" for key, value in keys.items())


def shown(value: Any) -> str:
    """A job's key."""
    if isinstance(value, dict) and value.keys() & {"amount", "fraction"}:
        return str(Dividend.model_construct(**value))
    if isinstance(value, dict):
        if not value:
            return "flat"
        return f"{min(value.values()):.3g} to {max(value.values()):.3g} in {len(value)} periods"
    if isinstance(value, tuple) and len(value) > LONG_LIST:
        return f"[{shown(value[0])}, ..., {shown(value[-1])}] ({len(value):,} of them)"
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def table(*groups: list[Row]) -> str:
    width = 2 + max(len(label) for group in groups for label, _ in group)

    def line(label: str, text: str) -> str:
        return f"{label:<{width}}" + f"\n{'':<{width}}".join(
            _wrapped(printable(text), WIDTH - width)
        )

    return "\n\n".join("\n".join(line(*row).rstrip() for row in group) for group in groups)


def _wrapped(text: str, width: int) -> list[str]:
    """Lines that break after commas only."""
    lines: list[str] = []
    for part in re.split(r"(?<=,) ", text):
        if lines and len(lines[-1]) + 1 + len(part) <= width:
            lines[-1] += f" {part}"
        else:
            lines.append(part)
    return lines
