"""Results for a person to read."""

import math
import re
from pathlib import Path
from statistics import NormalDist
from typing import Any

from mc.result import Reference, Result

Row = tuple[str, str]
WIDTH = 88


def decimals(error: float) -> int:
    """As many as show two digits of the error."""
    return min(12, max(0, 1 - math.floor(math.log10(float(f"{error:.2g}"))))) if error > 0 else 6


def with_error(value: float, error: float) -> str:
    return f"{value:,.{decimals(error)}f} +- {error:,.{decimals(error)}f}"


def result(run: Result) -> str:
    places = decimals(run.half_width)
    interval = f"{run.ci_low:,.{places}f} to {run.ci_high:,.{places}f}"
    rows = [
        ("Price", f"{with_error(run.price, run.half_width)} per share"),
        (f"{100 * run.confidence:g} % interval", interval),
    ]
    rows += _early_exercise(run, places)
    for event, probability in run.probabilities.items():
        error = 2 * math.sqrt(probability * (1 - probability) / run.paths) or 3 / run.paths
        shown = f"{100 * probability:.{max(0, decimals(100 * error) - 1)}f} % probability"
        rows.append((event.replace("knock_", "knock-").replace("_", " ").capitalize(), shown))
    if closed := run.reference:
        text = f"{closed.price:,.{places}f}"
        if closed.approximation:
            text += f", the {closed.approximation}"
            if run.price > 100 * run.half_width:
                text += f" ({100 * (closed.price / run.price - 1):+.1f} %)"
        rows.append(("Closed form" if closed.method.startswith("closed") else "Reference", text))
    effort = (
        f"{run.paths:,} paths of {run.steps:,} step{'s' * (run.steps > 1)} in {run.seconds:.2f} s"
    )
    if cut := run.variance_reduction:
        effort += f", variance cut {cut:,.{int(cut < 10)}f} times"
    setting = f"{run.backend}, {run.precision} precision, seed {run.seed}, {run.status}"
    return _table(rows, _inputs(run), [("Simulation", effort), ("", setting)])


def _early_exercise(run: Result, places: int) -> list[Row]:
    if not (american := run.american):
        return []
    z = NormalDist().inv_cdf((1 + run.confidence) / 2)

    def shown(value: float, std_error: float | None) -> str:
        return f"{value:,.{places}f} +- {z * (std_error or 0):,.{places}f}"

    if american.interval_of != "lower bound":
        rows = [("", "of the constant policy, which the best policy can beat")]
    else:
        rows = [("", "of the lower bound: the value of a fitted policy on fresh paths")]
    if upper := american.upper_bound:
        gap = f", {100 * (upper / run.price - 1):.2f} % above it" if run.price else ""
        rows.append(("Upper bound", shown(upper, american.upper_std_error) + gap))
    if american.european is not None and american.premium is not None:
        premium = shown(american.premium, american.premium_std_error)
        rows.append(("Premium", f"{premium} over the European {american.european:,.{places}f}"))
    if run.grid_bias >= 10**-places:
        rows.append(("Grid", f"may cost about {run.grid_bias:.{places}f}, outside the interval"))
    return rows


def reference(answer: Reference) -> str:
    rows = [("Price", f"{answer.price:,.6f} per share"), ("Method", answer.method)]
    if answer.approximation:
        rows.append(("", f"the {answer.approximation}; `price` simulates the contract itself"))
    return _table(rows, _inputs(answer))


def shortfall(run: Result) -> str:
    target = f"+- {run.tolerance:.3g}" if run.tolerance else f"{run.job.simulation.paths:,} paths"
    remedy = " Raise simulation.max_seconds to go further." if run.status == "time limit" else ""
    return f"Stopped short of {target} ({run.status}); this is the estimate so far.{remedy}"


def sections(report: dict[str, dict[str, Any]]) -> str:
    return _table(
        *(
            [(f"[{name}]", ""), *((k, str(v)) for k, v in rows.items())]
            for name, rows in report.items()
        )
    )


def _inputs(answer: Result | Reference) -> list[Row]:
    job = answer.job
    contract = job.contract.terms_shown()
    market = job.market.model_dump(exclude={"history", "history_timezone"}, exclude_defaults=True)
    model = job.model.model_dump(exclude_none=True)
    rows = [
        ("Contract", f"{contract.pop('type')}, {answer.exercise} exercise"),
        ("", _keys(contract)),
        ("Market", _keys(market)),
        ("Model", f"{model.pop('type')}, {_keys(model)}"),
    ]
    if volume := job.volume.model_dump(exclude_none=True):
        rows.append(("Volume", _keys(volume)))
    if history := answer.history:
        length = "daily" if history["bar_minutes"] >= 1440 else f"{history['bar_minutes']:g}-minute"
        idle = history["bars_without_volume"]
        taken = ", ".join(key.partition(".")[2] for key in history["taken"]) or "nothing"
        rows += [
            (
                "History",
                f"{Path(history['file']).name}, {history['from'][:10]} to {history['to'][:10]}",
            ),
            (
                "",
                f"{history['bars']:,} {length} bars"
                + f", and {idle:,} without volume left out" * bool(idle),
            ),
            ("Taken from it", taken),
        ]
    return rows


def _keys(keys: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            weights = value.values()
            return (
                f"{min(weights):.3g} to {max(weights):.3g} in {len(value)} quarter-hours"
                if value
                else "flat"
            )
        if isinstance(value, tuple):
            return f"[{', '.join(map(shown, value))}]"
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    return ", ".join(f"{key} {shown(value)}" for key, value in keys.items())


def _table(*groups: list[Row]) -> str:
    width = 2 + max(len(label) for group in groups for label, _ in group)

    def line(label: str, text: str) -> str:
        return f"{label:<{width}}" + f"\n{'':<{width}}".join(_wrapped(text, WIDTH - width))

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
