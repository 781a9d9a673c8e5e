"""The Processing provider: the toolbox's Lidar Change branch."""

from __future__ import annotations

import importlib
import pkgutil
import traceback
from collections.abc import Iterator

from qgis.core import Qgis, QgsMessageLog, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .. import algorithms
from ..algorithms.shared.algorithm import ICONS, Algorithm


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


def algorithm_classes() -> Iterator[type[Algorithm]]:
    """The algorithm of each module in algorithms/: the one whose id is the module's name."""
    for name in (
        found.name for found in pkgutil.iter_modules(algorithms.__path__) if not found.ispkg
    ):
        try:
            module = importlib.import_module(f".{name}", algorithms.__name__)
        except Exception:  # an API that this QGIS lacks should cost one tool, not all of them
            QgsMessageLog.logMessage(
                traceback.format_exc(), "Lidar Change", Qgis.MessageLevel.Critical
            )
            continue
        yield from (each for each in vars(module).values() if getattr(each, "ID", None) == name)
