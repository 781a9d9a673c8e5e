"""The exact fit on what is stable: by planes where there are enough, or else by the ground."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..spatial.keys import cell_keys
from .edges import align_by_edges
from .facets import Facets, Matches, match_facets
from .ground import GroundGaps, Squares
from .levels import Level
from .patches import Patches
from .placement import Placement
from .refine import (
    FEWEST_MATCHES,
    GATES,
    LEAST_SUPPORT,
    LeastSquares,
    planes_agree,
    refine,
)
from .result import Gaps
from .rigid import Rigid
from .significance import DEMANDED_SIGMAS, USUAL_TILT, RigidEstimate, demanded

#: Edges are less exact than planes, so this many facets' support overrides them.
SUPPORT_AFTER_EDGES = 1.0
#: Planes set the height if they are matched in this share of the stable squares, and this often.
LEAST_PLANE_COVER, FEWEST_PLANES = 0.15, 4 * FEWEST_MATCHES
#: A fit of planes that is known to within this many metres is applied however small it is.
HARMLESS = 0.02
#: A facet belongs to a square's ground within this many metres of it.
GROUND_METRES = 1.5
#: Sampling and the side from which they are seen displace edges by up to this many point spacings.
EDGE_SPACINGS = 0.6
#: Wind and growth displace crowns by up to this many metres.
CROWN_METRES = 0.5
#: Planes that differ by more than this many metres, with no roof among them, are plants and litter.
ROUGH = 0.04
#: Squares are means of many points, so less than one of them fixes a direction.
GROUND_SUPPORT = 0.5
#: Metres, the error given to a position that is not to be tested again.
SETTLED = 1e-4
HORIZONTAL = ("x", "y", "turn about the vertical")


@dataclass(frozen=True)
class Fit:
    correction: RigidEstimate
    facets: Facets  #: one for each of the `matches`
    matches: Matches
    free: tuple[str, ...]  #: the directions that nothing fixed
    noise: float = 0.0  #: metres, one sigma, by which sampling alone scatters the gaps
    least_residual: float = 0.0  #: metres by which surfaces differ that are not among the `matches`

    def gaps(self, transform: Rigid) -> Gaps:
        return Gaps(self.facets.centre, self.matches.gaps(transform), self.facets.steep)

    def residual(self, gaps: Gaps) -> float:
        """The part of the gaps' sigma that is misalignment. A third of it may always be."""
        return float(
            np.sqrt(max(gaps.sigma**2 - self.noise**2, gaps.sigma**2 / 9, self.least_residual**2))
        )


def stable_facets(facets: Facets, squares: Squares, level: Level) -> Facets:
    """Without those on ground that is off the `level`."""
    moved = squares.take(~level.stable & ~squares.on_roof)
    if not len(moved):
        return facets
    keys = cell_keys(facets.centre, squares.side)
    row = np.minimum(np.searchsorted(moved.key, keys), len(moved) - 1)
    offset = facets.centre - moved.xyz[row]
    above = offset[:, 2] - (offset[:, :2] * moved.slope[row]).sum(axis=1)
    return facets.take((moved.key[row] != keys) | (above > GROUND_METRES))


def fit_planes(
    patches: Patches, facets: Facets, placed: Placement, level: Level, beyond: Array | None
) -> Fit | None:
    """None where the surveys share too few planes, as under a canopy or on sparse, rough ground."""
    gaps = placed.gaps
    start = level.transform.after(gaps.transform)
    prior = start if placed.is_known else _in_place(start, level.centre)
    facets = stable_facets(facets, gaps.squares, level)
    for chosen in (facets, facets.take(~facets.steep)):  # steep ones may be mere leaves
        facets, found = chosen, refine(chosen, patches.moving, start, prior)
        wide = match_facets(facets, patches.moving, found.transform, GATES[0])
        if planes_agree(wide.gaps(found.transform), facets.steep[wide.facet]):
            break
    else:
        return None
    if not _covers(facets.take(found.matches.facet), gaps.squares, level) or "height" in found.free:
        return None
    free, support = found.free, LEAST_SUPPORT
    if placed.is_known:
        free = tuple(each for each in free if each not in HORIZONTAL)
    if found.free and placed.by_relief:
        start = align_by_edges(patches, found.transform, level.centre) or found.transform
        support = SUPPORT_AFTER_EDGES
        found = refine(facets, patches.moving, start, start, GATES[1:], support=support)
        if len(found.matches) < FEWEST_MATCHES:
            return None
    matched = facets.take(found.matches.facet)
    problem = LeastSquares(matched, found.matches, Rigid(), np.inf, support)
    correction = demanded(problem, found.transform, _free_sigma(patches, gaps), HARMLESS, beyond)
    return Fit(correction, matched, found.matches, free)


def is_rough(fit: Fit, gaps: GroundGaps) -> bool:
    """Whether the lowest points give a better height than the planes of `fit`."""
    return not gaps.has_roofs and fit.gaps(fit.correction.transform).sigma > ROUGH


def fit_ground(gaps: GroundGaps, level: Level, free: tuple[str, ...], beyond: Array | None) -> Fit:
    """Height and tilt from the squares on `level`. The position is that of the `gaps`."""
    squares = gaps.squares.take(level.stable)
    facets, matches = _as_planes(squares, gaps.transform)
    found = level.transform.after(gaps.transform)
    if not level.is_compromise:
        found = LeastSquares(facets, matches, found, USUAL_TILT, GROUND_SUPPORT).solve(found, 0)[0]
    problem = LeastSquares(facets, matches, found, np.inf, GROUND_SUPPORT)
    correction = demanded(problem, found, SETTLED, 2 * SETTLED, beyond)
    return Fit(correction, facets, matches, free, float(np.median(squares.noise)))


def measured(patches: Patches, facets: Facets, transform: Rigid, like: Fit) -> Fit:
    """`transform` as it is, with the planes that measure its residual, or else those of `like`."""
    matches = match_facets(facets, patches.moving, transform, GATES[0])
    correction = replace(like.correction, transform=transform)
    if len(matches) < FEWEST_MATCHES:
        return replace(like, correction=correction, free=())
    return Fit(correction, facets.take(matches.facet), matches, ())


def position_error(fit: Fit, patches: Patches, gaps: GroundGaps) -> float:
    """Metres, one sigma, of the shift on the map; infinite if it was left alone."""
    if {"x", "y"} & set(fit.free):
        return np.inf
    sigma = float(np.sqrt(np.diag(fit.correction.covariance)[:2].max()))
    return sigma if sigma > 2 * SETTLED else _free_sigma(patches, gaps)


def on_the_map(transform: Rigid, centre: Array) -> Rigid:
    """Its shift on the map and its turn about the vertical alone."""
    return Rigid.about(centre, transform.shift_at(centre) * [1, 1, 0], transform.turn * [0, 0, 1])


def _in_place(transform: Rigid, centre: Array) -> Rigid:
    """Its height and tilt alone."""
    return Rigid.about(centre, transform.shift_at(centre) * [0, 0, 1], transform.turn * [1, 1, 0])


def _covers(matched: Facets, squares: Squares, level: Level) -> bool:
    covered = np.isin(squares.key[level.stable], cell_keys(matched.centre, squares.side))
    return len(matched) >= FEWEST_PLANES and covered.mean() >= LEAST_PLANE_COVER


def _free_sigma(patches: Patches, gaps: GroundGaps) -> float:
    """Metres, the standard error of a position that comes from the relief."""
    crowns = 0.0 if gaps.has_roofs else CROWN_METRES
    return max(EDGE_SPACINGS / np.sqrt(patches.density), crowns) / DEMANDED_SIGMAS


def _as_planes(squares: Squares, transform: Rigid) -> tuple[Facets, Matches]:
    """Level facets, and their matches in a survey that `transform` had moved."""
    count = len(squares)
    up, unused = np.tile([0.0, 0.0, 1.0], (count, 1)), np.zeros(count)
    theirs = transform.inverse().apply(squares.xyz - up * squares.gap[:, None])
    return (
        Facets(squares.xyz, up, unused, unused, unused, unused),
        Matches(np.arange(count), theirs, up, squares.xyz[:, 2], squares.sigma**2),
    )
