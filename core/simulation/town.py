"""A seeded town and what happens to it between two surveys."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import cycle

import numpy as np
import shapely
from numpy.random import Generator

from ..progress import Progress
from . import shapes
from .ground import Ground
from .settings import TownPlan
from .streets import FRONTAGE, PARKING, Plot, Streets
from .things import ALWAYS, GONE, NEW, Presence, Solid, Thing, box

#: The kerb length that one parked car is given (m).
PARKING_PLACE = 6.2
#: The height of a storey (m).
STOREY = 2.8


@dataclass(frozen=True)
class KnownChange:
    """One thing that happened, in the words of the change layers."""

    change: str  #: appeared or disappeared
    kind: str  #: building, vegetation, vehicle or terrain
    detail: str  #: one of BUILDING_CHANGES, or felled, planted, left, arrived, dug or filled
    outline: shapely.Polygon
    height: float
    thing: int  #: its index among the things, or -1 for terrain

    @staticmethod
    def of(thing: Thing, index: int, kind: str, detail: str) -> KnownChange:
        change = "appeared" if thing.after else "disappeared"
        return KnownChange(change, kind, detail, thing.outline, thing.height, index)


@dataclass
class Town:
    streets: Streets
    ground: Ground
    later_ground: Ground
    things: list[Thing] = field(default_factory=list)
    changes: list[KnownChange] = field(default_factory=list)

    def add(
        self,
        kind: str,
        solids: list[Solid],
        xy: tuple[float, float],
        yaw: float = 0.0,
        when: Presence = ALWAYS,
        detail: str = "",
    ) -> None:
        """Stand a thing on the ground; `when` says whether it is there before and after."""
        thing = Thing(kind, solids, self.ground.under(*xy), yaw, *when)
        if thing.changed:
            group = {"tree": "vegetation", "car": "vehicle"}.get(kind, "building")
            self.changes.append(KnownChange.of(thing, len(self.things), group, detail))
        self.things.append(thing)


def build_town(plan: TownPlan, rng: Generator, progress: Progress) -> Town:
    ground = Ground.rolling(plan.size, plan.slope)
    town = Town(Streets.across(plan.size), ground, ground)
    if plan.empty:
        return town
    plots = list(town.streets.plots())
    garden_trees = []
    for done, (plot, change_type) in enumerate(zip(plots, _plot_changes(plan, len(plots), rng))):
        progress.update(done / len(plots))
        if change_type in ("dug", "filled"):
            _add_earthwork(town, plot, change_type, rng)
            continue
        _add_house(town, plot, change_type, rng)
        _add_hedge_and_lamp(town, plot, rng)
        if change_type == "new under trees":
            continue
        has_shed = not change_type and not plot.corner and rng.random() < plan.sheds
        if has_shed:
            town.add("shed", shapes.shed(rng), plot.at(-1.0, 15.2))
        if rng.random() < plan.trees:
            garden_trees.append((plot, has_shed or change_type == "extended"))
    _add_trees(town, garden_trees, plan, rng)
    _add_parked_cars(town, plan, rng)
    return town


def _plot_changes(plan: TownPlan, plots: int, rng: Generator) -> list[str]:
    """What happens to each plot; most get "", nothing."""
    changed = math.ceil(plan.changed_buildings * plots - 1e-9)
    change_types = [
        change_type for change_type, _ in zip(cycle(plan.building_changes), range(changed))
    ]
    change_types += [
        change_type for change_type, _ in zip(cycle(("dug", "filled")), range(plan.earthworks))
    ]
    change_types += [""] * plots
    return [change_types[k] for k in rng.permutation(plots)]


def _presence(count: int, share: float, rng: Generator) -> list[Presence]:
    """For `count` things, of which `share` go and come in turn, when each is there."""
    changed = math.ceil(share * count - 1e-9)
    return [(GONE, NEW)[k % 2] if k < changed else ALWAYS for k in rng.permutation(count)]


def _add_house(town: Town, plot: Plot, change_type: str, rng: Generator) -> None:
    """The plot's house, as it was and as it becomes."""
    length, width = rng.uniform(8.5, 11.0), rng.uniform(7.0, 8.2)
    storeys = 1 if change_type in ("raised", "new under trees") else int(rng.integers(1, 3))
    eaves = storeys * STOREY + rng.uniform(0.2, 0.8)
    back = rng.uniform(2.0, 3.0) + width / 2
    xy, yaw = plot.at(rng.uniform(-0.6, 0.6), back), rng.normal(0, 0.03)
    if change_type != "raised" and length < 9.3:
        yaw += math.pi / 2  # the gable faces the street
    solids = shapes.house(rng, length, width, eaves)

    if change_type == "raised":
        town.add("house", solids[:1], xy, yaw)
        walls, *top = shapes.house(rng, length, width, eaves + STOREY)
        storey = replace(walls, z=(eaves, eaves + STOREY))
        town.add("extension", [storey, *top], xy, yaw, NEW, change_type)
        return
    when = {"new": NEW, "new under trees": NEW, "demolished": GONE, "replaced": GONE}
    town.add("house", solids, xy, yaw, when.get(change_type, ALWAYS), change_type)
    if change_type == "replaced":
        other = shapes.house(rng, 8.0, 7.0, (3 - storeys) * STOREY + 0.5)
        town.add("house", other, plot.at(1.5, back + 2.0), 0.1, NEW, change_type)
    elif change_type == "extended":
        reach = (length if yaw > 1 else width) / 2 + 2.4
        wing = [box(6.0, 5.0, 3.0, -shapes.FOUNDATION)]
        town.add("extension", wing, plot.at(-1.0, back + reach), 0.0, NEW, change_type)
    elif change_type == "new under trees":
        clearance = town.things[-1].height - 1.0
        for across in (-4.2, 4.2):
            town.add("tree", shapes.tree(rng, 4.0, clearance), plot.at(across, back + 4.8))


def _add_hedge_and_lamp(town: Town, plot: Plot, rng: Generator) -> None:
    """Some plots have a hedge along the street, and some a lamp."""
    if rng.random() < 0.4:
        hedge = box(plot.width - 4, rng.uniform(0.6, 1.0), rng.uniform(0.9, 1.8), -0.3, density=5)
        town.add("hedge", [hedge], plot.at(-1.0, 0.6))
    if rng.random() < 0.3:
        yaw = 0.0 if plot.side > 0 else math.pi
        town.add("lamp", shapes.street_lamp(), plot.at(plot.width / 2 - 0.5, -0.2), yaw)


def _add_trees(
    town: Town, gardens: list[tuple[Plot, bool]], plan: TownPlan, rng: Generator
) -> None:
    """A tree at the back of each garden, to one side if that is crowded. No two crowns touch."""
    for (plot, crowded), when in zip(gardens, _presence(len(gardens), plan.changed_trees, rng)):
        radius = rng.uniform(2.2, 2.8) if crowded else rng.uniform(2.6, 4.0)
        room = plot.width / 2 - radius - 0.3
        xy = plot.at(room if crowded else rng.uniform(-room, room), plot.depth - radius - 0.3)
        clearance = rng.uniform(2.5, 4.5) + plan.understory
        is_layered = plan.leaf_layers and rng.random() < plan.leaf_layers
        solids = (
            shapes.layered_tree(radius, clearance)
            if is_layered
            else shapes.tree(rng, radius, clearance)
        )
        if plan.understory:
            town.add("tree", shapes.thicket(radius, plan.understory), xy)
        town.add("tree", solids, xy, 0.0, when, "planted" if when[1] else "felled")


def _add_parked_cars(town: Town, plan: TownPlan, rng: Generator) -> None:
    """Cars along both kerbs of the west-east streets, and one kerb of the others."""
    streets, half = town.streets, PARKING_PLACE / 2
    places = [
        (x, y + side * PARKING, math.pi * (side > 0))
        for west, east in streets.blocks()
        for x in np.arange(west + half, east - half, PARKING_PLACE).tolist()
        for y in streets.ys
        for side in (-1, 1)
    ]
    north = streets.size[1] / 2
    places += [
        (x + PARKING, y, math.pi / 2)
        for y in np.arange(half - north, north - half, PARKING_PLACE).tolist()
        if min(abs(y - street) for street in streets.ys) > FRONTAGE + half
        for x in streets.xs
    ]
    taken = [place for place in places if rng.random() < plan.parked_cars]
    for (x, y, yaw), when in zip(taken, _presence(len(taken), plan.changed_cars, rng)):
        xy = x + rng.uniform(-0.15, 0.15), y + rng.uniform(-0.15, 0.15)
        detail = "arrived" if when[1] else "left"
        town.add("car", shapes.car(rng), xy, yaw + rng.normal(0, 0.02), when, detail)


def _add_earthwork(town: Town, plot: Plot, change_type: str, rng: Generator) -> None:
    radius, depth = rng.uniform(5.0, 6.0), rng.uniform(1.5, 2.5)
    xy = plot.at(0.0, plot.depth / 2)
    change, rise = ("disappeared", -depth) if change_type == "dug" else ("appeared", depth)
    town.later_ground = town.later_ground.with_earthwork(*xy, radius, rise)
    outline = shapely.Point(xy).buffer(radius)
    town.changes.append(KnownChange(change, "terrain", change_type, outline, depth, -1))
