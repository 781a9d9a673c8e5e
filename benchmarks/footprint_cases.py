"""Maps with known errors, and the scoring of a comparison against them."""

from __future__ import annotations

import json
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from ..core.arrays import Array
from ..core.footprints.compare import compare_footprints
from ..core.footprints.model import BuildingMap, Comparison, Difference, Settings, Status
from ..core.io.cloud import read_cloud
from ..core.io.crs.frame import Frame
from ..core.points import Points
from ..core.progress import Progress
from ..core.simulation import Flight, Simulation, SimulationSettings, TownPlan, simulate
from ..core.spatial.polygons import centres, groups, moved
from ..core.surfaces.spacing import pulse_spacing

#: An edit is found if the worklist covers this share of it.
COVERED = 0.3
#: The pulse spacing of the survey in Vosselman 2004, in metres.
PAPER_SPACING = 1.4


@dataclass(frozen=True)
class Case:
    points: Points
    plan: BuildingMap
    edits: Array  #: where map and ground differ, in the cloud's position
    unchanged: Array  #: True for the footprints that must not be flagged
    shifts: Array  #: the right shift of each footprint

    def compare(self, settings: Settings | None = None) -> Comparison:
        return compare_footprints(self.points, self.plan, settings or Settings(), Progress())

    def wiped(self) -> Case:
        blank = np.zeros_like(self.points.classification)
        return replace(self, points=replace(self.points, classification=blank))

    def thinned(self, spacing: float) -> Case:
        """The same with whole pulses dropped at random, until they are `spacing` metres apart."""
        pulse = np.unique(np.asarray(self.points.time), return_inverse=True)[1]
        share = (pulse_spacing(self.points) / spacing) ** 2
        kept = np.random.default_rng(0).random(pulse.max() + 1) < share
        return replace(self, points=self.points.take(kept[pulse]))


@dataclass(frozen=True)
class Outcome:
    found: int
    edits: int
    flagged: float  #: the share of the unchanged footprints called changed or demolished
    unobserved: float  #: and called unobserved
    others: int  #: changes on the worklist that are no edit
    excluded: int  #: and those that a mapping rule keeps off it
    shift_error: float  #: median, metres


def judge(case: Case, result: Comparison) -> Outcome:
    shapes = np.array([each.shape for each in result.differences], object)
    to_map = np.array([each.to_map for each in result.differences], bool)
    covered = shapely.area(shapely.intersection(case.edits, shapely.union_all(shapes[to_map])))
    on_edit = shapely.area(shapely.intersection(shapes, shapely.union_all(case.edits)))
    other = on_edit < COVERED * shapely.area(shapes)
    verdicts = [verdict for verdict, chosen in zip(result.verdicts, case.unchanged) if chosen]
    errors = [verdict.shift or (0, 0) for verdict in verdicts] - case.shifts[case.unchanged]
    return Outcome(
        int(np.sum(covered >= COVERED * shapely.area(case.edits))),
        len(case.edits),
        float(np.mean([v.status in (Status.CHANGED, Status.DEMOLISHED) for v in verdicts])),
        float(np.mean([v.status is Status.UNOBSERVED for v in verdicts])),
        int(np.sum(other & to_map)),
        int(np.sum(other & ~to_map)),
        float(np.median(np.hypot(*errors.T))),
    )


class Delft:
    """The real survey of Delft, with its real map and the edited copies of that."""

    def __init__(self, data: Path) -> None:
        self._folder = data / "map" / "delft"
        cloud = read_cloud(self._folder / "cloud.laz", Progress())
        self._frame = Frame.around(cloud, Progress())
        self.points = cloud.points(self._frame)
        self._area = self._read("mapped_area")[0][0]

    def case(self, name: str = "footprints") -> Case:
        shapes, fields = self._read(name)
        shifts = centres(self._read("footprints")[0]) - centres(shapes)
        unchanged = np.array([row["truth"] == "unchanged" for row in fields])
        plan = BuildingMap(name, list(shapes), area=self._area)
        return Case(self.points, plan, self._read("edits")[0], unchanged, shifts)

    def scripted(self, seed: int, shifting: str) -> Case:
        """The real map with other edits: 8 houses left out, 4 halved, 4 added on open ground.

        `shifting` is "none", "smooth" (a field of 2 to 4 m) or "blocks" (each on its own).
        """
        rng = np.random.default_rng(seed)
        real = self._real_footprints()
        houses = [i for i in rng.permutation(len(real)) if 40 <= real[i].area <= 120]
        missing = list(real[houses[:8]])
        for i in houses[8:12]:
            real[i], cut = _halves(real[i])
            missing.append(cut)
        real = np.delete(real, houses[:8])
        added = self._on_open_ground(rng, 4)
        edits, real = np.array(missing + added, object), np.append(real, added)
        unchanged = ~shapely.dwithin(real, shapely.union_all(edits), 1.0)
        shifts = _shifts(real, shifting, rng)
        drawn = real if shifting == "none" else shapely.simplify(moved(real, -shifts), 0.7)
        plan = BuildingMap("scripted", list(drawn), area=self._area)
        return Case(self.points, plan, edits, unchanged, shifts)

    def _read(self, name: str) -> tuple[Array, list[dict[str, object]]]:
        features = json.loads((self._folder / f"{name}.geojson").read_text())["features"]
        shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
        local = [self._frame.geometry_to_local(shape) for shape in shapes]
        return np.array(local, object), [feature["properties"] for feature in features]

    def _real_footprints(self) -> Array:
        address = (self._folder / "bgt_pand.sqlite").as_uri() + "?immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as database:
            rows = database.execute("SELECT GEOMETRY FROM buildingpart").fetchall()
        shapes = [self._frame.geometry_to_local(shapely.from_wkb(wkb)) for (wkb,) in rows]
        return np.array(shapes, object)

    def _on_open_ground(self, rng: np.random.Generator, count: int) -> list[shapely.Polygon]:
        xyz = self.points.xyz[::5]
        ground = self.points.classification[::5] == 2
        boxes: list[shapely.Polygon] = []
        while len(boxes) < count:
            x, y, _ = xyz[rng.integers(len(xyz))]
            near = np.hypot(xyz[:, 0] - x, xyz[:, 1] - y) < 4.5
            box = shapely.affinity.rotate(shapely.box(x - 3.5, y - 2.5, x + 3.5, y + 2.5), x * 100)
            free = self._area.contains(box) and not any(box.dwithin(b, 3) for b in boxes)
            if free and ground[near].mean() > 0.85:
                boxes.append(box)
        return boxes


def _halves(shape: shapely.Geometry) -> tuple[shapely.Geometry, shapely.Geometry]:
    """`shape` cut across its length."""
    a, b, c = shapely.get_coordinates(shapely.oriented_envelope(shape))[:3]
    along, across = sorted([a - b, c - b], key=np.linalg.norm, reverse=True)
    half = shapely.Polygon(b + np.array([[-1, -1], [0.5, -1], [0.5, 2], [-1, 2]]) @ [along, across])
    return shape.intersection(half), shape.difference(half)


def _shifts(shapes: Array, shifting: str, rng: np.random.Generator) -> Array:
    if shifting == "none":
        return np.zeros((len(shapes), 2))
    if shifting == "blocks":
        block = groups(shapes, 1.5)
        angle, length = rng.uniform([0, 1], [2 * np.pi, 3], (block.max() + 1, 2))[block].T
    else:
        waves = np.sin(centres(shapes) @ rng.normal(0, 1 / 120, (2, 2)) + rng.uniform(0, 7, 2))
        angle, length = rng.uniform(0, 2 * np.pi) + 0.6 * waves[:, 0], 3 + waves[:, 1]
    return np.column_stack([np.cos(angle), np.sin(angle)]) * length[:, None]


def simulated(seed: int, side: float = 200.0, classified: bool = False) -> tuple[Simulation, Case]:
    """A town surveyed at the paper's 1.4 m, against its earlier map shifted by 2 to 4 m."""
    town = TownPlan(size=(side, side), changed_buildings=0.25)
    flight = Flight(density=1 / PAPER_SPACING**2, passes=1)
    simulation = simulate(SimulationSettings(seed, town, flight, classified=classified), Progress())
    real = np.array(simulation.footprints, object)
    built = [change for change in simulation.changes if change.kind == "building"]
    edits = np.array([change.outline for change in built if change.detail != "raised"], object)
    shifts = _shifts(real, "smooth", np.random.default_rng(seed))
    plan = BuildingMap("town", list(moved(real, -shifts)), simulation.roads)
    unchanged = ~shapely.dwithin(real, shapely.union_all(edits), 0.5)
    return simulation, Case(simulation.after.points, plan, edits, unchanged, shifts)


def count_houses(simulation: Simulation, result: Comparison) -> Counter[str]:
    """How many new houses, demolished houses and sheds there are, and what became of them."""
    counts: Counter[str] = Counter()

    def reported(outline: shapely.Polygon) -> list[Difference]:
        return [
            each
            for each in result.differences
            if each.shape.intersection(outline).area >= COVERED * outline.area
        ]

    for change in simulation.changes:
        detail = change.detail.split()[0]  # "new under trees" is new
        if change.kind == "building" and detail in ("new", "demolished"):
            counts[detail] += 1
            found = any(d.kind == detail and d.to_map for d in reported(change.outline))
            counts[f"{detail} found"] += found
    for thing in simulation.things:
        if thing.kind == "shed" and thing.after:
            rules = [each.rule for each in reported(thing.outline)]
            counts["sheds"] += 1
            if rules:
                counts[f"sheds: {rules[0].value if rules[0] else 'to map'}"] += 1
    return counts
