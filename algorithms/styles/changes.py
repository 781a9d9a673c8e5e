"""The results of comparing two surveys: both clouds, and the worklist of objects."""

from __future__ import annotations

from typing import Any

from ...core.codes import CHANGE_LEGEND, Change, Surface
from ..shared.compat import tr
from . import build, review

_COMMON = (Change.UNCHANGED, Change.UNOBSERVED, Change.NOT_COMPARED)
_GAINS = (Change.APPEARED, Change.VEGETATION_GAINED)
_LOSSES = (Change.DISAPPEARED, Change.VEGETATION_LOST)

#: Pale, so that every change stands out.
_SURFACES = {
    Surface.GROUND: ("Ground", "#f4f1ea"),
    Surface.PLANAR: ("Roofs and walls", "#c4c4c4"),
    Surface.VEGETATION: ("Vegetation", "#cfdcc5"),
    Surface.OTHER: ("Other", "#d9d9d9"),
}

_BLUE, _RED, _GREEN, _YELLOW = (CHANGE_LEGEND[code][1] for code in sorted(_GAINS + _LOSSES))
#: Legend text, colour and white pattern by kind and change. Vehicles come and go between any two
#: surveys, so they are painted over in quieter colours than their points'.
OBJECT_LEGEND = {
    "building appeared": ("Building appeared", _BLUE, ""),
    "building disappeared": ("Building disappeared", _RED, ""),
    "vegetation appeared": ("Vegetation gained", _GREEN, ""),
    "vegetation disappeared": ("Vegetation lost", _YELLOW, ""),
    "terrain appeared": ("Terrain raised", _BLUE, "diagonal_x"),
    "terrain disappeared": ("Terrain lowered", _RED, "diagonal_x"),
    "vehicle appeared": ("Vehicle arrived", "#8fd0f5", ""),
    "vehicle disappeared": ("Vehicle left", "#e3a5c7", ""),
    "other appeared": ("Other, appeared", _BLUE, "dense5"),
    "other disappeared": ("Other, disappeared", _RED, "dense5"),
}
_OBJECT_CLASS = (
    "if(kind in ('building', 'vegetation', 'terrain', 'vehicle'), kind, 'other') || ' ' || change"
)


def style_earlier(layer: Any) -> None:
    """Lies over the later cloud, so it starts with only what has gone ticked."""
    build.classify_cloud(layer, "change", _legend(*_LOSSES, *_COMMON), hidden=_COMMON)


def style_later(layer: Any) -> None:
    """Its unchanged points are left to the background."""
    hidden = Change.UNCHANGED, Change.NOT_COMPARED
    build.classify_cloud(layer, "change", _legend(*_GAINS, *_COMMON), hidden)


def style_background(layer: Any) -> None:
    """The later cloud once more, so that streets, roofs and trees can be made out."""
    build.classify_cloud(layer, "surface", _SURFACES)


def style_alone(layer: Any) -> None:
    """Either cloud, opened by itself."""
    build.classify_cloud(layer, "change", _legend(*sorted(_GAINS + _LOSSES), *_COMMON))


def style_objects(layer: Any) -> None:
    def symbol(value: str, colour: str, pattern: str) -> Any:
        if value.startswith("vehicle"):
            return build.fill(colour, 255)
        return build.patterned(colour, pattern) if pattern else build.fill(colour, 150)

    entries = {key: (label, symbol(key, *look)) for key, (label, *look) in OBJECT_LEGEND.items()}
    review.categorise(layer, _OBJECT_CLASS, entries)
    review.add_form(layer, "concat(lpad(id, 6, ' '), '  ', kind, ' ', change)", order="id")
    build.map_tip(
        layer,
        tr(
            "<b>[% id %]: [% kind %] [% change %]</b><br>"
            "[% round(area_m2) %] m², [% round(height_m, 1) %] m high<br>"
            "Confidence [% round(100 * confidence) %]%<br>"
            "[% relation || ', see ' || related_id %]"
        ),
    )


def _legend(*codes: Change) -> build.Legend:
    return {int(code): CHANGE_LEGEND[code] for code in codes}
