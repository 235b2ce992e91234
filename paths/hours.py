"""An exchange's week: when it trades and when it publishes. Times are minutes after midnight."""

import re
from dataclasses import dataclass
from typing import NamedTuple


class Session(NamedTuple):
    open: int
    close: int
    first_publication: int  # then one every interval, up to the close


@dataclass(frozen=True)
class Hours:
    zone: str
    week: tuple[tuple[Session, ...], ...]  # Monday first
    interval: int = 15  # a window is two intervals long
    days_per_year: int = 252

    def slots(self, weekday: int | None = None) -> list[int]:
        """The starts of the quarter-hours of one weekday, or of any."""
        days = self.week if weekday is None else [self.week[weekday]]
        return sorted(
            {t for day in days for s in day for t in range(s.open, s.close, self.interval)}
        )

    def __str__(self) -> str:
        sessions = dict.fromkeys(s for day in self.week for s in day)
        return ", ".join(f"{clock(s.open)}-{clock(s.close)}" for s in sessions)


def minutes(text: str) -> int:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", text.strip())
    if not match:
        raise ValueError(f'{text!r} is not a time of day; write it as "09:30"')
    return 60 * int(match[1]) + int(match[2])


def clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def _sessions(*rows: str) -> tuple[Session, ...]:
    return tuple(Session(*map(minutes, row.split())) for row in rows)


_MONDAY = _sessions("09:30 12:00 10:00", "13:30 16:00 14:15")
_FRIDAY = _sessions("09:30 11:30 10:00", "14:00 16:00 14:15")
JSX_2004 = Hours("Asia/Jakarta", (*[_MONDAY] * 4, _FRIDAY, (), ()))
HOURS = {"jsx-2004": JSX_2004}
