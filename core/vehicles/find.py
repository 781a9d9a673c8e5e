"""Every vehicle in a survey, strip by strip."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import groupby

import numpy as np
import shapely

from .. import parallel
from ..arrays import Array
from ..io.spill import rows_by_key
from ..memory import require_memory
from ..progress import Progress
from ..spatial.patches import Patch, split, square_of
from ..spatial.polygons import shape_tree
from ..spatial.sampling import HASH_RANGE, position_hash
from ..surfaces.terrain import Terrain, find_terrain
from ..survey import Survey
from .extract import HIGHEST_ROOF, LowPoints, find_candidates
from .motion import measure
from .roads import Roads
from .strips import ReadableStrip, StripSamples, VehicleSettings
from .verdict import Vehicle, judge

#: Denser strips are thinned to this spacing (m). A car's unknown length limits the speed by then.
DENSEST = 0.12
#: The side of the squares that are searched one at a time, and the margin around them that holds
#: the rest of a stretched van and its surroundings (m).
PATCH, MARGIN = 128, 10
#: Squares are half as wide in strips with less than this spacing (m), so that Cancel stays prompt.
CROWDED = 0.25
#: A flatter ray than this (the sine of its angle below the horizon) is taken to be this steep.
LEAST_DESCENT = 0.1
#: What the search needs for each point, beyond the survey itself.
BYTES_PER_POINT = 90


def find_vehicles(
    survey: Survey, settings: VehicleSettings, roads: Roads | None, progress: Progress
) -> list[Vehicle]:
    """The cars and vans that each strip saw, in order of strip and time.

    Raises `InputError` if no strip is both dense enough and timed.
    """
    require_memory(
        BYTES_PER_POINT * len(survey),
        f"Finding vehicles in {survey.points.name}",
        "Run the tool on one tile at a time, as a batch process.",
    )
    if not survey.points.usable.all():
        survey = survey.take(survey.points.usable)
    samples = StripSamples(survey.points.name)
    samples.add(survey.points, survey.rays.strip, progress.part(0, 0.1))
    strips = samples.readable(settings, progress)
    terrain = find_terrain(survey.points, samples.spacing(), progress.part(0.1, 0.3))
    return listed(search(survey, terrain, strips, settings.length, roads, progress.part(0.3, 1)))


def search(
    survey: Survey,
    terrain: Terrain,
    strips: Mapping[int, ReadableStrip],
    length: float,
    roads: Roads | None,
    progress: Progress,
    is_core: Array | None = None,
) -> list[Vehicle]:
    """The sightings in a survey, or in a part of it where the mask `is_core` is set.

    A core of whole `PATCH` squares, with `MARGIN` around it and in the survey's order, has exactly
    the sightings that the whole survey has there.
    """
    height = survey.points.xyz[:, 2] - terrain.height_at(survey.points.xyz)
    low, done, vehicles = np.flatnonzero(height < HIGHEST_ROOF), 0, []
    for number, own in rows_by_key(survey.rays.strip[low].astype(np.int64)):
        step, done = progress.part(done / len(low), (done + len(own)) / len(low)), done + len(own)
        if number in strips:
            strip = strips[number]
            vehicles += _search_strip(survey, height, low[own], is_core, strip, length, roads, step)
    progress.update(1)
    return vehicles


def listed(sightings: Iterable[Vehicle]) -> list[Vehicle]:
    """In order of strip and time, with a vehicle that stayed in its place once in each strip."""
    ordered = sorted(sightings, key=lambda each: (each.strip, each.time, each.outline.bounds))
    strips = groupby(ordered, lambda each: each.strip)
    return [vehicle for _, own in strips for vehicle in _without_repeats(list(own))]


def _search_strip(
    survey: Survey,
    height: Array,
    rows: Array,
    is_core: Array | None,
    strip: ReadableStrip,
    length: float,
    roads: Roads | None,
    progress: Progress,
) -> list[Vehicle]:
    points = survey.points
    if strip.spacing < DENSEST:
        hashes = position_hash(points.xyz.take(rows, axis=0))
        rows = rows[hashes < (strip.spacing / DENSEST) ** 2 * HASH_RANGE]
    side = PATCH // 2 if strip.spacing < CROWDED else PATCH
    shift = (PATCH - side) // 2  # makes four small squares of each large one

    def search_patch(patch: Patch) -> list[Vehicle]:
        own = rows[patch.rows()]
        if is_core is not None and not is_core[own[0]]:
            return []
        ray = survey.rays.direction.take(own, axis=0)
        lean = ray[:, :2] / np.minimum(ray[:, 2:], -LEAST_DESCENT)
        near = points.take(own)
        xy, time = near.xyz[:, :2].astype(np.float64), strip.clock.times(near)
        vehicles = []
        for candidate in find_candidates(LowPoints(xy, height[own], time, near.is_last, lean)):
            progress.check()
            middle = candidate.body.xy.mean(axis=0)
            if tuple(square_of(math.floor(at) + shift, side) for at in middle) != patch.key:
                continue
            if fit := measure(candidate, length, roads.angle_at(middle) if roads else None):
                vehicles.append(judge(fit, candidate, strip.number))
        return vehicles

    patches = split(np.floor(points.xyz[rows]) + shift, 1.0, side, MARGIN, progress.still())
    return [vehicle for found in parallel.run(search_patch, patches, progress) for vehicle in found]


def _without_repeats(vehicles: list[Vehicle]) -> list[Vehicle]:
    """Of the looks at a vehicle that stayed in its place, keep the one with the most points."""
    ranks = sorted(
        range(len(vehicles)), key=lambda k: (not vehicles[k].seen_again, -vehicles[k].points)
    )
    outlines = [vehicles[k].outline for k in ranks]
    pairs = shape_tree(outlines).query(shapely.centroid(outlines), "within").T
    repeats = {ranks[k] for k, first in pairs if first < k and vehicles[ranks[first]].seen_again}
    return [each for k, each in enumerate(vehicles) if k not in repeats]
