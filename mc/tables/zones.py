"""Time zones: their names in cells, and the move from one's clock to another's."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from paths.portable import HostArray

QUARTER_HOUR = 15 * 60 * 10**9
# In hours. CST, IST and BST are left out, since each names several zones.
OFFSETS = {"": 0, "z": 0, "utc": 0, "gmt": 0, "wib": 7, "wita": 8, "wit": 9, "sgt": 8, "hkt": 8}
OFFSETS |= {"jst": 9, "kst": 9, "aest": 10, "aedt": 11, "cet": 1, "cest": 2, "msk": 3, "brt": -3}
OFFSETS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
SHORT_NAMES = {"et": "America/New_York", "ct": "America/Chicago", "pt": "America/Los_Angeles"}


def offsets(zones: list[str], places: HostArray, walls: HostArray) -> HostArray:
    """Hours ahead of UTC for each time on a wall, whose zone is `zones[place]`; NaN if unknown."""
    found = np.array([_fixed_offset(zone) for zone in zones])[places]
    for place, zone in enumerate(zones):
        if np.isnan(_fixed_offset(zone)) and (name := _names().get(zone)):
            own = places == place
            lag = walls[own].view("M8[ns]") - shifted(walls[own], name, "UTC").view("M8[ns]")
            found[own] = lag / np.timedelta64(1, "h")
    return found


def _fixed_offset(zone: str) -> float:
    """A name after an offset adds nothing."""
    if match := re.fullmatch(r"(?:utc|gmt)?([+-])([01]?\d)(?::?([0-5]\d))?(?:[ \[(].*)?", zone):
        return int(f"{match[1]}1") * (int(match[2]) + int(match[3] or 0) / 60)
    return OFFSETS.get(zone, np.nan)


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()} | SHORT_NAMES


def shifted(times: HostArray, source: str, target: str) -> HostArray:
    """From one zone's clock to another's. Where that of the source changed, the time is NaT."""
    if source == target:
        return times
    # Clocks change only on a quarter-hour, so each run of rows in one needs one look-up.
    quarters = times // QUARTER_HOUR
    firsts = np.flatnonzero(np.r_[True, quarters[1:] != quarters[:-1]][: len(times)])
    walls = pd.DatetimeIndex((quarters[firsts] * QUARTER_HOUR).view("M8[ns]"))
    try:
        moments = walls.tz_localize(source, ambiguous="infer", nonexistent="NaT")
    except Exception:  # its class depends on pandas's version
        moments = walls.tz_localize(source, ambiguous="NaT", nonexistent="NaT")
    shifts = (moments.tz_convert(target).tz_localize(None) - walls).to_numpy("m8[ns]")
    counts = np.diff(firsts, append=len(times))
    return np.asarray((times.view("M8[ns]") + np.repeat(shifts, counts)).view(np.int64))
