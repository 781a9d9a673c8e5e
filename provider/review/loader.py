"""Fetches evidence in the background: the finding in view first, then those likely to follow."""

from __future__ import annotations

import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Union

from qgis.core import Qgis, QgsMessageLog
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...algorithms.shared import libraries
from ...algorithms.shared.compat import in_background, tr
from ...core.errors import Cancelled, LidarChangeError
from ...core.progress import Event, Progress
from ...core.review.links import SurveyLinks

if TYPE_CHECKING:
    from .evidence import Evidence, EvidenceReader

#: The evidence, or why there is none.
Loaded = Union["Evidence", str]
#: Findings kept beyond those that are wanted, for stepping back.
_SPARE = 4


class Loader(QObject):
    """Findings are known by the WKB of their outlines. Its methods are for the main thread."""

    loaded = pyqtSignal()
    #: What takes so long, when a cloud with no index has to be read through.
    reading = pyqtSignal(str)

    def __init__(self, links: SurveyLinks, crs_wkt: str) -> None:
        super().__init__()
        self._links, self._crs_wkt = links, crs_wkt
        self._reader: EvidenceReader | None = None
        self._lock, self._may_work = threading.Lock(), threading.Event()
        self._may_work.set()
        self._wanted: list[bytes] = []
        self._cache: dict[bytes, Loaded] = {}
        self._is_working = self._is_closed = False

    @property
    def is_idle(self) -> bool:
        return not self._is_working

    def get(self, outline: bytes) -> Loaded | None:
        return self._cache.get(outline)

    def want(self, outlines: Sequence[bytes]) -> None:
        """Load these, in this order, in place of those wanted until now."""
        with self._lock:
            self._wanted = list(outlines)
            for key in [key for key in self._cache if key not in self._wanted][:-_SPARE]:
                del self._cache[key]
            starts, self._is_working = not self._is_working, True
        if starts:
            in_background(self._work)

    def close(self) -> None:
        """Stop, and delete the scratch files, without waiting for either."""
        self._is_closed = True
        self.want([])

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Every call into QGIS gives up the GIL, and would wait for the loader to return it."""
        self._may_work.clear()
        try:
            yield
        finally:
            self._may_work.set()

    def _next(self) -> bytes | None:
        return next((key for key in self._wanted if key not in self._cache), None)

    def _work(self) -> None:
        while True:
            with self._lock:
                outline = self._next()
                if outline is None:
                    if self._is_closed and self._reader is not None:
                        self._reader.close()
                    self._is_working = False
                    return
            found = self._load(outline)
            if found is not None and not self._is_closed:
                with self._lock:
                    self._cache[outline] = found
                self.loaded.emit()

    def _load(self, outline: bytes) -> Loaded | None:
        """None if something else has become more urgent. What was decoded is kept."""

        def listen(event: Event) -> bool:
            self._may_work.wait()
            if event.kind == "info":
                self.reading.emit(event.text)
            return self._next() != outline

        try:
            if self._reader is None:
                if faults := libraries.faults():
                    text = tr(
                        "The pictures need {}. See Plugins > Lidar Change > Install libraries."
                    )
                    return text.format(libraries.describe(faults))
                from .evidence import EvidenceReader

                self._reader = EvidenceReader(self._links, self._crs_wkt)
            return self._reader.read(outline, Progress(listen))
        except Cancelled:
            return None
        except LidarChangeError as error:
            return str(error)
        except Exception as error:  # a bug must not end the thread, nor the review
            failure = traceback.format_exc()
            QgsMessageLog.logMessage(failure, "Lidar Change", Qgis.MessageLevel.Critical)
            return tr("The pictures could not be made ({}). See the Log Messages.").format(error)
