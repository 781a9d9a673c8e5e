"""Joining the parts of one object that lie behind one another, such as a car's boot and roof."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..change.members import Members
from ..spatial.components import connected, search_tree
from .scan import Scan
from .segments import link_distances

#: On a surface that rays meet at 6 degrees, neighbouring returns are this many spacings apart.
GRAZING_SPACINGS = 10.0
#: Parts further apart than this many metres are two objects, however coarse the scan.
FARTHEST = 1.5


def joined_along_rays(found: Members, scan: Scan) -> Members:
    """`found`, with solid objects joined where one goes on behind another along the same rays."""
    solid = found.take(~found.is_foliage)
    if not len(solid.rows):
        return found
    xyz, rays = scan.xyz[solid.rows], scan.sample.rays.take(solid.rows)
    angle = scan.prisms.sizes[solid.rows, 1::2].max(axis=1)
    behind = np.minimum(GRAZING_SPACINGS * angle * rays.length, FARTHEST)
    away, met = search_tree(xyz).query(
        xyz + behind[:, None] * rays.direction, distance_upper_bound=FARTHEST
    )
    joins = away <= link_distances(scan, solid.rows)

    count = found.label.max() + 1
    label = connected(count, solid.label[joins], solid.label[met[joins]])[found.label]
    certainty = np.zeros(count)
    np.maximum.at(certainty, label, found.certainty)
    return replace(found, label=label, certainty=certainty[label])
