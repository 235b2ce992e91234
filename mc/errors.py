"""The errors that users are meant to see."""


class JobError(ValueError):
    """Bad input or an unavailable back end. The message names the cause and the remedy."""


class BackendError(JobError):
    """A back end cannot start, or cannot go on."""
