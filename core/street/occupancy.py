"""The masses of one scan's rays at another's points (Xiao 2015, sections 3.2 and 3.3)."""

from __future__ import annotations

from ..arrays import Array
from ..evidence.dempster import weigh
from ..progress import Progress
from .masses import PrismModel, Uncertainty
from .scan import VOXEL, Scan

#: Points are paired with rays in cells of this many metres. It affects speed alone.
CELL = 8.0


def occupancy(
    xyz: Array,
    inward: Array,
    other: Scan,
    uncertainty: Uncertainty,
    progress: Progress,
    *,
    normals: bool = True,
) -> tuple[Array, Array]:
    """The masses of `other` for empty and occupied (eq. 8) at each point's P_s.

    That is where the point itself makes space most occupied: a little way `inward`, behind its
    surface. Without `normals`, every surface of `other` is taken to face its ray.
    """
    normal = other.inward if normals else other.sample.rays.direction
    model = PrismModel(other.prisms, normal, uncertainty, VOXEL)
    behind = xyz + uncertainty.peak()[0] * inward
    return weigh(behind, other.beams, model, progress, cell_size=CELL).masses()
