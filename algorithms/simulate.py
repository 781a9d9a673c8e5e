"""Make two surveys of an invented town, with the right answers."""

from __future__ import annotations

from typing import Any

from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles import simulation as styles
from .styles.trajectory import style_trajectory

FLIGHT = ("DENSITY", "HEIGHT", "SPEED", "BORESIGHT", "DRIFT")


class Simulate(Algorithm):
    ID = "simulate"
    TITLE = tr("Simulate two surveys of a town")
    GROUP = Group.TEST
    TAGS = tr("synthetic, sample data, demo, test, ray casting, truth, scanner, traffic")
    HELP = tr(
        """Builds a small town, changes it, and scans it before and after. Use it to try the other
        tools with no data of your own, or to see what a planned survey could detect.

        Houses are built, extended, replaced and demolished, trees are felled and planted, cars
        come and go, and earth is dug and heaped. The same seed always gives the same town.

        Each point has an attribute "truth": 0 unchanged, 1 changed, 2 changed but hidden from the
        other survey, and so not scored. The assessment tool compares a result with it."""
    )

    def define(self) -> list[Any]:
        return [*_town_parameters(), *_flight_parameters(), *_outputs()]

    def work(self, run: Run) -> None:
        from ..core.jobs.simulate import PLATFORMS, SEASONS, Scenario, run_simulation

        scenario = Scenario(
            PLATFORMS[run.choice("PLATFORM")],
            run.integer("SEED"),
            run.number("SIZE"),
            run.number("CHANGED"),
            list(SEASONS)[run.choice("SEASON")],
            run.integer("DRIVING"),
            run.flag("CLASSIFIED"),
            {name.lower(): run.number_or_none(name) for name in FLIGHT},
        )
        clouds = [run.path(f"OUTPUT_{when}", styles.style_truth) for when in ("BEFORE", "AFTER")]
        layers = run_simulation(scenario, clouds, run.progress)
        run.write("OUTPUT_BEFORE_TRAJECTORY", layers["before_trajectory"], style_trajectory)
        run.write("OUTPUT_AFTER_TRAJECTORY", layers["after_trajectory"], style_trajectory)
        run.write("OUTPUT_FOOTPRINTS", layers["footprints"], styles.style_footprints)
        run.write("OUTPUT_ROADS", layers["roads"], styles.style_roads)
        run.write("OUTPUT_CHANGES", layers["changes"], styles.style_true_changes)


def _town_parameters() -> list[Any]:
    platforms = [
        tr("Aircraft looking down, two strips"),
        tr("Helicopter looking 45° forward, a cross of four strips"),
        tr("Van with a profile scanner, along one street"),
    ]
    seasons = [tr("In leaf"), tr("Bare, then in leaf"), tr("In leaf, then bare"), tr("Bare")]
    return [
        parameters.choice("PLATFORM", tr("Platform"), tr("What carries the scanner."), platforms),
        parameters.number(
            "SEED",
            tr("Seed"),
            tr("Another number gives another town."),
            default=1,
            minimum=0,
            maximum=2**31 - 1,
            whole=True,
            advanced=False,
        ),
        parameters.number(
            "SIZE",
            tr("Side of the town"),
            tr("The town is square. For the van, this is the street's length."),
            default=150,
            minimum=48,
            maximum=3000,
            unit=tr("metres"),
            advanced=False,
        ),
        parameters.number(
            "CHANGED",
            tr("Share that changes"),
            tr("Of the houses, the trees and the parked cars. At 0 no earth is moved either."),
            default=15,
            minimum=0,
            maximum=100,
            unit="%",
            advanced=False,
        ),
        parameters.choice(
            "SEASON", tr("Trees"), tr("The season of each survey is not a change."), seasons
        ),
        parameters.number(
            "DRIVING",
            tr("Driving vehicles in each strip"),
            tr("They drive at 10, 14 and 18 m/s, or turn at 6 m/s, as far as there is room."),
            default=0,
            minimum=0,
            maximum=10_000,
            whole=True,
            advanced=False,
        ),
    ]


def _flight_parameters() -> list[Any]:
    def number(name: str, label: str, tip: str, unit: str, low: float, high: float) -> Any:
        return parameters.number(name, label, tip, minimum=low, maximum=high, unit=unit)

    density = tr("Of all strips together. Unset: 10 for the aircraft, 16 for the helicopter.")
    height = tr("Unset: 400 for the aircraft, 305 for the helicopter.")
    speed = tr("Unset: 50 for the aircraft, 30 for the helicopter.")
    boresight = tr("Of the later survey, in roll; -0.6 times this in pitch and 0.8 times in yaw.")
    drift = tr("How far the later survey's positions have wandered by its end.")
    classes = tr("Gives the points their true classes. Otherwise they are unclassified.")
    return [
        number("DENSITY", tr("Density"), density, tr("pulses/m²"), 0.1, 500),
        number("HEIGHT", tr("Flying height"), height, tr("metres"), 60, 6000),
        number("SPEED", tr("Flying speed"), speed, tr("m/s"), 1, 300),
        number("BORESIGHT", tr("Boresight error"), boresight, tr("degrees"), -2, 2),
        number("DRIFT", tr("Drift"), drift, tr("metres"), 0, 20),
        parameters.flag("CLASSIFIED", tr("Classified"), classes, default=False, advanced=True),
    ]


def _outputs() -> list[Any]:
    cloud = tr('A point cloud with the attribute "truth".')
    path = tr("The scanner's recorded positions, with time, strip and attitude in degrees.")
    return [
        destinations.cloud("OUTPUT_BEFORE", tr("Earlier survey"), cloud),
        destinations.cloud("OUTPUT_AFTER", tr("Later survey"), cloud),
        destinations.vector("OUTPUT_BEFORE_TRAJECTORY", tr("Earlier trajectory"), path, "point"),
        destinations.vector("OUTPUT_AFTER_TRAJECTORY", tr("Later trajectory"), path, "point"),
        destinations.vector(
            "OUTPUT_FOOTPRINTS",
            tr("Footprints"),
            tr("The houses' walls at the time of the earlier survey. Sheds are not mapped."),
            "polygon",
        ),
        destinations.vector("OUTPUT_ROADS", tr("Roads"), tr("Centre lines."), "line"),
        destinations.vector(
            "OUTPUT_CHANGES", tr("True changes"), tr("What really changed."), "polygon"
        ),
    ]
