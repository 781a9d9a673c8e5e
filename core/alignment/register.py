"""Rigid registration of one survey onto another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError
from ..points import Points
from ..progress import Progress
from . import messages
from .coarse import CoarseAlignment, coarse_alignment
from .facets import find_facets
from .fit import (
    HORIZONTAL,
    Fit,
    fit_ground,
    fit_planes,
    is_rough,
    measured,
    on_the_map,
    position_error,
)
from .ground import GroundGaps, ground_gaps
from .levels import Level, choose_level, find_levels, middle_level
from .patches import MARGIN_CELLS, Patches, sample_patches, unthinned
from .placement import Placement, place, settle
from .refine import FEWEST_MATCHES
from .result import Alignment, Stability
from .rigid import Rigid
from .stable_area import points_in
from .verify import (
    CROWN_SCATTER,
    FEWEST_SQUARES,
    Mismatch,
    NoGround,
    disagreement,
    is_bent,
    require_ground,
    verify,
)
from .yao import roof_icp

#: A correction must shrink the gaps on level or on steep facets by this share, and in metres...
LEAST_GAIN_SHARE, LEAST_GAIN = 0.03, 0.001
#: ...or move the survey this many metres on the map, which level facets do not show.
LEAST_MOVE = 0.06
#: In a wood, more than this share of the points come from pulses with several returns.
WOODED_SHARE = 0.3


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
    """The smallest rigid motion that brings what is stable in `moving` onto `target`.

    With `stable`, only the points in that area are used. Surveys that cannot be matched raise
    `InputError` if `strict`. Otherwise they get a warning, the identity, and their disagreement
    as the residual.
    """
    beyond = None
    if stable is not None:
        beyond = moving.xyz[:: len(moving) // 1000 + 1]
        moving, target = points_in(stable, moving, MARGIN_CELLS), points_in(stable, target)
    is_same = all(np.array_equal(moving.xyz[:stop], target.xyz[:stop]) for stop in (100, None))
    if is_same and len(moving):
        summary = f"{moving.name} has the same points as {target.name}."
        progress.info(summary)
        return Alignment(Rigid(), False, 0.0, summary, centre=moving.xyz.mean(axis=0, dtype=float))
    patches = sample_patches(moving, target)
    progress.update(0.3)
    try:
        if patches is None or not len(patches.target.xyz):
            raise Mismatch("they do not overlap. Check their coordinate systems.")
        alignment = _Registration(moving, target, patches, beyond, progress).run(method)
    except Mismatch as reason:
        text = f"{moving.name} could not be aligned to {target.name}: {reason}"
        if stable is not None:
            text += " Only the stable area was used: try a larger one, with open ground in it."
        if strict:
            raise InputError(text) from None
        residual = 0.0
        if patches and not isinstance(reason, NoGround):
            residual = disagreement(ground_gaps(patches, Rigid()))
        messages.warn_of_failure(text, residual, progress)
        return Alignment(Rigid(), False, residual, text, reliable=False)
    progress.info(alignment.summary)
    rise = alignment.transform.shift_at(alignment.centre)[2]
    messages.warn_of_datum(rise, moving.name, target.name, progress)
    progress.update(1.0)
    return alignment


@dataclass(frozen=True)
class _Registration:
    moving: Points
    target: Points
    patches: Patches
    #: with a stable area, a sample of all the points that the correction will move
    beyond: Array | None
    progress: Progress

    def run(self, method: Method) -> Alignment:
        patches = self.patches
        centre = np.r_[patches.overlap.mean(axis=0), np.median(patches.target.xyz[::16, 2])]
        guess = coarse_alignment(patches, centre)
        placed = place(patches, guess, centre)
        gaps = placed.gaps
        self.progress.update(0.6)
        facets = find_facets(patches.target, patches.density)
        fit = None
        if len(gaps.squares) >= FEWEST_SQUARES and (gaps.has_roofs or gaps.scatter < CROWN_SCATTER):
            level, rival = self._level(gaps, guess, centre)
            if not level.is_compromise:
                fit = fit_planes(patches, facets, placed, level, self.beyond)
        if fit is None or is_rough(fit, gaps):
            gaps, free = self._gaps_of_all_points(placed, fit, guess)
            level, rival = self._level(gaps, guess, centre)
            apart = fit.gaps(fit.correction.transform).sigma if fit and not self._is_wooded else 0.0
            fit = replace(fit_ground(gaps, level, free, self.beyond), least_residual=apart)
        start = level.transform.after(gaps.transform)
        if method is Method.YAO:
            if (transform := roof_icp(patches, start, self.progress)) is None:
                raise Mismatch(
                    "they share too few roofs for Yao's method. Use the recommended method."
                )
            fit = measured(patches, facets, transform, fit)
        found = _accept_if_better(fit, centre)
        error = position_error(fit, patches, gaps)
        found = replace(found, stability=_stability(gaps, level), position_error=error)
        names = self.moving.name, self.target.name
        if rival:
            found = replace(found, other_height=float(rival.height))
            messages.warn_of_readings(found, level, rival, *names, self.progress)
        if level.is_compromise:
            messages.warn_of_bend(found, *names, self.progress)
        messages.warn_of_position(found, guess, *names, self.progress)
        return replace(found, summary=messages.summary(found, *names, self.beyond is not None))

    @property
    def _is_wooded(self) -> bool:
        """Whether rough planes are leaves, and not surfaces that lie apart."""
        pairs = zip((self.moving, self.target), self.patches.rows)
        return any(np.mean(p.return_count[rows] > 1) > WOODED_SHARE for p, rows in pairs)

    def _gaps_of_all_points(
        self, placed: Placement, fit: Fit | None, guess: CoarseAlignment
    ) -> tuple[GroundGaps, tuple[str, ...]]:
        """At the position that the planes or else the relief gave, and what that leaves free."""
        patches = self.patches
        if min(patches.shares) < 1:
            patches = unthinned(patches, self.moving, self.target)
        if fit:
            gaps = ground_gaps(patches, on_the_map(fit.correction.transform, fit.correction.centre))
            free = tuple(each for each in fit.free if each in HORIZONTAL)
        else:
            gaps = settle(patches, placed)
            free = HORIZONTAL if gaps.transform.is_identity and not placed.is_known else ()
        require_ground(gaps, guess)
        return gaps, free

    def _level(
        self, gaps: GroundGaps, guess: CoarseAlignment, centre: Array
    ) -> tuple[Level, Level | None]:
        """The level that stayed, and another that may have."""
        levels = find_levels(gaps.squares, centre)
        verify(gaps, levels, guess, self.patches.reach * self.patches.cell)
        if is_bent(gaps, levels):
            return middle_level(gaps.squares, centre), None
        if self.beyond is not None:  # the operator vouches for all that is here
            return max(levels, key=lambda each: each.share), None
        return choose_level(levels, gaps.squares)


def _accept_if_better(fit: Fit, centre: Array) -> Alignment:
    """Keep the correction only if it improves the fit."""
    transform = fit.correction.transform
    before, after = fit.gaps(Rigid()), fit.gaps(transform)
    kinds = [steep for steep in (False, True) if (after.steep == steep).sum() >= FEWEST_MATCHES]
    sigmas = [(before.sigma_of(k), after.sigma_of(k)) for k in kinds or [False]]
    gains = any(was - now > max(LEAST_GAIN, LEAST_GAIN_SHARE * was) for was, now in sigmas)
    moves = np.hypot(*transform.shift_at(after.xyz).T[:2]).mean() > LEAST_MOVE
    harms = after.sigma > before.sigma * (1 + LEAST_GAIN_SHARE) + LEAST_GAIN
    applied = bool((gains and after.sigma < before.sigma) or (moves and not harms))
    if not applied:
        transform, after = Rigid(), before
    found = Alignment(
        transform, applied, fit.residual(after), "", True, centre, fit.free, before, after
    )
    return replace(found, covariance=fit.correction.height_covariance(centre))


def _stability(gaps: GroundGaps, level: Level) -> Stability:
    """A square that holds both roof and ground is shown by its ground."""
    squares = gaps.squares
    state = np.where(level.stable, 0, np.sign(level.at(squares.xyz) - squares.gap))
    first = np.unique(squares.key, return_index=True)[1]
    return Stability(squares.centres[first], state[first].astype(np.int8), squares.side)
