"""The settings and results of a comparison. Geometries are in the job's local frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import shapely


class Status(str, Enum):
    """A footprint's `status`."""

    UNCHANGED = "unchanged"
    CHANGED = "changed"
    DEMOLISHED = "demolished"
    UNOBSERVED = "unobserved"


class Kind(str, Enum):
    """A difference's `change`."""

    NEW = "new"
    EXTENSION = "extension"
    DEMOLISHED = "demolished"
    REDUCTION = "reduction"


class Rule(str, Enum):
    """The mapping rule that keeps a building or part off the map."""

    SIZE = "minimum size"
    HEIGHT = "minimum height"
    STREET = "not visible from the street"


class StreetRule(Enum):
    """From where an outbuilding has to be visible: the two readings in section 6.4."""

    FRONT = "the road in front of its main building"
    NEAREST = "the nearest road"


@dataclass(frozen=True)
class Settings:
    """Lengths in metres."""

    tolerance: float = 1.5  #: strips narrower than this are eaves, balconies or generalisation
    max_shift: float = 5.0  #: the paper met offsets of 2 to 4 m
    min_size: float = 3.0  #: the side of the smallest building that is mapped
    min_height: float = 2.0  #: anything lower has no room for a door
    street_rule: StreetRule = StreetRule.FRONT
    use_classes: bool = True  #: trust the cloud's building class if it has one


@dataclass(frozen=True)
class BuildingMap:
    """Valid polygons or multipolygons. An empty footprint comes out as unobserved."""

    name: str
    footprints: Sequence[shapely.Geometry]
    roads: Sequence[shapely.Geometry] = ()  #: lines or polygons; none turns the street rule off
    area: shapely.Geometry | None = None  #: where the map claims to be complete
    others: Sequence[shapely.Geometry] = ()  #: mapped too, so not new, but not to be compared
    ids: Sequence[str] = ()  #: the map's own, for each footprint; none numbers them from 1

    def id_of(self, row: int) -> str:
        return self.ids[row] if self.ids else str(row + 1)


@dataclass(frozen=True)
class Verdict:
    """What the survey says about one footprint."""

    status: Status
    shift: tuple[float, float] | None = None  #: add it to the footprint to reach the cloud
    covered: float | None = None  #: the share under a roof, of the part that was seen
    seen: float = 0.0  #: the share where pulses met a roof or open ground


@dataclass(frozen=True)
class Difference:
    """A building or part that only the survey or only the map has, in the cloud's position."""

    kind: Kind
    shape: shapely.Geometry
    height: float  #: the median height above ground of what is there now
    confidence: float
    footprints: tuple[int, ...] = ()  #: those it changes; an extension of several joins them
    rule: Rule | None = None
    shift: tuple[float, float] = (0.0, 0.0)  #: subtract it to reach the map's position

    @property
    def to_map(self) -> bool:
        return self.rule is None


@dataclass(frozen=True)
class Building:
    """A whole building, or a terrace under one roof, as the survey has it."""

    shape: shapely.Geometry
    height: float
    footprints: int  #: how many of the map's lie under it
    rule: Rule | None = None


@dataclass(frozen=True)
class Comparison:
    verdicts: Sequence[Verdict]  #: one for each footprint, in the map's order
    differences: Sequence[Difference]  #: the worklist in order of rank, then what rules exclude
    buildings: Sequence[Building]
    spacing: float  #: of the pulses
    tolerance: float  #: as applied, with the allowance for that spacing
    own_classes: bool  #: whether roofs were found by `classify` rather than read from the cloud
