"""`worklist`: which changed objects are worth a look."""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ..progress import Progress

#: Each choice, with the kinds that it keeps.
KINDS = {
    "no-vehicles": {"building", "vegetation", "terrain", "other"},
    "buildings": {"building"},
    "vegetation": {"vegetation"},
    "terrain": {"terrain"},
    "vehicles": {"vehicle"},
    "all": {"building", "vegetation", "vehicle", "terrain", "other"},
}


def rows_to_review(objects: Any, kinds: str, min_area: float, progress: Progress) -> list[int]:
    """The rows to keep of `objects`, a `FeatureLayer` or its like from QGIS."""
    for name in ("id", "change", "kind", "area_m2"):
        if not objects.has(name):
            raise InputError(
                f'{objects.name} has no field "{name}". Choose the objects layer of a comparison.'
            )
    rows = enumerate(zip(objects.column("kind"), objects.column("area_m2")))
    kept = [k for k, (kind, area) in rows if kind in KINDS[kinds] and float(area or 0) >= min_area]
    progress.info(f"Kept {len(kept)} of {len(objects.geometries)} objects.")
    return kept
