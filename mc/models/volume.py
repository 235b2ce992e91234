"""The model of trading volume: a daily profile times a random factor."""

from typing import Annotated, ClassVar

from pydantic import Field

from mc.validation.section import Number, Section

MAX_DISPERSION = 4.0


class Volume(Section):
    """A key left out comes from the history, if there is one. Otherwise volume is flat."""

    section: ClassVar[str] = "volume"

    profile: dict[str, Annotated[Number, Field(ge=0, le=1e12)]] | None = None
    dispersion: Annotated[Number, Field(ge=0, le=MAX_DISPERSION)] | None = None
    persistence: Annotated[Number, Field(ge=-1, le=1)] | None = None
