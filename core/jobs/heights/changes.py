"""The second pass over the blocks: each finds the changes in its cells, and what it leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import shapely

from ...arrays import Array
from ...heights.confirm import Pulses
from ...heights.layout import Window
from ...heights.patch import WHOLE, ComparedPatch, PatchChanges, compare_patch
from ...heights.regions import Pieces
from ...heights.settings import HeightSettings
from ...heights.statistics import HeightStatistics
from ...progress import Progress
from ...spatial.polygons import shape_tree
from ...spatial.sparse import LazyArray
from ..runner.block import Block, Done
from .surfaces import Gridding, StoredSurfaces


@dataclass(frozen=True)
class Comparing:
    """What all blocks share."""

    gridding: Gridding
    statistics: HeightStatistics
    settings: HeightSettings
    context: bool
    area: shapely.Polygon | None


def compare_block(
    block: Block,
    how: Comparing,
    window: Window,
    surfaces: StoredSurfaces,
    zones: Array,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Array]]:
    """`zones` are the polygons that reach the window."""
    pulses, quiet = [], progress.still()
    for side, labelling in enumerate(how.gridding.labellings if how.settings.needs_rays else ()):
        survey = block.screened(side, quiet)[0]
        pulses.append(
            Pulses(how.gridding.transform.move(survey) if side else survey, labelling.spacing)
        )
        del survey
    own = how.statistics, how.settings, shape_tree(zones), how.context, how.area
    found = compare_patch(surfaces.pair(window), pulses, *own, quiet)

    rasters = {**found.changes.rasters, "label": found.label}
    arrays = {name: np.asarray(each) for name, each in rasters.items()}
    summary = {
        "rasters": {name: each.dtype.str for name, each in arrays.items()},
        "zones": list(found.zones),
        "strips": [
            [[n, s.source.name, s.error_degrees] for n, s in each.survey.rays.strips.items()]
            for each in pulses
        ],
    }
    outlines = shapely.to_wkb(shapely.geometrycollections(list(found.pieces.outline) or [None]))
    arrays.update(vars(found.pieces), outline=np.frombuffer(outlines, np.uint8))
    arrays.update(sums_of_zones=np.array([found.whole, *found.zones.values()]))
    return summary, {**arrays, "concealed": found.concealed, "gaps": found.gaps}


def saved_patch(done: Done, window: Window, zones: Sequence[int]) -> ComparedPatch:
    """What `compare_block` found, with its rasters left on disk. `zones` number its polygons."""
    rasters: dict[str, Any] = {
        name: LazyArray(window.own_grid.shape, np.dtype(kind), partial(_read, done, name))
        for name, kind in done.summary["rasters"].items()
    }
    label = rasters.pop("label")
    with done.arrays() as saved:
        columns = {each.name: saved[each.name] for each in fields(Pieces)}
        (whole, *sums), concealed = saved["sums_of_zones"], saved["concealed"]
        gaps = saved["gaps"]
    zoned = gaps[:, 0] != WHOLE
    gaps[zoned, 0] = np.array(zones, np.int64)[gaps[zoned, 0].astype(np.int64)]
    columns["outline"] = shapely.get_parts(shapely.from_wkb(columns["outline"].tobytes()))
    by_zone = {zones[k]: own for k, own in zip(done.summary["zones"], sums)}
    changes = PatchChanges(window, context=rasters.pop("context", None), **rasters)
    return ComparedPatch(changes, label, Pieces(**columns), whole, by_zone, concealed, gaps)


def _read(done: Done, name: str) -> Array:
    with done.arrays() as saved:
        return saved[name]
