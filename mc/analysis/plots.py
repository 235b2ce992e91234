"""Figures. This is the only file that imports matplotlib."""

from collections.abc import Callable, Sequence
from functools import wraps
from io import BytesIO
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mc.jobs.result import Result
from mc.jobs.summary import unit
from mc.tables.writing import whole_file
from mc.validation.errors import JobError
from mc.validation.text import printable
from paths.portable import HostArray

try:
    from matplotlib import colormaps, rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, PercentFormatter
except ImportError:
    raise JobError(
        "plots need the plot extra; in the project's folder run pip install '.[plot]'"
    ) from None

if TYPE_CHECKING:
    from mc.analysis.samples import Sample

MOST_LINES = 12  # values of a second key; more make a surface
CLOSE_UP = 40  # steps
STYLE: Any = {
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.use": True,
    "figure.figsize": (8, 4.2),
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "svg.hashsalt": "wma-mc",
    "text.parse_math": False,  # a label is the user's text
}
Arguments = ParamSpec("Arguments")
Made = TypeVar("Made")


def _styled(draw: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    @wraps(draw)
    def styled(*arguments: Arguments.args, **keys: Arguments.kwargs) -> Made:
        with rc_context(STYLE):
            return draw(*arguments, **keys)

    return styled


@_styled
def encoded(figure: Figure, kind: str) -> bytes:
    figure.savefig(buffer := BytesIO(), format=kind, dpi=120)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    with whole_file(path) as draft:
        draft.write_bytes(encoded(figure, path.suffix[1:].lower()))


def _axes(across: str, up: str, height: float = 4.2) -> Any:
    return Figure((8, height)).add_subplot(xlabel=across, ylabel=up)


def _name(key: str) -> str:
    return key.partition(".")[2].replace("_", " ").capitalize()


@_styled
def swept(table: pd.DataFrame, keys: Sequence[str]) -> Figure:
    cases, numeric = table["case"].nunique(), all(table[key].dtype.kind in "if" for key in keys)
    counts = [table[key].nunique() for key in keys]
    if len(keys) == 2 and numeric and min(counts) > 1 and (cases > 1 or counts[1] > MOST_LINES):
        return _surfaces(table, keys)
    first = table.iloc[:, 1 + len(keys)]
    gaps = len(keys) == cases == 1 and "price" in table and any(table["approximation"].notna())
    figure = Figure((8, 5.4 if gaps else 4.6))
    axes = figure.subplots(1 + gaps, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + gaps])[
        :, 0
    ]
    curves = list(table[first.notna()].groupby(["case", *keys[1:]], sort=False))
    for number, ((case, *second), rows) in enumerate(curves):
        shade = (
            colormaps["viridis"](0.9 * number / len(curves)) if len(curves) > 6 else f"C{number}"
        )
        names = [f"{_name(keys[-1])} {x}".removesuffix(".0") for x in second]
        if cases > 1 or not second:
            names.insert(0, str(case))
        _curve(axes[0], rows, keys[0], " " + ", ".join(names), shade, len(curves) == 1)
    if gaps:
        rows = curves[0][1]
        gap, low, high = (rows["reference"] - rows[x] for x in ("price", "ci_high", "ci_low"))
        axes[1].fill_between(rows[keys[0]], low, high, color="C1", alpha=0.3, linewidth=0)
        axes[1].plot(rows[keys[0]], gap, color="C1")
        axes[1].set_ylabel("Reference less\nsimulation")
    if len(curves) > 1 and "price" in table:
        axes[0].set_title(
            "Dots and bands: simulation. Lines: reference.", loc="right", size="small"
        )
    axes[0].set_ylabel("Price per share")
    axes[-1].set_xlabel(_name(keys[0]))
    # Matplotlib leaves out a label that starts with an underscore, so each got a space in front.
    if len(curves) > 6:
        legend = figure.legend(loc="outside right center", fontsize="small")
    else:
        legend = axes[0].legend()
    for entry in legend.get_texts():
        entry.set_text(printable(entry.get_text().removeprefix(" ")))
    return figure


def _curve(axes: Any, rows: pd.DataFrame, key: str, label: str, colour: Any, alone: bool) -> None:
    x, solved = rows[key], rows["reference"].notna().any()
    if "price" not in rows:
        axes.plot(x, rows["reference"], color=colour, label=label)
        return
    axes.fill_between(x, rows["ci_low"], rows["ci_high"], color=colour, alpha=0.3, linewidth=0)
    style, name = ("o-" if alone or not solved else "o"), f"{label}, simulated" if alone else label
    axes.plot(x, rows["price"], style, color=colour, markersize=3, label=name)
    if solved:
        kind = next(iter(rows["approximation"].dropna()), None)
        name = f"Reference: the {kind}" if kind else "Reference"
        line = {"color": "C1", "label": name} if alone else {"color": colour}
        axes.plot(x, rows["reference"].astype(float), linewidth=1.2, **line)


def _surfaces(table: pd.DataFrame, keys: Sequence[str]) -> Figure:
    cases, value = (
        list(table.groupby("case", sort=False)),
        "price" if "price" in table else "reference",
    )
    columns = min(len(cases), 3)
    lines = -(-len(cases) // columns)
    figure = Figure((4.8 * columns + 0.8, 4.4 * lines))
    figure.get_layout_engine().set(w_pad=0.35, h_pad=0.2)  # type: ignore[union-attr, call-arg]
    for number, (case, rows) in enumerate(cases, 1):
        grid = rows.pivot(index=keys[1], columns=keys[0], values=value).astype(float)
        axes: Any = figure.add_subplot(
            lines, columns, number, projection="3d", title=printable(str(case))
        )
        x, y = np.meshgrid(grid.columns, grid.index)
        axes.plot_surface(x, y, grid.to_numpy(), cmap="viridis", edgecolor="white", linewidth=0.2)
        axes.set(xlabel=_name(keys[0]), ylabel=_name(keys[1]), zlabel="Price per share")
        axes.locator_params(nbins=5)
    return figure


@_styled
def convergence(steps: Sequence[Result]) -> Figure:
    axes, last = _axes("Paths", f"Price {unit(steps[-1])}", 3.2), steps[-1]
    paths = [run.paths for run in steps]
    low, high = [run.ci_low for run in steps], [run.ci_high for run in steps]
    axes.fill_between(paths, low, high, alpha=0.25, label=f"{100 * last.confidence:g} % interval")
    axes.plot(paths, [run.price for run in steps], "o-", markersize=2, label="Estimate")
    axes.axhline(last.price, color="0.3", linewidth=0.8, label="Final price")
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if paths[-1] < 300 * paths[0] else (1,)))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_minor_formatter("")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return axes.figure  # type: ignore[no-any-return]


@_styled
def sample_paths(sample: "Sample", levels: dict[str, float]) -> Figure:
    figure = Figure((8, 6.4 if sample.is_wma else 4.2))
    axes = figure.add_subplot(
        3, 1, (1, 2 if sample.is_wma else 3), xlabel=sample.unit, ylabel="Price"
    )
    for number in range(len(sample.ends)):
        _path(axes, sample, number, 0)
    panels = [axes]
    if sample.is_wma:
        number = int(sample.ends.argmin())
        panels.append(close := figure.add_subplot(3, 1, 3, xlabel=sample.unit, ylabel="Price"))
        _path(close, sample, number, max(sample.ends[number] - CLOSE_UP, 0))
        close.set_ylim(close.get_ylim())
        close.set_title("The end of one path, close up", loc="left", size="medium")
        close.legend()
    for (name, value), style in zip(levels.items(), cycle(["--", ":", "-."])):
        lines = [x.axhline(value, color="black", linestyle=style, linewidth=1) for x in panels]
        lines[0].set_label(f"{name} {value:,g}")
    if levels:
        marks = axes.lines[-len(levels) :]
        axes.legend(handles=marks, loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
    return figure


def _path(axes: Any, sample: "Sample", number: int, first: int) -> None:
    end, times, colour = sample.ends[number], sample.times, f"C{number}"
    spot, last = sample.spots[number], sample.spots[number, end]
    pale = {"alpha": 0.45 if sample.is_wma else 1, "linewidth": 0.8}
    axes.plot(times[first : end + 1], spot[first : end + 1], color=colour, label="Spot", **pale)
    shown = (sample.published >= first) & (sample.published <= end)
    if sample.is_wma and shown.any():
        when, level = times[sample.published[shown]], sample.levels[number, shown]
        axes.step(when, level, where="post", color=colour, linewidth=1.1, label="WMA")
        last = level[-1]
    if end < len(times) - 1:
        axes.plot(times[end], last, "o", color=colour, markeredgecolor="black", zorder=5)


@_styled
def event_times(edges: HostArray, shares: dict[str, HostArray], clock: str) -> Figure:
    axes, below = _axes(clock, "Share of all paths", 3.2), np.zeros(len(edges) - 1)
    for name, share in shares.items():
        label = f"{name}: {share.sum():.1%}"
        axes.bar(
            edges[:-1], share, np.diff(edges), below, align="edge", edgecolor="white", label=label
        )
        below = below + share
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return axes.figure  # type: ignore[no-any-return]


@_styled
def vesting(years: HostArray, probabilities: HostArray, levels: Sequence[float]) -> Figure:
    axes = _axes("Years from the valuation", "Has vested", 3.6)
    for level, curve in zip(levels, probabilities, strict=True):
        axes.step(years, curve, where="post", label=f"At {level:,g}: {curve[-1]:.1%}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4)
    return axes.figure  # type: ignore[no-any-return]


@_styled
def normality(returns: HostArray) -> Figure:
    axes = _axes("Quantile of the normal law", "Log return", 4.6)
    quantiles = ndtri((np.arange(len(returns)) + 0.5) / len(returns))
    axes.plot(quantiles, np.sort(returns), "o", markersize=3, label="Returns", rasterized=True)
    axes.plot(quantiles, returns.mean() + returns.std() * quantiles, label="Fitted normal law")
    axes.legend()
    return axes.figure  # type: ignore[no-any-return]
