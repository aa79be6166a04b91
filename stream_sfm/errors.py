"""The errors that bad input causes. The command line prints them without a traceback."""


class StreamSFMError(ValueError):
    """Input, a setting or stored state is wrong. The message names the place and the cause."""


class RecordError(StreamSFMError):
    """One record cannot be used; the others can."""


class ModelFileError(StreamSFMError):
    """Stored model data is truncated, corrupt, foreign or from a newer release."""


class NewerFormatError(ModelFileError):
    """Stored data is from a newer release. It is not damage, so nothing may skip or replace it."""
