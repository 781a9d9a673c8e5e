"""The ranges of the streaming parameters. Importable without the compiled dependencies."""

from __future__ import annotations

from ..errors import InputError

#: Seconds. A verdict waits at most two windows, which leaves time to compute it within two seconds.
DEFAULT_WINDOW = 0.6
#: Shorter windows hold a scan line or two; longer ones are no longer "on the fly".
LEAST_WINDOW, MOST_WINDOW = 0.01, 600.0
#: Seconds without new points after which following ends, and the most that may be asked for.
DEFAULT_IDLE, MOST_IDLE = 60.0, 86_400.0


def check_window(seconds: float) -> float:
    if not LEAST_WINDOW <= seconds <= MOST_WINDOW:
        raise InputError(
            f"WINDOW is {seconds:g}, but must be between {LEAST_WINDOW:g} and {MOST_WINDOW:g} "
            f"seconds. The default of {DEFAULT_WINDOW:g} suits most flights."
        )
    return seconds
