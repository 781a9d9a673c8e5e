"""Vehicles: planted cars in a real strip, really parked cars, and simulated traffic."""

from __future__ import annotations

import json
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.progress import Progress
from ..core.rays.find import find_rays
from ..core.simulation import Flight, SimulationSettings, TownPlan, simulate
from ..core.survey import Survey
from ..core.vehicles.find import find_vehicles
from ..core.vehicles.roads import Roads
from ..core.vehicles.strips import VehicleSettings
from ..core.vehicles.verdict import State, Vehicle
from .data import CHECKOUT, DATA
from .harness import Cost, process_cost, table

#: Yao's helicopter and the speeds of his table 2.
HELICOPTER = Flight.helicopter(density=10, passes=1, cross=False)


@dataclass(frozen=True)
class Car:
    """A car whose truth is known, and what was found at its place."""

    speed: float
    heading: float
    found: Vehicle | None
    course: str = ""

    @property
    def error(self) -> float:
        """Of the speed along its own heading, so that the wrong way round counts in full."""
        if self.found is None:
            return math.inf
        backwards = self.speed and math.cos(math.radians(self.found.heading - self.heading)) < 0
        return abs(self.found.speed * (-1 if backwards else 1) - self.speed)


@dataclass(frozen=True)
class Tally:
    cars: int
    found: float  #: the shares are of all the cars, found or not
    moving: float
    parked: float
    covered: float  #: the true speed is inside the interval
    median_error: float  #: as a share of the true speed; a car not found has an infinite one


def tally(cars: Sequence[Car]) -> Tally:
    found = [(car, car.found) for car in cars if car.found]
    errors = [car.error / car.speed for car in cars if car.speed]
    return Tally(
        len(cars),
        len(found) / len(cars),
        sum(vehicle.state is State.MOVING for _, vehicle in found) / len(cars),
        sum(vehicle.state is State.PARKED for _, vehicle in found) / len(cars),
        sum(car.error <= vehicle.speed_error for car, vehicle in found) / len(cars),
        float(np.median(errors)) if errors else math.nan,
    )


def vehicles_in(path: Path) -> tuple[list[Vehicle], Frame]:
    progress = Progress()
    cloud = read_cloud(path, progress)
    frame = Frame.around(cloud, progress)
    points = cloud.points(frame)
    survey = Survey(points, find_rays(points, None, progress))
    return find_vehicles(survey, VehicleSettings(), None, progress), frame


def found_at(place: shapely.Point, vehicles: Sequence[Vehicle]) -> Vehicle | None:
    return next((each for each in vehicles if each.outline.contains(place)), None)


def planted_cars(folder: Path) -> tuple[list[Car], list[Vehicle]]:
    """The planted cars, and the other vehicles that were found."""
    vehicles, frame = vehicles_in(folder / "strip.laz")
    cars = []
    for feature in json.loads((folder / "cars.geojson").read_text())["features"]:
        place = frame.geometry_to_local(shapely.geometry.shape(feature["geometry"])).centroid
        truth = feature["properties"]
        cars.append(Car(truth["speed_ms"], truth["heading"], found_at(place, vehicles)))
    planted = {id(car.found) for car in cars}
    return cars, [each for each in vehicles if id(each) not in planted]


def simulated_cars(
    flight: Flight, side: float, seed: int = 1, with_roads: bool = False
) -> tuple[list[Car], list[Vehicle]]:
    """Every car in two single strips over a town, and the vehicles found where there is none.

    The trajectory is withheld.
    """
    town = TownPlan(size=(side, side), driving=1000)
    simulation = simulate(SimulationSettings(seed, town, flight), Progress())
    roads = Roads(simulation.roads) if with_roads else None
    cars: list[Car] = []
    phantoms: list[Vehicle] = []
    for epoch in (simulation.before, simulation.after):
        survey = Survey(epoch.points, find_rays(epoch.points, None, Progress()))
        vehicles = find_vehicles(survey, VehicleSettings(), roads, Progress())
        seen = []
        for thing in (simulation.things[k] for k in np.unique(epoch.thing[epoch.thing >= 0])):
            if thing.kind != "car":
                continue
            found = found_at(shapely.Point(thing.position[:2]), vehicles)
            if thing.motion is None:
                seen.append(Car(0.0, thing.heading, found, "parked"))
                continue
            along = abs(math.cos(math.radians(thing.heading - flight.heading))) > 0.7
            course = "along track" if along else "across track"
            course = "turning" if thing.motion.turn_rate else course
            seen.append(Car(thing.motion.speed, thing.heading, found, course))
        real = {id(car.found) for car in seen}
        cars, phantoms = cars + seen, phantoms + [v for v in vehicles if id(v) not in real]
    return cars, phantoms


def accuracy() -> None:
    columns = ["Cars", "Number", "Found", "Called moving", "Called parked", "Speed in interval"]
    columns.append("Median speed error")

    def row(name: str, cars: Sequence[Car]) -> list[object]:
        count, *shares = vars(tally(cars)).values()
        return [name, count, *("" if math.isnan(share) else f"{share:.1%}" for share in shares)]

    cars, others = planted_cars(DATA / "traffic" / "delft")
    driving, parked = [c for c in cars if c.speed], [c for c in cars if not c.speed]
    rows = [row("driving", driving), row("parked", parked), row("all", cars)]
    table("Planted cars in a real strip (Delft, flown at 69 m/s)", columns, rows)

    streets = {"Delft, apart from the planted cars (not labelled)": others}
    for name in ("before", "after"):
        path = DATA / "planted" / "amsterdam-ahn4" / f"{name}.laz"
        streets[f"Amsterdam, {name}, all parked"] = vehicles_in(path)[0]
    counts = [
        [name, len(found), *(sum(each.state is state for each in found) for state in State)]
        for name, found in streets.items()
    ]
    table("Real cars", ["Survey", "Found", *(state.value.title() for state in State)], counts)

    cars, phantoms = simulated_cars(HELICOPTER, 300)
    straight = [car for car in cars if car.course.endswith("track")]
    rows = [row(f"{v} m/s", [c for c in straight if c.speed == v]) for v in (10, 14, 18)]
    for course in ("along track", "across track", "turning", "parked"):
        rows.append(row(course, [car for car in cars if car.course == course]))
    title = f"Simulated helicopter, 30 m/s and 10 pulses/m² ({len(phantoms)} false vehicles)"
    table(title, columns, rows)

    rows = []
    for density in (8, 2.5):
        cars, _ = simulated_cars(Flight(density, passes=1, heading=60, speed=65), 200)
        rows.append(row(f"driving, {density} pulses/m²", [car for car in cars if car.speed >= 10]))
        rows.append(row(f"parked, {density} pulses/m²", [car for car in cars if not car.speed]))
    table("Simulated aircraft, 65 m/s", columns, rows)


def speed() -> None:
    site = DATA / "planted" / "delft"
    with tempfile.TemporaryDirectory() as folder:
        costs = {
            f"movingvehicles, {name}": _cost(
                "movingvehicles", f"INPUT={site / name}", f"OUTPUT={folder}/vehicles.gpkg"
            )
            for name in ("before.laz", "after.laz")
        }
        costs["detectchanges, both"] = peer = _cost(
            "detectchanges",
            f"BEFORE={site}/before.laz",
            f"AFTER={site}/after.laz",
            f"OUTPUT_BEFORE={folder}/before.copc.laz",
            f"OUTPUT_AFTER={folder}/after.copc.laz",
            f"OUTPUT_OBJECTS={folder}/objects.gpkg",
        )
    rows = [[name, c.seconds, c.seconds / peer.seconds, c.cpu_seconds] for name, c in costs.items()]
    columns = ["Tool", "Seconds", "Ratio", "CPU seconds"]
    table("Vehicles, through qgis_process on planted/delft", columns, rows)


def _cost(algorithm: str, *arguments: str) -> Cost:
    """The better of two runs, because the first may have to compile."""
    command = [str(CHECKOUT / "scripts" / "process"), "run", f"lidarchange:{algorithm}", "--"]
    return min((process_cost(*command, *arguments) for _ in range(2)), key=lambda c: c.seconds)
