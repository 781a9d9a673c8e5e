"""Correcting the seeds' surface type, vegetation or solid, by the roughness of the seeds alone.

Among its surroundings a car or a crate is as rough as a bush, and a thicket that lets no pulse
through passes for ground. Seeds show a changed thing by itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, group_means
from ..codes import Surface
from ..spatial.components import link, link_distance, search_tree
from ..spatial.pca import planes_of_neighbours
from .point_evidence import PointEvidence
from .seeds import Seeds

#: Up to this size, in metres high and m², a solid thing may have too few points for any plane.
LOW_METRES, SMALL_AREA = 3.0, 12.0
#: A seed is level if all but one of its nearest few lie within this many metres of its height.
LEVEL_NEIGHBOURS, LEVEL_METRES = 4, 0.07
#: A seed is smooth if it fits a plane with its nearest few to within ranging noise, in metres,
#: plus what tiles, furrows and curvature add for each metre of spacing.
SMOOTH_POINTS, SMOOTH_METRES, SMOOTH_SLOPE = 7, 0.04, 0.06
#: Loose soil and rubble may be rougher than that by this many metres.
SOIL_METRES = 0.04
#: Solid things have this share of level or smooth seeds. Foliage has a few in a hundred.
SOLID_SHARE = 0.25


def with_textures(evidence: PointEvidence, seeds: Seeds) -> PointEvidence:
    """`evidence`, with the `surface` of the `seeds` corrected to and from vegetation."""
    surface, rows = evidence.surface.copy(), seeds.rows
    rough = _in_rough_groups(evidence, seeds.take(surface[rows] != Surface.VEGETATION))
    is_low = evidence.is_last[rows] & (evidence.xyz[rows, 2] - seeds.floor < LOW_METRES)
    level = _in_level_groups(evidence, seeds.take(is_low))
    surface[level[surface[level] == Surface.VEGETATION]] = Surface.OTHER
    surface[rough] = Surface.VEGETATION
    return replace(evidence, surface=surface)


def is_smooth(xyz: Array, surface: Array, spacing: Array | float) -> Array:
    """Whether each of `SMOOTH_POINTS` or more points lies in a plane with its nearest few."""
    away, found = search_tree(xyz).query(xyz, SMOOTH_POINTS)
    spread = planes_of_neighbours(xyz, found).spread[:, 0]
    misfit = spread * np.sqrt(SMOOTH_POINTS / (SMOOTH_POINTS - 3))
    limit = SMOOTH_METRES + SMOOTH_SLOPE * spacing + SOIL_METRES * (surface == Surface.GROUND)
    return (misfit < limit) & (away[:, -1] < 2 * link_distance(spacing))


def _in_level_groups(evidence: PointEvidence, seeds: Seeds) -> Array:
    """The rows of the clusters that hold some vegetation but have a level top, as a car has."""
    label = link(evidence.xyz[seeds.rows], seeds.link)
    tested = group_means(label, evidence.surface[seeds.rows] == Surface.VEGETATION)[label] > 0
    tested &= np.bincount(label)[label] >= LEVEL_NEIGHBOURS
    seeds, label = seeds.take(tested), label[tested]
    if len(seeds) <= LEVEL_NEIGHBOURS:
        return seeds.rows[:0]
    xyz = evidence.xyz[seeds.rows]
    away, found = search_tree(xyz).query(xyz, list(range(2, LEVEL_NEIGHBOURS + 2)))
    level = (abs(xyz[found, 2] - xyz[:, 2:]) < LEVEL_METRES) & (away <= seeds.link[:, None])
    is_level = level.sum(axis=1) >= LEVEL_NEIGHBOURS - 1
    return seeds.rows[group_means(label, is_level)[label] >= SOLID_SHARE]


def _in_rough_groups(evidence: PointEvidence, seeds: Seeds) -> Array:
    """The rows of the large clusters that are neither planar nor smooth, as a thicket is."""
    xyz, surface = evidence.xyz[seeds.rows], evidence.surface[seeds.rows]
    label = link(xyz, seeds.link)
    is_high = group_means(label, xyz[:, 2] - seeds.floor >= LOW_METRES) > 0.5
    is_large = is_high | (np.bincount(label, seeds.area) > SMALL_AREA)
    rows = np.flatnonzero((is_large & (group_means(label, surface == Surface.PLANAR) < 0.5))[label])
    if len(rows) < SMOOTH_POINTS:
        return seeds.rows[:0]
    smooth = is_smooth(xyz[rows], surface[rows], seeds.spacing[rows])
    return seeds.rows[rows[group_means(label[rows], smooth)[label[rows]] < SOLID_SHARE]]
