"""`book`: a price for each position, and their total."""

import json
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from estimators.moments import STRANDS
from mc.analysis.greeks import NAMES, greeks_after
from mc.analysis.journal import Journal
from mc.analysis.positions import SHARES, Positions
from mc.jobs import summary
from mc.jobs.display import Displayed
from mc.jobs.job import Job
from mc.jobs.jobfile import load_sections
from mc.jobs.keys import Sections, sections_of
from mc.pricing.many import Priced, place, price_many
from mc.simulation.blas import one_blas_thread
from mc.tables.options import Reader
from mc.tables.writing import TABLES, is_workbook, output_path, write_table
from mc.validation.errors import BackendError, JobError
from mc.validation.text import finite

Record = dict[str, Any]
HELD_JOBS = 10_000  # a few kB each
MOST_NOTES = 10  # of the rows' own, repeated for the whole book


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Book(Displayed):
    """A price for each position, and their total.

    Attributes
    ----------
    table : DataFrame
        The positions, with `price`, `std_error`, `value`, `error` and `notes`.
    total, std_error, ci_low, ci_high : float
        Of the rows that have a price. The error allows for their shared random numbers.
    failed : int
        Rows with a message in `error`.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> found = mc.book(pd.DataFrame({"strike": [990, 1000], "quantity": [1, -1]}), job)
    >>> 0 < found.total < 10, found.failed
    (True, 0)
    """

    table: pd.DataFrame
    total: float  # of the rows that have a price
    std_error: float
    ci_low: float
    ci_high: float
    confidence: float
    failed: int  # rows with a message in `error`
    reused: int  # rows that a killed run had finished
    seconds: float
    notes: tuple[str, ...]

    _headline: ClassVar[tuple[str, ...]] = "total", "std_error", "table", "failed"

    def _rows(self) -> list[summary.Row]:
        return summary.total_rows(self)

    def _frame(self) -> pd.DataFrame:
        return self.table

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        values = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return values | {"notes": list(self.notes), "rows": records(self.table)}


def records(table: pd.DataFrame) -> list[Any]:
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return list(finite(json.loads(json.dumps(rows, default=str))))


@one_blas_thread()
def book(
    source: Any,
    job: Job | Sections | str | os.PathLike[str] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    greeks: bool = False,
    progress: Callable[[float], None] | None = None,
    client: Any = None,
    **reader: Any,
) -> Book:
    """Price a file or a DataFrame of positions, each a row of job keys with a quantity.

    Parameters
    ----------
    source : path or DataFrame
        docs/desk.md lists its columns.
    job : Job, dict or path, optional
        Gives the keys that a row leaves blank.
    out : path, optional
        A .csv or .xlsx to write. With it, a stopped run resumes.
    greeks : bool
        Whether to add each row's Greeks.
    progress : callable, optional
        Gets the share of the work that is done.
    client : dask.distributed.Client, optional
        Spreads the work over its cluster.
    **reader
        The keys of `Reader`.

    Examples
    --------
    >>> job = mc.load("configs/desk.toml", ["maturity=0.02", "paths=8192"])
    >>> mc.book("configs/book.csv", job).table["id"][0]
    'long call'
    """
    started = time.perf_counter()
    source, job = (Path(x) if isinstance(x, str | os.PathLike) else x for x in (source, job))
    positions = Positions(source, _defaults(job), Reader(**reader))
    path = None if out is None else output_path(out, TABLES)
    journal = Journal(path, f"greeks={greeks}")
    rows, pending, histories = _plan(positions, journal)
    path = path and output_path(path, TABLES, [source, job, *histories])
    done, reused = journal.found, sum(key in journal.found for key in rows if isinstance(key, str))
    in_order = sorted(pending.items(), key=lambda item: item[1].place)
    jobs = ((key, each.job or positions.job(each.row)) for key, each in in_order)
    with _saying_what_is_saved(journal, rows, done):
        for count, (key, priced) in enumerate(price_many(jobs, client, references=False), 1):
            record = _record(priced, greeks, client)
            if not record["error"]:
                journal.keep(key, record)
            done[key] = record | {"errors": np.array(record.get("errors", ()), np.float32)}
            if progress:
                progress(count / len(pending))
    found = [done[key] if isinstance(key, str) else key for key in rows]
    shares = [positions.shares(n) if "price" in each else np.nan for n, each in enumerate(found)]
    added = _results(found, shares, greeks)
    table, notes = _table(positions, positions.column, added), _notes(positions, found)
    total, error = float(table["value"].sum()), _total_error(found, shares)
    confidence = next((each["confidence"] for each in found if "price" in each), 0.95)
    width = error * float(stdtrit(STRANDS - 1, (1 + confidence) / 2))
    if path:
        column = positions.column_for_a_workbook if is_workbook(path) else positions.column
        with _saying_what_is_saved(journal, rows, done):
            notes += write_table(_table(positions, column, added), path)
        journal.discard()
    return Book(
        table=table,
        total=total,
        std_error=error,
        ci_low=total - width,
        ci_high=total + width,
        confidence=confidence,
        failed=sum(bool(each["error"]) for each in found),
        reused=reused,
        seconds=time.perf_counter() - started,
        notes=tuple(notes),
    )


@contextmanager
def _saying_what_is_saved(
    journal: Journal, rows: list[Any], done: dict[str, Record]
) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, JobError) as stop:
        count = sum(isinstance(key, str) and key in done and not done[key]["error"] for key in rows)
        if journal.path:
            saved = (
                f"{count:,} of {len(rows):,} rows are saved in {journal.path}, and the same "
                "command goes on from there."
            )
        else:
            saved = f"0 of {len(rows):,} rows are saved; with --out, a stopped run resumes."
        if isinstance(stop, JobError):
            raise type(stop)(f"{stop}. {saved}") from None
        raise KeyboardInterrupt(f"Interrupted. {saved}") from None


def _defaults(job: Any) -> Sections:
    if isinstance(job, Job):
        return sections_of(job)
    sections = load_sections(job, ()) if isinstance(job, Path) else job or {}
    if not (isinstance(sections, dict) and all(isinstance(x, dict) for x in sections.values())):
        raise JobError("a book's defaults are a job, or some of its keys under their [sections]")
    return sections


class _Waiting(NamedTuple):
    place: tuple[int, float]  # in the order that lets rows share their paths
    row: int
    job: Job | None  # unless too many are held; it is then read again


def _plan(positions: Positions, journal: Journal) -> tuple[list[Any], dict[str, Any], set[Path]]:
    """Each row's key or its fault; the place and a row of each key to be priced; the histories."""
    rows: list[str | Record] = []
    pending: dict[str, _Waiting] = {}
    histories = set()
    for row in range(len(positions)):
        try:
            job, _ = positions.job(row), positions.shares(row)
        except JobError as error:
            rows.append(_fault(error))
            continue
        rows.append(key := journal.key(job))
        if key not in journal.found:
            pending[key] = _Waiting(place(job), row, job if len(pending) < HELD_JOBS else None)
        if isinstance(job.market.history, Path):
            histories.add(job.market.history)
    return rows, pending, histories


def _fault(error: JobError) -> Record:
    return {"error": str(error).replace("\n", ". ")}


def _record(priced: Priced | JobError, greeks: bool, client: Any) -> Record:
    if isinstance(priced, JobError):
        return _fault(priced)
    run, late = priced.result, not priced.result.converged
    if run.status == "interrupted":
        return {"error": "interrupted"}
    record = {name: getattr(run, name) for name in ("price", "std_error", "confidence", "notes")}
    if run.status == "ended" and run.outcome:
        record["notes"] = (
            f"It ended on {run.outcome.time[:10]}, for {run.outcome.payoff:g}.",
            *run.notes,
        )
    length = np.linalg.norm(priced.errors)
    record["errors"] = (priced.errors / (length or 1)).astype(np.float32).tolist()
    if greeks:
        try:
            found = greeks_after(run, priced.resolved, client)
        except BackendError:
            raise
        except JobError as error:
            return record | _fault(error)
        if found.status == "interrupted":
            raise KeyboardInterrupt
        late |= not found.converged
        record["notes"] = tuple(dict.fromkeys((*record["notes"], *found.notes)))
        for name in NAMES:
            greek = getattr(found, name)
            record |= {name: greek.value, f"{name}_std_error": greek.std_error}
    fault = "stopped short of its target; raise simulation.max_seconds" if late else ""
    return record | {"error": fault}


def _total_error(found: list[Record], shares: list[float]) -> float:
    """Rows with one seed share their random numbers, so their errors add or cancel."""
    seen, unseen = np.zeros(STRANDS), 0.0
    for record, count in zip(found, shares, strict=True):
        if "price" in record:
            errors = np.asarray(record["errors"], float)
            seen += count * record["std_error"] * errors
            if not errors.any():
                unseen += abs(count) * record["std_error"]
    return float(np.linalg.norm(seen) + unseen)


def _results(found: list[Record], shares: list[float], greeks: bool) -> dict[str, Any]:
    extra = [name + end for name in NAMES for end in ("", "_std_error")] if greeks else []
    added: dict[str, Any] = {
        name: np.array([each.get(name, np.nan) for each in found])
        for name in ("price", "std_error", *extra)
    }
    added["value"] = added["price"] * shares
    added["error"] = [each["error"] for each in found]
    added["notes"] = [" ".join(each.get("notes", ())) for each in found]
    return added


def _table(
    positions: Positions, column: Callable[[int], Any], added: dict[str, Any]
) -> pd.DataFrame:
    own: dict[str, Any] = {} if "id" in positions.roles else {"id": range(1, len(positions) + 1)}
    for index, cells in enumerate(zip(*positions.rows, strict=True)):
        name = "id" if index == positions.roles.get("id") else positions.names[index]
        if name or any(cells):
            name = name or f"column {index + 1}"
            while name.lower() in added or name in own:
                name += "_input"
            own[name] = column(index)
    table = pd.DataFrame(own | added)
    return table if positions.index is None else table.set_axis(positions.index)


def _notes(positions: Positions, found: list[Record]) -> list[str]:
    notes = []
    if idle := [
        x for n, x in enumerate(positions.names) if x and n not in positions.roles.values()
    ]:
        notes.append(f"These columns are no job keys, and were only copied: {', '.join(idle)}.")
    if "quantity" in positions.roles:
        notes.append(
            f"A quantity counts shares. For lots of {SHARES['contracts']:,}, name it contracts."
        )
    if "contracts" in positions.roles and "lot_size" not in positions.roles:
        notes.append(
            f"Each of the {positions.names[positions.roles['contracts']]} is the exchange's "
            f"contract on {SHARES['contracts']:,} shares. A column lot_size gives another size."
        )
    if positions.totals:
        notes.append(f"Rows of totals were skipped: {', '.join(map(str, positions.totals[:20]))}.")
    if unpriced := sum("price" not in each for each in found):
        notes.append(f"The total leaves out {unpriced:,} of the {len(found):,} rows.")
    common = Counter(note for each in found for note in each.get("notes", ()))
    for note, count in common.most_common(MOST_NOTES):
        notes.append(note if count > len(found) / 2 else f"In {count:,} of the rows: {note}")
    if len(common) > MOST_NOTES:
        notes.append("The column notes has more.")
    return notes
