"""A survey in a few words, for the table that shows two side by side."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..codes import CLASS_NAMES, Asprs, is_ground
from ..io.crs.georeference import Georeference
from ..points import Points
from ..progress import Progress
from ..spatial.components import search_tree
from ..spatial.pca import planes_of_neighbours
from ..surfaces.terrain import lowest_points
from ..survey import StripRays

#: The names of the classes, and the least share of the points at which one is listed.
CLASSES = {
    **{int(code): name.lower() for code, name in CLASS_NAMES.items()},
    **{int(c): c.name.lower().replace("_", " ") for c in Asprs if c not in CLASS_NAMES},
    0: "never classified",
    1: "unclassified",
}
LISTED_SHARE = 0.005
#: Noise is measured on planes through this many returns. Their median scatter is this share of
#: the true one: the root of the median of chi-squared with 7 degrees of freedom, over 10.
PLANE_RETURNS, PLANE_BIAS = 10, 0.8
_PROBE_CELL, _PROBES, _CLASS_SAMPLE = 2.0, 400, 50_000


def summarise(
    points: Points, sample: Points, spacing: float, place: Georeference
) -> dict[str, str]:
    """Labels and values. `sample` is from `draw_samples`; `spacing` is in metres."""
    cell, noise = points.raster_cell, height_noise(sample)
    return {
        "Date": month_of(points.date),
        "Density": f"cells of {cell:.3g} m" if cell else f"{spacing**-2:.3g} pulses per m²",
        "Noise of the lowest surfaces": f"{noise:.3f} m" if noise >= 0 else "not measured",
        "Classes": _classes(points),
        "CRS": place.crs.name if place.crs else "not stated",
        "Heights above": place.height_datum or "not stated",
    }


def month_of(date: float | None) -> str:
    if date is None:
        return "not in the GPS times"
    return f"{int(date)}-{int(date % 1 * 12) + 1:02}"


def height_noise(sample: Points) -> float:
    """One sigma, in metres, about small planes on the ground and on roofs. NaN if unknown."""
    ground = is_ground(sample.classification)
    last = sample.xyz[ground if ground.sum() >= 10 * PLANE_RETURNS else sample.is_last]
    if len(last) < 10 * PLANE_RETURNS:
        return float("nan")
    last = last[last[:, 0] <= np.quantile(last[:, 0], min(40 * _PROBES / len(last), 1))]
    probes = last[lowest_points(last, np.ones(len(last), bool), _PROBE_CELL, Progress())]
    near = search_tree(last).query(probes[:: len(probes) // _PROBES + 1], PLANE_RETURNS)[1]
    return float(np.median(planes_of_neighbours(last, near).spread[:, 0])) / PLANE_BIAS


def ray_sources(strips: Mapping[int, StripRays]) -> str:
    """Where the strips' rays came from, and how far off they may be."""
    counts, parts = Counter(strip.source for strip in strips.values()), []
    for source, count in counts.most_common():
        error = np.median([s.error_degrees for s in strips.values() if s.source is source])
        parts.append(f"{source.value} ({count} strip{'s' * (count > 1)}, within {error:.2g}°)")
    return "; ".join(parts)


def side_by_side(surveys: Sequence[Mapping[str, str]]) -> list[list[object]]:
    """The rows of a table: a label, and each survey's value."""
    labels = dict.fromkeys(label for facts in surveys for label in facts)
    return [[label, *(facts.get(label) for facts in surveys)] for label in labels]


def _classes(points: Points) -> str:
    classes = points.classification[:: len(points) // _CLASS_SAMPLE | 1]
    if classes.max(initial=0) <= Asprs.UNCLASSIFIED:
        return "none"
    shares = np.bincount(classes) / len(classes)
    listed = [code for code in np.argsort(-shares).tolist() if shares[code] >= LISTED_SHARE]
    return ", ".join(f"{CLASSES.get(code, f'class {code}')} {shares[code]:.0%}" for code in listed)
