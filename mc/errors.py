"""The one error that users are meant to see."""


class JobError(ValueError):
    """Bad input or an unavailable back end. The message names the cause and the remedy."""
