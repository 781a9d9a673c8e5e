"""Moving, parked or uncertain, and how fast."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
import shapely

from ..arrays import Array
from .extract import GROUND_TOP, Candidate
from .motion import MotionFit, speed_prior

#: The share of vehicles taken to be driving before their shape is looked at. Most stand still.
DRIVING_SHARE = 0.3
#: The probabilities of moving up to which a vehicle is called parked, and from which moving. They
#: lie on either side of that share, so that a shape which tells nothing leaves it uncertain.
PARKED_UP_TO, MOVING_FROM = 0.2, 0.7
#: The share of true speeds that the interval is to hold.
COVERAGE = 0.95
#: The odds that a second look misleads: that a like vehicle has driven into the very place, or
#: that a parked one shows as ground.
COINCIDENCE = 0.02
#: A second look is judged this far inside the outline (m), where slanting rays reach no ground,
#: and on at least this many points.
INSET, LEAST_POINTS = 0.35, 5
#: Two looks at the same vehicle agree in height to this (m) at most places.
SAME_HEIGHT = 0.12
#: The place is vacant if over this share of the second look's points are on the ground, and taken
#: if under that: pulses through the windows account for some.
VACANT_GROUND, TAKEN_GROUND = 0.8, 0.15
#: Dark paint returns only those few pulses, so vacant ground needs this share of the body's points.
VACANT_POINTS = 0.25


class State(str, Enum):
    MOVING = "moving"
    PARKED = "parked"
    UNCERTAIN = "uncertain"


@dataclass(frozen=True)
class Vehicle:
    """One sighting of a vehicle."""

    outline: shapely.Polygon  #: as scanned, so stretched and skewed if it moves
    state: State
    probability: float  #: that it moves
    speed: float  #: m/s; zero if parked
    speed_error: float  #: half the 95% interval
    heading: float  #: degrees from north; below 180 if parked, when front and back are not known
    strip: int
    time: float
    sensed_length: float
    width: float
    height: float
    points: int
    scan_speed: float  #: m/s
    seen_again: bool  #: a second look in the same strip found it in the same place

    def to_json(self) -> dict[str, Any]:
        saved = {**vars(self), "outline": self.outline.wkb_hex, "state": self.state.value}
        return {name: np.asarray(value).item() for name, value in saved.items()}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Vehicle:
        outline, state = shapely.from_wkb(saved["outline"]), State(saved["state"])
        return Vehicle(**{**saved, "outline": outline, "state": state})


def judge(fit: MotionFit, candidate: Candidate, strip: int) -> Vehicle:
    """Weigh standing still against every speed.

    The interval does not lean on the belief that most vehicles are parked, so a creeping vehicle
    that is called parked still has its speed inside it.
    """
    outline = shapely.Polygon(fit.sensed)
    weights = fit.likelihood * speed_prior(fit.speeds)
    at_rest = max(fit.likelihood[len(weights) // 2], 1e-12)
    second_look = _second_look(outline, candidate)
    odds = DRIVING_SHARE / (1 - DRIVING_SHARE) * weights.sum() / at_rest * second_look
    probability = float(odds / (1 + odds))

    tail = (1 - COVERAGE) / 2
    low, speed, high = _quantiles(fit.speeds, weights, (tail, 0.5, 1 - tail))
    state = State.MOVING if probability >= MOVING_FROM else State.UNCERTAIN
    if probability <= PARKED_UP_TO:
        state, speed = State.PARKED, 0.0
    elif state is State.UNCERTAIN:
        low, high = min(low, 0.0), max(high, 0.0)
    heading = 90 - math.degrees(fit.angle) + (180 if speed < 0 else 0)
    return Vehicle(
        outline=outline,
        state=state,
        probability=probability,
        speed=abs(speed),
        speed_error=max(high - speed, speed - low),
        heading=heading % (180 if state is State.PARKED else 360),
        strip=strip,
        time=fit.time,
        sensed_length=outline.area / fit.width,
        width=fit.width,
        height=fit.height,
        points=len(candidate.body.xy),
        scan_speed=fit.scan_speed,
        seen_again=second_look < 1,
    )


def _quantiles(speeds: Array, weights: Array, shares: tuple[float, ...]) -> list[float]:
    """Each weight is spread evenly over the step around its speed."""
    step = speeds[1] - speeds[0]
    edges, below = np.append(speeds, speeds[-1] + step) - step / 2, np.append(0, weights.cumsum())
    return np.interp(shares, below / below[-1], edges).tolist()


def _second_look(outline: shapely.Polygon, candidate: Candidate) -> float:
    """What the strip's other looks at the same place multiply the odds of moving by."""
    other, body = candidate.other_looks, candidate.body
    if len(other.xy) < LEAST_POINTS:
        return 1.0
    other = other.take(shapely.contains_xy(outline.buffer(-INSET), *other.xy.T))
    if len(other.xy) < LEAST_POINTS:
        return 1.0
    on_ground = other.height < GROUND_TOP
    if on_ground.mean() > VACANT_GROUND and on_ground.sum() > VACANT_POINTS * len(body.xy):
        return 1 / COINCIDENCE
    nearest = np.linalg.norm(other.xy[:, None] - body.xy, axis=2).argmin(axis=1)
    agrees = np.abs(other.height - body.height[nearest]) < SAME_HEIGHT
    return COINCIDENCE if agrees.mean() > 0.5 and on_ground.mean() < TAKEN_GROUND else 1.0
