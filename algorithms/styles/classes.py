"""A cloud by the ASPRS classes that `classify` writes."""

from __future__ import annotations

from typing import Any

from ...core.codes import Asprs
from . import build

CLASS_LEGEND = {
    Asprs.UNCLASSIFIED: ("Other objects", "#56b4e9"),
    Asprs.GROUND: ("Ground", "#d9c9a3"),
    Asprs.LOW_VEGETATION: ("Low vegetation", "#b8e186"),
    Asprs.MEDIUM_VEGETATION: ("Medium vegetation", "#66bd63"),
    Asprs.HIGH_VEGETATION: ("High vegetation", "#00694d"),
    Asprs.BUILDING: ("Building", "#d55e00"),
    Asprs.LOW_NOISE: ("Noise", "#000000"),
}


def style_classes(layer: Any) -> None:
    build.classify_cloud(layer, "Classification", CLASS_LEGEND)
