"""Do the rows fall inside the hours? If not, which hours or zone would suit them?"""

from typing import NamedTuple

import numpy as np

from mc.market.tape import MINUTE, Tape, listed
from mc.tables.options import option
from mc.tables.times import DAY, SECOND
from mc.tables.zones import shifted
from mc.validation.errors import JobError
from paths.hours import HOURS, JSX_2004, Hours, clock, spans
from paths.portable import HostArray

REFUSED, NOTED = 0.5, 0.02  # shares of the rows that lie outside
SAMPLE = 5000  # rows that other hours are tried on


def _weekdays(zone: str, *sessions: str) -> Hours:
    return Hours(zone, (*[spans(*sessions)] * 5, (), ()))


# For suggestions only: to build each of these calendars would take seconds.
USUAL_HOURS = {
    "XNYS": _weekdays("America/New_York", "09:30-16:00"),
    "XLON": _weekdays("Europe/London", "08:00-16:30"),
    "XETR": _weekdays("Europe/Berlin", "09:00-17:30"),
    "XWAR": _weekdays("Europe/Warsaw", "09:00-17:00"),
    "XMOS": _weekdays("Europe/Moscow", "10:00-18:45"),
    "XTKS": _weekdays("Asia/Tokyo", "09:00-11:30", "12:30-15:30"),
    "XKRX": _weekdays("Asia/Seoul", "09:00-15:30"),
    "XSHG": _weekdays("Asia/Shanghai", "09:30-11:30", "13:00-15:00"),
    "XHKG": _weekdays("Asia/Hong_Kong", "09:30-12:00", "13:00-16:00"),
    "XTAI": _weekdays("Asia/Taipei", "09:00-13:30"),
    "XSES": _weekdays("Asia/Singapore", "09:00-17:00"),
    "XBOM": _weekdays("Asia/Kolkata", "09:15-15:30"),
    "XASX": _weekdays("Australia/Sydney", "10:00-16:00"),
    "BVMF": _weekdays("America/Sao_Paulo", "10:00-18:00"),
}


class Fit(NamedTuple):
    inside: float  # the share of the rows that lie in the hours
    covered: float  # the share of the day's hours that have rows
    advice: str


def share_inside(tape: Tape) -> float:
    """Of the rows, the share whose middle lies in trading hours."""
    steps = tape.steps
    opens, closes = steps.begins[steps.run == 0], steps.ends[np.roll(steps.run == 0, -1)]
    first = np.searchsorted(tape.starts, opens * SECOND - tape.length // 2)
    stop = np.searchsorted(tape.starts, closes * SECOND - tape.length // 2, "right")
    return float((stop - first).sum() / len(tape))


def check_hours(tape: Tape, zone: str | None) -> None:
    """`zone` is that in which the times were read, if they had none of their own."""
    outside, hours = 1 - share_inside(tape), tape.hours
    tape.report["share_outside_hours"] = round(outside, 4)
    if outside <= REFUSED and outside * len(tape) <= max(NOTED * len(tape), 2):
        return
    cause = f"{outside:.0%} of the {tape.kind} lie outside trading hours ({hours}, {hours.zone})"
    middles = tape.starts[:: -(-len(tape) // SAMPLE)] + tape.length // 2
    covered = _fit(shifted(middles, "UTC", hours.zone), hours, tape.length)[1]
    if hours != JSX_2004 and covered > 0.95 and outside < 0.75:  # chosen hours, which the rows fill
        tape.notes.append(
            f"{cause}. They were taken for trading before or after hours, and count in no WMA; if "
            f"they are not, correct {option('hours')}."
        )
        return
    advice = _advice(middles, tape, zone, 1 - outside)
    if outside > REFUSED:
        raise JobError(f"read in {zone}, {cause}; {advice}" if zone else f"{cause}; {advice}")
    tape.notes.append(f"{cause}, and count in no WMA. If that is not meant, {advice}.")


def _advice(moments: HostArray, tape: Tape, zone: str | None, inside: float) -> str:
    """Times with no zone of their own are tried as each exchange's, and as UTC."""
    walls = shifted(moments, "UTC", zone or "UTC")
    fits = []
    for name, hours in ({"": tape.hours} | HOURS | USUAL_HOURS).items():
        to_hours = [f'{option("hours")} to "{name}"'] if name else []
        for own in dict.fromkeys([zone, hours.zone, "UTC"] if zone else ["UTC"]):
            default = hours.zone if zone == tape.hours.zone else zone
            to_zone = [f'{option("timezone")} to "{own}"'] if zone and own != default else []
            if to_hours or to_zone:
                found = _fit(shifted(walls, own, hours.zone), hours, tape.length)
                fits.append(Fit(*found, " and ".join(to_hours + to_zone)))
    local = shifted(moments, "UTC", tape.hours.zone) % DAY // MINUTE
    fits = [fit for fit in fits if fit.inside > max(0.8, inside) and fit.covered > 0]
    fits = [fit for fit in fits if "24x7" not in fit.advice or fit.covered > 0.75]
    if fits:  # the first of those that are about as good
        score = [fit.inside + fit.covered / 4 - 0.02 * fit.advice.count(" and ") for fit in fits]
        best = next(fit for fit, each in zip(fits, score, strict=True) if each > max(score) - 0.01)
        return f"set {best.advice}, which fits {best.inside:.0%} of them, or to your market's own"
    zones = f", or {option('timezone')} to the zone of the times" if zone else ""
    return (
        f'set {option("hours")} to this market\'s, such as "24x7", a code like "XNYS" or a job '
        f"file with its sessions{zones}. The rows run from {clock(local.min())} to "
        f"{clock(local.max())}"
    )


def _fit(walls: HostArray, hours: Hours, length: int) -> tuple[float, float]:
    minutes, weekdays = walls % DAY // MINUTE, (walls // DAY + 3) % 7
    trading = np.zeros((7, 24 * 60 + 1), bool)
    for weekday, sessions in enumerate(hours.sessions):
        for start, end in sessions:
            trading[weekday, start : end + 1] = True
    period = max(30, length // MINUTE)
    periods = np.unique(np.array(hours.slots()) // period)
    return trading[weekdays, minutes].mean(), np.isin(periods, minutes // period).mean()


def check_days(tape: Tape, timed: bool) -> None:
    """Of daily bars. If they were `timed`, a wrong zone may have moved them to another day."""
    moved = np.r_[True, np.diff(tape.close) != 0]
    odd = [day for day in tape[moved].dates if not tape.hours.sessions_on(day)]
    if not odd:
        return
    names = sorted({f"{day:%A}" for day in odd})
    weekdays = {day.weekday() for day in tape.dates}
    if len(odd) < len(tape) / 20:
        advice = "check those rows"
    elif len(weekdays) == 7:
        advice = f'for a market that never closes, set {option("hours")} to "24x7"'
    elif names == ["Saturday"]:
        advice = f'set {option("hours")} to this market\'s, such as "XNYS"'
    else:
        advice = f'set {option("hours")} to this market\'s, such as "XSAU" or "XTAE"'
    if timed and len(weekdays) < 7:
        advice += f', or {option("timezone")} to the zone of the times, such as "UTC"'
    tape.notes.append(
        f"Daily bars fall on a {' or a '.join(names)}, when these hours have no trading "
        f"({listed(odd, 3)}); {advice}."
    )
