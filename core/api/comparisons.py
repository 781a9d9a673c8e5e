"""The tools that compare. Each imports its job when called, so that `--help` answers at once."""

from pathlib import Path
from typing import Annotated, Any, Literal, Optional, Union

from ..change.settings import LIMITS, Method, Settings
from ..codes import REVIEW_FIELDS
from ..distances.settings import LEAST_LENGTH, MOST_ERROR, MOST_LENGTH, DistanceSettings
from ..io.outputs import PathLike
from ..io.source import CloudSource, Source
from ..io.vector import FeatureLayer, VectorSource, read_layer
from ..jobs import Products
from ..streaming import limits
from .tool import Bounds, Job, Trajectories, limited, optional_layer, survey_files, tool

_COMPARISON = "before.copc.laz after.copc.laz report.html objects.geojson"
_, _LEAST_CONFLICT, _MOST_CONFLICT = LIMITS["threshold"]
_Conflict = Annotated[float, _LEAST_CONFLICT, _MOST_CONFLICT]


def _outputs(job: Job) -> Any:
    from ..jobs.results import Outputs

    return Outputs(job.paths["before"], job.paths["after"], job.paths["report"])


def _objects(outcome: Any, min_area: float, job: Job) -> Products:
    outcome = outcome.at_least(min_area, job.progress)
    coverage = {"coverage": outcome.coverage} if "coverage" in job.paths else {}
    return {"objects": outcome.layer, **coverage, "object_count": len(outcome.objects)}


@tool("detectchanges", f"{_COMPARISON} coverage.geojson")
def compare(
    job: Job,
    before: Source,
    after: Source,
    *,
    before_trajectory: Trajectories = (),
    after_trajectory: Trajectories = (),
    align: bool = True,
    stable_area: Optional[VectorSource] = None,
    extent: Bounds = None,
    min_area: Annotated[float, 0, 1e6] = 0,
    method: Literal[0, 1, 2] = 0,
    steepness: Optional[float] = None,
    depth: Optional[float] = None,
    falloff: Optional[float] = None,
    threshold: _Conflict = Settings.threshold,
) -> Products:
    """Find what appeared and disappeared between two airborne laser surveys.

    before: the earlier survey: a LAS, LAZ or COPC file, a tile folder, or a reference (.lcref)
    method: 0 recommended; 1 and 2 as published by Hebel 2013
    """
    from ..jobs.detect import run_detection

    tuning = steepness, depth, falloff, threshold
    settings = Settings(Method(method), align, *tuning, optional_layer(stable_area))
    rest = survey_files(after, after_trajectory, extent), _outputs(job), settings, job.progress
    if (path := Path(CloudSource.of(before).path)).suffix.lower() != ".lcref":
        outcome = run_detection(survey_files(before, before_trajectory, extent), *rest)
        return _objects(outcome, min_area, job)
    from ..jobs.stream.batch import run_from_reference

    if before_trajectory:
        job.progress.warn("The earlier trajectory is not used: a reference holds its own rays.")
    return _objects(run_from_reference(path, *rest), min_area, job)


@tool("detecttiles", "report.html objects.geojson coverage.geojson")
def compare_tiles(
    job: Job,
    before: PathLike,
    after: PathLike,
    folder: Union[str, Path],
    *,
    before_trajectory: Trajectories = (),
    after_trajectory: Trajectories = (),
    align: bool = True,
    stable_area: Optional[VectorSource] = None,
    extent: Bounds = None,
    min_area: Annotated[float, 0, 1e6] = 0,
    scheduler: str = "",
) -> Products:
    """Compare two folders of tiles, or virtual point clouds, of any size.

    folder: also gets the result tiles, before.vpc and after.vpc; run again on it to resume
    """
    from ..jobs.tiles.job import TileOutputs, run_tiles

    surveys = (
        survey_files(before, before_trajectory, extent),
        survey_files(after, after_trajectory, extent),
    )
    outputs = TileOutputs(Path(folder), job.paths["report"])
    settings = Settings(align=align, stable_area=optional_layer(stable_area))
    outcome = run_tiles(*surveys, outputs, settings, job.progress, scheduler=scheduler)
    return _objects(outcome, min_area, job)


@tool("streetchanges", f"{_COMPARISON} clean.copc.laz")
def compare_street(
    job: Job,
    before: Source,
    after: Source,
    *,
    before_trajectory: Trajectories = (),
    after_trajectory: Trajectories = (),
    align: bool = True,
    stable_area: Optional[VectorSource] = None,
    extent: Bounds = None,
    min_area: Annotated[float, 0, 1e6] = 0,
    method: Literal[0, 1, 2, 3, 4] = 0,
    clean: bool = False,
) -> Products:
    """Compare two scans from a vehicle or a tripod, given the scanner's positions.

    method: 0 recommended; 1 to 4 are the rows of table 2 in Xiao 2015
    clean: also make the street without the things that came and went
    """
    from ..jobs.street.job import run_street_detection
    from ..street.settings import Method, Settings

    scans = (
        survey_files(before, before_trajectory, extent),
        survey_files(after, after_trajectory, extent),
    )
    settings = Settings(Method(method), align, optional_layer(stable_area))
    path = job.paths["clean"] if clean else None
    outcome = run_street_detection(*scans, _outputs(job), settings, job.progress, path)
    return _objects(outcome, min_area, job)


@tool("compareonthefly", f"{_COMPARISON} updated.lcref")
def compare_on_the_fly(
    job: Job,
    reference: PathLike,
    survey: Source,
    *,
    trajectory: Trajectories = (),
    follow: bool = False,
    idle: Annotated[float, 0, limits.MOST_IDLE] = limits.DEFAULT_IDLE,
    window: float = limits.DEFAULT_WINDOW,
    align: bool = True,
    stable_area: Optional[VectorSource] = None,
    extent: Bounds = None,
    min_area: Annotated[float, 0, 1e6] = 0,
    steepness: Optional[float] = None,
    depth: Optional[float] = None,
    falloff: Optional[float] = None,
    threshold: _Conflict = Settings.threshold,
    update_reference: bool = False,
) -> Products:
    """Compare a survey with a reference in order of time. Stopping keeps what was decided.

    reference: the earlier survey, as a reference (.lcref)
    follow: watch a LAS file or a folder that is being written
    idle: the seconds without a new point that end following; 0 waits to be stopped
    window: the seconds of the survey that are compared at a time
    update_reference: also make the reference for the next flight
    """
    from ..jobs.stream.job import Streaming, run_stream

    tuning = steepness, depth, falloff, threshold
    settings = Settings(Method.RECOMMENDED, align, *tuning, optional_layer(stable_area))
    how = Streaming(window, follow, idle, job.paths["updated"] if update_reference else None)
    files = survey_files(survey, trajectory, extent)
    outcome = run_stream(Path(reference), files, _outputs(job), settings, how, job.progress)
    return _objects(outcome, min_area, job)


@tool("comparefootprints", "changes.geojson buildings.geojson footprints.geojson report.html")
def compare_footprints(
    job: Job,
    survey: Source,
    footprints: VectorSource,
    *,
    roads: Optional[VectorSource] = None,
    mapped_area: Optional[VectorSource] = None,
    extent: Bounds = None,
    tolerance: Annotated[float, 0, 20] = 1.5,
    max_shift: Annotated[float, 0, 20] = 5,
    min_size: Annotated[float, 0, 100] = 3,
    min_height: Annotated[float, 0, 100] = 2,
    street_rule: Literal["front", "nearest"] = "front",
    use_classes: bool = True,
    id_field: str = "",
    work_folder: Optional[Union[str, Path]] = None,
    scheduler: str = "",
) -> Products:
    """Find the buildings in a map that need attention, from one airborne survey.

    footprints: the building map, in any CRS
    mapped_area: polygons in which the map should be complete
    tolerance: narrower differences are taken for eaves or generalisation, in metres
    max_shift: how far a footprint may be moved to fit its roof, in metres
    min_size: the side of the smallest building that is mapped, in metres
    min_height: the height of the lowest, in metres
    street_rule: the road from which a shed must be visible: its main building's, or the nearest
    use_classes: use the survey's building class to find the roofs
    id_field: the map's field that names a footprint; unset, one that looks like an id
    """
    from ..footprints.model import Settings, StreetRule
    from ..jobs.footprints import MapLayers, run_map_comparison
    from ..jobs.runner.tool import BlockOptions

    context = optional_layer(roads), optional_layer(mapped_area)
    layers = MapLayers(read_layer(footprints), *context, id_field=id_field)
    rule = StreetRule[street_rule.upper()]
    settings = Settings(tolerance, max_shift, min_size, min_height, rule, use_classes)
    cloud, page = limited(survey, extent), job.paths["report"]
    options = BlockOptions.of(work_folder, scheduler, page)
    return run_map_comparison(cloud, layers, settings, page, job.progress, options)


@tool("updatemap", "updated.geojson")
def update_map(job: Job, footprints: VectorSource, changes: VectorSource) -> Products:
    """Make the confirmed changes in a copy of a building map.

    footprints: the building map that was compared
    changes: the map changes of that comparison, with "confirmed" in their field `review`
    """
    from ..jobs.updatemap import run_map_update

    found = run_map_update(read_layer(footprints), read_layer(changes), job.progress)
    return {**found, "updated": found["updated"].applied()}


@tool(
    "heightdifference",
    "difference.tif mask.tif set_apart.tif context.tif regions.geojson "
    "uncertainty.tif zones.geojson report.html",
)
def height_difference(
    job: Job,
    before: Source,
    after: Source,
    *,
    before_trajectory: Trajectories = (),
    after_trajectory: Trajectories = (),
    surface: Literal["top", "ground", "canopy"] = "top",
    zones: Optional[VectorSource] = None,
    cell_size: Annotated[Optional[float], 0.05, 1000] = None,
    align: bool = True,
    stable_area: Optional[VectorSource] = None,
    extent: Bounds = None,
    set_apart: bool = True,
    statistic: Literal["difference", "context"] = "difference",
    threshold: Annotated[Optional[float], 0.01, 100] = None,
    min_area: Annotated[float, 0, 1e6] = 1,
    context: bool = False,
    work_folder: Optional[Union[str, Path]] = None,
    scheduler: str = "",
) -> Products:
    """Subtract two surveys' surfaces, and outline the regions that rose or fell.

    surface: the top, the ground under vegetation, or the canopy's height above it
    zones: polygons in any CRS, each of which gets its cut, fill and net volume with their error
    cell_size: in metres; unset, a cell holds two or three pulses of the sparser survey
    set_apart: leave view shadows and tree crowns out of the regions
    statistic: the spatial context reports only changes with a sharp rim
    threshold: the least height change, in metres; unset, it is found from the differences
    context: also make the raster of the spatial-context statistic
    """
    from ..heights.settings import HeightModel, HeightSettings, Statistic
    from ..jobs.heights.job import HeightLayers, run_height_difference
    from ..jobs.runner.tool import BlockOptions

    surveys = (
        survey_files(before, before_trajectory, extent),
        survey_files(after, after_trajectory, extent),
    )
    chosen, model = Statistic[statistic.upper()], HeightModel[surface.upper()]
    settings = HeightSettings(cell_size, align, chosen, set_apart, threshold, min_area, model)
    layers, page = (
        HeightLayers(optional_layer(zones), optional_layer(stable_area)),
        job.paths["report"],
    )
    options = BlockOptions.of(work_folder, scheduler, page)
    return run_height_difference(*surveys, settings, job.progress, context, layers, page, options)


@tool("surfacedistance", "points.copc.laz raster.tif report.html")
def surface_distance(
    job: Job,
    before: Source,
    after: Source,
    *,
    points: Literal["all", "ground"] = "all",
    direction: Literal["normal", "vertical"] = "normal",
    align: bool = True,
    stable_area: Optional[VectorSource] = None,
    extent: Bounds = None,
    normal_radius: Annotated[Optional[float], LEAST_LENGTH, MOST_LENGTH] = None,
    cylinder_radius: Annotated[Optional[float], LEAST_LENGTH, MOST_LENGTH] = None,
    max_depth: Annotated[Optional[float], LEAST_LENGTH, MOST_LENGTH] = None,
    registration_error: Annotated[Optional[float], 0, MOST_ERROR] = None,
    work_folder: Optional[Union[str, Path]] = None,
    scheduler: str = "",
) -> Products:
    """Measure how far the surface moved at each earlier point (M3C2), in scans of any kind.

    points: compare all points, or the bare ground, which is found if it is not classified
    direction: along the earlier surface's normal, or vertical
    normal_radius: in metres, of the ball that gives a normal; unset, chosen from the data
    cylinder_radius: in metres; unset, chosen from the data
    max_depth: half the cylinder's length, in metres; unset, it grows to meet the later surface
    registration_error: in metres; unset, it is measured
    """
    from ..jobs.distances.job import run_surface_distance
    from ..jobs.runner.tool import BlockOptions

    lengths = normal_radius, cylinder_radius, max_depth, registration_error
    settings = DistanceSettings(points == "ground", direction == "vertical", *lengths, align)
    rest = job.paths["points"], job.paths["report"], job.progress
    before, after = limited(before, extent), limited(after, extent)
    stable, options = optional_layer(stable_area), BlockOptions.of(work_folder, scheduler)
    return run_surface_distance(before, after, settings, *rest, True, stable, options)


@tool("worklist", "objects.geojson")
def worklist(
    job: Job,
    objects: VectorSource,
    *,
    kinds: Literal[
        "no-vehicles", "buildings", "vegetation", "terrain", "vehicles", "all"
    ] = "no-vehicles",
    min_area: Annotated[float, 0, 1e6] = 4,
) -> Products:
    """Keep the changed objects that are worth a review, with the verdicts already given.

    objects: the changed objects, map changes or height regions of a comparison
    kinds: the kinds of object to keep
    """
    from ..jobs.worklist import rows_to_review

    layer = read_layer(objects)
    kept = [layer[row] for row in rows_to_review(layer, kinds, min_area, job.progress)]
    return {"objects": FeatureLayer(kept, layer.crs_wkt, REVIEW_FIELDS), "object_count": len(kept)}
