"""The three layers of a footprint comparison. What needs attention is bold, the rest faint."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsSingleSymbolRenderer

from ...core.footprints.legends import KIND_LEGEND, STATUS_LEGEND
from ..shared.compat import tr
from . import build, review

_QUIET = {STATUS_LEGEND[status][1] for status in ("unchanged", "unobserved")}


def style_footprints(layer: Any) -> None:
    def symbol(colour: str) -> Any:
        return build.fill(colour, 25, 0.2) if colour in _QUIET else build.fill(colour, 50)

    build.categorise(layer, "status", STATUS_LEGEND, symbol)
    build.map_tip(
        layer,
        tr("[% status %][% coalesce(', shifted ' || shift_x || ', ' || shift_y || ' m', '') %]"),
    )


def style_changes(layer: Any) -> None:
    def symbol(colour: str) -> Any:
        return build.fill(colour, 40, 0.2) if colour in _QUIET else build.fill(colour, 170, 0.6)

    entries = {key: (label, symbol(colour)) for key, (label, colour) in KIND_LEGEND.items()}
    review.categorise(layer, """if(coalesce("to_map", true), "change", 'excluded')""", entries)
    title = """concat("rank" || '. ', "change", ', ', "area_m2", ' m²')"""
    review.add_form(layer, title, order='coalesce("rank", 1e9)')
    kinds = {key: tr(label) for key, (label, _) in KIND_LEGEND.items() if key != "excluded"}
    review.offer_choices(layer, "change", kinds)  # which updatemap follows
    build.map_tip(
        layer,
        tr("[% change %], [% area_m2 %] m², [% coalesce('excluded: ' || rule, 'rank ' || rank) %]"),
    )


def style_buildings(layer: Any) -> None:
    legend = {"mapped": ("Building", "#000000"), "excluded": KIND_LEGEND["excluded"]}
    kind = """if("to_map", 'mapped', 'excluded')"""
    build.categorise(layer, kind, legend, lambda colour: build.fill(colour, 0, 0.25))
    build.map_tip(layer, tr("[% area_m2 %] m², [% height_m %] m high"))


def style_map(layer: Any) -> None:
    """A building map that says nothing of change."""
    layer.setRenderer(QgsSingleSymbolRenderer(build.fill("#555555", 60, 0.25)))
