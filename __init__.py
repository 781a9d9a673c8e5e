"""Lidar Change: what changed between two laser surveys, judged along each pulse's ray."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point. QGIS is imported here, so the package also works without it."""
    from .provider.translation import install_translation

    install_translation()  # before the algorithms' texts are read

    from .provider.plugin import LidarChangePlugin

    return LidarChangePlugin(iface)
