"""Rigid registration of one survey onto another."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from .coarse import CoarseAlignment, coarse_alignment
from .edges import align_by_edges
from .facets import Facets, find_facets, match_facets
from .patches import MARGIN_CELLS, Patches, sample_patches
from .refine import AGREEMENT, FEWEST_MATCHES, GATES, FineAlignment, planes_agree, refine
from .result import Alignment, Gaps, describe_motion
from .rigid import Rigid
from .stable_area import points_in
from .verify import Mismatch, verify
from .yao import roof_icp

#: Edges are less exact than planes, so this many facets' support overrides them.
SUPPORT_AFTER_EDGES = 1.0
#: A correction must shrink the gaps on level or on steep facets by this share, and in metres.
LEAST_GAIN_SHARE, LEAST_GAIN = 0.03, 0.001
#: A correction from edges alone must move something by this many metres.
LEAST_MOVE = 0.01
#: A larger height correction (metres) points to different vertical datums.
DATUM_METRES = 2.0


class Method(IntEnum):
    PLANES = 0
    YAO = 1


def register(
    moving: Points,
    target: Points,
    progress: Progress,
    *,
    method: Method = Method.PLANES,
    strict: bool = False,
    stable: shapely.Geometry | None = None,
) -> Alignment:
    """The rigid motion that brings `moving` onto `target`.

    Surveys that cannot be matched raise `InputError` if `strict`. Otherwise they get a warning and
    the identity.
    """
    if stable is not None:
        moving, target = points_in(stable, moving, MARGIN_CELLS), points_in(stable, target)
    try:
        alignment = _register(moving, target, method, progress)
    except Mismatch as reason:
        text = f"{moving.name} could not be aligned to {target.name}: {reason}"
        if strict:
            raise InputError(text) from None
        progress.warn(f"{text} They are used as they are.")
        return Alignment(Rigid(), False, 0.0, text, reliable=False)
    progress.info(alignment.summary)
    rise = alignment.transform.shift_at(alignment.centre)[2]
    if abs(rise) > DATUM_METRES:
        progress.warn(
            f"{moving.name} was moved by {rise:+.2f} m in height to meet {target.name}. "
            "Their vertical datums probably differ."
        )
    progress.update(1.0)
    return alignment


def _register(moving: Points, target: Points, method: Method, progress: Progress) -> Alignment:
    if all(np.array_equal(moving.xyz[:stop], target.xyz[:stop]) for stop in (100, None)):
        summary = f"{moving.name} has the same points as {target.name}."
        return Alignment(Rigid(), False, 0.0, summary)
    patches = sample_patches(moving, target)
    if patches is None or not len(patches.target.xyz):
        raise Mismatch("they do not overlap. Check their coordinate systems.")
    progress.update(0.3)
    centre = np.r_[patches.overlap.mean(axis=0), np.median(patches.target.xyz[::16, 2])]
    facets = find_facets(patches.target, patches.density)
    guess = coarse_alignment(patches, centre)
    progress.update(0.6)
    found = _best_refinement(patches, facets, guess)
    by_edges = False
    if found.free and guess.has_relief and guess.distinct:
        found, by_edges = _complete_by_edges(patches, facets, guess, found, centre)
    wide = match_facets(facets, patches.moving, found.transform, GATES[0])
    verify(facets, guess, found, wide, patches.reach * patches.cell)
    if not planes_agree(wide.gaps(found.transform), facets.steep[wide.facet]):
        # In a bent survey, roof planes would turn an error in height into one in position.
        found, by_edges = _unrefined(patches, facets, guess.transform), True
        progress.warn(
            f"No one shift and turn makes {moving.name} fit {target.name} everywhere. Their strips "
            "may disagree among themselves: try 'Calibrate strips' (calibratestrips) on each."
        )
    if method is Method.YAO:
        if (transform := roof_icp(patches, guess.transform, progress)) is None:
            raise Mismatch("they share too few roofs for Yao's method. Use the recommended method.")
        found, by_edges = _unrefined(patches, facets, transform), False
    free = () if by_edges else found.free
    if free and guess.has_relief and not guess.distinct:
        progress.warn(
            f"The position of {moving.name} against {target.name} is uncertain in "
            f"{', '.join(free)}: several shifts fit about as well. It is left as it is."
        )
    alignment = _accept_if_better(facets, found, centre, by_edges)
    summary = _summary(alignment, moving.name, target.name, free)
    return replace(alignment, summary=summary, left_alone=free)


def _best_refinement(patches: Patches, facets: Facets, guess: CoarseAlignment) -> FineAlignment:
    """Refine from the coarse alignment and, if that is ambiguous, from where the survey lies."""
    if guess.has_relief and guess.distinct:
        return refine(facets, patches.moving, guess.transform, guess.transform)
    starts = (guess.level, guess.transform)
    results = [refine(facets, patches.moving, start, guess.level) for start in starts]
    return max(results, key=lambda r: (np.abs(r.matches.gaps(r.transform)) < AGREEMENT).sum())


def _complete_by_edges(
    patches: Patches, facets: Facets, guess: CoarseAlignment, found: FineAlignment, centre: Array
) -> tuple[FineAlignment, bool]:
    """Set the directions that the planes leave free, and say whether the edges could."""
    start = align_by_edges(patches, found.transform, centre)
    if start is None:
        slide = found.transform.shift_at(patches.target.xyz[::64])[:, :2]
        if np.sqrt((slide**2).sum(axis=1).mean()) < patches.cell / 2:  # the guess's own error
            return refine(facets, patches.moving, guess.level, guess.level), False
        start = found.transform
    found = refine(facets, patches.moving, start, start, GATES[1:], support=SUPPORT_AFTER_EDGES)
    return found, True


def _unrefined(patches: Patches, facets: Facets, transform: Rigid) -> FineAlignment:
    """`transform` as it is, with the matches that measure its residual."""
    matches = match_facets(facets, patches.moving, transform, GATES[0])
    return FineAlignment(transform, matches, np.ones(6))


def _accept_if_better(
    facets: Facets, found: FineAlignment, centre: Array, by_edges: bool
) -> Alignment:
    """Keep the correction only if it improves the fit."""
    ours = facets.take(found.matches.facet)
    before, after = (
        Gaps(ours.centre, found.matches.gaps(transform), ours.steep)
        for transform in (Rigid(), found.transform)
    )
    kinds = [steep for steep in (False, True) if (ours.steep == steep).sum() >= FEWEST_MATCHES]
    sigmas = [(before.sigma_of(steep), after.sigma_of(steep)) for steep in kinds]
    gains = any(was - now > max(LEAST_GAIN, LEAST_GAIN_SHARE * was) for was, now in sigmas)
    moves = np.abs(found.transform.shift_at(ours.centre)).max(initial=0) > LEAST_MOVE
    if (by_edges and moves) or (gains and after.sigma < before.sigma):
        return Alignment(found.transform, True, after.sigma, "", True, centre, (), before, after)
    return Alignment(Rigid(), False, before.sigma, "", True, centre, (), before, before)


def _summary(alignment: Alignment, moving: str, target: str, free: tuple[str, ...]) -> str:
    if alignment.applied:
        text = (
            f"{moving} was aligned to {target}: moved by "
            f"{describe_motion(alignment.transform, alignment.centre)}. Surfaces were "
            f"{alignment.before.sigma:.3f} m apart and are now {alignment.residual:.3f} m apart."
        )
    else:
        text = (
            f"{moving} was not moved: its surfaces are {alignment.residual:.3f} m from those of "
            f"{target}, and no correction improves on that."
        )
    return f"{text} Left alone, as the scene cannot fix them: {', '.join(free)}." if free else text
