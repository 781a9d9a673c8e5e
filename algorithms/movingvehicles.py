"""Find vehicles in one airborne survey, and tell from their shapes how fast they drive."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, comparison, destinations, parameters, tr
from .styles.vehicles import style_traffic, style_vehicles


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
        from ..core.jobs.runner.tool import BlockOptions
        from ..core.jobs.vehicles import run_vehicle_detection
        from ..core.vehicles.strips import VehicleSettings

        settings = VehicleSettings(
            run.number("VEHICLE_LENGTH"),
            run.number_or_none("FLIGHT_SPEED"),
            run.number_or_none("FLIGHT_HEADING"),
        )
        files = comparison.survey_files(run, "INPUT", "TRAJECTORY")
        roads = run.vector("ROADS", copied_to="OUTPUT_ROADS") if run.given("ROADS") else None
        options = BlockOptions(beside=run.any_path())
        found = run_vehicle_detection(files, roads, settings, run.progress, options)
        run.write("OUTPUT", found["vehicles"], style_vehicles)
        run.write("OUTPUT_ROADS", found.get("roads"), style_traffic)
        return run.figures(found)
