"""Every vehicle in a survey, strip by strip."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from .. import parallel
from ..arrays import Array
from ..errors import InputError
from ..memory import require_memory
from ..progress import Progress
from ..spatial.patches import Patch, split, square_of
from ..surfaces.spacing import pulse_spacing
from ..surfaces.terrain import find_terrain
from ..survey import Survey
from .extract import HIGHEST_ROOF, LowPoints, find_candidates
from .motion import measure
from .roads import Roads
from .timing import scan_times
from .verdict import Vehicle, judge

#: The widest pulse spacing in a strip (m) that still puts some fifteen points on a car.
SPARSEST = 0.72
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


@dataclass(frozen=True)
class VehicleSettings:
    length: float = 4.4  #: of the average car, metres
    flight_speed: float | None = None  #: m/s, used only for strips with no usable times
    flight_heading: float | None = None  #: degrees from north, likewise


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
    strips = _readable_strips(survey, settings, progress.part(0, 0.1))
    points = survey.points
    terrain = find_terrain(points, pulse_spacing(points), progress.part(0.1, 0.3))
    height = points.xyz[:, 2] - terrain.height_at(points.xyz)

    vehicles: list[Vehicle] = []
    shares = 0.3 + 0.7 * np.cumsum([0, *(len(strip.rows) for strip in strips)]) / len(points)
    for strip, start, end in zip(strips, shares, shares[1:]):
        found = _search(survey, height, strip, settings.length, roads, progress.part(start, end))
        vehicles += sorted(_without_repeats(found), key=lambda vehicle: vehicle.time)
    progress.update(1)
    return vehicles


@dataclass(frozen=True)
class _Strip:
    number: int
    rows: Array
    time: Array
    spacing: float


def _readable_strips(survey: Survey, settings: VehicleSettings, progress: Progress) -> list[_Strip]:
    """The strips in which motion can show. Leaving one out is announced."""
    strips, sparse, untimed = [], [], 0
    for number in survey.rays.strips:
        progress.check()
        rows = np.flatnonzero(survey.rays.strip == number)
        points = survey.points if len(rows) == len(survey) else survey.points.take(rows)
        if (spacing := pulse_spacing(points)) > SPARSEST:
            sparse.append(spacing)
            continue
        time = scan_times(points, settings.flight_speed, settings.flight_heading, progress)
        if time is None:
            untimed += 1
        else:
            strips.append(_Strip(number, rows, time, spacing))

    name, total, reasons = survey.points.name, len(survey.rays.strips), []
    if untimed:
        reasons.append(
            f"{name} has no usable GPS times in {untimed} of its {total} strips, and motion shows "
            "only against the scanner's own. Export it with its times, or give the flight speed."
        )
    if sparse or not total:
        reasons.append(
            f"{name} is too sparse to show a car in {len(sparse)} of its {total} strips: at best "
            f"{min(sparse, default=np.inf) ** -2:.1f} pulses/m², where a strip needs "
            f"{SPARSEST**-2:.1f}. Use a denser survey, or one that has not been thinned."
        )
    if not strips:
        raise InputError(" ".join(reasons))
    for reason in reasons:
        progress.warn(f"{reason} Those strips are left out.")
    return strips


def _search(
    survey: Survey,
    height: Array,
    strip: _Strip,
    length: float,
    roads: Roads | None,
    progress: Progress,
) -> list[Vehicle]:
    wanted = height[strip.rows] < HIGHEST_ROOF
    if strip.spacing < DENSEST:
        wanted &= np.random.default_rng(0).random(len(wanted)) < (strip.spacing / DENSEST) ** 2
    rows, time = strip.rows[wanted], strip.time[wanted]
    xyz, ended = survey.points.xyz.take(rows, axis=0), survey.points.is_last[rows]
    side = PATCH // 2 if strip.spacing < CROWDED else PATCH

    def search(patch: Patch) -> list[Vehicle]:
        own = patch.rows()
        ray = survey.rays.direction.take(rows[own], axis=0)
        lean = ray[:, :2] / np.minimum(ray[:, 2:], -LEAST_DESCENT)
        xy = xyz.take(own, axis=0)[:, :2].astype(np.float64)
        low = LowPoints(xy, height[rows[own]], time[own], ended[own], lean)
        vehicles = []
        for candidate in find_candidates(low):
            progress.check()
            middle = candidate.body.xy.mean(axis=0)
            if tuple(square_of(math.floor(at), side) for at in middle) != patch.key:
                continue
            if fit := measure(candidate, length, roads.angle_at(middle) if roads else None):
                vehicles.append(judge(fit, candidate, strip.number))
        return vehicles

    patches = split(xyz, 1.0, side, MARGIN, progress.still())
    return [vehicle for found in parallel.run(search, patches, progress) for vehicle in found]


def _without_repeats(vehicles: list[Vehicle]) -> list[Vehicle]:
    """Of the looks at a vehicle that stayed in its place, keep the one with the most points."""
    if not vehicles:
        return []
    ranked = sorted(vehicles, key=lambda each: (not each.seen_again, -each.points))
    outlines = [each.outline for each in ranked]
    later, earlier = shapely.STRtree(outlines).query(shapely.centroid(outlines), "within")
    repeats = {k for k, first in zip(later, earlier) if first < k and ranked[first].seen_again}
    return [each for k, each in enumerate(ranked) if k not in repeats]
