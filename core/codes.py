"""The codes stored in results. Users' styles and scripts depend on them: never renumber."""

from enum import IntEnum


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
