"""Progress, messages and cancelling, all through one callback."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

from .errors import Cancelled


@dataclass(frozen=True)
class Event:
    """What a job tells its listener. `fraction` is of the whole job and only set for "progress"."""

    kind: Literal["progress", "poll", "stage", "info", "warning"]
    text: str = ""
    fraction: float = 0.0


#: Receives every event and returns True to cancel the job. Any of a job's threads may call it, but
#: only one at a time: two that write to QGIS's log at once corrupt its memory.
Listener = Callable[[Event], "bool | None"]


class _JobLock:
    """A lock that can be pickled: the copy, for another process, is a new one."""

    def __init__(self) -> None:
        self.held = threading.RLock()

    def __reduce__(self) -> tuple[type[_JobLock], tuple[()]]:
        return _JobLock, ()


@dataclass(frozen=True)
class Progress:
    """A share of a job's progress bar. `Progress()` is silent and never cancels.

    All parts of one job share `warnings`, which its report prints.
    """

    listener: Listener | None = None
    start: float = 0.0
    end: float = 1.0
    warnings: list[str] = field(default_factory=list)
    _lock: _JobLock = field(default_factory=_JobLock, repr=False, compare=False)

    def part(self, start: float, end: float, stage: str = "") -> Progress:
        """The share from `start` to `end` (0 to 1) of this one, announced as `stage` if given."""
        if stage:
            self._send(Event("stage", stage))
        self.check()
        return replace(self, start=self._overall(start), end=self._overall(end))

    def still(self) -> Progress:
        """A share that logs and cancels but does not move the bar, for inner or parallel steps."""
        return replace(self, end=self.start)

    def holding_warnings(self) -> Progress:
        """This share with a list of warnings of its own, for the caller to store and announce."""
        return Progress(lambda e: e.kind != "warning" and self._send(e), self.start, self.end)

    def update(self, fraction: float) -> None:
        """Say that `fraction` of this share is done. Raises `Cancelled` if the job was stopped."""
        moves = self.end > self.start
        event = Event("progress", fraction=self._overall(fraction)) if moves else Event("poll")
        if self._send(event):
            raise Cancelled

    def check(self) -> None:
        """Raise `Cancelled` if the job was stopped."""
        if self._send(Event("poll")):
            raise Cancelled

    def info(self, text: str) -> None:
        self._send(Event("info", text))

    def warn(self, text: str) -> None:
        """Announce a fallback or an assumption, once however often it recurs."""
        with self._lock.held:
            if text not in self.warnings:
                self.warnings.append(text)
                self._send(Event("warning", text))

    def _overall(self, fraction: float) -> float:
        return self.start + (self.end - self.start) * min(max(fraction, 0.0), 1.0)

    def _send(self, event: Event) -> bool:
        with self._lock.held:
            return bool(self.listener and self.listener(event))
