"""Pairs of ground-based scans with right answers, for the street benchmark and tests."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.assessment import Score, score
from ..core.change.verdicts import Changes
from ..core.codes import Truth
from ..core.io.cloud import Cloud
from ..core.io.crs.frame import Frame
from ..core.io.crs.georeference import Georeference
from ..core.io.writers.cloud import write_cloud
from ..core.jobs.inputs import SurveyFiles, read_pair
from ..core.progress import Progress
from ..core.simulation import Simulation, SimulationSettings, TownPlan
from ..core.simulation.scene import Scene
from ..core.simulation.street import Drive, Scans, simulate_street
from ..core.simulation.street_scene import Street
from ..core.simulation.truth import RESOLUTION, occluded
from ..core.street.detect import detect_street_changes
from ..core.street.settings import Method, Settings
from ..core.survey import Survey
from .data import DATA

#: An object is found if this share of its points is flagged (Xiao 2015, section 6).
FOUND_SHARE = 0.9
#: It is looked for if the other scan had a line of sight to this many of its points.
OBJECT_POINTS = 10
NAMES = ("before", "after")


@dataclass(frozen=True)
class StreetCase:
    """`truth`, `thing` and `shadow` have a row for each point of both scans, the earlier first."""

    surveys: tuple[Survey, Survey]
    truth: Array
    thing: Array | None = None  #: in a simulation, what each point lies on
    shadow: Array | None = None  #: and whether it is hidden from the other scan

    def detect(self, method: Method = Method.RECOMMENDED, align: bool = True) -> Changes:
        return detect_street_changes(*self.surveys, Settings(method, align), Progress())

    def score(self, flagged: Array) -> Score:
        return score(flagged, self.truth)

    def objects_found(self, flagged: Array) -> tuple[int, int]:
        """How many changed objects were found, and how many there are."""
        changed = self.truth == Truth.CHANGED
        thing = np.asarray(self.thing)[changed]
        points, hits = np.bincount(thing), np.bincount(thing, flagged[changed])
        sought = points >= OBJECT_POINTS
        return int(np.sum(sought & (hits >= FOUND_SHARE * points))), int(sought.sum())

    def in_shadows(self, flagged: Array) -> Score:
        return score(flagged[self.shadow], self.truth[self.shadow])

    def swapped(self) -> StreetCase:
        truth = np.roll(self.truth, len(self.surveys[1]))
        return StreetCase((self.surveys[1], self.surveys[0]), truth)

    def thinned(self, share: float) -> StreetCase:
        """A random `share` of the points, in random order."""
        rng, (before, after) = np.random.default_rng(0), self.surveys
        first, second = (rng.permutation(len(s))[: round(share * len(s))] for s in self.surveys)
        truth = self.truth[np.append(first, len(before) + second)]
        return StreetCase((before.take(first), after.take(second)), truth)


def flagged_by(changes: Changes) -> Array:
    return np.append(changes.before.flagged, changes.after.flagged)


@cache
def real_street(name: str) -> StreetCase:
    """ "traffic" or "revisit"."""
    pair = read_pair(*street_files(DATA / "street" / name), Progress(), ground_based=True)
    truth = [np.asarray(cloud.attribute("truth")) for cloud in pair.clouds]
    return StreetCase(pair.surveys, np.concatenate(truth))


def simulated_street(scans: Scans, length: float, seed: int = 1, **plan: Any) -> StreetCase:
    settings = SimulationSettings(seed, TownPlan(size=(length, length), **plan))
    return case_of(simulate_street(settings, Progress(), scans), settings, scans)


def case_of(simulation: Simulation, settings: SimulationSettings, scans: Scans) -> StreetCase:
    before, after = simulation.before, simulation.after
    truth, thing = np.append(before.truth, after.truth), np.append(before.thing, after.thing)
    shadow = np.concatenate(shadows(settings, scans, simulation))
    return StreetCase((before.survey, after.survey), truth, thing, shadow)


def shadows(settings: SimulationSettings, scans: Scans, simulation: Simulation) -> list[Array]:
    """For each scan, the mask of its points that no line of sight of the other scan reached."""
    street = Street(settings.town.size[0], settings.town.slope)
    masks = []
    for later, (own, scanner) in enumerate(
        ((simulation.before, scans.after), (simulation.after, scans.before))
    ):
        scene = Scene(street.ground, simulation.things, later=not later)
        views = Drive(scanner, street, 0, 0, 0).views
        masks.append(occluded(own.true_xyz, scene, views, beyond=-RESOLUTION))
    return masks


def street_files(folder: Path) -> tuple[SurveyFiles, SurveyFiles]:
    before, after = (
        SurveyFiles(folder / f"{name}.laz", [folder / f"{name}_trajectory.csv"]) for name in NAMES
    )
    return before, after


def write_street(simulation: Simulation, folder: Path) -> dict[str, str]:
    """Write both scans and their positions. Returns them as the algorithm's parameters."""
    frame = Frame(origin=(500_000, 5_400_000, 0), georeference=Georeference.of("EPSG:32632"))
    parameters = {}
    for name, files in zip(NAMES, street_files(folder)):
        epoch, cloud, table = getattr(simulation, name), str(files.cloud), str(files.trajectory[0])
        write_cloud(Cloud.from_points(epoch.points, frame), cloud, {"truth": epoch.truth})
        track = epoch.trajectory
        key, values = ("station", track.strip) if track.time is None else ("time", track.time)
        rows = np.column_stack([values, frame.to_world(track.xyz)])
        np.savetxt(table, rows, "%.15g", ",", header=f"{key},x,y,z", comments="")
        parameters.update({name.upper(): cloud, f"{name.upper()}_TRAJECTORY": table})
    return parameters
