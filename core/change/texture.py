"""A second opinion on what is foliage, from the seeds alone.

Among its surroundings a car or a crate is as rough as a bush, and a thicket that lets no pulse
through passes for ground. Seeds show a changed thing by itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..codes import Surface
from ..surfaces.pca import planes_of_neighbours
from .findings import Findings
from .linking import link, search_tree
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


def with_textures(findings: Findings, seeds: Seeds) -> Findings:
    """`findings`, with the `surface` of the `seeds` corrected to and from vegetation."""
    surface, rows = findings.surface.copy(), seeds.rows
    rough = _in_rough_groups(findings, seeds.take(surface[rows] != Surface.VEGETATION))
    is_low = findings.is_last[rows] & (findings.xyz[rows, 2] - seeds.floor < LOW_METRES)
    level = _in_level_groups(findings.xyz, seeds.take(is_low))
    surface[level[surface[level] == Surface.VEGETATION]] = Surface.OTHER
    surface[rough] = Surface.VEGETATION
    return replace(findings, surface=surface)


def is_smooth(xyz: Array, surface: Array, spacing: Array | float) -> Array:
    """Whether each of `SMOOTH_POINTS` or more points lies in a plane with its nearest few."""
    _, found = search_tree(xyz).query(xyz, SMOOTH_POINTS)
    spread = planes_of_neighbours(xyz, found).spread[:, 0]
    misfit = spread * np.sqrt(SMOOTH_POINTS / (SMOOTH_POINTS - 3))
    return misfit < SMOOTH_METRES + SMOOTH_SLOPE * spacing + SOIL_METRES * (
        surface == Surface.GROUND
    )


def _in_level_groups(xyz: Array, seeds: Seeds) -> Array:
    if len(seeds) <= LEVEL_NEIGHBOURS:
        return seeds.rows[:0]
    xyz = xyz[seeds.rows]
    away, found = search_tree(xyz).query(xyz, list(range(2, LEVEL_NEIGHBOURS + 2)))
    level = (abs(xyz[found, 2] - xyz[:, 2:]) < LEVEL_METRES) & (away <= seeds.link[:, None])
    is_level = level.sum(axis=1) >= LEVEL_NEIGHBOURS - 1
    return seeds.rows[_share(link(xyz, seeds.link), is_level) >= SOLID_SHARE]


def _in_rough_groups(findings: Findings, seeds: Seeds) -> Array:
    if len(seeds) < SMOOTH_POINTS:
        return seeds.rows[:0]
    xyz, surface = findings.xyz[seeds.rows], findings.surface[seeds.rows]
    label = link(xyz, seeds.link)
    is_rough = _share(label, is_smooth(xyz, surface, seeds.spacing)) < SOLID_SHARE
    is_high = _share(label, xyz[:, 2] - seeds.floor >= LOW_METRES) > 0.5
    return seeds.rows[is_rough & (is_high | (np.bincount(label, seeds.area) > SMALL_AREA)[label])]


def _share(label: Array, chosen: Array) -> Array:
    """For each point, the share of its group that is `chosen`."""
    return (np.bincount(label, chosen) / np.bincount(label))[label]
