"""The Processing provider: the toolbox's Lidar Change branch."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator

from qgis.core import QgsProcessingProvider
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

    def supportedOutputPointCloudLayerExtensions(self) -> list[str]:
        return ["copc.laz", "laz", "las"]

    def loadAlgorithms(self) -> None:
        for kind in algorithm_classes():
            self.addAlgorithm(kind())


def algorithm_classes() -> Iterator[type[Algorithm]]:
    """The algorithm of each module in algorithms/: the one whose id is the module's name."""
    for found in pkgutil.iter_modules(algorithms.__path__):
        if not found.ispkg:
            module = importlib.import_module(f".{found.name}", algorithms.__name__)
            yield from (v for v in vars(module).values() if getattr(v, "ID", None) == found.name)
