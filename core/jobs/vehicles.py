"""`movingvehicles` on files."""

from __future__ import annotations

from typing import Any

from ..codes import REVIEW_FIELDS
from ..errors import InputError
from ..io.cloud import read_cloud
from ..io.crs.frame import Frame
from ..io.shapes import Layer
from ..io.trajectory.read import read_trajectory
from ..io.vector import Annotations, FeatureLayer
from ..progress import Progress
from ..rays.find import find_rays
from ..rays.platform import looks_ground_based
from ..survey import Survey
from ..vehicles.find import VehicleSettings, find_vehicles
from ..vehicles.roads import Roads, Traffic
from ..vehicles.verdict import State, Vehicle
from . import Products
from .inputs import SurveyFiles, require_points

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


def run_vehicle_detection(
    files: SurveyFiles, layer: Layer | None, settings: VehicleSettings, progress: Progress
) -> Products:
    """The vehicles, their counts, and the traffic on a `layer` of roads if there is one."""
    survey, frame = _read(files, progress.part(0, 0.3, "Reading"))
    roads = None
    if layer is not None:
        roads = Roads.over(survey.points, frame, layer.name, layer.geometries, layer.crs_wkt)
    vehicles = find_vehicles(survey, settings, roads, progress.part(0.3, 1, "Finding vehicles"))
    counts = {state.value: sum(each.state is state for each in vehicles) for state in State}
    progress.info("Vehicles: {} moving, {} parked, {} uncertain.".format(*counts.values()))
    rows = (_vehicle_row(k, each, frame) for k, each in enumerate(vehicles, 1))
    fields = {**VEHICLE_FIELDS, **REVIEW_FIELDS}
    found = {"vehicles": FeatureLayer(rows, frame.crs_wkt, fields, "Polygon"), **counts}
    if roads is None:
        return found
    traffic = [_road_row(each) for each in roads.traffic(vehicles)]
    return {**found, "roads": Annotations(layer, ROAD_FIELDS, traffic)}


def _read(files: SurveyFiles, progress: Progress) -> tuple[Survey, Frame]:
    cloud = read_cloud(files.cloud, progress.part(0, 0.8))
    frame = Frame.around(cloud, progress)
    points = cloud.points(frame)
    require_points(points)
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
