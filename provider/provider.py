"""The Processing provider: the toolbox's Lidar Change branch."""

from __future__ import annotations

import importlib
import pkgutil
import traceback
from collections.abc import Iterator
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsMessageLog,
    QgsProcessingProvider,
)
from qgis.PyQt.QtGui import QIcon

from .. import algorithms
from ..algorithms.shared.algorithm import ICONS, Algorithm
from .model import BundledModel

MODELS = Path(__file__).with_name("models")


class LidarChangeProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "lidarchange"

    def name(self) -> str:
        return "Lidar Change"

    def svgIconPath(self) -> str:
        return str(ICONS / "lidarchange.svg")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def loadAlgorithms(self) -> None:
        for kind in algorithm_classes():
            self.addAlgorithm(kind())
        if QgsApplication.processingRegistry().providerById(self.id()):
            for path in sorted(MODELS.glob("*.model3")):
                if (model := BundledModel(path)).is_valid:
                    self.addAlgorithm(model)


def algorithm_classes() -> Iterator[type[Algorithm]]:
    """The algorithm of each module in algorithms/: the one whose id is the module's name."""
    for found in pkgutil.iter_modules(algorithms.__path__):
        if found.ispkg:
            continue
        try:
            module = importlib.import_module(f".{found.name}", algorithms.__name__)
            (kind,) = (v for v in vars(module).values() if getattr(v, "ID", None) == found.name)
            kind().define()
        except Exception:  # an API that this QGIS lacks should cost one tool, not all of them
            failure = traceback.format_exc()
            QgsMessageLog.logMessage(failure, "Lidar Change", Qgis.MessageLevel.Critical)
        else:
            yield kind
