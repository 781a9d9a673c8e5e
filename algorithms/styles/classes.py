"""A cloud by the ASPRS classes that `classify` writes."""

from __future__ import annotations

from typing import Any

from ...core.codes import CLASS_NAMES, Asprs
from . import build

_COLOURS = {
    Asprs.UNCLASSIFIED: "#56b4e9",
    Asprs.GROUND: "#d9c9a3",
    Asprs.LOW_VEGETATION: "#b8e186",
    Asprs.MEDIUM_VEGETATION: "#66bd63",
    Asprs.HIGH_VEGETATION: "#00694d",
    Asprs.BUILDING: "#d55e00",
    Asprs.LOW_NOISE: "#000000",
}
CLASS_LEGEND = {code: (name, _COLOURS[code]) for code, name in CLASS_NAMES.items()}


def style_classes(layer: Any) -> None:
    build.classify_cloud(layer, "Classification", CLASS_LEGEND)
