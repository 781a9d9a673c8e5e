"""One outside for a surface that crosses blocks, such as a cliff with no ground at its foot.

Each block chooses a side by the part that it sees. Points that two blocks share show where they
disagree, and the votes of the whole surface then decide, as they do in memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import minimum_spanning_tree

from ..arrays import Array, row_dots
from ..points import PerPoint, Points
from ..spatial.keys import label_keys, pack
from ..spatial.sampling import HASH_RANGE, position_hash
from .orientation import Orientation, agreeing_signs

#: About so many of a survey's points are drawn: tens or more on a wall at each seam.
SEAM_SAMPLE = 400_000


@dataclass(frozen=True)
class SurfaceSample(PerPoint):
    """Points on the surfaces of one block and its margin, drawn by position."""

    row: Array  #: among the block's earlier points
    xyz: Array
    normal: Array  #: on the side that the block chose
    surface: Array
    votes: Array  #: of that surface's voxels in the block's core, for that side

    @staticmethod
    def of(points: Points, found: Orientation, is_core: Array, survey_points: int) -> SurfaceSample:
        is_drawn = position_hash(points.xyz) < HASH_RANGE * SEAM_SAMPLE / survey_points
        rows = np.flatnonzero(points.usable & is_drawn)
        rows = rows[found.normal[found.voxel[rows]].any(axis=1)]
        voxel, in_core = found.voxel[rows], np.zeros(len(found.votes), bool)
        in_core[found.voxel[is_core & points.usable]] = True
        votes, surface = np.bincount(found.surface, found.votes * in_core), found.surface[voxel]
        return SurfaceSample(rows, points.xyz[rows], found.normal[voxel], surface, votes[surface])


def turned_rows(samples: Sequence[SurfaceSample]) -> list[list[int]]:
    """For each block, a `row` on each surface of its core that has to take the other side."""
    block = np.repeat(np.arange(len(samples)), [len(each.row) for each in samples])
    if not len(block):
        return [[] for _ in samples]
    whole = PerPoint.concatenate(samples)
    first, part = label_keys(pack(block, whole.surface))
    order = np.lexsort(whole.xyz.T)  # stable, so a pair of blocks always comes in one order
    is_same = (whole.xyz[order[1:]] == whole.xyz[order[:-1]]).all(axis=1)
    one, other = order[:-1][is_same], order[1:][is_same]
    if not len(one):
        return [[] for _ in samples]
    dots = row_dots(whole.normal[one], whole.normal[other]).astype(np.float64)
    agreement = coo_matrix((dots, (part[one], part[other])), (len(first),) * 2).tocsr()
    one, other = minimum_spanning_tree(-abs(agreement)).nonzero()
    flips = np.asarray(agreement[one, other]).ravel() < 0 if len(one) else np.zeros(0, bool)
    sign, surface = agreeing_signs(len(first), one, other, flips)
    votes = whole.votes[first]
    is_turned = sign * np.bincount(surface, sign * votes)[surface] < 0
    rows = first[is_turned & (votes != 0) & (np.bincount(surface)[surface] > 1)]
    return [whole.row[rows[block[rows] == k]].tolist() for k in range(len(samples))]
