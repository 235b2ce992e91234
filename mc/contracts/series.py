"""The Jakarta exchange's series codes: a month letter, a ticker and the strike."""

import calendar
import re
from datetime import date
from typing import NamedTuple

from mc.validation.errors import JobError

MONTH_LETTERS = {"call": "ABCDEFGHIJKL", "put": "OPQRSTUVWXYZ"}


class Series(NamedTuple):
    right: str
    month: int
    strike: float

    def month_end(self, today: date) -> date:
        """The end of the first such month that is not over."""
        year = today.year + (self.month < today.month)
        return date(year, self.month, calendar.monthrange(year, self.month)[1])


def decode(code: str) -> Series:
    match = re.fullmatch(r"([A-LO-Z])[A-Z]{4}([0-9]{1,12})", code)
    if not match:
        raise JobError(
            f'contract.series = "{code}": must be a month letter (calls A-L, puts O-Z), '
            'four ticker letters and the strike, such as "AHMSP4100"'
        )
    right = "call" if match[1] in MONTH_LETTERS["call"] else "put"
    return Series(right, MONTH_LETTERS[right].index(match[1]) + 1, float(match[2]))
