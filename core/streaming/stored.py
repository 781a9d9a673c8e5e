"""A reference's blocks as points and rays, and the search for the blocks near a scan."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..alignment.facets import Facets
from ..arrays import Array
from ..errors import InputError
from ..evidence.beams import Beams, Reach, bundles_near
from ..io.cloud import Cloud
from ..io.crs.frame import Frame
from ..io.crs.georeference import Georeference
from ..io.reference.format import Returns
from ..io.reference.reader import Blocks, Reference
from ..points import Points
from ..progress import Progress
from ..spatial.cells import Groups
from ..spatial.keys import cell_keys, label_keys, sort_by_label
from ..surfaces.analyse import Surfaces
from ..surfaces.terrain import Terrain
from ..survey import Rays, Survey

#: Blocks that are read at a time by a step that goes through many.
BLOCKS_AT_ONCE = 16


def frame_for(reference: Reference, name: str, place: Georeference) -> Frame:
    """The frame in which to compare the cloud `name`. A reference with no CRS takes its CRS."""
    frame = reference.about.frame
    if not frame.georeference.xy_unit and place.crs_wkt and place.units == (1, 1, 1):
        frame = replace(frame, georeference=place)
        frame.admit(reference.name, Georeference())
    frame.admit(name, place)
    return frame


def repeat_warnings(reference: Reference, progress: Progress) -> None:
    """The warnings given when the reference was built apply to every comparison with it."""
    for text in reference.about.warnings:
        progress.warn(f"When {reference.name} was built: {text}")


def outside(reference: Reference, name: str) -> InputError:
    return InputError(
        f"{name} lies outside the area of {reference.name}. Choose the reference of the place "
        "that is surveyed, and check their coordinate systems."
    )


def in_groups(blocks: Iterable[int]) -> Iterator[list[int]]:
    remaining = iter(blocks)
    while group := list(islice(remaining, BLOCKS_AT_ONCE)):
        yield group


def survey_of(cloud: Cloud, rows: Array, returns: Returns, reference: Reference) -> Survey:
    """Records of the source with the rays of `returns`, which are its `rows`. The rest is noise."""
    count, rays = len(cloud), rays_of(returns, reference)
    usable, length = np.zeros(count, bool), np.zeros(count, np.float32)
    direction = np.tile(np.array([0, 0, -1], np.float32), (count, 1))
    strip = np.full(count, min(rays.strips), np.int32)
    usable[rows], length[rows], strip[rows] = True, rays.length, rays.strip
    direction[rows] = rays.direction
    quiet = replace(reference.about.frame, progress=Progress())  # its warnings are stored
    points = cloud.points(quiet).without_ray_data()
    return Survey(replace(points, usable=usable), Rays(direction, length, strip, rays.strips))


def points_of(blocks: Blocks, reference: Reference) -> tuple[Points, Surfaces]:
    """The points of `blocks` and what they lie on, without normals or a terrain model."""
    names = "xyz", "return_number", "return_count", "surface", "height"
    xyz, number, count, surface, height = reference.columns(blocks, *names)
    normal, spacing = np.zeros((len(xyz), 0), np.float32), reference.about.spacing
    recorded = {"return_number": number, "return_count": count}
    return (
        Points.from_xyz(xyz, reference.name, classification=reference.classes(blocks), **recorded),
        Surfaces(surface, height.astype(np.float32), normal, Terrain(spacing, {}), spacing),
    )


def rays_of(returns: Returns, reference: Reference) -> Rays:
    strips = reference.about.strips
    numbers = np.array(list(strips), np.int32).take(returns.strip)
    return Rays(returns.direction, returns.length, numbers, strips)


def beams_of(returns: Returns, blocks: Blocks, reference: Reference) -> Beams:
    """The rays of the `returns` of `blocks`, under the stored index (Hebel's V_R)."""
    sizes, bounds = reference.columns(blocks, "bundle_size", "bundle_bounds")
    starts = np.append(0, np.cumsum(sizes, dtype=np.int64))
    echoes = {"return_number": returns.return_number, "return_count": returns.return_count}
    points = Points.from_xyz(returns.xyz, reference.name, **echoes)
    survey = Survey(points, rays_of(returns, reference))
    return Beams(survey, Groups(np.arange(len(returns), dtype=np.int32), starts), bounds)


def facets_of(blocks: Blocks, reference: Reference) -> Facets:
    (planes,) = reference.columns(blocks, "plane")
    return Facets(planes[:, :3].copy(), planes[:, 3:6].copy(), *planes[:, 6:].T.copy())


def pack_facets(facets: Facets) -> Array:
    """The column "plane"."""
    measures = facets.radius, facets.count, facets.noise, facets.normal_error
    return np.column_stack([facets.centre, facets.normal, *measures])


def boxes_of(reference: Reference, blocks: Blocks | slice = slice(None)) -> Array:
    """(n, 2, 3): the lowest and highest corner of each block's points (Hebel's V_P)."""
    return reference.blocks["bounds"][blocks, :, :3]


def merged_boxes(low: Array, high: Array, size: float) -> Array:
    """(n, 2, 3): one box around all the boxes that start in a ground cell of `size` metres."""
    first, label = label_keys(cell_keys(low, size))
    order, edges = sort_by_label(label, len(first))
    starts = edges[:-1]
    corners = np.minimum.reduceat(low[order], starts), np.maximum.reduceat(high[order], starts)
    return np.stack(corners, axis=1)


def blocks_beside(reference: Reference, boxes: Array, margin: float) -> Array:
    """The blocks with points that may lie, in plan, within `margin` metres of one of `boxes`."""
    if not len(boxes):
        return np.empty(0, np.int64)
    own = boxes_of(reference)
    low, high = boxes[:, 0, :2] - margin, boxes[:, 1, :2] + margin
    near = np.flatnonzero(
        ((own[:, 1, :2] >= low.min(axis=0)) & (own[:, 0, :2] <= high.max(axis=0))).all(axis=1)
    )
    meets = (own[near, None, 1, :2] >= low) & (own[near, None, 0, :2] <= high)
    return near[meets.all(axis=2).any(axis=1)]


def blocks_aiming_at(reference: Reference, beams: Beams, reach: Reach) -> Array:
    """The blocks with a ray that may come within `reach` of a return of `beams`."""
    if not len(beams.bounds):
        return np.empty(0, np.int64)
    low, high = beams.bounds[:, 0, :3], beams.bounds[:, 1, :3]
    bounds = reference.blocks["bounds"]
    near = bundles_near(bounds.copy(), low.min(axis=0), high.max(axis=0), reach)
    boxes, bounds = merged_boxes(low, high, reference.about.block_size / 2), bounds[near]
    return near[np.unique(np.concatenate([bundles_near(bounds, a, b, reach) for a, b in boxes]))]


def blocks_in_the_way(reference: Reference, beams: Beams, reach: Reach) -> Array:
    """The blocks with a point that may be within `reach` of a ray of `beams`."""
    boxes = boxes_of(reference)

    def among(blocks: Array) -> list[int]:
        """Halves the list again and again, so that the cost follows the blocks that are found."""
        own = boxes[blocks]
        low, high = own[:, 0].min(axis=0), own[:, 1].max(axis=0)
        if not len(bundles_near(beams.bounds, low, high, reach)):
            return []
        if len(blocks) == 1:
            return [int(blocks[0])]
        half = len(blocks) // 2
        order = np.argpartition(own[:, 0, np.argmax((high - low)[:2])], half)
        return among(blocks[order[:half]]) + among(blocks[order[half:]])

    return np.array(sorted(among(np.arange(len(boxes)))), np.int64)
