"""What to subtract, and how."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum


class HeightModel(IntEnum):
    """Which surface of each survey is compared."""

    TOP = 0  #: the surface model (DSM)
    GROUND = 1  #: the terrain model (DTM)
    CANOPY = 2  #: the first less the second (CHM)


class Statistic(IntEnum):
    DIFFERENCE = 0  #: equation 3
    CONTEXT = 1  #: equations 4 and 5


@dataclass(frozen=True)
class HeightSettings:
    cell: float | None = None  #: metres; None follows the pulse spacing
    align: bool = True
    statistic: Statistic = Statistic.DIFFERENCE
    set_apart: bool = True  #: False reports shadows and crowns as changes, as the paper does
    threshold: float | None = None  #: metres; None finds it from the surveys
    least_area: float = 1.0  #: m²
    surface: HeightModel = HeightModel.TOP

    @property
    def needs_rays(self) -> bool:
        """Only the top surface has view shadows and crowns, which rays set apart."""
        return self.surface is HeightModel.TOP and self.set_apart
