"""A survey that was cut down to its ground, told from one of a site that really is bare."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array
from ..codes import is_ground, is_water
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from ..spatial.components import search_tree
from ..spatial.keys import cell_keys, pack
from ..surfaces.analyse import find_ground
from ..surfaces.terrain import find_terrain
from .sample import Cells, cell_size, draw_samples

#: A bare survey is rough in at most this share of its cells, at banks and quays.
BARE_SHARE = 0.05
#: The other is a full survey if it is rough in this share, and this many times as often.
FULL_SHARE, FULL_RATIO = 0.05, 8
#: With things on this share of its cells, a bare survey beside it is doubtful without any proof.
DOUBTFUL_SHARE = 0.2
#: A filter leaves holes: where things stand, at most this share of the returns in the open.
HOLES_SHARE = 0.5
#: Metres above the ground below which a return is in the open, and above which it is on something.
OPEN_METRES, STANDING_METRES = 1.0, 2.5
#: So many places in the open give the density there. They reach past the rim of a hole.
OPEN_PROBES = 64
#: And it leaves last echoes, this share of all returns, with hardly any first ones.
ORPHAN_SHARE = 0.002
#: A place is in a hole if no return is within this many times the usual distance to the fourth.
HOLE_DISTANCES = 1.5
#: A survey has a ground class if this share of its returns is in it. Closed forest gives 0.01.
CLASSED_SHARE = 0.002
_FEWEST, _PROBES, _SPREAD_POINTS = 10, 5000, 1_000_000


def is_bare(sample: Points) -> bool:
    """Whether a survey, seen alone, shows nothing on the ground."""
    if len(sample) < _FEWEST:
        return False
    return is_all_ground(sample) or _rough_share(sample) <= BARE_SHARE / 5


def require_buildings(
    points: Points, footprints: Sequence[shapely.Geometry], progress: Progress
) -> None:
    """Refuse to judge `footprints` by a survey from which the buildings were taken out."""
    (sample,) = draw_samples([points], progress)
    if not is_bare(sample):
        return
    sign = sign_of_filtering(sample)
    spread = points.take(np.flatnonzero(points.usable)[:: len(points) // _SPREAD_POINTS + 1])
    if not sign and has_holes_at(spread, footprints):
        sign = "it has holes where the map has buildings"
    if not sign and is_all_ground(points):
        sign = "all its points are classed as ground"
    if sign:
        raise InputError(
            f"{points.name} holds only the ground: {sign}. Standing buildings would be called "
            "demolished. Use the full survey."
        )
    progress.warn(
        f"{points.name} shows nothing on the ground, so mapped buildings are called demolished. "
        "That is wrong if it is a terrain model."
    )


def lacks_objects(sample: Points, own: Cells, other: Cells) -> bool:
    """Whether a survey is bare where the other has things standing."""
    rough, others = own.is_rough.mean(), other.is_rough.mean()
    if others < FULL_SHARE or other.is_rough.sum() < _FEWEST:
        return False
    if is_all_ground(sample):
        return bool(others >= 2 * rough)
    return bool(rough <= min(BARE_SHARE, others / FULL_RATIO))


def sign_of_filtering(sample: Points) -> str:
    """What shows, in a bare survey alone, that the rest was taken out; "" if nothing does."""
    if sample.raster_cell:
        return "it is a raster with nothing on the ground, like a terrain model"
    several = sample.return_count > 1
    first, last = (
        np.count_nonzero(several & k) for k in (sample.return_number == 1, sample.is_last)
    )
    if last >= max(ORPHAN_SHARE * len(sample), _FEWEST) and first < last / 4:
        return "it has the last echoes of pulses without their first"
    return ""


def share_left_under_objects(bare: Points, full: Points, covered: Cells, size: float) -> float:
    """The density of `bare` where things stand in `full`, as a share of that in the open
    nearby, since strips overlap in some places only.

    `covered` are the cells, of `size` metres, that both have. NaN if there is too little of either.
    """
    probes = full.xyz[:: len(full) // _PROBES + 1]
    beside = (covered.key[:, None] + pack(*np.mgrid[-1:2, -1:2]).ravel()).ravel()
    probes = probes[np.isin(cell_keys(probes, size), beside)]
    distance, near = search_tree(bare.xyz[:, :2]).query(probes[:, :2], [1, 4])
    height = probes[:, 2] - bare.xyz[near[:, 0], 2]
    height -= np.quantile(height, 0.02)  # the surveys are not aligned yet
    is_open, is_under = height < OPEN_METRES, height > STANDING_METRES
    if min(is_open.sum(), is_under.sum()) < 0.05 * len(probes) + _FEWEST:
        return float("nan")
    count = min(OPEN_PROBES, int(is_open.sum()))
    nearby = search_tree(probes[is_open, :2]).query(probes[is_under, :2], count)[1]
    usual = np.median(distance[is_open, 1][nearby], axis=1)
    return float(np.median(usual / np.maximum(distance[is_under, 1], 1e-3)) ** 2)


def has_holes_at(sample: Points, footprints: Sequence[shapely.Geometry]) -> bool:
    """Whether most of the `footprints` inside the sample have no return near their middle."""
    xy = sample.xyz[:, :2]
    places = shapely.get_coordinates(shapely.point_on_surface(footprints))
    tree = search_tree(xy)
    usual = np.median(tree.query(xy[:: len(xy) // 500 + 1], [5])[0])
    distance, near = tree.query(places, min(len(xy), 16))
    offsets = xy[near] - places[:, None]
    inside = ((offsets.min(axis=1) < 0) & (offsets.max(axis=1) > 0)).all(axis=1)
    return bool(inside.any() and np.median(distance[inside, 0]) > HOLE_DISTANCES * usual)


def is_all_ground(points: Points) -> bool:
    return bool(_in_terrain_classes(points).mean() > 0.995)


def has_ground_class(points: Points, progress: Progress) -> bool:
    """Whether the producer's classes say what is ground. If not, that is announced.

    Some producers leave every return in the ground class. What stands on the ground tells such a
    survey from one that holds nothing else.
    """
    classed = np.count_nonzero(is_ground(points.classification) & points.usable)
    if classed < CLASSED_SHARE * len(points):
        progress.info(f"{points.name} has no ground class, so its ground is found here.")
        return False
    if is_all_ground(points) and _rough_share(draw_samples([points], progress)[0]) >= FULL_SHARE:
        progress.warn(
            f"All of {points.name} is classed as ground, but things seem to stand on it, so its "
            "ground is found here. If those are cliffs or boulders, compare the top surface or "
            "all points."
        )
        return False
    return True


def on_ground(points: Points, by_class: bool, spacing: float, progress: Progress) -> Array:
    """A mask of the ground: the producer's, or else by our own filter."""
    if by_class:
        return _in_terrain_classes(points)
    terrain = find_terrain(points, spacing, progress, hints=False)
    return find_ground(points, terrain, spacing, progress).surface > 0


def _rough_share(sample: Points) -> float:
    if len(sample) < _FEWEST:
        return 0.0
    return float(Cells.of(sample.xyz, cell_size(sample.xyz)).is_rough.mean())


def _in_terrain_classes(points: Points) -> Array:
    return is_ground(points.classification) | is_water(points.classification)
