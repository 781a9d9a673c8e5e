"""The base of every algorithm: its place in the toolbox, and what surrounds its work."""

from __future__ import annotations

import html
import os
from collections.abc import Callable, Mapping
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingAlgorithm, QgsProcessingException, QgsSettings
from qgis.PyQt.QtGui import QIcon

from ...core.errors import LidarChangeError
from ...core.parallel import threads
from . import jit, libraries, manual
from .compat import Result, in_background, in_python_thread, tr
from .run import Run

ICONS = Path(__file__).parents[2] / "icons"


class Group(Enum):
    """The toolbox's folders."""

    COMPARE = tr("Find changes")
    MONITOR = tr("Monitor against a reference")
    PREPARE = tr("Prepare surveys")
    TEST = tr("Simulate and assess")


class Algorithm(QgsProcessingAlgorithm):
    """Set the five attributes, and write `define` and `work`. The icon is icons/ID.svg."""

    ID: str
    TITLE: str
    GROUP: Group
    TAGS: str  #: search words, separated by commas
    HELP: str  #: plain text; a blank line ends a paragraph, and the first one is the tooltip

    def define(self) -> list[Any]:
        """The `parameters` and `destinations`, in the form's order."""
        raise NotImplementedError

    def work(self, run: Run) -> Mapping[str, Any] | None:
        """Do the job, in a background thread. Returns the values of `destinations.figure`s."""
        raise NotImplementedError

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return self.TITLE

    def group(self) -> str:
        return self.GROUP.value

    def groupId(self) -> str:
        return self.GROUP.name.lower()

    def tags(self) -> list[str]:
        return ["lidar", "point cloud", *(tag.strip() for tag in self.TAGS.split(","))]

    def paragraphs(self) -> list[str]:
        return [" ".join(text.split()) for text in self.HELP.strip().split("\n\n")]

    def shortDescription(self) -> str:
        return self.paragraphs()[0]

    def shortHelpString(self) -> str:
        return "\n".join(html.escape(text, quote=False) for text in self.paragraphs())

    def helpUrl(self) -> str:
        return manual.tool_url(self.ID)

    def svgIconPath(self) -> str:
        own = ICONS / f"{self.ID}.svg"
        return str(own if own.exists() else ICONS / "lidarchange.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        for definition in self.define():
            is_parameter = hasattr(definition, "isDestination")
            (self.addParameter if is_parameter else self.addOutput)(definition)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Take what is needed from the project's layers while still in their thread."""
        self._run = _with_messages(Run, self, parameters, context, feedback)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, Any]:
        figures = in_python_thread(partial(_with_messages, self._work_on_files, context))
        _with_messages(self._run.fill_sinks, partial(self.parameterAsSink, parameters))
        if feedback.isCanceled():  # too late, or a tool that keeps its work; QGIS skips the rest
            self._run.show_layers(context)
        self._results = {**self._run.results, **(figures or {})}
        return self._results

    def _work_on_files(self, context: Any) -> Mapping[str, Any] | None:
        _require_libraries()
        from ...core.kernels import announce_compiling

        run = self._run
        with threads(_thread_limit()), announce_compiling(run.progress), run.working(context):
            return self.work(run)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        self._run.show_layers(context)
        del self._run
        return self._results


def _with_messages(function: Callable[..., Result], *arguments: Any) -> Result:
    """Turn the errors that are not bugs into the one exception QGIS shows without a traceback.

    QGIS never frees that, so it must not lead to the error, whose frames hold the job's points.
    """
    try:
        return function(*arguments)
    except LidarChangeError as error:
        message = str(error)
    except MemoryError:
        message = tr(
            "The computer ran out of memory. Close other programs, or work on smaller tiles."
        )
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        message = tr("A file could not be read or written: {}.").format(cause)
    raise QgsProcessingException(message)


def _require_libraries() -> None:
    is_forbidden = in_background(jit.is_forbidden)
    libraries.faults(name for name in libraries.MINIMUM if name != "numba")  # loads them meanwhile
    if is_forbidden.result():
        raise LidarChangeError(jit.refusal())
    faults = libraries.faults()
    if faults:
        raise LidarChangeError(
            tr(
                "Lidar Change needs Python libraries that this QGIS lacks: {}. In QGIS, choose "
                "Plugins > Lidar Change > Install libraries."
            ).format(libraries.describe(faults))
        )


def _thread_limit() -> int:
    """Processing's "Max Threads" option, or else the rendering one; zero or less is no limit."""
    chosen = QgsSettings().value("Processing/Configuration/MAX_THREADS", "")
    limit = int(chosen) if str(chosen).isdigit() else QgsApplication.maxThreads()
    return min(limit, os.cpu_count() or 1)
