"""`sweep`: the price over one or two keys, on common random numbers."""

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mc.analysis.book import records
from mc.jobs.display import Displayed
from mc.jobs.job import Job, Sweeping
from mc.jobs.keys import Sections, all_keys, full_key, nested, overlaid, sections_of, takes
from mc.pricing.accuracy import RELATIVE_TOLERANCE
from mc.pricing.engine import reference_of
from mc.pricing.exact import wants_exact
from mc.pricing.many import place, price_many
from mc.pricing.resolve import resolve
from mc.reference.value import Value
from mc.simulation.blas import one_blas_thread
from mc.tables.files import parse_toml
from mc.tables.writing import PICTURES, TABLES, output_path, write_table
from mc.validation.errors import BackendError, JobError
from mc.validation.section import nearest

MAX_POINTS = 10_000
SIMULATED = "price", "std_error", "ci_low", "ci_high"
UNFINISHED = {
    "time limit": "stopped short of its target; raise simulation.max_seconds",
    "interrupted": "stopped short of its target: the sweep was interrupted",
}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """A job's price over the values of one or two keys.

    Attributes
    ----------
    table : DataFrame
        A row for each point of each case. `figure` draws it, and `save` writes either.
    failed : int
        Points with a message in `error`.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> mc.sweep(job, {"spot": [990, 1010]}).keys
    ('market.spot',)
    """

    table: pd.DataFrame  # a row for each point of each case
    keys: tuple[str, ...]
    failed: int  # points with a message in `error`
    notes: tuple[str, ...]

    _headline: ClassVar[tuple[str, ...]] = "keys", "table", "failed"

    def _frame(self) -> pd.DataFrame:
        return self.table

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        counts = {"keys": list(self.keys), "failed": self.failed}
        return counts | {"notes": list(self.notes), "points": records(self.table)}

    def figure(self) -> Any:
        """A matplotlib figure."""
        from mc.analysis.plots import swept

        return swept(self.table, self.keys)

    def save(self, path: str | os.PathLike[str]) -> None:
        """The table as CSV or XLSX, or the figure as PNG, SVG or PDF."""
        checked = output_path(path, TABLES + PICTURES)
        if checked.suffix.lower() in TABLES:
            write_table(self.table, checked)
        else:
            from mc.analysis.plots import save

            save(self.figure(), checked)


@one_blas_thread()
def sweep(
    job: Job,
    over: dict[str, Any] | None = None,
    *,
    progress: Callable[[float], None] | None = None,
    client: Any = None,
) -> Sweep:
    """Price a job over the values of one or two keys, on common random numbers.

    Parameters
    ----------
    job : Job
        Gives all the other keys.
    over : dict, optional
        Each key's values, or "first:last:count". By default the job's own `[sweep]`.
    progress : callable, optional
        Gets the share of the work that is done.
    client : dask.distributed.Client, optional
        Spreads the work over its cluster.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> len(mc.sweep(job, {"strike": "980:1020:5"}).table)
    5
    """
    if not isinstance(job, Job):
        resolve(job)  # says what a job is
    plan = job.sweep or Sweeping()
    axes = {_key(name): _values(name, values) for name, values in (over or plan.over).items()}
    if not 1 <= len(axes) <= 2:
        raise JobError("a sweep takes one or two keys, such as --over market.spot=900:1100:21")
    cases = {plan.label or type(job.contract).__name__: {}, **plan.compare}
    if len(cases) * math.prod(map(len, axes.values())) > MAX_POINTS:
        raise JobError(f"a sweep takes at most {MAX_POINTS:,} points; give it fewer values")
    points, jobs = [], {}
    for (case, changes), *values in product(cases.items(), *axes.values()):
        points.append({"case": case, **(keys := dict(zip(axes, values, strict=True))), "error": ""})
        try:
            jobs[len(points) - 1] = _job_at(job, changes, keys)
        except JobError as error:
            points[-1]["error"] = str(error)
    notes = _fill(points, jobs, (_simulated if plan.simulate else _solved)(jobs, client), progress)
    table = pd.DataFrame(points).reindex(
        columns=["case", *axes, *SIMULATED * plan.simulate, "reference", "approximation", "error"]
    )
    if table[SIMULATED[0] if plan.simulate else "reference"].isna().all():
        raise JobError(table["error"][0])
    return Sweep(table, tuple(axes), int(table["error"].astype(bool).sum()), tuple(notes)[:10])


def _fill(
    points: list[dict[str, Any]],
    jobs: dict[int, Job],
    results: Iterator[tuple[int, dict[str, Any], Any]],
    progress: Callable[[float], None] | None,
) -> list[str]:
    """Returns the notes. After Ctrl-C or the loss of a back end, the points so far are kept."""
    notes: dict[str, None] = {}
    waiting = set(jobs)
    try:
        for number, found, own in results:
            points[number] |= found
            waiting.remove(number)
            notes |= dict.fromkeys(own)
            if progress:
                progress(1 - len(waiting) / len(jobs))
    except (KeyboardInterrupt, BackendError) as stop:
        if not any(point.keys() & {"price", "reference"} for point in points):
            raise
        for number in waiting:
            points[number]["error"] = "not reached: the sweep was interrupted"
        cause = f": {stop}" if str(stop) else ""
        return [f"The sweep was interrupted{cause}. Its points so far are kept.", *notes]
    return list(notes)


def _key(name: str) -> str:
    if key := full_key(name):
        return key
    if name.startswith("contract."):  # perhaps of a user's own contract
        return name
    raise JobError(f"--over {name}: unknown key; {nearest(name, list(all_keys()))[:200]}")


def _values(name: str, given: Any) -> list[Any]:
    if isinstance(given, str) and (span := re.fullmatch(r"([^:]+):([^:]+):\s*(\d{1,9})\s*", given)):
        with suppress(ValueError):
            first, last, count = float(span[1]), float(span[2]), min(int(span[3]), MAX_POINTS + 1)
            if math.isfinite(first - last) and count:
                return [float(f"{x:.12g}") for x in np.linspace(first, last, count)]
    if isinstance(given, str):
        if ":" not in given or "T" in given:
            return [*dict.fromkeys(map(_value, filter(None, given.split(","))))] or _values(
                name, []
            )
    elif np.ndim(given) == 1 and len(given):
        return [*dict.fromkeys(x.item() if isinstance(x, np.generic) else x for x in given)]
    raise JobError(f"--over {name}: give first:last:count, such as 900:1100:21, or a list as 1,2,3")


def _value(text: str) -> Any:
    try:
        value = parse_toml(f"value = {text}")["value"]
    except ValueError:
        return text.strip()
    return text if isinstance(value, list | dict) else value


def _job_at(job: Job, case: Sections, keys: dict[str, Any]) -> Job:
    if not case:
        return job.replace(**nested(keys))
    sections = overlaid(sections_of(job), case)
    # A vanilla beside a sweep of the barrier is a flat line.
    keys = {key: value for key, value in keys.items() if takes(sections, key)}
    return Job(**overlaid(sections, nested(keys)))


def _solved(jobs: dict[int, Job], client: Any) -> Iterator[tuple[int, dict[str, Any], Any]]:
    tapes: dict[Any, Any] = {}
    for number, job in jobs.items():
        try:
            value = reference_of(resolve(job, tapes))
            yield number, _reference(value), value.notes
        except JobError as error:
            yield number, {"error": str(error)}, ()


def _simulated(jobs: dict[int, Job], client: Any) -> Iterator[tuple[int, dict[str, Any], Any]]:
    ordered = sorted(_to_one_tolerance(jobs, client).items(), key=lambda item: place(item[1]))
    for number, priced in price_many(ordered, client):
        if isinstance(priced, JobError):
            yield number, {"error": str(priced)}, ()
            continue
        run = priced.result
        found = {name: getattr(run, name) for name in SIMULATED} | _reference(run.reference)
        yield number, found | {"error": UNFINISHED.get(run.status, "")}, run.notes


def _to_one_tolerance(jobs: dict[int, Job], client: Any) -> dict[int, Job]:
    """By default, that of the dearest of a few points: a curve needs no more where it is low."""
    free = {
        n: job
        for n, job in jobs.items()
        if not (job.simulation.tolerance or job.simulation.paths or wants_exact(job))
    }
    numbers = list(free)
    some = {
        n: free[n].replace(simulation={"paths": 4096}) for n in numbers[:: max(len(free) // 4, 1)]
    }
    runs = [x.result for _, x in price_many(some.items(), client) if not isinstance(x, JobError)]
    if not (top := max((run.ci_high for run in runs), default=0)):
        return jobs
    target = {"tolerance": RELATIVE_TOLERANCE * top}
    return jobs | {number: job.replace(simulation=target) for number, job in free.items()}


def _reference(value: Value | None) -> dict[str, Any]:
    return {"reference": value.price, "approximation": value.approximation} if value else {}
