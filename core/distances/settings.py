"""What an operator can set. Importable without the compiled dependencies."""

from __future__ import annotations

from dataclasses import dataclass

#: Metres: the range of the radii and the depth, and the largest registration error.
LEAST_LENGTH, MOST_LENGTH, MOST_ERROR = 0.001, 1000.0, 100.0
#: The attribute that is drawn: the distance if it is significant, else 0. QGIS gives NaN the colour
#: of the point before, so a point with no answer has a value too small for a distance.
SHOWN, SHOWN_UNANSWERED = "display_distance", 1e-5


@dataclass(frozen=True)
class DistanceSettings:
    """Lengths are in metres. Those that are None are chosen from the data."""

    ground: bool = False  #: compare the bare ground only
    vertical: bool = False
    normal_radius: float | None = None
    cylinder_radius: float | None = None
    max_depth: float | None = None  #: half the cylinder, which then has this length everywhere
    registration_error: float | None = None
    align: bool = True
