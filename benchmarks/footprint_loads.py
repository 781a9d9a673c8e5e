"""Building maps for the large loads, as the parameters of `comparefootprints`."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.footprints.roofs import find_roofs
from ..core.io.cloud import Cloud, describe_cloud, read_cloud
from ..core.io.crs.frame import Frame
from ..core.io.crs.georeference import Georeference
from ..core.io.outputs import staged
from ..core.io.writers.cloud import write_cloud
from ..core.io.writers.geojson import write_geojson
from ..core.progress import Progress
from ..core.spatial.outlines import regularise
from ..core.spatial.polygons import moved
from ..core.surfaces.spacing import pulse_spacing
from .data import CHECKOUT
from .footprint_cases import PAPER_SPACING
from .footprint_scenes import suburb
from .load import CUT_Y, SITE, STEP_X, STEP_Y

_OUTPUTS = {
    "OUTPUT_FOOTPRINTS": "footprints.gpkg",
    "OUTPUT_CHANGES": "changes.gpkg",
    "OUTPUT_BUILDINGS": "buildings.gpkg",
    "OUTPUT_REPORT": "report.html",
}
#: Patterns of 25 footprints along x and y, by the copies of the site that a load has.
_SUBURBS = {36: (20, 20), 360: (80, 50)}


def mapped_load(before: Path, after: Path, folder: Path) -> dict[str, object]:
    """The earlier survey, with a displaced map of the site's own roofs that lacks every tenth."""
    site = read_cloud(SITE / before.name)
    frame = Frame.around(site)
    points = site.take(site.xyz()[:, 1] < CUT_Y).points(frame)
    roofs = find_roofs(points, True, pulse_spacing(points), Progress()).outlines
    drawn = np.array([regularise(each, 1.0) for each in roofs], object)
    offsets = np.array(list(np.ndindex(*_copies(before)))) * (STEP_X, STEP_Y) + (1.5, -1.0)
    shapes = moved(np.tile(drawn, len(offsets)), np.repeat(offsets, len(drawn), axis=0))
    plan = _write(folder / "map.geojson", np.delete(shapes, slice(0, None, 10)), frame)
    return {"INPUT": before, "FOOTPRINTS": plan, **_outputs(folder)}


def mapped_suburb(before: Path, after: Path, folder: Path) -> dict[str, object]:
    """In place of the load, a suburb of 10,000 footprints, or of 100,000 for ten times it."""
    columns, rows = _SUBURBS[int(np.prod(_copies(before)))]
    home = CHECKOUT / "build" / f"suburb-{columns}x{rows}"
    names = {"INPUT": "survey.laz", "FOOTPRINTS": "map.geojson", "ROADS": "roads.geojson"}
    inputs = {parameter: home / name for parameter, name in names.items()}
    if not all(path.exists() for path in inputs.values()):
        points, plan = suburb(columns, rows, PAPER_SPACING)
        frame = Frame((500_000, 5_400_000, 0), Georeference.of("EPSG:32632"))
        with staged(*inputs.values()) as (cloud, footprints, roads):
            write_cloud(Cloud.from_points(points, frame), cloud)
            _write(footprints, np.array(plan.footprints), frame)
            _write(roads, np.array(plan.roads), frame)
    return {**inputs, **_outputs(folder)}


def _copies(survey: Path) -> list[int]:
    low, high = describe_cloud(survey).bounds[:, :2]
    return np.rint((high - low) / (STEP_X, STEP_Y)).astype(int).tolist()


def _write(path: Path, shapes: Array, frame: Frame) -> Path:
    rows = [(shape, {"ref_id": f"b{k}"}) for k, shape in enumerate(frame.geometry_to_world(shapes))]
    write_geojson(path, rows, frame.crs_wkt)
    return path


def _outputs(folder: Path) -> dict[str, Path]:
    return {parameter: folder / name for parameter, name in _OUTPUTS.items()}
