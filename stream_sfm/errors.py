"""The errors that bad input causes. The command line prints them without a traceback."""


class StreamSFMError(ValueError):
    """Input, a setting or stored state is wrong. The message names the place and the cause.

    Examples
    --------
    >>> from stream_sfm import StringClassifier
    >>> try:
    ...     StringClassifier().learn_many(["a", 7], [0, 1])
    ... except StreamSFMError as error:
    ...     print(error)
    row 1: the text must be a string or bytes, not int
    """


class RecordError(StreamSFMError):
    """One record cannot be used; the others can."""


class ModelFileError(StreamSFMError):
    """Stored model data is truncated, corrupt, foreign or from a newer release."""


class NewerFormatError(ModelFileError):
    """Stored data is from a newer release. It is not damage, so nothing may skip or replace it."""


def described(error: Exception) -> str:
    """An error in a few words for the user, with its file if it has one."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
