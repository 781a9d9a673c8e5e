"""Pairs of surveys with right answers, and the scoring of results against them."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import shapely

from ..core.arrays import Array
from ..core.assessment import Score, score
from ..core.change.detect import detect_changes
from ..core.change.objects import ChangedObject
from ..core.change.settings import Settings
from ..core.change.verdicts import Changes
from ..core.codes import Truth
from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.points import Points
from ..core.progress import Progress
from ..core.rays.find import find_rays
from ..core.simulation import Simulation
from ..core.survey import Survey
from .data import DATA
from .surface_difference import Best, best_difference


@dataclass(frozen=True)
class Known:
    """A change that is really there."""

    outline: shapely.Geometry
    change: str
    kind: str
    detail: str


@dataclass(frozen=True)
class Case:
    points: tuple[Points, Points]
    truth: tuple[Array, Array]
    known: Sequence[Known]
    frame: Frame

    @staticmethod
    def simulated(simulation: Simulation) -> Case:
        before, after = simulation.before, simulation.after
        known = [Known(c.outline, c.change, c.kind, c.detail) for c in simulation.changes]
        return Case((before.points, after.points), (before.truth, after.truth), known, Frame())

    def surveys(self) -> list[Survey]:
        """With the rays that can be found without a trajectory."""
        return [Survey(points, find_rays(points, None, Progress())) for points in self.points]

    def detect(self, settings: Settings | None = None) -> Changes:
        before, after = self.surveys()
        return detect_changes(before, after, settings or Settings(), Progress())

    def score(self, changes: Changes) -> Score:
        flagged = np.append(changes.before.flagged, changes.after.flagged)
        return score(flagged, np.concatenate(self.truth))

    def surface_difference(self) -> Best:
        """The rival, at the best of its settings for this pair."""
        return best_difference(self.points[0].xyz, self.points[1].xyz, np.concatenate(self.truth))

    def altered(self, alter: Callable[[Points], Points]) -> Case:
        return replace(self, points=(alter(self.points[0]), alter(self.points[1])))

    def thinned(self, spacings: Sequence[float], density: float) -> Case:
        """Whole pulses drawn at random, to `density` per m² from the given `spacings`."""
        kept = []
        for seed, (points, spacing) in enumerate(zip(self.points, spacings)):
            times, pulse = np.unique(np.asarray(points.time), return_inverse=True)
            kept.append(
                np.random.default_rng(seed).random(len(times))[pulse] < density * spacing**2
            )
        (before, after), (first, second) = self.points, self.truth
        thin = before.take(kept[0]), after.take(kept[1])
        return replace(self, points=thin, truth=(first[kept[0]], second[kept[1]]))

    def match(self, known: Known, changes: Changes) -> ChangedObject | None:
        """The object that holds most of a known change's points, if half of them are flagged."""
        ids = np.append(changes.before.object_id, changes.after.object_id)
        found = self.matching_id(known, ids)
        return next(each for each in changes.objects if each.id == found) if found else None

    def rows_of(self, known: Known) -> Array:
        """The points of a known change, as rows of both clouds in turn."""
        side = known.change == "appeared"
        rows = np.flatnonzero(self.truth[side] == Truth.CHANGED)
        inside = shapely.contains_xy(known.outline.buffer(0.2), *self.points[side].xyz[rows].T[:2])
        return side * len(self.points[0]) + rows[inside]

    def matching_id(self, known: Known, ids: Array) -> int:
        """As `match`, for any tool's object numbers on both clouds in turn. 0 is no object."""
        ids = ids[self.rows_of(known)]
        if not len(ids) or np.mean(ids > 0) < 0.5:
            return 0
        return int(np.bincount(ids[ids > 0]).argmax())

    def false_objects(self, changes: Changes) -> list[ChangedObject]:
        """The objects that touch no known change of their own direction."""
        return [
            each
            for each in changes.objects
            if not any(
                k.change == each.change and k.outline.intersects(each.outline) for k in self.known
            )
        ]

    def is_on_unchanged_points(self, found: ChangedObject, changes: Changes) -> bool:
        """Whether most of its points are known to be unchanged, and not merely unscored."""
        ids = np.append(changes.before.object_id, changes.after.object_id)
        return bool(np.mean(np.concatenate(self.truth)[ids == found.id] == Truth.UNCHANGED) > 0.5)


@cache
def real_case(folder: str, names: tuple[str, str] = ("before", "after")) -> Case:
    """A pair from the real data, such as "planted/delft", or from any folder by its full path.

    Without `truth`, nothing is scored.
    """
    clouds = [read_cloud(DATA / folder / f"{name}.laz") for name in names]
    frame = Frame.around(clouds[0], others=clouds[1:])
    truth = [
        np.full(len(cloud), Truth.NOT_SCORED) if (t := cloud.attribute("truth")) is None else t
        for cloud in clouds
    ]
    planted, known = DATA / folder / "planted.geojson", []
    for feature in json.loads(planted.read_text())["features"] if planted.exists() else []:
        outline, about = shapely.geometry.shape(feature["geometry"]), feature["properties"]
        local, detail = frame.geometry_to_local(outline), about.get("shape") or about["edit"]
        known.append(Known(local, about["change"], about["kind"], detail))
    points = clouds[0].points(frame), clouds[1].points(frame)
    return Case(points, (truth[0], truth[1]), known, frame)


def without_classes(points: Points) -> Points:
    return replace(points, classification=np.zeros(len(points), np.uint8))


def coordinates_only(points: Points) -> Points:
    return Points.from_xyz(points.xyz, points.name)
