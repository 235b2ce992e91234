"""Users' text and our numbers, in a form that a terminal, a picture or a JSON parser can take."""

import json
import math
import re
from typing import Any

# Control codes, the marks that turn the writing direction, and what is no character at all.
_UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def escaped(match: re.Match[str]) -> str:
    """As Python would spell it, such as \\x1b."""
    return ascii(match[0])[1:-1]


def printable(line: str) -> str:
    return _UNPRINTABLE.sub(escaped, line)


def as_json(value: Any) -> str:
    return json.dumps(finite(value), indent=2, allow_nan=False)


def finite(value: Any) -> Any:
    """With null for each NaN or infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
