"""Which buildings in a map need an operator's attention."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from ..spatial.extents import extent
from ..spatial.polygons import groups, moved, polygons_of, shape_tree
from ..surfaces.spacing import pulse_spacing
from .gains import Roof
from .losses import LossResult
from .model import Building, BuildingMap, Comparison, Difference, Kind, Settings, Status, Verdict
from .roofs import Roofs, find_roofs, in_turn
from .rules import MappingRules, road_segments
from .scene import Scene
from .screening import screened
from .shifts import find_shifts

#: Footprints at most this many metres apart form a block; generalising opens such slivers.
BLOCK_GAP = 0.5
#: Beyond this pulse spacing, in metres, a house is a handful of returns.
SPARSEST = 2.0
#: More new buildings than this beyond the map's edge suggest that it ends there.
MANY_BEYOND = 5


def compare_footprints(
    points: Points,
    plan: BuildingMap,
    settings: Settings,
    progress: Progress,
    spacing: float | None = None,
) -> Comparison:
    """Compare the roofs in a survey with a map, and rank the differences."""
    if not points.usable.any():
        raise InputError(f"{points.name} has no usable points. Choose another point cloud.")
    plan, original = checked_map(plan, points.name, extent(points), settings, progress)
    step = progress.part(0.0, 0.4, "Finding roofs")
    roofs = find_roofs(points, settings.use_classes, spacing or pulse_spacing(points), step)
    return compare_roofs(roofs, plan, original, settings, progress.part(0.4, 1.0))


def checked_map(
    plan: BuildingMap, name: str, bounds: Array, settings: Settings, progress: Progress
) -> tuple[BuildingMap, Array]:
    """The `screened` map, unless it misses the survey `name`, which lies within `bounds`."""
    plan, original = screened(plan, bounds, progress)
    _parts_near(name, bounds, plan, settings.max_shift)
    return plan, original


def compare_roofs(
    roofs: Roofs, plan: BuildingMap, original: Array, settings: Settings, progress: Progress
) -> Comparison:
    """The comparison with a `checked_map`. It holds shapes only, whatever the survey's size."""
    about = roofs.about
    parts, owner = _parts_near(about.name, about.bounds, plan, settings.max_shift)
    fitting = progress.part(0.0, 0.2, "Fitting the map to the survey")
    block, shifts = groups(parts, BLOCK_GAP), np.zeros((len(parts), 2))
    if settings.max_shift > 0:
        scores = roofs.scores(parts, settings.max_shift, fitting)
        shifts = find_shifts(parts, block, scores, settings.max_shift, fitting)
        del scores
    mapped = shape_tree(moved(parts, shifts))
    scene = Scene(roofs.cover, about.spacing, settings, mapped, owner, block)

    comparing = progress.part(0.2, 0.9, "Comparing outlines")
    rows = np.flatnonzero(owner < len(plan.footprints))
    losses, outlines = roofs.differences(scene, rows, plan.area, comparing)
    if not any(each.has_returns for each in losses):
        raise _no_overlap(about.name, plan)

    outlines = [roof for roof in outlines if not roof.shape.is_empty]
    buildings, gains = _apply_rules(outlines, scene, plan, progress.part(0.9, 0.97))
    differences = gains + [each for loss in losses for each in loss.differences]
    step = progress.part(0.97, 1.0)
    differences = in_turn(
        lambda d: replace(d, shift=_shift_of(d, scene, shifts)), differences, step
    )
    differences.sort(key=lambda d: (not d.to_map, -d.confidence * d.shape.area))
    verdicts = _verdicts(len(plan.footprints), scene, shifts, losses, differences)
    verdicts = [verdicts[row] for row in original]
    result = Comparison(
        verdicts, differences, buildings, about.spacing, scene.tolerance, about.own_classes
    )
    _warn_if_unreliable(result, about.name, settings, progress)
    _explain_new_buildings(result, scene, plan, progress)
    return result


def _parts_near(name: str, bounds: Array, plan: BuildingMap, reach: float) -> tuple[Array, Array]:
    """The single polygons that could be in the survey, and the footprint that each belongs to."""
    box = shapely.box(*bounds[0] - reach, *bounds[1] + reach)
    shapes = np.array([*plan.footprints, *plan.others], object)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    near = shapely.intersects(box, parts) & (shapely.area(parts) > 0)
    parts, owner = parts[near], owner[near]
    if not (owner < len(plan.footprints)).any():
        raise _no_overlap(name, plan)
    if plan.area is not None and not box.intersects(plan.area):
        raise InputError(f"The mapped area lies outside {name}. Check its CRS, or leave it out.")
    return parts, owner


def _no_overlap(name: str, plan: BuildingMap) -> InputError:
    return InputError(
        f"{plan.name} and {name} do not overlap: no footprint lies in the survey. "
        "Check that both show the same place and that each has the right CRS."
    )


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
            if gain.shape == roof.shape:
                gains.append(replace(gain, rule=rule))
            elif hosts or not gain.footprints:
                own = rules.excluding(gain.shape, gain.height, gain.kind is Kind.NEW)
                gains.append(replace(gain, footprints=hosts, rule=own))
        progress.update(done / len(roofs))
    return buildings, gains


def _shift_of(difference: Difference, scene: Scene, shifts: Array) -> tuple[float, float]:
    """That of the polygon which it changes, or else of the nearest."""
    rows = scene.near(difference.shape, scene.tolerance)
    if difference.footprints:
        rows = rows[scene.owner[rows] == difference.footprints[0]]
    if len(rows):
        inside = difference.shape.representative_point()
        row = rows[shapely.distance(scene.mapped.geometries[rows], inside).argmin()]
    else:
        row = scene.nearest(difference.shape)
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
