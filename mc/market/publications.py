"""The WMAs that the exchange would have published from a tape."""

from typing import NamedTuple

import numpy as np

from mc.market.tape import MINUTE, Tape, sums
from mc.tables.times import SECOND
from mc.validation.errors import JobError
from paths.portable import HostArray
from paths.timetable import Steps


class Windows(NamedTuple):
    """Its arrays hold a value for each publication."""

    opens: HostArray  # in seconds since 1970, UTC
    closes: HostArray
    rows: HostArray
    turnover: HostArray
    volume: HostArray

    @property
    def wma(self) -> HostArray:
        """An empty window repeats the last one. NaN before the first trade."""
        traded = self.volume > 0
        fresh = np.divide(self.turnover, self.volume, np.full(len(traded), np.nan), where=traded)
        return np.asarray(fresh[np.maximum.accumulate(np.arange(len(traded)) * traded)])

    def where(self, kept: HostArray) -> "Windows":
        return Windows(*(each[kept] for each in self))


def why_no_wma(tape: Tape) -> str | None:
    hours = tape.hours
    if "volume" not in tape.values:
        return f"it gives no WMA, for {tape.why_no_volume}"
    if tape.kind == "daily":
        return "daily bars give no WMA; use trades or intraday bars"
    if tape.length > hours.window * MINUTE:
        return f"its bars are longer than the {hours.window}-minute window; use shorter ones"
    return None


def windows(tape: Tape, steps: Steps) -> Windows:
    if cause := why_no_wma(tape):
        raise JobError(f"{tape.name}: {cause}")
    at, volume = steps.publishes, tape.values["volume"]
    opens, closes = steps.begins[np.flatnonzero(at) - steps.behind[at]], steps.ends[at]
    first, stop = tape.between(opens, closes, steps.closes_day[at])
    totals = (sums(values, first, stop) for values in (tape.typical * volume, volume))
    return Windows(opens, closes, stop - first, *totals)


def covered(tape: Tape) -> Windows:
    """From the first with a trade. Bars show where they end; trades count to their day's close."""
    found = windows(tape, tape.steps)
    last = tape.ends[-1] + (0 if tape.length else tape.hours.interval * MINUTE - 1)
    known = (found.closes * SECOND <= last) | (not tape.length and not tape.hours.never_closes)
    return found.where(known & ~np.isnan(found.wma))
