"""`worklist`: which findings are worth a look."""

from __future__ import annotations

from typing import Any

from ..codes import is_excluded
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
        found = ["excluded" if is_excluded(k) else "building" for k in objects.column("to_map")]
    else:  # a kind of the operator's own is "other"
        given = (each or None for each in objects.column("kind"))
        found = [each if each in KINDS["all"] else "other" for each in given]
    # What the operator drew has no area, and is wanted whatever its size.
    is_large = (area in (None, "") or float(area) >= min_area for area in objects.column("area_m2"))
    rows = enumerate(zip(found, is_large))
    kept = [k for k, (kind, large) in rows if kind in KINDS[kinds] and large]
    progress.info(f"Kept {len(kept)} of {len(objects.geometries)} objects.")
    return kept
