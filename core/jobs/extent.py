"""What the jobs that are given an extent have in common."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array
from ..io.clip import local_outline
from ..io.crs.frame import Frame
from ..io.source import Extent
from ..progress import Progress

#: Metres from the edge of what was read, within which an outline has probably been cut by it.
_EDGE = 2.0


def area_of(extent: Extent | None, frame: Frame) -> shapely.Polygon | None:
    return None if extent is None else local_outline(extent, frame)


def touching(
    shapes: Sequence[shapely.Geometry], extent: Extent, frame: Frame, progress: Progress
) -> Array:
    """Which of the local `shapes` reach into the extent. Warns of those that leave its margin."""
    area, outlines = local_outline(extent, frame), np.array(shapes, object)
    kept = shapely.intersects(area, outlines)
    read = area.envelope.buffer(extent.margin - _EDGE, join_style="mitre")
    if cut := np.count_nonzero(~shapely.covers(read, outlines[kept])):
        progress.warn(
            f"Changes that go on for over {extent.margin:g} m beyond the extent are cut off there, "
            f"and measure too small: {cut:,}. Choose a larger extent to have them whole."
        )
    return kept
