"""What can be asked of the simulator. Lengths are in metres and angles in degrees."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import InputError

Vector = tuple[float, float, float]

#: What can happen to a plot. Changed plots take these in turn.
BUILDING_CHANGES = ("new", "demolished", "extended", "replaced", "new under trees", "raised")
#: The shortest side that holds a street with a house on either side.
SMALLEST_TOWN = 48.0
#: Real scanners stop short of this, and rays near the horizon never come down.
WIDEST_VIEW = 100.0


@dataclass(frozen=True)
class TownPlan:
    """The town, centred on the origin, and what happens to it between the surveys."""

    size: tuple[float, float] = (100.0, 100.0)  #: west to east, south to north
    slope: float = 0.03  #: rise over run; 0 also removes the undulation
    empty: bool = False  #: bare ground and nothing else
    trees: float = 0.8  #: the chance that a garden has a tree
    sheds: float = 0.5  #: the chance that a house away from a corner has a shed behind it
    parked_cars: float = 0.4  #: the share of parking places that are taken
    changed_buildings: float = 0.2  #: the share of plots
    building_changes: tuple[str, ...] = BUILDING_CHANGES
    changed_trees: float = 0.2  #: the share that is felled or new
    changed_cars: float = 0.3  #: the share that is there for one survey only
    earthworks: int = 2  #: pits and heaps, in turn
    in_leaf: tuple[bool, bool] = (True, True)  #: at the earlier and the later survey
    wind: float = 0.2  #: how far crowns sway
    driving: int = 0  #: vehicles that each strip meets, as far as the streets have room
    driving_speeds: tuple[float, ...] = (10.0, 14.0, 18.0)  #: m/s
    growth: float = 0.0  #: the share by which crowns were lower and narrower at the earlier survey
    twigs: float = 1.0  #: how dense a bare crown is, as a share of the usual
    leaf_layers: float = 0.0  #: the share of garden trees with flat, dense layers, like a cedar's
    understory: float = 0.0  #: the height of the young trees that stay under each garden tree

    def __post_init__(self) -> None:
        _check("town's side", min(self.size), SMALLEST_TOWN, math.inf)
        for share in ("changed_buildings", "changed_trees", "changed_cars", "leaf_layers"):
            _check(f"share of {share.replace('_', ' ')}", getattr(self, share), 0, 1)
        _check("growth", self.growth, 0, 0.9)
        _check("density of twigs", self.twigs, 0.01, 10)
        _check("height of the understory", self.understory, 0, 30)
        if not self.building_changes or set(self.building_changes) - set(BUILDING_CHANGES):
            raise InputError(f"Choose the building changes from: {', '.join(BUILDING_CHANGES)}.")

    def unchanged(self, **but: Any) -> TownPlan:
        """The same town with no change, except for the settings in `but`."""
        still = replace(self, changed_buildings=0, changed_trees=0, changed_cars=0, earthworks=0)
        return replace(still, **but)


@dataclass(frozen=True)
class Flight:
    """One airborne survey. The defaults are a mapping aircraft that looks down."""

    density: float = 10.0  #: pulses/m² of all passes together
    passes: int = 2  #: how many strips see each place
    cross: bool = False  #: turn by 90 degrees from pass to pass instead of 180
    heading: float = 90.0  #: of the first pass, clockwise from north
    height: float = 400.0
    speed: float = 50.0  #: m/s
    tilt: float = 0.0  #: of the scan plane, forward from straight down
    field_of_view: float = 50.0
    pulse_rate: float | None = None  #: per second; if given, the field of view follows from it
    turn_time: float = 60.0  #: seconds between strips
    turbulence: float = 1.0  #: 1 rolls by a degree and heaves by half a metre; 0 is calm
    range_noise: float = 0.02  #: one sigma
    boresight: Vector = (0.0, 0.0, 0.0)  #: roll, pitch and yaw that georeferencing ignores
    strip_offsets: tuple[Vector, ...] = ()  #: added to each strip's positions; zero if missing
    drift: Vector = (0.0, 0.0, 0.0)  #: added gradually, in full by the end of the last strip
    plan_noise: float = 0.0  #: one sigma in x and in y, the same for the returns of a pulse

    def __post_init__(self) -> None:
        _check("density", self.density, 0.01, 1000)
        _check("number of passes", self.passes, 1, 16)
        _check("flying height", self.height, 60, 6000)
        _check("flying speed", self.speed, 1, 300)
        _check("tilt", self.tilt, 0, 60)
        _check("field of view", 2 * math.degrees(self.half_angle), 1, WIDEST_VIEW)

    @staticmethod
    def helicopter(**but: Any) -> Flight:
        """Hebel 2013, section 4: a cross of four strips at 1000 ft, looking 45 degrees forward."""
        paper = Flight(16, 4, cross=True, height=305, speed=30, tilt=45, field_of_view=60)
        return replace(paper, **but)

    @property
    def slant_range(self) -> float:
        """From the scanner to the ground in the middle of a scan line."""
        return self.height / math.cos(math.radians(self.tilt))

    @property
    def half_angle(self) -> float:
        """Half the field of view, in radians."""
        if self.pulse_rate is None:
            return math.radians(self.field_of_view) / 2
        swath = self.pulse_rate * self.passes / (self.speed * self.density)
        return math.atan(swath / 2 / self.slant_range)

    @property
    def swath(self) -> float:
        return 2 * self.slant_range * math.tan(self.half_angle)

    @property
    def spacing(self) -> float:
        """The mean distance between the pulses of one strip."""
        return math.sqrt(self.passes / self.density)


@dataclass(frozen=True)
class SimulationSettings:
    seed: int = 1
    town: TownPlan = field(default_factory=TownPlan)
    flight: Flight = field(default_factory=Flight)
    later_flight: Flight | None = None  #: if the later survey differs from `flight`
    classified: bool = False  #: give the points their true classes instead of class 1


def _check(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        allowed = f"at least {lowest:g}" if math.isinf(highest) else f"{lowest:g} to {highest:g}"
        raise InputError(f"The {name} is {value:g}. Make it {allowed}.")
