"""Real QGIS without a window, for the tests, the demo and the parameter reference."""

from __future__ import annotations

import atexit
import math
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointCloudLayer,
    QgsProcessing,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QSize, Qt, QThreadPool
from qgis.PyQt.QtGui import QColor, QImage

from .. import classFactory

#: An output's value that asks for a temporary result, shown in the project, as a dialog does.
TEMPORARY = QgsProcessing.TEMPORARY_OUTPUT


@cache
def start() -> tuple[QgsApplication, Any]:
    """QGIS in an empty profile, with Processing and this plugin loaded."""
    home = Path(tempfile.mkdtemp(prefix="lidarchange-qgis-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    _make_profile(home)
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(home)
    os.environ.setdefault("XDG_RUNTIME_DIR", str(home))
    QgsApplication.setOrganizationName("QGIS")  # these two name the settings file
    QgsApplication.setApplicationName("QGIS3")
    application = QgsApplication([], True)
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))
    from processing.core.ProcessingConfig import ProcessingConfig
    from qgis.analysis import QgsNativeAlgorithms

    ProcessingConfig.initialize()
    QgsApplication.processingRegistry().addProvider(QgsNativeAlgorithms(application))
    plugin = classFactory(None)
    plugin.initProcessing()
    atexit.register(_stop, plugin)
    return application, plugin


def _stop(plugin: Any) -> None:
    """Let QGIS go while Python is still whole; the other way round, it crashes on exit."""
    QgsProject.instance().clear()
    plugin.unload()
    QgsApplication.exitQgis()


def _make_profile(home: Path) -> None:
    """A default profile under `home` that fetches no news and no updates."""
    profile = home / "profiles" / "default"
    (profile / "QGIS").mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("offline.ini"), profile / "QGIS" / "QGIS3.ini")


def end_idle_threads() -> None:
    """What half a minute of idleness does to the threads in QGIS's pools."""
    QThreadPool.globalInstance().waitForDone()
    if hasattr(QgsApplication.taskManager(), "threadPool"):
        QgsApplication.taskManager().threadPool().waitForDone()


def cloud_layer(source: Path | str, provider: str) -> QgsPointCloudLayer:
    """Without the background task that QGIS starts for a cloud's statistics.

    It would go on reading while a test replaces the file or stops its server.
    """
    options = QgsPointCloudLayer.LayerOptions()
    options.skipStatisticsCalculation = True
    return QgsPointCloudLayer(str(source), "cloud", provider, options)


class Log(QgsProcessingFeedback):
    """Keeps what an algorithm's dialog would show."""

    def __init__(self) -> None:
        super().__init__(False)
        self.warnings: list[str] = []
        self.errors: list[str] = []
        self.percents: list[float] = []
        self.limit = math.inf  #: the percentage at which Cancel is pressed
        self.progressChanged.connect(self._advance, Qt.ConnectionType.DirectConnection)

    def _advance(self, percent: float) -> None:
        self.percents.append(percent)
        if percent >= self.limit:
            self.cancel()

    def pushWarning(self, text: str) -> None:
        self.warnings.append(text)
        super().pushWarning(text)

    def reportError(self, text: str, fatalError: bool = False) -> None:
        self.errors.append(text)
        super().reportError(text, fatalError)


@dataclass
class Outcome:
    log: Log
    ok: bool = False
    results: dict[str, Any] = field(default_factory=dict)
    layers: dict[str, Any] = field(default_factory=dict)  #: added to the project, by output name

    @property
    def error(self) -> str:
        return "\n".join(self.log.errors)


class Job:
    """An algorithm started as its dialog starts it: checked, then run as a background task."""

    def __init__(self, name: Any, parameters: dict[str, Any], *, show: bool = False) -> None:
        start()
        registry = QgsApplication.processingRegistry()
        algorithm = registry.algorithmById(f"lidarchange:{name}") if isinstance(name, str) else name
        self.outcome = Outcome(Log())
        self._algorithm, self._running = algorithm, False
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        values = {key: _value(value) for key, value in parameters.items()}
        for output in algorithm.destinationParameterDefinitions():
            if show and values.get(output.name()):
                values[output.name()] = _shown(output, values[output.name()])

        acceptable, complaint = algorithm.checkParameterValues(values, self._context)
        if not acceptable:
            self.outcome.log.reportError(complaint)
            return
        self._task = QgsProcessingAlgRunnerTask(algorithm, values, self._context, self.outcome.log)
        self._task.executed.connect(self._finish)
        self._running = not self._task.isCanceled()  # as it is when the preparation fails
        if self._running:
            QgsApplication.taskManager().addTask(self._task)

    def cancel(self) -> None:
        self.outcome.log.cancel()

    def cancel_at(self, percent: float) -> None:
        self.outcome.log.limit = percent

    def wait(self, until: Callable[[], object] = bool) -> Outcome:
        """Run QGIS's event loop until the task is over, or `until()` is true."""
        while self._running and not until():
            QgsApplication.processEvents()
            time.sleep(0.01)
        return self.outcome

    def _finish(self, ok: bool, results: dict[str, Any]) -> None:
        from processing.gui.Postprocessing import handleAlgorithmResults

        self._running = False
        self.outcome.ok, self.outcome.results = ok, results
        self.outcome.log.progressChanged.disconnect()  # Processing counts the layers it loads
        if ok:
            pending = self._context.layersToLoadOnCompletion()
            self.outcome.layers = {
                details.outputName: QgsProcessingUtils.mapLayerFromString(key, self._context)
                for key, details in pending.items()
            }
            handleAlgorithmResults(self._algorithm, self._context, self.outcome.log)


def _value(value: Any) -> Any:
    if isinstance(value, list):
        return [_value(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _shown(output: Any, value: str) -> Any:
    if output.type() in ("fileDestination", "folderDestination"):
        return value
    return QgsProcessingOutputLayerDefinition(value, QgsProject.instance())


class Picture:
    """Layers, the first on top, as QGIS's map renderer draws them on white."""

    def __init__(self, layers: Sequence[Any], extent: Any = None, width: int = 600) -> None:
        """`extent` is (xmin, ymin, xmax, ymax) in the first layer's CRS, by default everything."""
        self.settings = QgsMapSettings()
        self.settings.setLayers(list(layers))
        self.settings.setDestinationCrs(layers[0].crs())
        self.settings.setBackgroundColor(QColor("white"))
        box = QgsRectangle(*extent) if extent else self.settings.fullExtent()
        aspect = min(max(box.height() / max(box.width(), 1e-9), 0.25), 4)
        self.settings.setOutputSize(QSize(width, round(width * aspect)))
        self.settings.setOutputDpi(96)
        self.settings.setExtent(box)
        job = QgsMapRendererSequentialJob(self.settings)
        job.start()
        job.waitForFinished()
        self.image = job.renderedImage().convertToFormat(QImage.Format.Format_RGBA8888)

    def save(self, path: Path | str) -> None:
        self.image.save(str(path))

    def where(self, colour: str, tolerance: int = 8) -> np.ndarray:
        """The map position, (n, 2), of every pixel of `colour`."""
        pixels = np.frombuffer(self.image.constBits().asstring(self.image.sizeInBytes()), np.uint8)
        rgb = pixels.reshape(self.image.height(), self.image.width(), 4)[..., :3].astype(int)
        rows, columns = np.nonzero(abs(rgb - QColor(colour).getRgb()[:3]).max(axis=2) <= tolerance)
        seen, step = self.settings.visibleExtent(), self.settings.mapUnitsPerPixel()
        return np.column_stack(
            [seen.xMinimum() + (columns + 0.5) * step, seen.yMaximum() - (rows + 0.5) * step]
        )
