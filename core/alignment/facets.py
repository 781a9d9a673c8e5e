"""Facets, small planar patches of ground, roof and wall, and their matches in another survey."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, row_dots
from ..points import PerPoint
from ..spatial.columns import Columns
from ..spatial.pca import Planes, planes_of_groups
from .rigid import Rigid

#: The points a facet's radius is chosen to hold, and the fewest that make one.
FACET_POINTS, FEWEST_POINTS = 12, 7
#: A facet is flat if its points lie within this many times the survey's noise of their plane.
FLAT_SIGMAS = 3.0
#: That limit's range in metres: tiles and kerbs are this rough, and crowns are rougher.
THINNEST, THICKEST = 0.04, 0.12
#: Points that spread less than this share of the radius across are a line, not a plane.
LEAST_WIDTH = 0.25
#: Facets steeper than this fix horizontal position.
STEEP_DEGREES = 12.0
#: The normals of corresponding planes agree within this.
NORMAL_DEGREES = 15.0
#: What surveys differ by on any one facet, however many points it has, in metres.
SURFACE_SIGMA = 0.015
#: Level ground is plentiful and says nothing of horizontal position, so each kind has its quota:
#: the places tried, and the facets kept.
LEVEL_QUOTA, STEEP_QUOTA = (2_000, 700), (10_000, 1_500)
#: The radius is doubled this often for walls seen from the air and the far side of a street.
WIDENINGS = 2


@dataclass(frozen=True)
class Facets(PerPoint):
    centre: Array  #: (n, 3) float32
    normal: Array  #: (n, 3) float32, unit
    radius: Array  #: float32, metres
    count: Array  #: float32, its points
    noise: Array  #: float32, metres, the scatter of its points about the plane
    normal_error: Array  #: float32, radians, the standard error of the normal

    def __len__(self) -> int:
        return len(self.centre)

    @property
    def steep(self) -> Array:
        return np.abs(self.normal[:, 2]) < np.cos(np.radians(STEEP_DEGREES))


@dataclass(frozen=True)
class Matches(PerPoint):
    """Correspondences: the facets for which the other survey has a plane."""

    facet: Array  #: rows of the facets
    centre: Array  #: (n, 3) float64, of the corresponding plane in its own survey, unmoved
    normal: Array  #: (n, 3) float64
    offset: Array  #: the facet's plane is `normal @ p == offset`
    variance: Array  #: m², of the gap

    def __len__(self) -> int:
        return len(self.facet)

    def gaps(self, transform: Rigid) -> Array:
        """Metres from each facet's plane to the moved centre of the corresponding plane."""
        return row_dots(transform.apply(self.centre), self.normal) - self.offset


def find_facets(columns: Columns, density: float, quota_factor: float = 1.0) -> Facets:
    """Facets spread over `columns`, which hold about `density` points per m².

    `quota_factor` multiplies the quotas.
    """
    rugged = columns.height_ranges() > columns.cell * np.tan(np.radians(STEEP_DEGREES)) / 2
    tried = [
        evenly_spaced(np.flatnonzero(kind), min(quota * quota_factor, kind.sum() / share))
        for kind, quota, share in ((~rugged, LEVEL_QUOTA[0], 12), (rugged, STEEP_QUOTA[0], 4))
    ]
    seeds = columns.xyz.take(np.concatenate(tried), axis=0)
    planes, radius = _wide_planes(columns, seeds, np.sqrt(FACET_POINTS / (np.pi * density)))
    noise = planes.spread[:, 0] * np.sqrt(planes.count / (planes.count - 3))
    usual = float(np.quantile(noise, 0.1)) if len(noise) else 0.0
    flat = noise <= np.clip(FLAT_SIGMAS * usual, THINNEST, THICKEST)
    noise = np.maximum(noise, max(usual, 0.002))
    normal_error = noise / (np.sqrt(planes.count) * planes.spread[:, 1])
    facets = Facets(planes.centre, planes.normal, radius, planes.count, noise, normal_error)
    level = evenly_spaced(np.flatnonzero(flat & ~facets.steep), LEVEL_QUOTA[1] * quota_factor)
    steep = evenly_spaced(np.flatnonzero(flat & facets.steep), STEEP_QUOTA[1] * quota_factor)
    return facets.take(np.r_[level, steep])


def match_facets(facets: Facets, columns: Columns, transform: Rigid, gate: float) -> Matches:
    """Matches in `columns`, moved by `transform`, within `gate` metres along each normal."""
    return match_with_rows(facets, columns, transform, gate)[0]


def match_with_rows(
    facets: Facets, columns: Columns, transform: Rigid, gate: float
) -> tuple[Matches, Array, Array]:
    """The same, and which rows of `columns.xyz` were found by which facet.

    A corresponding plane lies where the facet lies, faces the same way and is as flat.
    """
    back = transform.inverse()
    centre, normal = back.apply(facets.centre), Rigid(back.rotation).apply(facets.normal)
    rows, query = columns.near(centre, normal, facets.radius, gate)
    planes = planes_of_groups(columns.xyz.take(rows, axis=0), query, len(facets))
    facing = np.abs(row_dots(planes.normal, normal))
    found = (planes.count >= 4) & (facing > np.cos(np.radians(NORMAL_DEGREES)))
    usual = float(np.quantile(planes.spread[found, 0], 0.25)) if found.any() else 0.0
    found &= planes.spread[:, 0] <= np.clip(FLAT_SIGMAS * usual, THINNEST, THICKEST)

    ours, planes = facets.take(found), planes.take(found)
    apart = planes.centre - centre[found]
    lateral = row_dots(apart, apart) - row_dots(apart, normal[found]) ** 2
    variance = (
        SURFACE_SIGMA**2
        + ours.noise**2 / ours.count
        + np.maximum(planes.spread[:, 0], usual) ** 2 / (planes.count - 3)
        + ours.normal_error**2 * np.maximum(lateral, 0)
    )
    normal = ours.normal.astype(float)
    offset = row_dots(normal, ours.centre)
    matches = Matches(np.flatnonzero(found), planes.centre.astype(float), normal, offset, variance)
    return matches, rows, query


def _wide_planes(columns: Columns, seeds: Array, radius: float) -> tuple[Planes, Array]:
    """Around each seed, the plane of the smallest ball whose points are not just a line."""
    found, radii = [], []
    for _ in range(WIDENINGS + 1):
        planes = columns.local_planes(seeds, radius)
        wide = (planes.count >= FEWEST_POINTS) & (planes.spread[:, 1] > LEAST_WIDTH * radius)
        found.append(planes.take(wide))
        radii.append(np.full(wide.sum(), radius, np.float32))
        # What is rough already stays rough, and larger balls overlap more.
        seeds, radius = seeds[~wide & (planes.spread[:, 0] < THINNEST)][::2], 2 * radius
    return Planes.concatenate(found), np.concatenate(radii)


def evenly_spaced(rows: Array, count: float) -> Array:
    """No more than `count` of `rows`, evenly spaced."""
    if len(rows) <= count:
        return rows
    return rows[np.linspace(0, len(rows) - 1, int(count)).astype(int)]
