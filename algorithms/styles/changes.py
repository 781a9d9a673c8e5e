"""The results of comparing two surveys: both clouds, and the worklist of objects."""

from __future__ import annotations

from typing import Any

from ...core.codes import CHANGE_LEGEND, Change, Surface
from ..shared import tr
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

#: An object's code in the points' legend.
_OBJECT_CODE = f"""if(change = 'appeared',
  if(kind = 'vegetation', {Change.VEGETATION_GAINED:d}, {Change.APPEARED:d}),
  if(kind = 'vegetation', {Change.VEGETATION_LOST:d}, {Change.DISAPPEARED:d}))"""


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
    review.categorise(layer, _OBJECT_CODE, _legend(*sorted(_GAINS + _LOSSES)))
    review.add_form(layer, "concat(lpad(id, 6, ' '), '  ', kind, ' ', change)", order="id")
    layer.setMapTipTemplate(
        tr(
            "<b>[% id %]: [% kind %] [% change %]</b><br>"
            "[% round(area_m2) %] m², [% round(height_m, 1) %] m high<br>"
            "Confidence [% round(100 * confidence) %]%"
            "[% coalesce('<br>' || relation || ', see ' || related_id, '') %]"
        )
    )


def _legend(*codes: Change) -> build.Legend:
    return {int(code): CHANGE_LEGEND[code] for code in codes}
