"""The codes stored in results. Users' styles and scripts depend on them: never renumber."""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .arrays import Array


class Change(IntEnum):
    """The `change` attribute."""

    NOT_COMPARED = 0
    UNCHANGED = 1
    UNOBSERVED = 2
    APPEARED = 3
    DISAPPEARED = 4
    VEGETATION_GAINED = 5
    VEGETATION_LOST = 6


#: A point is flagged if its `change` is this or higher.
FIRST_FLAGGED = int(Change.APPEARED)

#: Legend text and colour of each verdict, from Okabe and Ito's colour-blind safe palette.
#: Its yellow is darkened to show on a pale map; its orange is too like the vermilion beside it.
CHANGE_LEGEND = {
    Change.NOT_COMPARED: ("Not compared", "#000000"),
    Change.UNCHANGED: ("Unchanged", "#d9d9d9"),
    Change.UNOBSERVED: ("Unobserved", "#8c8c8c"),
    Change.APPEARED: ("Appeared", "#0072b2"),
    Change.DISAPPEARED: ("Disappeared", "#d55e00"),
    Change.VEGETATION_GAINED: ("Vegetation gained", "#009e73"),
    Change.VEGETATION_LOST: ("Vegetation lost", "#dcc400"),
}


#: What every layer of findings has for the operator: confirmed, rejected or unsure, and any text.
REVIEW_FIELDS: dict[str, type] = {"review": str, "note": str}
#: Added to a layer's name, for the table or file of reviewed objects that are no longer found.
RETIRED = "_retired"


def are_findings(names: Iterable[str]) -> bool:
    """Whether these are the fields of a layer of findings, of any release."""
    lower = {name.lower() for name in names}
    return {"change", "area_m2"} <= lower or {"id", "state", "p_moving"} <= lower


class Surface(IntEnum):
    """The `surface` attribute."""

    OTHER = 0
    GROUND = 1
    PLANAR = 2
    VEGETATION = 3


class Truth(IntEnum):
    """The `truth` attribute of simulated and test data."""

    UNCHANGED = 0
    CHANGED = 1
    NOT_SCORED = 2


class Asprs(IntEnum):
    """The LAS classes that are read as hints or written by `classify`."""

    UNCLASSIFIED = 1
    GROUND = 2
    LOW_VEGETATION = 3
    MEDIUM_VEGETATION = 4
    HIGH_VEGETATION = 5
    BUILDING = 6
    LOW_NOISE = 7
    WATER = 9
    OVERLAP = 12
    BRIDGE = 17
    HIGH_NOISE = 18
    # From the topo-bathy domain profile of LAS 1.4.
    BATHYMETRIC_BOTTOM = 40
    WATER_SURFACE = 41
    DERIVED_WATER_SURFACE = 42
    WATER_COLUMN = 45


def is_water(classes: Array) -> Array:
    """A mask of the `classes` that are water, whose level comes and goes. Its bottom is ground."""
    return _among(
        classes, Asprs.WATER, Asprs.WATER_SURFACE, Asprs.DERIVED_WATER_SURFACE, Asprs.WATER_COLUMN
    )


def is_vegetation(classes: Array) -> Array:
    """A mask of the `classes` that are plants, low, medium or high."""
    return _among(classes, Asprs.LOW_VEGETATION, Asprs.MEDIUM_VEGETATION, Asprs.HIGH_VEGETATION)


def is_ground(classes: Array) -> Array:
    """A mask of the `classes` that are terrain, dry or under water."""
    return _among(classes, Asprs.GROUND, Asprs.BATHYMETRIC_BOTTOM)


def _among(classes: Array, first: Asprs, *others: Asprs) -> Array:
    """Without `np.isin`, as the plugin loads this module before it has numpy."""
    found = classes == first.value
    for code in others:
        found |= classes == code.value
    return found


#: The classes that `classify` gives.
CLASS_NAMES = {
    Asprs.UNCLASSIFIED: "Other objects",
    Asprs.GROUND: "Ground",
    Asprs.LOW_VEGETATION: "Low vegetation",
    Asprs.MEDIUM_VEGETATION: "Medium vegetation",
    Asprs.HIGH_VEGETATION: "High vegetation",
    Asprs.BUILDING: "Building",
    Asprs.LOW_NOISE: "Noise",
}


def is_excluded(to_map: object) -> bool:
    """Whether a mapping rule excludes a map change. One that the operator drew has no `to_map`."""
    return to_map is not None and not to_map
