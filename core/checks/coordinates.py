"""What a survey's coordinates lose: by their storage, and on the way into the job's CRS."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from pyproj import CRS, Transformer
from pyproj.transformer import AreaOfInterest, TransformerGroup

from ..arrays import Array
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..points import Points
from ..progress import Progress

#: Steps in metres, in plan and in height, from which rounding rivals the method's tolerances.
COARSE_PLAN, COARSE_HEIGHT = 0.3, 0.25
#: A datum shift that may be off by more than this many metres is too much for the alignment.
POOR_ACCURACY = 5.0
#: So many heights are looked at for rounding. Fewer levels than this may be a floor and its roofs.
_SAMPLE_HEIGHTS, _FEWEST_LEVELS = 100_000, 4


def height_step(points: Points) -> float:
    """The metres that their heights are rounded to, or 0 if they show no coarse, even steps.

    A raster of integers has no scale that says so, nor has a cloud that was made from one.
    """
    every = len(points) // _SAMPLE_HEIGHTS + 1
    levels = np.unique(points.xyz[::every, 2][points.usable[::every]])
    if len(levels) < _FEWEST_LEVELS:
        return 0.0
    gaps = np.diff(levels)
    step = float(gaps.min())
    return step if step > COARSE_HEIGHT and np.isclose(np.median(gaps), step, 0.01) else 0.0


def check_steps(
    name: str, scales: Sequence[float], place: Georeference, progress: Progress
) -> None:
    """Warn if the `scales` that a cloud is stored with round its points off."""
    x, y, z = np.multiply(scales, place.units)
    remedy = "Export it again from the original with a finer scale"
    if max(x, y) > COARSE_PLAN:
        degrees = f" ({max(scales[:2]):g} degrees)" if place.is_geographic else ""
        progress.warn(
            f"{name} is stored with a coarse scale: its x and y are rounded to steps of "
            f"{max(x, y):.2g} m{degrees}. Walls and slopes may show false changes, and small "
            f"objects be missed. {remedy}, such as {'1e-7' if degrees else '0.01'}."
        )
    if z > COARSE_HEIGHT:
        progress.warn(
            f"{name} is stored with a coarse scale: its heights are rounded to steps of "
            f"{z:.2g} m, so lesser changes mean nothing. {remedy}, such as 0.01."
        )


def check_transformation(
    name: str, place: Georeference, frame: Frame, at: Array, progress: Progress
) -> str:
    """Log how a cloud gets into the frame's CRS near the local point `at`, and return the words.

    Returns "" if it is in that CRS already.
    """
    source, target = place.crs, frame.georeference.crs
    if source is None or target is None or place.same_place(frame.georeference):
        return ""
    used, missing = _operation(source, target, frame.to_world(at, place), frame.to_world(at))
    accuracy = _accuracy(used) if used else -1.0
    if accuracy < 0:
        quality = "of unknown accuracy"
    else:
        quality = f"accurate to {accuracy:g} m" if accuracy else "which is exact"
    steps = used.description.split(" + ") if used else ["PROJ's default transformation"]
    named = (step.partition(" (with axis order")[0] for step in steps)
    text = f"{' + '.join(step for step in named if 'axis order' not in step)}, {quality}"
    message = f"{name} is transformed from {source.name} to {target.name} by {text}."
    if missing:
        message += f" A better transformation needs the grid {missing}, which is not installed."
    if 0 <= accuracy <= POOR_ACCURACY or (accuracy < 0 and "Ballpark" not in text and used):
        progress.info(message)
    else:
        progress.warn(f"{message} Alignment removes only a few metres of its error.")
    return text


def _accuracy(operation: Transformer) -> float:
    """Metres, or -1 if unknown. Newer PROJ says that of a mere change of projection, too."""
    whole = operation.to_json_dict()
    is_exact = all(step["type"] == "Conversion" for step in whole.get("steps", [whole]))
    return 0.0 if is_exact else float(operation.accuracy)


def _operation(
    source: CRS, target: CRS, start: Array, end: Array
) -> tuple[Transformer | None, str]:
    """The best operation that takes `start` to `end`, and the grid that a better one lacks.

    A transformer picks among several by place, and older PROJ does not tell which.
    """
    to_degrees = Transformer.from_crs(target, target.geodetic_crs or target, always_xy=True)
    lon, lat = to_degrees.transform(*end)
    area = AreaOfInterest(lon, lat, lon, lat) if abs(lon) <= 180 and abs(lat) <= 90 else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the missing grid
        group = TransformerGroup(source, target, always_xy=True, area_of_interest=area)
    unit = Georeference.of(target).units[0]
    fitting = (
        each
        for each in group.transformers
        if unit * np.hypot(*(np.array(each.transform(*start)) - end)) < 0.005
    )
    better = [] if group.best_available else group.unavailable_operations[0].grids
    return next(fitting, None), ", ".join(g.short_name for g in better if not g.available)
