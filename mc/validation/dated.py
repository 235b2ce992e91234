"""Values that hold times: years on the stylised clock, and dates on the dated one."""

from collections.abc import Sequence
from datetime import date, time
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from mc.validation.errors import JobError
from mc.validation.section import Whole, YearsOrDay, adapter, problem_of

MAX_POINTS = 200  # of a curve
MAX_LISTED = 10_000  # dates
SAME_TIME = 1e-9  # years

When = float | date
Points = tuple[tuple[When, float], ...]
CountOrTimes = int | tuple[When, ...] | None


def checked(kind: Any, value: Any, place: str = "") -> Any:
    """For a key of several forms: a union would give a message for each of them."""
    try:
        return adapter(kind).validate_python(value)
    except ValidationError as error:
        raise ValueError(place + problem_of(error.errors()[0])) from None


def _time_of_day(value: Any) -> time:
    try:
        found = value if isinstance(value, time) else time.fromisoformat(value.strip().zfill(5))
    except (AttributeError, ValueError):
        raise ValueError("must be a time of day, such as 08:00:00") from None
    if found.tzinfo:
        raise ValueError("must have no offset, for it is in the exchange's zone")
    return found


TimeOfDay = Annotated[time, BeforeValidator(_time_of_day)]


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def check_order(times: Sequence[When], strictly: bool = True) -> None:
    if len({isinstance(each, date) for each in times}) > 1:
        raise ValueError("mixes years and dates; give one kind")
    numbers = [each.toordinal() if isinstance(each, date) else each for each in times]
    for place, (before, after) in enumerate(pairwise(numbers)):
        if after - before < (SAME_TIME if strictly else 0):
            once = ", and give each once" * strictly
            raise ValueError(
                f"has {times[place + 1]} after {times[place]}; put its times in rising order{once}"
            )


def check_clock(key: str, times: Sequence[When], dated: bool) -> None:
    if times and isinstance(times[0], date) != dated:
        given, life, wanted = (
            ("years", "an expiry", "dates") if dated else ("dates", "a maturity", "years")
        )
        raise JobError(f"{key} is in {given}, but the contract has {life}; give {wanted}")


def _times(values: Any, most: int) -> tuple[When, ...]:
    if not 0 < len(values) <= most:
        raise ValueError(f"must have 1 to {most:,} entries")
    reader = tuple[YearsOrDay, ...]
    times: tuple[When, ...] = checked(reader, list(values), "each time ")
    check_order(times)
    if isinstance(times[0], float) and times[0] < 0:
        raise ValueError("has a time below 0; give years from now")
    return times


def number_or_curve(number: Any) -> BeforeValidator:
    def read(value: Any) -> Any:
        if not is_list(value):
            return value if value is None else checked(number, value)
        if not all(is_list(point) and len(point) == 2 for point in value):
            raise ValueError(
                "must be a number, or a list of pairs such as [[0.5, 0.03], [1, 0.04]]"
            )
        times = _times([when for when, _ in value], MAX_POINTS)
        if isinstance(times[-1], float) and times[-1] < SAME_TIME:
            raise ValueError("needs a point at a time above 0")
        levels = checked(tuple[number, ...], [level for _, level in value], "each value ")
        return tuple(zip(times, levels, strict=True))

    return BeforeValidator(read)


def count_or_times(most: int) -> BeforeValidator:
    count = Annotated[Whole, Field(ge=1, le=most)]

    def read(value: Any) -> Any:
        if is_list(value):
            return _times(value, MAX_LISTED)
        return value if value is None else checked(count, value)

    return BeforeValidator(read)


def times_of(value: Any) -> tuple[When, ...]:
    """Those of a curve or a list. A number has none."""
    if not isinstance(value, tuple):
        return ()
    return tuple(each[0] if isinstance(each, tuple) else each for each in value)
