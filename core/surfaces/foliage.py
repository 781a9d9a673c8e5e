"""What foliage is, for every tool: matter that scatters its returns and splits pulses.

Each return votes by whether it lies on a surface, whether its pulse went on, and what the producer
called it. A place is foliage if the votes around it add up to more than zero. Callers choose the
neighbourhood, which should be as large as a crown's branch: a few leaves do lie in a plane.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..codes import Asprs
from ..spatial.components import search_tree
from ..spatial.pca import planes_of_neighbours

#: Texture is judged at no finer spacing than this, in metres. Closer up, a layer of leaves is as
#: smooth as a roof, and so a dense survey would see other materials than a sparse one.
FINEST_SPACING = 0.25
#: One return from each voxel of this many metres leaves about that spacing.
THINNING_METRES = 0.8 * FINEST_SPACING
#: The votes of a return that ended its pulse on a surface, and on none: a third of a solid's
#: returns are on one, even at its edges. The third is of a return whose pulse went on, however flat
#: the leaves that gave it. Eighths add up exactly.
SURFACE_VOTE, SCATTER_VOTE, ECHO_VOTE = -1.0, 0.5, 1.25
#: What a class adds. Shape still outvotes it, since classes can be wrong or go by height alone.
#: Grass and crops can be as smooth as soil, so their class decides.
CLASS_VOTES = {
    Asprs.GROUND: -0.375,
    Asprs.BUILDING: -0.375,
    Asprs.LOW_VEGETATION: 1.5,
    Asprs.MEDIUM_VEGETATION: 0.5,
    Asprs.HIGH_VEGETATION: 0.5,
}
#: A facet is a return and its nearest few, within this many spacings. One may be missing.
FACET_POINTS, FACET_SPACINGS = 7, 5.0
#: It is smooth if it fits a plane to within ranging noise, in metres, plus what tiles, furrows and
#: curvature add for each metre of spacing. Loose soil may be rougher by this many metres.
SMOOTH_METRES, SMOOTH_SLOPE, SOIL_METRES = 0.02, 0.06, 0.02
#: A top too small for a facet, as a crate's is, shows as this many of the four nearest returns at
#: one height: to within these metres plus this share of a spacing, and at most these metres.
LEVEL_POINTS, LEVEL_METRES, LEVEL_SLOPE, LEVEL_MOST = 3, 0.025, 0.1, 0.07


def votes(on_surface: Array, is_last: Array) -> Array:
    """Each return's vote for foliage by its shape and its echo, float32."""
    stopped = np.where(on_surface, np.float32(SURFACE_VOTE), np.float32(SCATTER_VOTE))
    return np.where(is_last, stopped, np.float32(ECHO_VOTE))


def votes_with_classes(on_surface: Array, is_last: Array, classes: Array, spacing: float) -> Array:
    """The `votes`, and what the producer's `classes` add.

    A sparse survey cannot resolve ridges and dormers, so a solid's class counts for more there.
    No class makes a solid of what let a pulse go on.
    """
    table, trust = np.zeros(256, np.float32), math.sqrt(max(spacing / FINEST_SPACING, 1))
    for code, vote in CLASS_VOTES.items():
        table[code] = vote if vote > 0 else round(8 * vote * trust) / 8
    hint = table.take(classes)
    total = votes(on_surface, is_last) + hint * (is_last | (hint > 0))
    return np.maximum(total, np.float32(SURFACE_VOTE))


def lies_on_surface(xyz: Array, spacing: float, is_soil: Array | bool = False) -> Array:
    """Whether each return is on a smooth facet or a level top of these returns alone.

    They should be no closer together than about `FINEST_SPACING`, nor should `spacing` be less.
    """
    if len(xyz) <= LEVEL_POINTS:
        return np.zeros(len(xyz), bool)
    away, found = search_tree(xyz).query(xyz, FACET_POINTS, 0, 2, FACET_SPACINGS * spacing)
    found = np.where(np.isfinite(away), found, -1)
    facets = planes_of_neighbours(xyz, found)
    limit = SMOOTH_METRES + SMOOTH_SLOPE * spacing + SOIL_METRES * is_soil
    is_smooth = (facets.count >= FACET_POINTS - 1) & (facets.misfit < limit)

    step = min(LEVEL_METRES + LEVEL_SLOPE * spacing, LEVEL_MOST)
    is_near = away[:, 1:5] < FACET_SPACINGS / 2 * spacing
    is_level = is_near & (abs(xyz[found[:, 1:5], 2] - xyz[:, 2:]) < step)
    return is_smooth | (is_level.sum(axis=1) >= LEVEL_POINTS)
