"""The errors that users are meant to see."""

from typing import Literal


class JobError(ValueError):
    """Bad input or an unavailable back end. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     mc.GBM(volatility=30)
    ... except mc.JobError as error:
    ...     print(str(error)[-24:])
     you probably meant 0.30
    """


class BackendError(JobError):
    """A back end cannot start, or cannot go on."""


class OutOfTimeError(BackendError):
    """A back end has not answered within `max_seconds`."""


def stopped_by(error: BaseException) -> Literal["time limit", "interrupted"]:
    """The status of a run that this error, or Ctrl-C, has cut short."""
    return "time limit" if isinstance(error, OutOfTimeError) else "interrupted"
