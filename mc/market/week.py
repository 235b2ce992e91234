"""The days of the week on which a file's market trades. Its own days outrank the calendar's."""

import calendar
from typing import NamedTuple

import numpy as np

from mc.market.tape import Tape
from mc.tables.options import option
from paths.hours import usual_year

LEAST_DAYS = 14  # that the file must span
USUAL, NEVER = 0.5, 0.1  # a weekday's count of days, over the commonest weekday's


class FileWeek(NamedTuple):
    open: list[bool]  # Monday first
    days_per_year: int
    notes: tuple[str, ...] = ()


def file_week(tape: Tape) -> FileWeek:
    """The hours' week, but with the weekend as the file has it."""
    hours = tape.hours
    stated = np.array([bool(day) for day in hours.sessions])
    moved = tape[np.r_[True, np.diff(tape.close) != 0]] if tape.kind == "daily" else tape
    counts = np.bincount([day.weekday() for day in moved.dates], minlength=7)
    found = stated.copy()
    if (tape.dates[-1] - tape.dates[0]).days >= LEAST_DAYS:
        found = np.where(stated, counts > NEVER * counts.max(), counts > USUAL * counts.max())
    elif (tape.dates[-1] - tape.dates[0]).days >= 7 and stated.all():
        found[5:] = counts[5:] > 0
    if found.sum() < 5 or (found == stated).all():  # fewer days are a sample of them
        return FileWeek(stated.tolist(), hours.days_per_year)
    chosen = hours.days_per_year != usual_year(stated.sum())  # by the user
    year = hours.days_per_year if chosen else usual_year(found.sum())
    closed = " or ".join(calendar.day_name[n] for n in np.flatnonzero(~found).tolist())
    week = f"has no rows on a {closed}" if closed else "has rows on every day of the week"
    note = (
        f"The file {week}, unlike these hours. The estimates follow the file, with {year} days a "
        f"year; a price needs {option('hours')} to do so too."
    )
    return FileWeek(found.tolist(), year, (note,))
