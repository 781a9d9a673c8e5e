"""The exceptions an operator may see. Each message names the file, the cause and the remedy."""


class LidarChangeError(Exception):
    """Root of every error that is reported as a message, with no traceback."""


class InputError(LidarChangeError):
    """An input file or a parameter cannot be used."""


class OutputError(LidarChangeError):
    """An output cannot be written."""


class Cancelled(LidarChangeError):
    """The operator stopped the job."""

    def __init__(self, message: str = "Cancelled.") -> None:
        super().__init__(message)
