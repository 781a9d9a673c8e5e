"""The layers of a simulated town."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsSingleSymbolRenderer

from ...core.codes import CHANGE_LEGEND, Change, Truth
from . import build

TRUTH_LEGEND = {
    Truth.UNCHANGED: CHANGE_LEGEND[Change.UNCHANGED],
    Truth.CHANGED: ("Changed", "#cc79a7"),
    Truth.NOT_SCORED: ("Changed, but hidden from the other survey", "#8c8c8c"),
}


def style_truth(layer: Any) -> None:
    build.classify_cloud(layer, "truth", {int(code): entry for code, entry in TRUTH_LEGEND.items()})


def style_footprints(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(build.fill("#555555", width=0.3)))


def style_roads(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(build.line("#555555")))


def style_true_changes(layer: Any) -> None:
    changes = (Change.APPEARED, Change.DISAPPEARED)
    build.categorise(layer, "change", {each.name.lower(): CHANGE_LEGEND[each] for each in changes})
    build.map_tip(layer, "[% kind %]: [% detail %]")
