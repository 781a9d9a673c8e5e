"""`movingvehicles` on files."""

from __future__ import annotations

from typing import Any, Optional

import numpy as np

from ..arrays import Array
from ..codes import REVIEW_FIELDS
from ..errors import InputError
from ..io.cloud import read_cloud
from ..io.crs.frame import Frame
from ..io.shapes import Layer
from ..io.trajectory.read import read_trajectory
from ..io.vector import Annotations, FeatureLayer
from ..progress import Progress
from ..rays.find import find_rays
from ..rays.model import apply_models
from ..rays.platform import looks_ground_based
from ..spatial.extents import enclosing, extent
from ..survey import Survey
from ..vehicles.find import MARGIN, PATCH, find_vehicles, listed, search
from ..vehicles.roads import Roads, Traffic
from ..vehicles.strips import ReadableStrip, StripSamples, VehicleSettings
from ..vehicles.verdict import State, Vehicle
from . import Products
from .inputs import SurveyFiles, require_points
from .runner.block import Block
from .runner.opening import needs_blocks, open_runner
from .runner.terrain import StoredTerrain, survey_terrain
from .runner.tool import AUTOMATIC, BlockOptions, Call, Tool

#: Memory for each point besides its record.
WORKING_BYTES = 160
TOOL = Tool("vehicles", 1, point_bytes=200, rays=True, doing="Working on")

VEHICLE_FIELDS = {
    "id": int,
    "state": str,
    "speed_ms": float,
    "speed_error_ms": float,
    "heading": float,
    "strip": int,
    "time": float,
    "p_moving": float,
    "length_m": float,
    "width_m": float,
    "height_m": float,
    "points": int,
    "scan_ms": float,
}
ROAD_FIELDS = {
    "vehicles": int,
    "moving": int,
    "parked": int,
    "strips": int,
    "speed_ms": float,
    "speed_error_ms": float,
}


#: The vehicles, the roads if there are any, and the frame that both are in.
Found = tuple[list[Vehicle], Optional[Roads], Frame]


def run_vehicle_detection(
    files: SurveyFiles,
    layer: Layer | None,
    settings: VehicleSettings,
    progress: Progress,
    options: BlockOptions = AUTOMATIC,
) -> Products:
    """The vehicles, their counts, and the traffic on a `layer` of roads if there is one."""
    with files.opened(progress) as files:
        if needs_blocks([files], WORKING_BYTES, options):
            vehicles, roads, frame = _in_blocks(files, layer, settings, options, progress)
        else:
            vehicles, roads, frame = _in_memory(files, layer, settings, progress)
    counts = {state.value: sum(each.state is state for each in vehicles) for state in State}
    progress.info("Vehicles: {} moving, {} parked, {} uncertain.".format(*counts.values()))
    rows = (_vehicle_row(k, each, frame) for k, each in enumerate(vehicles, 1))
    fields = {**VEHICLE_FIELDS, **REVIEW_FIELDS}
    found = {"vehicles": FeatureLayer(rows, frame.crs_wkt, fields, "Polygon"), **counts}
    if roads is None:
        return found
    traffic = [_road_row(each) for each in roads.traffic(vehicles)]
    return {**found, "roads": Annotations(layer, ROAD_FIELDS, traffic)}


def _in_memory(
    files: SurveyFiles, layer: Layer | None, settings: VehicleSettings, progress: Progress
) -> Found:
    survey, frame = _read(files, progress.part(0, 0.3, "Reading"))
    roads, name = None, survey.points.name
    if layer is not None:
        roads = Roads.of(layer, frame, name).over(extent(survey.points), name)
    step = progress.part(0.3, 1, "Finding vehicles")
    return find_vehicles(survey, settings, roads, step), roads, frame


def _in_blocks(
    files: SurveyFiles,
    layer: Layer | None,
    settings: VehicleSettings,
    options: BlockOptions,
    progress: Progress,
) -> Found:
    with open_runner([files], TOOL, options, progress) as runner:
        (name,), frame, roads = runner.names, runner.frame, None
        if layer is not None:  # refused before the long work if the headers tell
            roads = Roads.of(layer, frame, name).over(
                enclosing(runner.epochs[0].boxes(frame)), name
            )
        runner.prepare(lambda _: ({}, MARGIN), progress.part(0, 0.15))
        models = runner.rays(progress.part(0.15, 0.18, "Measuring the strips"))[0].models
        samples, boxes, step = StripSamples(name), [], progress.part(0.18, 0.22)
        for part in runner.points(0, step, ordered=True):
            samples.add(part, apply_models(models, part, step.still()).strip, step.still())
            boxes.append(extent(part))
        strips = samples.readable(settings, progress)
        roads = roads and roads.over(enclosing(np.array(boxes)), name)
        runner.regrid(PATCH, MARGIN)
        terrain = survey_terrain(runner, 0, samples.spacing(), progress.part(0.22, 0.3))
        del samples

        def plan(block: Block) -> Call:
            return Call((terrain.within(block.outer), strips, settings.length, roads))

        done = runner.run(_search_block, plan, progress.part(0.3, 1))
    saved = (vehicle for each in done for vehicle in each.summary["vehicles"])
    return listed(map(Vehicle.from_json, saved)), roads, frame


def _search_block(
    block: Block,
    terrain: StoredTerrain,
    strips: dict[int, ReadableStrip],
    length: float,
    roads: Roads | None,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Array]]:
    survey, rows = block.load(0, progress.still(), raw=True, ordered=True)
    found = search(survey, terrain.load(), strips, length, roads, progress, rows.is_core)
    return {"vehicles": [each.to_json() for each in found]}, {}


def _read(files: SurveyFiles, progress: Progress) -> tuple[Survey, Frame]:
    cloud = read_cloud(files.cloud, progress.part(0, 0.8))
    frame = Frame.around(cloud, progress)
    points = cloud.points(frame)
    require_points(points)
    points = points if points.usable.all() else points.take(points.usable)
    if looks_ground_based(points):
        raise InputError(
            f"{points.name} looks like a scan from the ground, and speeds can be read only from "
            "the air. Choose an airborne survey."
        )
    trajectory = None
    if paths := files.trajectory:
        trajectory = read_trajectory(paths, frame, points, progress.still(), cloud.georeference)
    return Survey(points, find_rays(points, trajectory, progress.part(0.8, 1))), frame


def _vehicle_row(number: int, vehicle: Vehicle, frame: Frame) -> tuple[Any, dict[str, Any]]:
    values = (
        number,
        vehicle.state.value,
        round(vehicle.speed, 1),
        round(vehicle.speed_error, 1),
        round(vehicle.heading) % 360,
        vehicle.strip,
        vehicle.time,
        round(vehicle.probability, 3),
        round(vehicle.sensed_length, 2),
        round(vehicle.width, 2),
        round(vehicle.height, 2),
        vehicle.points,
        round(vehicle.scan_speed, 1),
    )
    return frame.geometry_to_world(vehicle.outline), dict(zip(VEHICLE_FIELDS, values))


def _road_row(traffic: Traffic | None) -> dict[str, Any]:
    if traffic is None:
        return {}
    speeds = (each and round(each, 1) for each in (traffic.mean_speed, traffic.mean_speed_error))
    counts = (traffic.vehicles, traffic.moving, traffic.parked, traffic.strips)
    return dict(zip(ROAD_FIELDS, (*counts, *speeds)))
