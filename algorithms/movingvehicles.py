"""Find vehicles in one airborne survey, and tell from their shapes how fast they drive."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..core.errors import InputError
from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles.vehicles import style_traffic, style_vehicles

if TYPE_CHECKING:
    from ..core.io.crs.frame import Frame
    from ..core.progress import Progress
    from ..core.survey import Survey
    from ..core.vehicles.roads import Traffic
    from ..core.vehicles.verdict import Vehicle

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


class MovingVehicles(Algorithm):
    ID = "movingvehicles"
    TITLE = tr("Find moving vehicles")
    GROUP = Group.COMPARE
    TAGS = tr("traffic, cars, speed, velocity, parked, parking, roads, motion, strip")
    HELP = tr(
        """Finds the cars and vans in one airborne survey, and tells which were driving, how fast
        and which way.

        A scanner sweeps the ground line by line, so a vehicle that drives meanwhile comes out
        stretched, squeezed or skewed. Each strip is read alone. It needs GPS times and at least 2
        pulses/m²; 8 or more, and a slow aircraft, give much better speeds.

        A vehicle's true length is not known, so each speed comes with a 95% interval. A vehicle
        whose shape fits both standing and driving is "uncertain". With roads, headings are
        steadier, and each road gets its counts and mean speed."""
    )

    def define(self) -> list[Any]:
        return [
            parameters.cloud("INPUT", tr("Survey"), tr("An airborne survey with GPS times.")),
            parameters.trajectory("TRAJECTORY", tr("Trajectory")),
            parameters.vector(
                "ROADS",
                tr("Roads"),
                tr("Centre lines or road areas, in any CRS."),
                "line polygon",
                optional=True,
            ),
            parameters.number(
                "VEHICLE_LENGTH",
                tr("Average length of a car"),
                tr("About 4.4 in Europe, and more where pick-ups are common."),
                default=4.4,
                minimum=3,
                maximum=7,
                unit=tr("metres"),
            ),
            parameters.number(
                "FLIGHT_SPEED",
                tr("Flight speed"),
                tr("Over the ground. Used only where the points have no usable times."),
                minimum=1,
                maximum=300,
                unit=tr("m/s"),
            ),
            parameters.number(
                "FLIGHT_HEADING",
                tr("Flight heading"),
                tr("Goes with the flight speed. Unset, it is read from the order of the points."),
                minimum=0,
                maximum=360,
                unit=tr("degrees from north"),
            ),
            destinations.vector(
                "OUTPUT",
                tr("Vehicles"),
                tr("Each vehicle's outline as scanned, with its state, speed and heading."),
                "polygon",
            ),
            destinations.vector(
                "OUTPUT_ROADS",
                tr("Traffic"),
                tr("The roads, with counts and mean speeds. Written only if roads are given."),
                "anyGeometry",
            ),
            destinations.figure("MOVING", tr("Moving vehicles")),
            destinations.figure("PARKED", tr("Parked vehicles")),
            destinations.figure("UNCERTAIN", tr("Uncertain vehicles")),
        ]

    def work(self, run: Run) -> dict[str, float]:
        from ..core.vehicles.find import VehicleSettings, find_vehicles
        from ..core.vehicles.roads import Roads
        from ..core.vehicles.verdict import State

        survey, frame = _read(run, run.progress.part(0, 0.3, tr("Reading")))
        layer = run.vector("ROADS") if run.given("ROADS") else None
        roads = None
        if layer:
            roads = Roads.over(survey.points, frame, layer.name, layer.geometries, layer.crs_wkt)
        settings = VehicleSettings(
            run.number("VEHICLE_LENGTH"),
            run.number_or_none("FLIGHT_SPEED"),
            run.number_or_none("FLIGHT_HEADING"),
        )
        finding = run.progress.part(0.3, 1, tr("Finding vehicles"))
        vehicles = find_vehicles(survey, settings, roads, finding)

        rows = (_vehicle_row(k, each, frame) for k, each in enumerate(vehicles, 1))
        run.write_vector("OUTPUT", "Polygon", VEHICLE_FIELDS, rows, frame.crs_wkt, style_vehicles)
        if layer and roads:
            traffic = [_road_row(each) for each in roads.traffic(vehicles)]
            run.write_annotated("OUTPUT_ROADS", layer, ROAD_FIELDS, traffic, style_traffic)
        counts = {state.name: sum(each.state is state for each in vehicles) for state in State}
        summary = tr("Vehicles: {} moving, {} parked, {} uncertain.")
        run.progress.info(summary.format(*counts.values()))
        return dict(counts)


def _read(run: Run, progress: Progress) -> tuple[Survey, Frame]:
    from ..core.io.cloud import read_cloud
    from ..core.io.crs.frame import Frame
    from ..core.io.trajectory.read import read_trajectory
    from ..core.jobs.inputs import require_points
    from ..core.rays.find import find_rays
    from ..core.rays.platform import looks_ground_based
    from ..core.survey import Survey

    cloud = read_cloud(run.cloud("INPUT"), progress.part(0, 0.8))
    frame = Frame.around(cloud, progress)
    points = cloud.points(frame)
    require_points(points)
    if looks_ground_based(points):
        raise InputError(
            tr(
                "{} looks like a scan from the ground, and speeds can be read only from the air. "
                "Choose an airborne survey."
            ).format(points.name)
        )
    trajectory = None
    if paths := run.trajectory("TRAJECTORY"):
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
