"""Carry an operator's verdicts, notes and own fields from one run's findings to the next's."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from ..codes import REVIEW_FIELDS
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.vector import Feature, FeatureLayer
from ..spatial.polygons import shape_tree

#: Two outlines are one object if they share this much of the larger. Above a half, a verdict
#: cannot pass from a part to a whole that the operator has not seen, nor to two parts.
LEAST_OVERLAP = 0.5
#: Where a crown and the shed under it both fit, this much overlap is added for the same `kind`.
_SAME_KIND = 0.5
#: An outline has been redrawn if its area and `area_m2` differ by more than that field's rounding,
#: in square metres, and the share by which a projection's scale varies over a survey.
_AREA_ROUNDING, _SCALE_VARIES = 0.1, 0.01
#: Two runs that agree on these fields of a finding gave it the same outline.
_IDENTIFYING = ("id", "change", "area_m2", "height_m")


@dataclass(frozen=True)
class Carried:
    """What a new layer inherits."""

    fields: list[str]  #: `review`, `note` and the operator's own
    values: list[dict[str, Any]]  #: of those, for each new feature; none is None
    retired: list[
        Feature
    ]  #: reviewed features with no successor, and redrawn ones, in the new layer's CRS
    newly_retired: list[Feature]  #: those of them that the last run still had
    at_risk: list[Feature]  #: those, and all that were retired before, even if they are back
    count: int  #: of the reviewed features that have a successor
    lost: int  #: of those that have none; the other newly retired ones were redrawn
    overruled: int  #: of the new features that came with another verdict or note

    def summary(self, place: str) -> str:
        """For the log. `place` names the table of retired features."""
        text = f"Reviewed objects carried over: {self.count:,}. No longer found: {self.lost:,}"
        if redrawn := len(self.newly_retired) - self.lost:
            text += f", and redrawn outlines: {redrawn:,}"
        if self.retired:
            text += f", kept in {place}"
        if earlier := len(self.retired) - len(self.newly_retired):
            text += f", with {earlier:,} from earlier runs"
        return f"{text}."


def carry_over(
    new: FeatureLayer, old: FeatureLayer, retired: FeatureLayer, measures: Collection[str]
) -> Carried:
    """Match by place and change, one to one. Any field but the `measures` is the operator's.

    `retired` are the features that earlier runs no longer found. One that is back gets its
    verdict back. Fields are named in any case, as in a GeoPackage.
    """
    names: dict[str, str] = {name: name for name in REVIEW_FIELDS}
    for name in (*old.field_names, *retired.field_names):
        if name.lower() not in measures:
            names.setdefault(name.lower(), name)

    def entries(feature: Feature) -> dict[str, Any]:
        own = ((names.get(name.lower()), value) for name, value in feature.properties.items())
        return {name: value for name, value in own if name and value not in (None, "")}

    last, earlier = (_in_crs(layer, new.crs_wkt) for layer in (old, retired))
    # A run that was killed between its two files leaves a feature in both.
    copies = {
        row
        for row, other in _pairs(earlier, last).items()
        if entries(earlier[row]) == entries(last[other]) and _is_alike(earlier[row], last[other])
    }
    earlier = [each for row, each in enumerate(earlier) if row not in copies]
    redrawn = _redrawn(last, new)

    values: list[dict[str, Any]] = [{} for _ in new]
    left: list[list[Feature]] = []
    taken: set[int] = set()
    for features in (last, earlier):
        successors = _pairs(features, new, taken)
        for row, successor in successors.items():
            values[successor] = entries(features[row])
        taken.update(successors.values())
        unmatched = (each for row, each in enumerate(features) if row not in successors)
        left.append([each for each in unmatched if entries(each) or _is_drawn_in(each)])
    lost = len(left[0])
    left[0] += [each for each in redrawn if not any(each is other for other in left[0])]
    overruled = sum(
        any(given.get(name, value) != value for name, value in entries(feature).items())
        for feature, given in zip(new, values)
    )
    count = sum(map(bool, values))
    gone = left[1] + left[0], left[0], earlier + left[0]
    return Carried(list(names.values()), values, *gone, count, lost, overruled)


def _is_drawn_in(feature: Feature) -> bool:
    """Whether the operator added it: every tool gives its findings an id."""
    return feature.properties.get("id", 0) is None and bool(feature.geometry)


def _is_alike(one: Feature, other: Feature) -> bool:
    areas = [each.geometry.area if each.geometry else 0.0 for each in (one, other)]
    return math.isclose(*areas, rel_tol=1e-6)


def _redrawn(old: Sequence[Feature], new: Sequence[Feature]) -> list[Feature]:
    """The old features whose outline no longer has their `area_m2`, or is not where the new
    feature with the very same measures is.

    The new ones give the CRS's units in a square metre, if they all agree on that.
    """

    def measured(features: Sequence[Feature]) -> list[tuple[Feature, float]]:
        stated = ((each, each.properties.get("area_m2")) for each in features if each.geometry)
        return [(each, area) for each, area in stated if isinstance(area, (int, float)) and area]

    if not (fresh := measured(new)):
        return []
    scale = sum(each.geometry.area for each, _ in fresh) / sum(area for _, area in fresh)

    def slack(area: float) -> float:
        return _AREA_ROUNDING + _SCALE_VARIES * area

    def differs(feature: Feature, area: float) -> bool:
        return abs(feature.geometry.area / scale - area) > slack(area)

    def measures(feature: Feature) -> tuple[Any, ...]:
        return tuple(map(feature.properties.get, _IDENTIFYING))

    def has_moved(feature: Feature, area: float) -> bool:
        if (same := unedited.get(measures(feature))) is None:
            return False
        return bool(
            shapely.symmetric_difference(*_shapes([feature, same])).area / scale > slack(area)
        )

    if not scale or any(differs(*each) for each in fresh):
        return []
    unedited = {measures(each): each for each, _ in fresh if each.properties.get("height_m")}
    return [each for each, area in measured(old) if differs(each, area) or has_moved(each, area)]


def _in_crs(layer: FeatureLayer, crs_wkt: str) -> list[Feature]:
    own, wanted = Georeference.of(layer.crs_wkt), Georeference.of(crs_wkt)
    if not (own.crs_wkt and wanted.crs_wkt) or own.same_place(wanted):
        return list(layer)
    shapes = np.array(layer.geometries, object)
    if own.is_geographic and (abs(shapely.get_coordinates(shapes)) > 360).any():
        return list(layer)  # GeoJSON that could not name its CRS passes for degrees
    transformer = Frame(georeference=wanted).route(own)[0]
    if transformer is not None:
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    return [
        Feature(shape, each.properties) if np.isfinite(shape.bounds).all() else each
        for shape, each in zip(shapes, layer)
    ]


def _pairs(
    old: Sequence[Feature], new: Sequence[Feature], taken: Iterable[int] = ()
) -> dict[int, int]:
    """The row in `new` of each row of `old` that has one, the best fits first."""
    pairs: dict[int, int] = {}
    used = set(taken)
    for _, row, successor in sorted([*_overlapping(old, new), *_identical(old, new)]):
        if row not in pairs and successor not in used:
            pairs[row] = successor
            used.add(successor)
    return pairs


def _overlapping(
    old: Sequence[Feature], new: Sequence[Feature]
) -> Iterable[tuple[float, int, int]]:
    """(cost, old row, new row) of the outlines that could be one object."""
    if not (old and new):
        return
    ours, theirs = _shapes(old), _shapes(new)
    rows, others = shape_tree(theirs).query(ours, "intersects")
    shared = shapely.area(shapely.intersection(ours[rows], theirs[others]))
    larger = np.maximum(shapely.area(ours[rows]), shapely.area(theirs[others]))
    for row, other, common, whole in zip(rows.tolist(), others.tolist(), shared, larger):
        before, now = old[row].properties, new[other].properties
        if common > LEAST_OVERLAP * whole and _change(before) == _change(now):
            is_same_kind = before.get("kind") == now.get("kind")
            yield -float(common / whole) - _SAME_KIND * is_same_kind, row, other


def _identical(old: Sequence[Feature], new: Sequence[Feature]) -> Iterable[tuple[float, int, int]]:
    """Likewise for the rows of a spreadsheet, which have no place: id, change and area agree."""

    def key(values: Mapping[str, Any]) -> tuple[Any, ...] | None:
        try:
            return _change(values), float(values["id"]), round(float(values["area_m2"]), 2)
        except (KeyError, TypeError, ValueError):
            return None

    placeless = {key(each.properties): row for row, each in enumerate(old) if not each.geometry}
    placeless.pop(None, None)
    for other, each in enumerate(new if placeless else ()):
        if (row := placeless.get(key(each.properties))) is not None:
            yield 0.0, row, other


def _change(values: Mapping[str, Any]) -> Any:
    return values.get("change") or values.get("state")


def _shapes(features: Sequence[Feature]) -> Array:
    """Valid, though the operator may have redrawn them."""
    shapes = np.array([each.geometry or shapely.Polygon() for each in features], object)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.buffer(shapely.make_valid(shapes[broken]), 0)
    return shapes
