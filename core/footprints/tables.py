"""A comparison as the fields and rows of its three layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..io.crs.frame import Frame
from ..spatial.polygons import mended
from .model import Building, BuildingMap, Comparison, Difference, Verdict

Row = dict[str, Any]

FOOTPRINT_FIELDS = {
    "status": str,
    "shift_x": float,
    "shift_y": float,
    "covered": float,
    "seen": float,
}
CHANGE_FIELDS = {
    "rank": int,
    "change": str,
    "area_m2": float,
    "height_m": float,
    "confidence": float,
    "to_map": bool,
    "rule": str,
    "joins": int,
    "id": int,
    "footprint_id": str,
    "shift_x": float,
    "shift_y": float,
}
BUILDING_FIELDS = {
    "id": int,
    "area_m2": float,
    "height_m": float,
    "footprints": int,
    "to_map": bool,
    "rule": str,
}


def footprint_rows(result: Comparison) -> list[Row]:
    def row(verdict: Verdict) -> Row:
        x, y = verdict.shift or (None, None)
        numbers = {"shift_x": x, "shift_y": y, "covered": verdict.covered, "seen": verdict.seen}
        rounded = {name: value and round(value, 2) + 0.0 for name, value in numbers.items()}
        return {"status": verdict.status.value, **rounded}

    return [row(verdict) for verdict in result.verdicts]


def change_rows(result: Comparison, frame: Frame, plan: BuildingMap) -> list[tuple[Any, Row]]:
    rows = [
        {
            "rank": rank if each.to_map else None,
            "change": each.kind.value,
            "confidence": round(each.confidence, 2),
            "joins": len(each.footprints) if len(each.footprints) > 1 else None,
            **_common(each),
            "id": rank,
            "footprint_id": ", ".join(map(plan.id_of, each.footprints)) or None,
            "shift_x": round(each.shift[0], 3) + 0.0,
            "shift_y": round(each.shift[1], 3) + 0.0,
        }
        for rank, each in enumerate(result.differences, 1)
    ]
    return list(zip(_in_world(result.differences, frame), rows))


def building_rows(result: Comparison, frame: Frame) -> list[tuple[Any, Row]]:
    rows = [
        {"id": number, "footprints": each.footprints, **_common(each)}
        for number, each in enumerate(result.buildings, 1)
    ]
    return list(zip(_in_world(result.buildings, frame), rows))


def _common(item: Difference | Building) -> Row:
    return {
        "area_m2": round(item.shape.area, 1),
        "height_m": round(item.height, 1),
        "to_map": item.rule is None,
        "rule": item.rule.value if item.rule else None,
    }


def _in_world(items: Sequence[Difference | Building], frame: Frame) -> Array:
    shapes = np.array([item.shape for item in items], object)
    return mended(frame.geometry_to_world(shapes)) if len(shapes) else shapes
