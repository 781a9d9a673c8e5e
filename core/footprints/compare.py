"""Which buildings in a map need an operator's attention."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import shapely

from .. import parallel
from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from ..spatial.polygons import groups, moved, polygons_of
from .cover import GAP, Cover
from .foliage import RoofFilter
from .gains import Roof, find_gains
from .losses import LossResult, find_losses
from .model import Building, BuildingMap, Comparison, Difference, Kind, Settings, Status, Verdict
from .roofs import find_roofs
from .rules import MappingRules, road_segments
from .scene import Scene
from .screening import screened
from .shifts import find_shifts

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Footprints at most this many metres apart form a block; generalising opens such slivers.
BLOCK_GAP = 0.5
#: Smaller roofs, in square metres, are specks of wrong class.
SMALLEST_ROOF = 3.0
#: Beyond this pulse spacing, in metres, a house is a handful of returns.
SPARSEST = 2.0
#: More new buildings than this beyond the map's edge suggest that it ends there.
MANY_BEYOND = 5


def compare_footprints(
    points: Points, plan: BuildingMap, settings: Settings, progress: Progress
) -> Comparison:
    """Compare the roofs in a survey with a map, and rank the differences."""
    plan, original = screened(plan, points, progress)
    parts, owner = _parts_near(points, plan, settings.max_shift)
    roofs = find_roofs(points, settings.use_classes, progress.part(0.0, 0.4, "Finding roofs"))

    fitting = progress.part(0.4, 0.5, "Fitting the map to the survey")
    block = groups(parts, BLOCK_GAP)
    shifts = find_shifts(parts, block, roofs.cover, settings.max_shift, fitting)
    mapped = shapely.STRtree(moved(parts, shifts))
    scene = Scene(roofs.cover, roofs.spacing, settings, mapped, owner, block)

    compared = np.flatnonzero(owner < len(plan.footprints))
    _check_overlap(mapped.geometries[compared], roofs.cover, points, plan)
    comparing = progress.part(0.5, 0.6, "Comparing outlines")
    losses = _each(lambda row: find_losses(row, scene, roofs.raised), compared, comparing)
    outlines = _compare_roofs(roofs.test, scene, plan, progress.part(0.6, 0.9))

    buildings, gains = _apply_rules(outlines, scene, plan, progress.part(0.9, 1.0))
    differences = gains + [each for loss in losses for each in loss.differences]
    differences = [replace(d, shift=_shift_of(d, scene, shifts)) for d in differences]
    differences.sort(key=lambda d: (not d.to_map, -d.confidence * d.shape.area))
    verdicts = _verdicts(len(plan.footprints), scene, shifts, losses, differences)
    verdicts = [verdicts[row] for row in original]
    own_classes = roofs.raised is not None
    result = Comparison(
        verdicts, differences, buildings, roofs.spacing, scene.tolerance, own_classes
    )
    _warn_if_unreliable(result, points.name, settings, progress)
    _explain_new_buildings(result, scene, plan, progress)
    return result


def _parts_near(points: Points, plan: BuildingMap, reach: float) -> tuple[Array, Array]:
    """The single polygons that could be in the survey, and the footprint that each belongs to."""
    if not points.usable.any():
        raise InputError(f"{points.name} has no usable points. Choose another point cloud.")
    low, high = ([f(points.xyz[:, axis]) for axis in (0, 1)] for f in (np.min, np.max))
    extent = shapely.box(*np.subtract(low, reach), *np.add(high, reach))
    shapes = np.array([*plan.footprints, *plan.others], object)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    near = shapely.intersects(extent, parts) & (shapely.area(parts) > 0)
    parts, owner = parts[near], owner[near]
    if not (owner < len(plan.footprints)).any():
        raise _no_overlap(points, plan)
    if plan.area is not None and not extent.intersects(plan.area):
        raise InputError(
            f"The mapped area lies outside {points.name}. Check its CRS, or leave it out."
        )
    return parts, owner


def _check_overlap(parts: Array, cover: Cover, points: Points, plan: BuildingMap) -> None:
    if all(cover.inside(part).share(GAP) == 1 for part in parts):
        raise _no_overlap(points, plan)


def _no_overlap(points: Points, plan: BuildingMap) -> InputError:
    return InputError(
        f"{plan.name} and {points.name} do not overlap: no footprint lies in the survey. "
        "Check that both show the same place and that each has the right CRS."
    )


def _compare_roofs(
    test: RoofFilter, scene: Scene, plan: BuildingMap, progress: Progress
) -> list[Roof]:
    outlines = scene.cover.roofs(progress.part(0.0, 0.1))
    outlines = outlines[shapely.area(outlines) >= SMALLEST_ROOF]
    shapely.prepare(plan.area)
    roofs = _each(lambda r: find_gains(r, scene, test, plan.area), outlines, progress.part(0.1, 1))
    return [roof for roof in roofs if not roof.shape.is_empty]


def _apply_rules(
    roofs: Sequence[Roof], scene: Scene, plan: BuildingMap, progress: Progress
) -> tuple[list[Building], list[Difference]]:
    """The buildings and what they add to the map, each with the rule that excludes it."""
    shapes = np.array([roof.shape for roof in roofs], object)
    heights = np.array([roof.height for roof in roofs])
    rules = MappingRules(shapes, heights, road_segments(plan.roads, shapes, progress), scene)
    buildings, gains = [], []
    for done, roof in enumerate(roofs):
        rule = None if roof.footprints else rules.excluding(roof.shape, roof.height, True)
        buildings.append(Building(roof.shape, roof.height, roof.footprints, rule))
        for gain in roof.differences:
            hosts = tuple(host for host in gain.footprints if host < len(plan.footprints))
            if gain.shape is roof.shape:
                gains.append(replace(gain, rule=rule))
            elif hosts or not gain.footprints:
                own = rules.excluding(gain.shape, gain.height, gain.kind is Kind.NEW)
                gains.append(replace(gain, footprints=hosts, rule=own))
        progress.update(done / len(roofs))
    return buildings, gains


def _shift_of(difference: Difference, scene: Scene, shifts: Array) -> tuple[float, float]:
    """That of the polygon which it changes, or else of the nearest."""
    rows = scene.mapped.query(difference.shape, "dwithin", scene.tolerance)
    if difference.footprints:
        rows = rows[scene.owner[rows] == difference.footprints[0]]
    if len(rows):
        inside = difference.shape.representative_point()
        row = rows[shapely.distance(scene.mapped.geometries[rows], inside).argmin()]
    else:
        row = scene.mapped.nearest(difference.shape)
    return float(shifts[row, 0]), float(shifts[row, 1])


def _verdicts(
    count: int,
    scene: Scene,
    shifts: Array,
    losses: Sequence[LossResult],
    differences: Sequence[Difference],
) -> list[Verdict]:
    """One verdict for each footprint, from those on its polygons and the differences it has."""
    altered = {each for d in differences if d.to_map for each in d.footprints}
    rows_of = defaultdict(list)
    for row in range(len(losses)):
        rows_of[int(scene.owner[row])].append(row)
    verdicts = [Verdict(Status.UNOBSERVED)] * count
    for footprint, rows in rows_of.items():
        statuses = {losses[row].status for row in rows} - {Status.UNOBSERVED}
        if statuses == {Status.DEMOLISHED}:
            status = Status.DEMOLISHED
        elif footprint in altered:
            status = Status.CHANGED
        else:
            status = Status.UNCHANGED if statuses else Status.UNOBSERVED
        areas = shapely.area(scene.mapped.geometries[rows])
        seen = sum(losses[row].seen_area for row in rows)
        roof = sum(losses[row].roof_area for row in rows)
        covered = roof / seen if seen and status is not Status.UNOBSERVED else None
        x, y = np.average(shifts[rows], axis=0, weights=areas).tolist()
        verdicts[footprint] = Verdict(status, (x, y), covered, min(seen / areas.sum(), 1.0))
    return verdicts


def _warn_if_unreliable(
    result: Comparison, name: str, settings: Settings, progress: Progress
) -> None:
    if result.spacing > SPARSEST:
        progress.warn(
            f"The pulses of {name} are {result.spacing:.1f} m apart, so small buildings and "
            "extensions will be missed."
        )
    inside = [verdict for verdict in result.verdicts if verdict.shift is not None]
    unseen = sum(verdict.status is Status.UNOBSERVED for verdict in inside)
    if not result.own_classes and unseen > max(len(inside) / 4, 5):
        progress.warn(
            f"{unseen} footprints within the extent of {name} show neither a roof nor open ground. "
            "If its building class is incomplete, turn off the use of its classes."
        )
    differing = sum(verdict.status in (Status.CHANGED, Status.DEMOLISHED) for verdict in inside)
    if differing > max((len(inside) - unseen) / 2, 5):
        progress.warn(
            "Most footprints differ from the survey. If the whole map is displaced, check its CRS "
            f"or raise the largest shift, now {settings.max_shift:g} m."
        )


def _explain_new_buildings(
    result: Comparison, scene: Scene, plan: BuildingMap, progress: Progress
) -> None:
    """A map that ends before the survey does makes every building beyond its edge new."""
    new = [each.shape for each in result.differences if each.to_map and each.kind is Kind.NEW]
    if plan.area is not None or not new:
        return
    hull = shapely.multipolygons(polygons_of(scene.mapped.geometries)).convex_hull
    beyond = int(np.count_nonzero(~shapely.intersects(hull, new)))
    text = (
        f"No mapped area was given, so {plan.name} is taken to cover the whole survey, and every "
        f"building that it lacks is new: {len(new):,}, of which {beyond:,} lie beyond its "
        "outermost footprints. If it covers only a part, give that as the mapped area."
    )
    (progress.warn if beyond > MANY_BEYOND else progress.info)(text)


def _each(
    task: Callable[[Item], Result], items: Iterable[Item], progress: Progress
) -> list[Result]:
    """`task` of each item, on one thread: the steps are short and share prepared geometries."""
    with parallel.threads(1):
        return parallel.run(task, items, progress)
