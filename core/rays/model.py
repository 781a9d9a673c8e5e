"""A model of the sensor's position in each strip, and the rays it gives for that strip's points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import inlined, kernel
from ..parallel import run_chunks
from ..points import Points
from ..progress import Progress
from ..survey import Rays, RaySource, StripRays
from .path import NOMINAL_HEIGHT, Path
from .strips import Strip, strip_index, times_of

#: The mean angle from the vertical in a swath of 20 to 30 degrees to each side.
VERTICAL_ERROR_DEGREES = 12.0
#: The strip of points that no model covers.
UNKNOWN_STRIP = Strip(-1, 0, 0, 0)

_CHUNK = 1 << 20
_VERTICAL, _ORIGIN, _BY_TIME, _BY_POSITION = range(4)


@dataclass(frozen=True)
class StripModel:
    """One strip's rays. Vertical rays and per-point origins need no path."""

    strip: Strip
    source: RaySource
    error_degrees: float
    path: Path | None = None

    def to_json(self) -> dict[str, Any]:
        path = self.path and [self.path.keys.tolist(), self.path.xyz.tolist(), self.path.axis]
        return {
            "strip": asdict(self.strip),
            "source": self.source.name,
            "error_degrees": self.error_degrees,
            "path": path,
        }

    @staticmethod
    def from_json(saved: dict[str, Any]) -> StripModel:
        path = None
        if saved["path"]:
            keys, xyz, axis = saved["path"]
            path = Path(np.array(keys, float), np.array(xyz, float), axis and (axis[0], axis[1]))
        source = RaySource[saved["source"]]
        return StripModel(Strip(**saved["strip"]), source, saved["error_degrees"], path)


def apply_models(
    models: Sequence[StripModel], points: Points, progress: Progress, index: Array | None = None
) -> Rays:
    """The rays of `points`, in the frame the models were fitted in.

    Points of a strip with no model get vertical rays and strip -1. `index` is each point's
    position in `models`, if it is already known.
    """
    if index is None:
        index = strip_index(points, [model.strip for model in models])
    models = [*models, StripModel(UNKNOWN_STRIP, RaySource.VERTICAL, VERTICAL_ERROR_DEGREES)]
    tables = _tables(models, points)
    origin = np.empty((0, 3), np.float32) if points.origin is None else points.origin
    recorded = (points.xyz, times_of(points), origin, index)
    count = len(points)
    rays = (np.empty((count, 3), np.float32), np.empty(count, np.float32), np.empty_like(index))

    def cast(start: int, stop: int) -> Array:
        counts = np.zeros(len(models), np.int64)
        _cast(start, stop, *recorded, *tables, *rays, counts)
        return counts

    counts = sum(run_chunks(cast, count, progress, _CHUNK), np.zeros(len(models), np.int64))
    if counts[-1]:
        progress.warn(
            f"Some points of {points.name} are in no known strip: their rays are vertical."
        )
    strips = {
        model.strip.number: StripRays(model.source, points_in_it, model.error_degrees)
        for model, points_in_it in zip(models, counts.tolist())
        if points_in_it
    }
    return Rays(*rays, strips)


def _tables(models: Sequence[StripModel], points: Points) -> tuple[Array, Array, Array]:
    """Per model its kind, number, first and last knot, and its axis; then all knots, key first."""
    rows, axes, knots, first = [], [], [np.empty((0, 4))], 0
    for model in models:
        path, size = model.path, 0
        if path is None:
            has_origins = model.source is RaySource.ORIGINS and points.origin is not None
            kind = _ORIGIN if has_origins else _VERTICAL
        else:
            kind = _BY_POSITION if path.axis else _BY_TIME if points.time is not None else _VERTICAL
            keys = path.keys if len(path.keys) > 1 else path.keys[0] + np.arange(2.0)
            knots.append(np.column_stack([keys, np.broadcast_to(path.xyz, (len(keys), 3))]))
            size = len(keys)
        rows.append((kind, model.strip.number, first, first + size - 1))
        axes.append(path.axis if path and path.axis else (0.0, 0.0))
        first += size
    return np.array(rows, np.int64), np.array(axes, float), np.concatenate(knots)


@inlined
def _knot_before(key: float, knots: Array, first: int, last: int) -> int:
    """Knots are mostly even, so the first guess is right and the bisection has no work."""
    along = (key - knots[first, 0]) / (knots[last, 0] - knots[first, 0]) * (last - first)
    knot = min(first + int(along), last - 1) if 0 < along < 1e9 else first
    above = knot + 1 if key <= knots[knot + 1, 0] else last
    knot = knot if key >= knots[knot, 0] else first
    while above - knot > 1:
        middle = (knot + above) // 2
        if knots[middle, 0] <= key:
            knot = middle
        else:
            above = middle
    return knot


@kernel
def _cast(
    start: int,
    stop: int,
    xyz: Array,
    time: Array,
    origin: Array,
    index: Array,
    models: Array,
    axes: Array,
    knots: Array,
    direction: Array,
    length: Array,
    strip: Array,
    counts: Array,
) -> None:
    knot, previous = 0, -2
    for row in range(start, stop):
        model = index[row]  # -1 is the last model, the vertical one
        kind = models[model, 0]
        x, y, z = float(xyz[row, 0]), float(xyz[row, 1]), float(xyz[row, 2])
        if kind >= _BY_TIME:
            key = time[row] if kind == _BY_TIME else axes[model, 0] * x + axes[model, 1] * y
            if model != previous or not knots[knot, 0] <= key < knots[knot + 1, 0]:
                knot, previous = _knot_before(key, knots, models[model, 2], models[model, 3]), model
            share = (key - knots[knot, 0]) / (knots[knot + 1, 0] - knots[knot, 0])
            x -= knots[knot, 1] + share * (knots[knot + 1, 1] - knots[knot, 1])
            y -= knots[knot, 2] + share * (knots[knot + 1, 2] - knots[knot, 2])
            z -= knots[knot, 3] + share * (knots[knot + 1, 3] - knots[knot, 3])
        elif kind == _ORIGIN:
            x, y, z = x - origin[row, 0], y - origin[row, 1], z - origin[row, 2]
        reach = np.sqrt(x * x + y * y + z * z)
        if kind == _VERTICAL or not 0 < reach < 1e9:
            at_sensor = kind != _VERTICAL and reach == 0
            x, y, z, reach = 0.0, 0.0, -1.0, 1.0
            length[row] = 0.0 if at_sensor else NOMINAL_HEIGHT
        else:
            length[row] = reach
        direction[row, 0], direction[row, 1], direction[row, 2] = x / reach, y / reach, z / reach
        strip[row] = models[model, 1]
        counts[model] += 1
