"""The model of trading volume: a daily profile times a random factor."""

from typing import Annotated, ClassVar

from pydantic import Field

from mc.validation.section import Number, Section

MAX_DISPERSION = 4.0


class Volume(Section):
    """A quarter-hour's volume is its weight times exp(dispersion x Z), with Z normal AR(1).

    A key left out comes from the history, if there is one. Otherwise volume is flat.

    Parameters
    ----------
    profile : dict, optional
        Weights by the quarter-hour's start; 1 for any that is not listed.
    dispersion : float, optional
        The standard deviation of log volume around the profile.
    persistence : float, optional
        The correlation of Z from one quarter-hour to the next.
    daily_dispersion, daily_persistence : float, optional
        The same for a whole day's volume, which contracts on daily fixings take in their place.

    Examples
    --------
    >>> mc.Volume(profile={"09:30": 3}, dispersion=0.8).profile
    {'09:30': 3.0}
    """

    section: ClassVar[str] = "volume"

    profile: dict[str, Annotated[Number, Field(ge=0, le=1e12)]] | None = None
    dispersion: Annotated[Number, Field(ge=0, le=MAX_DISPERSION)] | None = None
    persistence: Annotated[Number, Field(ge=-1, le=1)] | None = None
    daily_dispersion: Annotated[Number, Field(ge=0, le=MAX_DISPERSION)] | None = None
    daily_persistence: Annotated[Number, Field(ge=-1, le=1)] | None = None
