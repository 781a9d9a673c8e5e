"""Results in two CRSs, between which QGIS would stop to ask how to convert."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsDatumTransform,
)

#: A layer's CRS and extent.
Place = tuple[Any, Any]


def settle_transforms(project: Any, places: Sequence[Place]) -> None:
    """Choose as PROJ did for the comparison: the most accurate operation that is installed and
    covers the site. A choice that the project already has stays.
    """
    context, is_changed = project.transformContext(), False
    for (source, extent), (target, _) in combinations(places, 2):
        differ = source.isValid() and target.isValid() and source != target
        if differ and not context.hasTransform(source, target):
            operations = QgsDatumTransform.operations(source, target)
            usable = [each for each in operations if each.isAvailable and each.proj]
            if len(operations) > 1 and usable:
                best = min(usable, key=partial(_rank, source, extent))
                context.addCoordinateOperation(source, target, best.proj)
                is_changed = True
    if is_changed:
        project.setTransformContext(context)


def _rank(crs: Any, extent: Any, operation: Any) -> tuple[bool, float]:
    globe = QgsCoordinateReferenceSystem("EPSG:4326")
    to_globe = QgsCoordinateTransform(crs, globe, QgsCoordinateTransformContext())
    try:
        covers = operation.bounds.contains(to_globe.transform(extent.center()))
    except QgsCsException:
        covers = False
    return not covers, operation.accuracy if operation.accuracy >= 0 else float("inf")
