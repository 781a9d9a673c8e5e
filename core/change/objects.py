"""Changed objects: their outlines, measures and kinds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..arrays import Array, group_means
from ..progress import Progress
from ..spatial.keys import rows_by_label, unique_voxels
from ..spatial.polygons import sides
from .kinds import MeasuredObject, kind_of, quantile
from .members import Members
from .point_evidence import PointEvidence
from .tracing import outlines, squared

#: An object's top is sampled in cells this many spacings wide, which are seldom empty.
TOP_SPACINGS = 2.0
#: Its height is this quantile of its top, which leaves out an aerial or a stray return.
HEIGHT_QUANTILE = 0.95
#: The fields of the object layer, in order, with their types.
FIELDS: dict[str, type] = {
    "id": int,
    "change": str,
    "kind": str,
    "relation": str,
    "related_id": int,
    "points": int,
    "area_m2": float,
    "height_m": float,
    "volume_m3": float,
    "confidence": float,
}


@dataclass(frozen=True)
class ChangedObject:
    """One feature of the object layer. The outline is in the local frame."""

    outline: Any
    change: str  #: "appeared" or "disappeared"
    kind: str  #: one of `kinds.KINDS`
    points: int
    area_m2: float
    height_m: float  #: of its top over what the other survey found under it
    volume_m3: float  #: between those two surfaces
    confidence: float
    id: int = 0
    relation: str | None = None  #: "replaced" or "moved"
    related_id: int | None = None

    @property
    def is_vegetation(self) -> bool:
        return self.kind == "vegetation"

    def properties(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in FIELDS}
        return {k: round(v, 2) if isinstance(v, float) else v for k, v in values.items()}


#: `describe`, or what takes its place for scans from the ground.
Describe = Callable[[PointEvidence, Members, str, Progress], list[ChangedObject]]


def describe(
    evidence: PointEvidence, found: Members, change: str, progress: Progress
) -> list[ChangedObject]:
    """One object for each label of `found`, in order, without ids or relations yet."""
    if not len(found.rows):
        return []
    bodies = _measure(evidence.take(found.rows), found)
    kinds = []
    for body in bodies:
        kinds.append(kind_of(body))
        progress.update(len(kinds) / len(bodies))

    shapes, spacing = np.empty(len(bodies), object), np.array([body.spacing for body in bodies])
    shapes[:] = [body.outline for body in bodies]
    is_built = np.isin(kinds, ["building", "vehicle"])
    shapes[is_built] = squared(shapes[is_built], spacing[is_built])
    certainty = np.zeros(len(bodies))
    certainty[found.label] = found.certainty
    return [
        ChangedObject(
            shape,
            change,
            kind,
            points=len(body.xyz),
            area_m2=area,
            height_m=quantile(body.thickness, HEIGHT_QUANTILE),
            volume_m3=area * float(body.thickness.mean()),
            confidence=sure,
        )
        for body, kind, shape, area, sure in zip(
            bodies, kinds, shapes, shapely.area(shapes).tolist(), certainty.tolist()
        )
    ]


def _measure(points: PointEvidence, found: Members) -> list[MeasuredObject]:
    """Measure all objects together. `points` has a row for each of `found`."""
    label = found.label
    # Rounded, so that a uniform spacing comes back the same whatever the number of points.
    spacing = np.round(group_means(label, found.spacing), 6)
    cell = TOP_SPACINGS * spacing
    is_top = _is_top(points.xyz, label, cell)
    covered = np.bincount(label, is_top) * cell**2
    shapes = outlines(points.xyz[:, :2].astype(np.float64), label, spacing, covered)
    thickness = np.maximum(points.xyz[:, 2] - found.floor, 0)
    is_foliage = group_means(label, found.is_foliage) > 0.5
    is_porous = group_means(label, points.is_last) < 0.5

    bodies = []
    for k, (rows, (width, length)) in enumerate(zip(rows_by_label(label), sides(shapes).tolist())):
        top = np.flatnonzero(is_top[rows])
        bodies.append(
            MeasuredObject(
                shapes[k],
                width,
                length,
                float(spacing[k]),
                points.xyz[rows],
                points.surface[rows],
                points.classification[rows],
                bool(is_foliage[k]),
                bool(is_porous[k]),
                top,
                thickness[rows[top]],
                points.height[rows[top]],
            )
        )
    return bodies


def _is_top(xyz: Array, label: Array, cell: Array) -> Array:
    """Whether each point is its object's highest in a plan cell of that object's size."""
    falling = np.argsort(-xyz[:, 2], kind="stable")
    places = np.column_stack([xyz[:, :2] / cell[label, None], label])
    is_top = np.zeros(len(xyz), bool)
    is_top[falling[unique_voxels(places[falling], 1.0)[0]]] = True
    return is_top
