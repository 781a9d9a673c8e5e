"""Make two surveys of an invented town, with the right answers."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .shared import Algorithm, Group, Run, destinations, parameters, tr
from .styles import simulation as styles
from .styles.trajectory import style_trajectory

if TYPE_CHECKING:
    from ..core.io.crs.frame import Frame
    from ..core.progress import Progress
    from ..core.simulation import Epoch, Simulation, SimulationSettings

AIRCRAFT, HELICOPTER, STREET = range(3)
#: Where the town lies: on the central meridian of a UTM zone, so that a map metre is a metre.
CRS, ORIGIN = "EPSG:32632", (500_000.0, 5_400_000.0, 0.0)
#: Peak memory for each pulse of one survey (both are held at once), and for each m² of town.
BYTES_PER_PULSE, BYTES_PER_AREA = 350, 60
#: What the van's scanner fires in each metre of street.
STREET_PULSES = 20_000
FLIGHT_ONLY = ("DENSITY", "HEIGHT", "SPEED", "BORESIGHT", "DRIFT")
#: Whether the trees are in leaf before and after, for each choice of SEASON.
SEASONS = ((True, True), (False, True), (True, False), (False, False))
#: How one boresight error is shared out to roll, pitch and yaw, and one drift to x, y and z.
BORESIGHT_SHARES, DRIFT_SHARES = (1.0, -0.6, 0.8), (0.8, -0.48, 0.36)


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
        from ..core.io.crs.frame import Frame
        from ..core.io.crs.georeference import Georeference

        simulation = _simulate(run, run.progress.part(0, 0.5))
        frame = Frame(origin=ORIGIN, georeference=Georeference.of(CRS))
        _write_survey(run, "BEFORE", simulation.before, frame, (0.5, 0.75))
        _write_survey(run, "AFTER", simulation.after, frame, (0.75, 1.0))
        _write_map(run, simulation, frame)
        run.progress.update(1)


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


def _simulate(run: Run, progress: Progress) -> Simulation:
    from ..core.memory import require_memory
    from ..core.simulation import simulate
    from ..core.simulation.street import simulate_street

    settings, on_street = _settings(run), run.choice("PLATFORM") == STREET
    side = settings.town.size[0]
    pulses = STREET_PULSES * side if on_street else settings.flight.density * side**2
    require_memory(
        BYTES_PER_PULSE * pulses + (0 if on_street else BYTES_PER_AREA * side**2),
        tr("Simulating two surveys of {:,.0f} pulses").format(pulses),
        tr("Choose a smaller town or a lower density."),
    )
    if not on_street:
        return simulate(settings, progress)
    if any(run.number_or_none(name) is not None for name in FLIGHT_ONLY):
        progress.warn(tr("Density, height, speed, boresight and drift are ignored in a street."))
    return simulate_street(settings, progress)


def _settings(run: Run) -> SimulationSettings:
    from ..core.simulation import Flight, SimulationSettings, TownPlan

    side, share = run.number("SIZE"), run.number("CHANGED") / 100
    town = TownPlan(
        size=(side, side),
        changed_buildings=share,
        changed_trees=share,
        changed_cars=share,
        earthworks=2 if 0 < share < 1 else 0,
        in_leaf=SEASONS[run.choice("SEASON")],
        driving=run.integer("DRIVING"),
    )
    asked = {name.lower(): run.number_or_none(name) for name in ("DENSITY", "HEIGHT", "SPEED")}
    given: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    flight = Flight.helicopter(**given) if run.choice("PLATFORM") == HELICOPTER else Flight(**given)
    errors: dict[str, Any] = {
        name.lower(): tuple((run.number_or_none(name) or 0.0) * share for share in shares)
        for name, shares in (("BORESIGHT", BORESIGHT_SHARES), ("DRIFT", DRIFT_SHARES))
    }
    later = replace(flight, **errors)
    return SimulationSettings(run.integer("SEED"), town, flight, later, run.flag("CLASSIFIED"))


def _write_survey(
    run: Run, when: str, epoch: Epoch, frame: Frame, share: tuple[float, float]
) -> None:
    import numpy as np
    import shapely

    from ..core.io.cloud import Cloud
    from ..core.io.writers.cloud import write_cloud

    if path := run.path(f"OUTPUT_{when}", styles.style_truth):
        progress = run.progress.part(*share, tr("Writing {}").format(path.name))
        write_cloud(Cloud.from_points(epoch.points, frame), path, {"truth": epoch.truth}, progress)

    track = epoch.trajectory
    columns: dict[str, Any] = {"time": track.time, "strip": track.strip}
    if track.attitude is not None:
        columns.update(zip(("roll", "pitch", "heading"), np.degrees(track.attitude).T))
    values = (dict(zip(columns, row)) for row in zip(*columns.values()))
    rows = zip(shapely.points(frame.to_world(track.xyz)), values)
    fields = {name: int if name == "strip" else float for name in columns}
    name = f"OUTPUT_{when}_TRAJECTORY"
    run.write_vector(name, "PointZ", fields, rows, frame.crs_wkt, style_trajectory)


def _write_map(run: Run, simulation: Simulation, frame: Frame) -> None:
    for name, geometry, shapes, style in (
        ("OUTPUT_FOOTPRINTS", "Polygon", simulation.footprints, styles.style_footprints),
        ("OUTPUT_ROADS", "LineString", simulation.roads, styles.style_roads),
    ):
        rows = ((frame.geometry_to_world(shape), {"id": k}) for k, shape in enumerate(shapes, 1))
        run.write_vector(name, geometry, {"id": int}, rows, frame.crs_wkt, style)

    fields = {"change": str, "kind": str, "detail": str, "height_m": float}
    changes = (
        (
            frame.geometry_to_world(c.outline),
            dict(zip(fields, (c.change, c.kind, c.detail, c.height))),
        )
        for c in simulation.changes
    )
    run.write_vector(
        "OUTPUT_CHANGES", "Polygon", fields, changes, frame.crs_wkt, styles.style_true_changes
    )
