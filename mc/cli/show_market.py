"""Replays and calibrations for a person to read."""

import math

import pandas as pd

from mc.jobs.summary import calibration_rows, outcome, reading, table
from mc.market.calibrate import Calibration
from mc.market.replay import Replay


def replay(answer: Replay) -> str:
    found = answer.publications
    counts = [("Publications", f"{len(found):,}, in {found['time'].dt.tz}")] if len(found) else []
    counts.append(("Fixings", f"{len(answer.fixings):,}"))
    lists = [_publications(found)] if len(found) else []
    lists += [_fixings(answer.fixings)] if len(answer.fixings) else []
    return "\n\n".join([*lists, table(reading(answer.reading), counts + outcome(answer.outcome))])


def _publications(found: pd.DataFrame) -> str:
    places, lines = _places(found["wma"].max()), [f"{'Time':<16}{'WMA':>14}{'Volume':>18}"]
    for time, wma, volume in zip(found["time"], found["wma"], found["volume"], strict=True):
        traded = _volume(volume) if volume else "repeated"
        lines.append(f"{time:%Y-%m-%d %H:%M}{wma:>14,.{places}f}{traded:>18}")
    return "\n".join(lines)


def _fixings(found: pd.DataFrame) -> str:
    places = _places(found["vwap"].max())
    lines = [f"{'Day':<16}{'VWAP':>14}{'Volume':>18}{'Close':>14}"]
    for day, vwap, close, volume in found.itertuples(index=False):
        lines.append(f"{day!s:<16}{vwap:>14,.{places}f}{_volume(volume):>18}{close:>14,.{places}f}")
    return "\n".join(lines)


def _places(largest: float) -> int:
    return max(2, 7 - len(f"{largest:.0f}"))


def _volume(volume: float) -> str:
    if math.isnan(volume):
        return ""
    return f"{volume:,.{0 if volume > 1000 or volume.is_integer() else 2}f}"


def calibration(answer: Calibration) -> str:
    return table(calibration_rows(answer), reading(answer.reading)) + "\n\n" + answer.toml.rstrip()
