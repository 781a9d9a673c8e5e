"""Classified surveys of flat roofs on flat ground, made in milliseconds at any size."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..core.codes import Asprs
from ..core.footprints.model import BuildingMap
from ..core.points import Points
from ..core.spatial.polygons import moved

#: The side of a plot in `suburb`, in metres, and the plots that are surveyed as one pattern.
PLOT, PATTERN = 20.0, 5


def survey(
    roofs: Sequence[shapely.Geometry | tuple[shapely.Geometry, float]],
    *,
    crowns: Sequence[shapely.Geometry] = (),
    crown_class: int = Asprs.HIGH_VEGETATION,
    gaps: Sequence[shapely.Geometry] = (),
    echoes: bool = True,
    spacing: float = 0.5,
    side: float = 90.0,
) -> Points:
    """A square about the origin. A roof is a shape, 6 m high, or a shape and its height."""
    rng = np.random.default_rng(0)
    xy = np.mgrid[0:side:spacing, 0:side:spacing].reshape(2, -1).T - side / 2
    xy = xy + rng.uniform(0.2, 0.8, xy.shape) * spacing
    xy = xy[~shapely.contains_xy(shapely.union_all(list(gaps)), *xy.T)]
    z, classes = rng.normal(0, 0.02, len(xy)), np.full(len(xy), Asprs.GROUND, np.uint8)
    for roof in roofs:
        shape, height = roof if isinstance(roof, tuple) else (roof, 6.0)
        inside = shapely.contains_xy(shape, *xy.T)
        z[inside] += height
        classes[inside] = Asprs.BUILDING
    leafy = shapely.contains_xy(shapely.union_all(list(crowns)), *xy.T)
    z[leafy], classes[leafy] = rng.uniform(6, 12, leafy.sum()), crown_class
    count = np.where(leafy & echoes, 2, 1).astype(np.uint8)
    recorded = {"classification": classes, "return_count": count, "return_number": count}
    return Points.from_xyz(np.column_stack([xy, z]), "survey.laz", **recorded)


def suburb(columns: int, rows: int, spacing: float = 1.0) -> tuple[Points, BuildingMap]:
    """A pattern of 25 houses, repeated. In each, one is new, one gone, one extended, and two have
    sheds. The map has 25 footprints a pattern and is displaced."""
    side = PLOT * PATTERN
    corners = np.mgrid[0:PATTERN, 0:PATTERN].reshape(2, -1).T * PLOT - side / 2 + 2
    houses = shapely.box(*corners.T, *(corners + np.array([10, 8])).T)
    wing = shapely.box(*corners[7] + (0, 8), *corners[7] + (6, 13))
    sheds = [(shapely.box(*corners[i] + (3, 11), *corners[i] + (7, 15)), 2.6) for i in (11, 18)]
    new = shapely.box(*corners[3] + (11, 11), *corners[3] + (17, 17))
    pattern = survey([*houses[1:], (wing, 3.0), *sheds, new], spacing=spacing, side=side)

    offsets = (np.mgrid[0:columns, 0:rows].reshape(2, -1).T - (columns / 2, rows / 2)) * side
    xyz = (pattern.xyz + np.pad(offsets, ((0, 0), (0, 1)))[:, None]).reshape(-1, 3)
    points = Points.from_xyz(xyz, classification=np.tile(pattern.classification, len(offsets)))
    at = np.repeat(offsets, len(houses), axis=0)
    footprints = moved(np.tile(houses, len(offsets)), at - (2.0, 1.0))
    ends = np.array([[-side / 2, 0], [side / 2, 0]])
    kerbs = at + np.tile(corners * (0, 1) - (0, 2), (len(offsets), 1))
    roads = shapely.linestrings(np.unique(kerbs, axis=0)[:, None] + ends)
    return points, BuildingMap("suburb", list(footprints), list(roads))
