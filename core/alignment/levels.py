"""Which part of the area stayed: the modes of the height gaps, and the choice among them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .ground import FEWEST_ROOFS, Squares
from .rigid import Rigid

#: A square supports a level within this many of its standard errors.
SUPPORT_SIGMAS = 3.0
#: It counts as stable within this many metres more: grass grows and strips differ.
STABLE_METRES = 0.06
#: Levels closer than this, in metres, are one reading.
DISTINCT_METRES = 0.25
#: The steepest tilt between two surveys, and the planes through three squares that are tried.
WIDEST_TILT, TILT_TRIALS = np.tan(np.radians(1.5)), 200
#: A tilt has to explain this share of the area, and this many times what a step explains.
LEAST_TILT_SHARE, TILT_GAIN = 0.5, 1.2
#: Surveys mostly agree in height within this many metres. Beyond it, a correction is taken to be
#: less likely in proportion to its size.
USUAL_OFFSET = 0.1
#: A reading is certain if it is this many times as likely as any other.
CERTAIN_ODDS = 8.0
#: The levels that are weighed, and the squares tried as their heights.
MOST_LEVELS, MOST_TRIED = 4, 200
#: Roofs choose a level if this share of the ground is on it too.
LEAST_GROUND_SHARE = 0.1
#: A level that is this many times as wide as the likeliest is never ruled out.
CLEARLY_WIDER = 1.25


@dataclass(frozen=True)
class Level:
    """A height correction, and the squares that it would bring together."""

    height: float  #: metres, at `centre`
    slopes: Array  #: its rise along x and y
    centre: Array
    stable: Array  #: the mask of those squares
    is_compromise: bool = False  #: it runs through the middle of gaps that no level explains

    @property
    def share(self) -> float:
        return float(self.stable.mean())

    @property
    def transform(self) -> Rigid:
        turn = np.array([self.slopes[1], -self.slopes[0], 0])
        return Rigid.about(self.centre, np.array([0, 0, self.height]), turn)

    def at(self, xy: Array) -> Array:
        return self.height + (xy[:, :2] - self.centre[:2]) @ self.slopes


def find_levels(squares: Squares, centre: Array) -> list[Level]:
    """The distinct heights at which the gaps crowd, the sharpest first. They share one tilt."""
    arms = squares.xyz[:, :2] - centre[:2]
    slopes = _tilt(squares, arms)
    heights: list[float] = []
    apart = max(DISTINCT_METRES, SUPPORT_SIGMAS * float(np.median(squares.sigma)))
    for height, _ in _modes(squares, arms @ slopes):
        if all(abs(height - other) > apart for other in heights):
            heights.append(height)
    off = np.abs(squares.gap - arms @ slopes - np.array(heights)[:, None])
    near = (off < SUPPORT_SIGMAS * squares.sigma + STABLE_METRES) & (off == off.min(axis=0))
    return [Level(height, slopes, centre, own) for height, own in zip(heights, near)]


def choose_level(levels: list[Level], squares: Squares) -> tuple[Level, Level | None]:
    """The level that most likely stayed, and another that the gaps cannot rule out."""
    for level in levels:
        # Earthworks, crops and snow raise the ground, but not most roofs and some ground alike.
        roofs, ground = level.stable[squares.on_roof], level.stable[~squares.on_roof]
        if roofs.sum() >= max(FEWEST_ROOFS, len(roofs) / 2) and (
            ground.sum() >= LEAST_GROUND_SHARE * len(ground) or abs(level.height) < USUAL_OFFSET
        ):
            return level, None
    odds = [each.share**2 / (USUAL_OFFSET + abs(each.height)) for each in levels]
    chosen = levels[int(np.argmax(odds))]
    rivals = [
        each
        for each, own in zip(levels, odds)
        if each is not chosen
        and (each.share > CLEARLY_WIDER * chosen.share or own * CERTAIN_ODDS > max(odds))
    ]
    return chosen, max(rivals, key=lambda each: each.share, default=None)


def middle_level(squares: Squares, centre: Array) -> Level:
    """The plane through the middle of all the gaps, for surveys that no level brings together."""
    arms = squares.xyz[:, :2] - centre[:2]
    design = np.column_stack([np.ones(len(arms)), arms])
    plane = np.array([np.median(squares.gap), 0, 0])
    for _ in range(4):
        left = squares.gap - design @ plane
        plane = _fit(design, squares.gap, _support(left, 6 * np.median(np.abs(left)) + 1e-3))
    return Level(float(plane[0]), plane[1:], centre, np.ones(len(arms), bool), True)


def _modes(squares: Squares, tilt: Array) -> list[tuple[float, float]]:
    """Heights at which the gaps crowd, and the share of the area at each: the sharpest first."""
    gaps, width, weight = squares.gap - tilt, SUPPORT_SIGMAS * squares.sigma, _weights(squares)
    tried = np.sort(gaps)[:: len(gaps) // MOST_TRIED + 1]
    support = _support(gaps - tried[:, None], width)
    modes: list[tuple[float, float]] = []
    while len(modes) < MOST_LEVELS and (score := support @ weight).max() > 0:
        height = tried[np.argmax(score)]
        for _ in range(3):
            height = np.average(gaps, weights=_support(gaps - height, width) * weight)
        modes.append((float(height), float(_support(gaps - height, width) @ weight)))
        weight = weight * (np.abs(gaps - height) > width)
    return modes


def _tilt(squares: Squares, arms: Array) -> Array:
    """The slopes of the plane with most support, or zeros if two flat levels explain as much."""
    design = np.column_stack([np.ones(len(arms)), arms])
    width, weight = SUPPORT_SIGMAS * squares.sigma, _weights(squares)
    three = np.random.default_rng(0).integers(0, len(arms), (TILT_TRIALS, 3))
    sides = np.column_stack([arms, squares.gap])[three]
    normal = np.cross(sides[:, 1] - sides[:, 0], sides[:, 2] - sides[:, 0])
    gentle = np.hypot(*normal[:, :2].T) < WIDEST_TILT * np.abs(normal[:, 2])
    if not gentle.any():
        return np.zeros(2)
    slopes, first = -normal[gentle, :2] / normal[gentle, 2:], sides[gentle, 0]
    planes = np.column_stack([first[:, 2] - (first[:, :2] * slopes).sum(axis=1), slopes])
    plane = planes[np.argmax(_support(squares.gap - planes @ design.T, width) @ weight)]
    for _ in range(5):
        plane = _fit(design, squares.gap, _support(squares.gap - design @ plane, width) * weight)
    tilted, flat = (
        sum(share for _, share in _modes(squares, arms @ each)[:2])
        for each in (plane[1:], np.zeros(2))
    )
    return plane[1:] if tilted > max(TILT_GAIN * flat, LEAST_TILT_SHARE) else np.zeros(2)


def _fit(design: Array, gaps: Array, weight: Array) -> Array:
    """Weighted least squares. A tilt across a mere line of squares stays at zero."""
    normal = design.T * weight @ design + np.diag([1e-9, 1, 1]) * weight.mean() + 1e-12 * np.eye(3)
    return np.linalg.solve(normal, design.T * weight @ gaps)


def _weights(squares: Squares) -> Array:
    """They sum to 1. A rough square fits any level, so hard ground and roofs count for more."""
    weight = np.minimum(np.median(squares.sigma) / squares.sigma, 2)
    return weight / weight.sum()


def _support(gaps: Array, width: Array | float) -> Array:
    """Tukey's biweight: 1 for no gap, and 0 from `width` on."""
    return np.maximum(1 - (gaps / width) ** 2, 0) ** 2
