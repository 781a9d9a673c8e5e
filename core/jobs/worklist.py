"""`worklist`: which findings are worth a look."""

from __future__ import annotations

from typing import Any

from ..errors import InputError
from ..progress import Progress

#: Each choice, with the kinds that it keeps. A height region that is `solid` may be a building or
#: terrain, and one with no kind may be vegetation too.
KINDS: dict[str, set[str | None]] = {
    "no-vehicles": {"building", "vegetation", "terrain", "other", "solid", None},
    "buildings": {"building", "solid", None},
    "vegetation": {"vegetation", None},
    "terrain": {"terrain", "solid", None},
    "vehicles": {"vehicle"},
    "all": {"building", "vegetation", "vehicle", "terrain", "other", "solid", None, "excluded"},
}


def rows_to_review(objects: Any, kinds: str, min_area: float, progress: Progress) -> list[int]:
    """The rows to keep of `objects`, a `FeatureLayer` or its like from QGIS."""
    for name in ("change", "area_m2", "to_map" if objects.has("to_map") else "kind"):
        if not objects.has(name):
            raise InputError(
                f'{objects.name} has no field "{name}". Choose the changed objects, map changes '
                "or height regions of a comparison."
            )
    found: list[str | None]
    if objects.has("to_map"):
        found = ["building" if each else "excluded" for each in objects.column("to_map")]
    else:  # a kind of the operator's own is "other"
        given = (each or None for each in objects.column("kind"))
        found = [each if each in KINDS["all"] else "other" for each in given]
    rows = enumerate(zip(found, objects.column("area_m2")))
    kept = [k for k, (kind, area) in rows if kind in KINDS[kinds] and float(area or 0) >= min_area]
    progress.info(f"Kept {len(kept)} of {len(objects.geometries)} objects.")
    return kept
