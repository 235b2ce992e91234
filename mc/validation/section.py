"""What the sections of a job share: immutability, value types, and errors in plain words."""

import re
from datetime import date, datetime, time
from difflib import get_close_matches
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from mc.validation.errors import JobError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

ZONES = {"WIB": "Asia/Jakarta", "WITA": "Asia/Makassar", "WIT": "Asia/Jayapura"}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _not_number(value: Any) -> Any:
    if isinstance(value, int | float) or (isinstance(value, str) and value.strip().isdigit()):
        raise ValueError("must be a date such as 2006-07-31")
    return value


def has_time_of_day(value: Any) -> bool:
    return isinstance(value, datetime) or bool(re.search(r"\d:\d", str(value)))


def _with_time_of_day(value: Any) -> Any:
    if not has_time_of_day(value):
        raise ValueError("must be a date with a time of day, such as 2006-04-28T16:00:00")
    return value


def _from_midnight(value: Any) -> Any:
    is_day = isinstance(value, date) and not isinstance(value, datetime)
    return datetime.combine(value, time()) if is_day else _not_number(value)


def _in_calendar(value: date) -> date:
    if not 1990 <= value.year <= 2200:
        raise ValueError("must lie in the years 1990 to 2200")
    return value


def _in_float_range(value: float) -> float:
    if not 1e-12 <= value <= 1e12:
        raise ValueError("must lie between 1e-12 and 1e12; change the unit")
    return value


def _zone(name: str) -> str:
    for spelling in (name, name.upper(), name.title()):
        try:
            return ZoneInfo(ZONES.get(spelling, spelling)).key
        except (KeyError, ValueError, OSError):
            continue
    raise ValueError('must name a time zone, such as "UTC" or "Asia/Jakarta"')


@cache
def adapter(kind: Any) -> TypeAdapter[Any]:
    """Making one takes far longer than using it."""
    return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False))


def _number_or_day(number: Any) -> BeforeValidator:
    """A union of the two would give a message for each."""

    def read(value: Any) -> Any:
        is_day = isinstance(value, date) or re.match(r"\s*\d{4}-", str(value))
        try:
            return adapter(Day if is_day else number).validate_python(value)
        except ValidationError:
            kind = "a whole number from 1" if get_args(number)[0] is int else "a number of years"
            raise ValueError(f"must be {kind}, or a date such as 2026-07-31") from None

    return BeforeValidator(read)


def fraction(limit: float) -> AfterValidator:
    """Refuse what looks like a number of per cent."""

    def check(value: float) -> float:
        if abs(value) >= limit:
            hint = f"{value / 100:.2f}" if value == round(value) else f"{value / 100:g}"
            raise ValueError(
                f"must be a fraction, below {limit:g} in size; "
                f"for {value:g} % you probably meant {hint}"
            )
        return value

    return AfterValidator(check)


AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Level = Annotated[Number, Field(gt=0), AfterValidator(_in_float_range)]
Amount = Annotated[Number, Field(ge=0, le=1e12)]
Rate = Annotated[Number, fraction(1)]
Day = Annotated[date, BeforeValidator(_not_number), AfterValidator(_in_calendar)]
Moment = Annotated[datetime, BeforeValidator(_with_time_of_day), AfterValidator(_in_calendar)]
Instant = Annotated[datetime, BeforeValidator(_from_midnight), AfterValidator(_in_calendar)]
YearsOrDay = Annotated[float | date, _number_or_day(Annotated[Number, Field(allow_inf_nan=False)])]
CountOrDay = Annotated[int | date, _number_or_day(Annotated[Whole, Field(ge=1)])]
Zone = Annotated[str, AfterValidator(_zone)]


class _PlainErrors(ModelMetaclass):
    # Not in __init__: pydantic would call that for nested sections too, and lose their place.
    section: str

    def __call__(cls, *arguments: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*arguments, **keys)
        except ValidationError as error:
            raise JobError("\n".join(_explain(cls.section, e) for e in error.errors())) from None


class Section(BaseModel, metaclass=_PlainErrors):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    section: ClassVar[str] = ""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        known = cls.model_fields
        if isinstance(keys, dict) and (unknown := [key for key in keys if key not in known]):
            raise JobError("\n".join(cls._unknown(str(key)) for key in unknown))
        return keys

    @classmethod
    def _unknown(cls, key: str) -> str:
        homes = [kind.section for kind in _kinds(Section) if key in kind.model_fields]
        if homes and cls.section not in homes and homes[0]:
            remedy = f"it belongs under [{homes[0]}]"
        else:
            remedy = nearest(key, list(cls.model_fields))
        return f"{cls.section}.{key}: unknown key; {remedy}".lstrip(".")


def nearest(word: str, choices: list[str]) -> str:
    word = word.lower()
    close = get_close_matches(word, choices, n=1) or [c for c in choices if c.startswith(word)]
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(choices)}"


def _kinds(base: type[Section]) -> list[type[Section]]:
    return [kind for child in base.__subclasses__() for kind in (child, *_kinds(child))]


_WORDING = {
    "finite_number": "must be a finite number",
    "float_parsing": "must be a plain number, such as 0.25",
    "tuple_type": "must be a list in [brackets]",
    "too_long": "must have at most {max_length} entries",
    "too_short": "must not be empty",
    "model_type": "must be a table of keys",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "value_error": "{error}",
}


def _as_written(day: re.Match[str]) -> str:
    return str(date(*map(int, day.groups())))


def _explain(section: str, error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    if isinstance(context.get("error"), JobError):
        return str(context["error"])
    key = ".".join(map(str, (section, *error["loc"]))).strip(".")
    if error["type"] == "missing":
        return f"{key} is missing; add it"
    value = error["input"]
    shown = f'"{value}"' if isinstance(value, str) else str(value)
    shown = re.sub(r"datetime\.date\((\d+), (\d+), (\d+)\)", _as_written, shown)
    return f"{key} = {shown[:60]}: {problem_of(error)}"


def problem_of(error: ErrorDetails) -> str:
    if wording := _WORDING.get(error["type"]):
        return wording.format(**error.get("ctx", {}))
    return error["msg"].replace("Input should", "must")
