"""What an operator may choose about a street comparison. The rest is measured from the scans."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any


class Method(IntEnum):
    """After the recommended one come the rows of Xiao 2015, table 2."""

    RECOMMENDED = 0
    TRIANGLES = 1
    OCCUPANCY = 2
    NORMALS = 3
    COMBINED = 4


METHOD_NAMES = {
    Method.RECOMMENDED: "Recommended",
    Method.TRIANGLES: "Xiao 2015, point-to-triangle distance",
    Method.OCCUPANCY: "Xiao 2015, occupancy without normals",
    Method.NORMALS: "Xiao 2015, occupancy with normals",
    Method.COMBINED: "Xiao 2015, occupancy and distance combined",
}


@dataclass(frozen=True)
class Settings:
    method: Method = Method.RECOMMENDED
    align: bool = True
    #: polygons known not to have moved: a layer, which a job turns into a shape in its frame
    stable_area: Any = None
