"""`simulate`: from a few plain choices to two surveys of a town, with its maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io.cloud import Cloud
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.vector import FeatureLayer
from ..io.writers.cloud import write_cloud
from ..memory import require_memory
from ..progress import Progress
from ..simulation import Flight, Simulation, SimulationSettings, TownPlan, simulate
from ..simulation.street import simulate_street
from . import Products
from .prepare import trajectory_layer

PLATFORMS = ("aircraft", "helicopter", "van")
#: Whether the trees are in leaf before and after.
SEASONS = {
    "leaf": (True, True),
    "bare-leaf": (False, True),
    "leaf-bare": (True, False),
    "bare": (False, False),
}
#: Where the town lies: on the central meridian of a UTM zone, so that a map metre is a metre.
CRS, ORIGIN = "EPSG:32632", (500_000.0, 5_400_000.0, 0.0)
#: Peak memory for each pulse of one survey (both are held at once), and for each m² of town.
BYTES_PER_PULSE, BYTES_PER_AREA = 350, 60
#: What the van's scanner fires in each metre of street.
STREET_PULSES = 20_000
#: How one boresight error is shared out to roll, pitch and yaw, and one drift to x, y and z.
ERROR_SHARES = {"boresight": (1.0, -0.6, 0.8), "drift": (0.8, -0.48, 0.36)}


@dataclass(frozen=True)
class Scenario:
    platform: str
    seed: int
    size: float  #: metres
    changed: float  #: per cent
    season: str
    driving: int
    classified: bool
    flight: dict[str, float | None]  #: density, height, speed, boresight and drift; None if unset


def run_simulation(
    scenario: Scenario, clouds: Sequence[Path | None], progress: Progress
) -> Products:
    """Write the earlier and the later survey to `clouds`, and return the layers."""
    simulation = _simulate(scenario, progress.part(0, 0.5))
    frame, layers = Frame(origin=ORIGIN, georeference=Georeference.of(CRS)), {}
    for when, path, start in zip(("before", "after"), clouds, (0.5, 0.75)):
        epoch = getattr(simulation, when)
        if path:
            step = progress.part(start, start + 0.25, f"Writing {path.name}")
            write_cloud(Cloud.from_points(epoch.points, frame), path, {"truth": epoch.truth}, step)
        attitude = epoch.trajectory.attitude
        angles = () if attitude is None else np.degrees(attitude).T
        columns = dict(zip(("roll", "pitch", "heading"), angles))
        layers[f"{when}_trajectory"] = trajectory_layer(epoch.trajectory, frame, columns)
    for name, geometry in (("footprints", "Polygon"), ("roads", "LineString")):
        shapes = enumerate(getattr(simulation, name), 1)
        rows = ((frame.geometry_to_world(shape), {"id": k}) for k, shape in shapes)
        layers[name] = FeatureLayer(rows, frame.crs_wkt, {"id": int}, geometry)
    fields = {"change": str, "kind": str, "detail": str, "height_m": float}
    outlines = (frame.geometry_to_world(each.outline) for each in simulation.changes)
    values = (dict(zip(fields, (c.change, c.kind, c.detail, c.height))) for c in simulation.changes)
    layers["changes"] = FeatureLayer(zip(outlines, values), frame.crs_wkt, fields, "Polygon")
    progress.update(1)
    return layers


def _simulate(scenario: Scenario, progress: Progress) -> Simulation:
    settings, on_street, side = _settings(scenario), scenario.platform == "van", scenario.size
    pulses = STREET_PULSES * side if on_street else settings.flight.density * side**2
    require_memory(
        BYTES_PER_PULSE * pulses + (0 if on_street else BYTES_PER_AREA * side**2),
        f"Simulating two surveys of {pulses:,.0f} pulses",
        "Choose a smaller town or a lower density.",
    )
    if not on_street:
        return simulate(settings, progress)
    if any(value is not None for value in scenario.flight.values()):
        progress.warn("Density, height, speed, boresight and drift are ignored in a street.")
    return simulate_street(settings, progress)


def _settings(scenario: Scenario) -> SimulationSettings:
    share = scenario.changed / 100
    town = TownPlan(
        size=(scenario.size, scenario.size),
        changed_buildings=share,
        changed_trees=share,
        changed_cars=share,
        earthworks=2 if 0 < share < 1 else 0,
        in_leaf=SEASONS[scenario.season],
        driving=scenario.driving,
    )
    given: dict[str, Any] = {k: value for k, value in scenario.flight.items() if value is not None}
    sizes = {name: given.pop(name, 0.0) for name in ERROR_SHARES}
    errors: dict[str, Any] = {k: tuple(sizes[k] * s for s in ERROR_SHARES[k]) for k in sizes}
    flight = Flight.helicopter(**given) if scenario.platform == "helicopter" else Flight(**given)
    later = replace(flight, **errors)
    return SimulationSettings(scenario.seed, town, flight, later, scenario.classified)
