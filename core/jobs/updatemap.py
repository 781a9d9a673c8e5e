"""`updatemap`: a copy of a building map with the confirmed changes made."""

from __future__ import annotations

from collections import Counter
from types import SimpleNamespace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import cKDTree

from ..arrays import Array
from ..errors import InputError
from ..footprints.model import Kind
from ..footprints.redraw import MapEditor
from ..footprints.screening import originals
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.shapes import local_polygons
from ..io.vector import Edits
from ..progress import Progress
from ..spatial.polygons import mended, moved, shape_tree
from . import Products

#: Losses come first, as they make room.
_ORDER = (Kind.DEMOLISHED, Kind.REDUCTION, Kind.EXTENSION, Kind.NEW)
#: Metres within which a vertex is one of the map's own, and gets its very coordinates back.
_SAME_VERTEX = 1e-6
#: Changes that a warning names.
_NAMED = 10


def run_map_update(footprints: Any, changes: Any, progress: Progress) -> Products:
    """Both are `FeatureLayer`s, or their like from QGIS. The result is `Edits` of the first."""
    rows = _confirmed(changes, progress)
    if not rows:
        return {"updated": Edits(footprints, {}, []), "applied_count": 0, "skipped_count": 0}
    frame = _frame(footprints, changes, rows)
    local = local_polygons(footprints, frame, progress.holding_warnings())
    shifts = _shifts(changes, rows, progress)
    shapes = moved(local_polygons(changes, frame, progress.holding_warnings())[rows], -shifts)
    kinds, ids = changes.column("change"), _column(changes, "id")

    original = originals(local)
    editor = MapEditor(np.where(original == np.arange(len(local)), local, shapely.Polygon()))
    made: Counter[str] = Counter()
    skipped = []
    for kind in _ORDER:
        for row, shape in zip(rows, shapes):
            if kinds[row] == kind.value:
                if editor.apply(kind, shape):
                    made[kind.value] += 1
                else:
                    skipped.append(str(ids[row] or f"in row {row + 1}"))
                progress.update((sum(made.values()) + len(skipped)) / len(rows))

    listed = ", ".join(f"{kind} {count:,}" for kind, count in made.items())
    progress.info(f"Changes made: {listed or 'none'}.")
    if skipped:
        progress.warn(
            f"Confirmed changes that do not fit {footprints.name} were not made: {len(skipped):,} "
            f"(id {', '.join(skipped[:_NAMED])}{', …' * (len(skipped) > _NAMED)}). The map has "
            "them already, or is not the one that was compared."
        )
    return {
        "updated": _edits(footprints, local, original, editor, frame),
        "applied_count": sum(made.values()),
        "skipped_count": len(skipped),
    }


def _confirmed(changes: Any, progress: Progress) -> list[int]:
    if not (changes.has("change") and changes.has("to_map")):
        raise InputError(
            f"{changes.name} is not a layer of map changes. "
            'Choose the "Map changes" of "Compare with a building map".'
        )
    verdicts = [str(each or "").strip().lower() for each in _column(changes, "review")]
    rows = [row for row, verdict in enumerate(verdicts) if verdict == "confirmed"]
    known, given = [kind.value for kind in Kind], changes.column("change")
    for row in rows:
        if given[row] not in known:
            raise InputError(
                f'Row {row + 1} of {changes.name} has the change "{given[row]}". '
                f"Make it one of: {', '.join(known)}."
            )
    waiting = sum(verdict in ("", "unsure") for verdict in verdicts)
    progress.info(f"Confirmed changes: {len(rows):,}. Unsure or not reviewed: {waiting:,}.")
    if not rows:
        progress.warn(
            f'No change in {changes.name} is confirmed in its field "review", so the copy is the '
            "map as it was."
        )
    return rows


def _column(changes: Any, name: str) -> list[Any]:
    """Empty where the layer lacks the field, as those of release 0.1.0 lack several."""
    return changes.column(name) if changes.has(name) else [None] * len(changes.geometries)


def _shifts(changes: Any, rows: list[int], progress: Progress) -> Array:
    """(n, 2) metres from the map to the survey; none for a change that the operator drew."""
    if not (changes.has("shift_x") and changes.has("shift_y")):
        progress.warn(
            f"{changes.name} does not say how far the map lies from the survey, so the changes are "
            "made where they were surveyed. If the map is displaced, they will be off by as much: "
            'run "Compare with a building map" onto this file, which keeps its verdicts, and '
            "update again."
        )
    x, y = _column(changes, "shift_x"), _column(changes, "shift_y")
    return np.array([(float(x[row] or 0), float(y[row] or 0)) for row in rows])


def _frame(footprints: Any, changes: Any, rows: list[int]) -> Frame:
    """That of the survey, along whose axes the shifts are."""
    xy = shapely.get_coordinates(np.array(changes.geometries, object)[rows])
    place = Georeference.of(changes.crs_wkt or footprints.crs_wkt)
    centre = np.median(xy, axis=0) if len(xy) else np.zeros(2)
    return Frame.around(SimpleNamespace(name=changes.name, georeference=place, centre=centre))


def _edits(
    footprints: Any, local: Array, original: Array, editor: MapEditor, frame: Frame
) -> Edits:
    """In the map's own coordinates. A footprint that it holds twice is edited twice."""
    place, drawn = Georeference.of(footprints.crs_wkt), np.array(footprints.geometries, object)
    tree = shape_tree(local)

    def on_map(shape: shapely.Geometry) -> shapely.Geometry | None:
        if shape.is_empty:
            return None
        own = shapely.get_coordinates(drawn[tree.query(shape, "dwithin", _SAME_VERTEX)])
        vertices = cKDTree(frame.to_local64(own, place))

        def convert(xy: Array) -> Array:
            world = frame.to_world(xy, place)
            distance, nearest = vertices.query(xy, distance_upper_bound=_SAME_VERTEX)
            world[np.isfinite(distance)] = own[nearest[np.isfinite(distance)]]
            return world

        return mended(np.array([shapely.transform(shape, convert)], object))[0]

    made = {row: on_map(editor.shapes[row]) for row in sorted(editor.edited)}
    redrawn = {row: made[first] for row, first in enumerate(original.tolist()) if first in made}
    added = [(made[row], tree.nearest(editor.shapes[row])) for row in made if row >= len(local)]
    return Edits(footprints, redrawn, added)
