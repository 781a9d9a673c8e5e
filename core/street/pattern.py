"""The scan pattern, measured from the rays: scanner type, angular resolution and line spacing.

Nothing here needs times or the file's order, so sorted, merged and thinned clouds work too.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np

from .. import parallel
from ..arrays import Array, row_dots
from ..kernels import kernel
from ..points import PerPoint
from ..progress import Progress
from ..spatial.keys import rows_by_label
from ..spatial.pca import planes_of_groups
from ..spatial.sampling import thin
from ..survey import Survey

#: Rays that left the sensor within a cube of this many metres share a scan plane or a spin axis.
POSITION_METRES = 1.0
#: The cubes begin this many metres off round coordinates, where a station would lie in several.
CUBE_OFFSET = 0.382
#: The spread of unit directions off their plane is below the first for a profile scanner, even in
#: a bend, and below the second for a fan of beams. A panorama's is larger.
PROFILE_SPREAD, FAN_SPREAD = 0.04, 0.25
#: Lines this many times further apart than their pulses are the beams of a fan.
FAN_RATIO = 1.7
#: A sensor that moved less than this many metres stood on a tripod.
STATION_METRES = 0.1
#: Rays whose neighbours are sought, for each strip and channel.
PROBES = 64
#: A neighbour left the sensor within this many metres, and this many degrees of the same way.
NEIGHBOUR_METRES, NEIGHBOUR_DEGREES = 2.0, 6.0
#: The share of the gaps that the pattern covers. Speed varies, and pulses are lost.
COVERED = 0.65
#: A strip with fewer rays has more holes than gaps, so it takes the largest strip's pattern.
FEWEST_RAYS = 2000
#: Where no neighbours are found: metres, and radians.
UNKNOWN_GAP = (0.1, math.radians(0.5))


class Scanner(Enum):
    """The value is the wording for logs and reports."""

    PROFILE = "profile scanner"
    SPINNING = "spinning multi-beam scanner"
    TRIPOD = "tripod station"


@dataclass(frozen=True)
class Pattern:
    """How far apart the rays of one strip and channel are: metres, or radians times the range,
    whichever is more."""

    scanner: Scanner
    step: tuple[float, float]  #: between the pulses of a line: metres, radians
    gap: tuple[float, float]  #: between lines

    def __str__(self) -> str:
        step, gap = _as_text(self.step), _as_text(self.gap)
        return f"{self.scanner.value}, pulses {step} and lines {gap} apart"


@dataclass(frozen=True)
class Prisms(PerPoint):
    """The space that each ray stands for (Xiao 2015, fig. 4). All float32."""

    across: Array  #: (n, 3) unit vectors towards the next line, square to the ray: the paper's t
    sizes: Array  #: (n, 4), the `step` and the `gap` of the ray's pattern

    def spacing(self, distance: Array) -> tuple[Array, Array]:
        """The step and the gap in metres, at a `distance` along each ray."""
        step, gap = np.maximum(self.sizes[:, ::2], self.sizes[:, 1::2] * distance[:, None]).T
        return step, gap


#: By 4 times the strip's number plus the channel, the most used first.
Patterns = Mapping[int, Pattern]


def measure_prisms(
    survey: Survey, rows: Array, progress: Progress, known: Patterns | None = None
) -> tuple[Prisms, Patterns]:
    """The prisms of the rays `rows`, and the survey's patterns. Those `known` are not measured."""
    strips, points, rays = np.array(sorted(survey.rays.strips)), survey.points, survey.rays
    group = np.searchsorted(strips, rays.strip) * 4 + (points.channel & 3)
    groups = rows_by_label(group.astype(np.min_scalar_type(4 * len(strips))))
    parts = [
        (4 * int(strips[k // 4]) + k % 4, groups[k], own)
        for k, own in enumerate(rows_by_label(group[rows]))
        if len(own)
    ]
    parts.sort(key=lambda part: -len(part[1]))
    prisms = Prisms(np.empty((len(rows), 3), np.float32), np.empty((len(rows), 4), np.float32))
    ended, patterns = points.usable & points.is_last, dict(known or {})

    def measure(part: tuple[int, Array, Array]) -> Pattern | None:
        key, all_rows, own = part
        chosen = rows[own]
        direction = rays.direction.take(chosen, axis=0)
        origin = points.xyz.take(chosen, axis=0) - rays.length[chosen, None] * direction
        axis, spread = _axes(origin, direction)
        prisms.across[own] = across = _square_to(axis, direction)
        is_needed = part is parts[0] and not patterns
        if key in patterns or (len(all_rows) < FEWEST_RAYS and not is_needed):
            return None
        drawn = np.random.default_rng(0).integers(len(own), size=PROBES)
        step, gap = _spacings(survey, all_rows[ended[all_rows]], chosen[drawn], across[drawn])
        if spread < PROFILE_SPREAD and gap[0]:  # its lines are parallel
            gap = gap[0], 0.0
        return Pattern(_scanner(spread, origin[drawn], step, gap), step, gap)

    for (key, _, own), found in zip(parts, parallel.run(measure, parts, progress)):
        if found:
            patterns[key] = found
        pattern = patterns.get(key) or next(iter(patterns.values()))
        prisms.sizes[own] = (*pattern.step, *pattern.gap)
    return prisms, patterns


def sensor_positions(origin: Array) -> tuple[Array, Array]:
    """A row for each cube that rays left from, and each ray's cube."""
    return thin(origin - np.float32(CUBE_OFFSET), np.ones(len(origin), bool), POSITION_METRES)


def _axes(origin: Array, direction: Array) -> tuple[Array, float]:
    """What each ray turned about, and how far rays typically stray from the plane square to it."""
    positions, position = sensor_positions(origin)
    planes = planes_of_groups(direction, position, len(positions))
    axis, spread = planes.normal, planes.spread[:, 0]
    axis[(spread > FAN_SPREAD) | (planes.count < 3)] = (0, 0, 1)
    sample = position[:: len(position) // 1000 + 1]
    return axis.take(position, axis=0), float(np.median(spread[sample]))


def _square_to(axis: Array, direction: Array) -> Array:
    across = axis - row_dots(axis, direction)[:, None] * direction
    size = np.sqrt(row_dots(across, across))
    along = size < 1e-3  # at the zenith any side will do
    across[along], size[along] = np.roll(direction[along], 1, axis=1), 1
    return across / size[:, None]


def _scanner(
    spread: float, origin: Array, step: tuple[float, float], gap: tuple[float, float]
) -> Scanner:
    if spread < PROFILE_SPREAD:
        return Scanner.PROFILE
    stands_still = np.ptp(origin, axis=0).max() < STATION_METRES
    is_fan = spread < FAN_SPREAD and gap[1] > FAN_RATIO * step[1]
    return Scanner.TRIPOD if stands_still and not is_fan else Scanner.SPINNING


def _spacings(
    survey: Survey, rows: Array, probes: Array, across: Array
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The step and the gap between the rays `rows`, as found around the rays `probes`."""
    xyz, rays = survey.points.xyz, survey.rays
    direction, length = rays.direction[probes], rays.length[probes]
    origin = xyz[probes] - length[:, None] * direction
    table = np.hstack([origin, direction, xyz[probes], np.cross(direction, across), across])
    limits = np.array([NEIGHBOUR_METRES**2, math.cos(math.radians(NEIGHBOUR_DEGREES))], np.float32)
    found = np.full((2, len(probes), 4), np.inf)
    _neighbours(xyz, rays.direction, rays.length, rows, table.T.copy(), limits, found)
    ranges = np.repeat(np.maximum(length, 0.1), 2)
    return _fitted(found[1, :, :2].ravel(), ranges), _fitted(found[1, :, 2:].ravel(), ranges)


def _fitted(metres: Array, ranges: Array) -> tuple[float, float]:
    """The (a, b) for which max(a, b * range) best covers the finite `metres`.

    It is a quantile regression on the log of their ratio, clipped against outliers, by grid search.
    """
    known = np.isfinite(metres)
    if not known.any():
        return UNKNOWN_GAP
    metres, ranges, shares = metres[known], ranges[known], np.linspace(0.02, 0.9, 23)
    lengths, angles = (np.append(0, np.quantile(v, shares)) for v in (metres, metres / ranges))
    model = np.maximum(lengths[:, None, None], angles[:, None] * ranges)
    excess = np.clip(np.log(metres / np.maximum(model, 1e-9)), -2, 2)
    loss = np.maximum(COVERED * excess, (COVERED - 1) * excess).mean(axis=2)
    loss[1:, 1:] += 0.01  # two terms must fit clearly better than one
    best = np.unravel_index(loss.argmin(), loss.shape)
    return float(lengths[best[0]]), float(angles[best[1]])


def _as_text(size: tuple[float, float]) -> str:
    metres, angle = f"{size[0]:.2g} m", f"{math.degrees(size[1]):.2g}°"
    return f"{angle} (at least {metres})" if all(size) else angle if size[1] else metres


@kernel
def _neighbours(
    xyz: Array,
    direction: Array,
    length: Array,
    rows: Array,
    probes: Array,
    limits: Array,
    found: Array,
) -> None:
    """For each probe and side (two along its line, two across), the cost and the offset of the
    best neighbour, at the probe's range. A ray from further along the track costs more, so that
    a spinning scanner's next sweep is not taken for its next beam.

    The rows of `probes` are x, y and z of origin, direction, end, along and across.
    """
    close = np.empty(probes.shape[1], np.float32)
    for row in rows:
        u, v, w = direction[row, 0], direction[row, 1], direction[row, 2]
        x, y = xyz[row, 0] - length[row] * u, xyz[row, 1] - length[row] * v
        z = xyz[row, 2] - length[row] * w
        count = np.int32(0)
        for k in range(len(close)):
            apart = (probes[0, k] - x) ** 2 + (probes[1, k] - y) ** 2 + (probes[2, k] - z) ** 2
            alike = probes[3, k] * u + probes[4, k] * v + probes[5, k] * w > limits[1]
            close[k] = apart if alike else limits[0]
            count += np.int32(close[k] < limits[0])
        for k in range(len(close) if count else 0):
            if close[k] >= limits[0]:
                continue
            dx, dy, dz = x - probes[6, k], y - probes[7, k], z - probes[8, k]
            along = dx * u + dy * v + dz * w
            dx, dy, dz = dx - along * u, dy - along * v, dz - along * w
            s = dx * probes[9, k] + dy * probes[10, k] + dz * probes[11, k]
            t = dx * probes[12, k] + dy * probes[13, k] + dz * probes[14, k]
            offset = max(abs(s), abs(t))
            side = int(s > 0) if abs(s) > abs(t) else 2 + int(t > 0)
            cost = s * s + t * t + 4 * close[k]
            # Offsets under a millimetre are the probe itself, as the file rounded it.
            if offset > max(2 * min(abs(s), abs(t)), 0.0015) and cost < found[0, k, side]:
                found[0, k, side], found[1, k, side] = cost, offset
