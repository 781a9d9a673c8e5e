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
from .result import Alignment, Stability, describe_motion
from .rigid import Rigid
from .stable_area import points_in
from .verify import FEWEST_SQUARES, Mismatch, disagreement, is_bent, require_ground, verify
from .yao import roof_icp

#: A correction must shrink the gaps on level or on steep facets by this share, and in metres...
LEAST_GAIN_SHARE, LEAST_GAIN = 0.03, 0.001
#: ...or move the survey this many metres on the map, which level facets do not show.
LEAST_MOVE = 0.06
#: A position that is known to this many metres was fixed by planes, and not by the relief alone.
PLANES_METRES = 0.05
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
    """The smallest rigid motion that brings what is stable in `moving` onto `target`.

    With `stable`, only the points in that area are used. Surveys that cannot be matched raise
    `InputError` if `strict`. Otherwise they get a warning, the identity, and their disagreement
    as the residual.
    """
    if stable is not None:
        moving, target = points_in(stable, moving, MARGIN_CELLS), points_in(stable, target)
    if all(np.array_equal(moving.xyz[:stop], target.xyz[:stop]) for stop in (100, None)):
        summary = f"{moving.name} has the same points as {target.name}."
        progress.info(summary)
        return Alignment(Rigid(), False, 0.0, summary)
    patches = sample_patches(moving, target)
    progress.update(0.3)
    try:
        if patches is None or not len(patches.target.xyz):
            raise Mismatch("they do not overlap. Check their coordinate systems.")
        alignment = _Registration(moving, target, patches, stable is not None, progress).run(method)
    except Mismatch as reason:
        text = f"{moving.name} could not be aligned to {target.name}: {reason}"
        if strict:
            raise InputError(text) from None
        residual = disagreement(ground_gaps(patches, Rigid())) if patches else 0.0
        widened = f" They disagree by {residual:.2f} m, and the tolerances are widened by that."
        progress.warn(f"{text} They are used as they are.{widened if residual else ''}")
        return Alignment(Rigid(), False, residual, text, reliable=False)
    progress.info(alignment.summary)
    rise = alignment.transform.shift_at(alignment.centre)[2]
    warn_of_datum(rise, moving.name, target.name, progress)
    progress.update(1.0)
    return alignment


def warn_of_datum(rise: float, moving: str, target: str, progress: Progress) -> None:
    if abs(rise) > DATUM_METRES:
        progress.warn(
            f"{moving} was moved by {rise:+.2f} m in height to meet {target}. "
            "Their vertical datums probably differ."
        )


@dataclass(frozen=True)
class _Registration:
    moving: Points
    target: Points
    patches: Patches
    all_stable: bool  #: the operator vouches for it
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
        if len(gaps.squares) >= FEWEST_SQUARES:
            level, rival = self._level(gaps, guess, centre)
            fit = None if level.is_compromise else fit_planes(patches, facets, placed, level)
        if fit is None or is_rough(fit, gaps):
            gaps, free = self._gaps_of_all_points(placed, fit)
            level, rival = self._level(gaps, guess, centre)
            fit = fit_ground(gaps, level, free)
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
        if rival:
            rise = found.transform.shift_at(centre)[2]
            found = replace(found, other_height=float(rival.height))
            self._warn_of_readings(rise, level, rival)
        self._warn_of_doubts(found, guess, level.is_compromise)
        return replace(found, summary=self._summary(found))

    def _gaps_of_all_points(
        self, placed: Placement, fit: Fit | None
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
        require_ground(gaps)
        return gaps, free

    def _level(
        self, gaps: GroundGaps, guess: CoarseAlignment, centre: Array
    ) -> tuple[Level, Level | None]:
        """The level that stayed, and another that may have."""
        levels = find_levels(gaps.squares, centre)
        verify(gaps, levels, guess, self.patches.reach * self.patches.cell)
        if is_bent(gaps, levels):
            return middle_level(gaps.squares, centre), None
        if self.all_stable:
            return max(levels, key=lambda each: each.share), None
        return choose_level(levels, gaps.squares)

    def _warn_of_readings(self, rise: float, level: Level, rival: Level) -> None:
        step = level.height - rival.height
        moves = ("rose", "sank") if step > 0 else ("sank", "rose")
        self.progress.warn(
            f"An offset between {self.moving.name} and {self.target.name} cannot be told from a "
            f"wide change. Either {self.moving.name} needs {round(rise, 2) + 0:+.2f} m in height, "
            f"and {rival.share:.0%} of the area {moves[0]} by {abs(step):.2f} m; or it needs "
            f"{rival.height:+.2f} m, and {level.share:.0%} {moves[1]} by that much. The results "
            "follow the first reading. To settle it, give polygons of what did not move as the "
            "stable area (STABLE_AREA)."
        )

    def _warn_of_doubts(self, found: Alignment, guess: CoarseAlignment, bent: bool) -> None:
        moving, target = self.moving.name, self.target.name
        if bent:
            self.progress.warn(
                f"No one shift and turn makes {moving} fit {target} everywhere: they still differ "
                f"by {found.residual:.2f} m. Their strips may disagree among themselves: try "
                "'Calibrate strips' (calibratestrips) on each. If most of the area changed, give "
                "what did not as the stable area (STABLE_AREA)."
            )
        if guess.has_relief and not guess.distinct and not found.position_error < PLANES_METRES:
            choice = "It is left as it is." if found.left_alone else "The best of them is used."
            self.progress.warn(
                f"The position of {moving} against {target} is uncertain in "
                f"{', '.join(found.left_alone or HORIZONTAL[:2])}: several shifts fit about as "
                f"well. {choice}"
            )

    def _summary(self, found: Alignment) -> str:
        moving, target = self.moving.name, self.target.name
        if found.applied:
            text = (
                f"{moving} was aligned to {target}: moved by "
                f"{describe_motion(found.transform, found.centre)}. Stable surfaces were "
                f"{found.before.sigma:.3f} m apart and are now {found.after.sigma:.3f} m apart."
            )
        else:
            text = (
                f"{moving} was not moved: its stable surfaces are {found.after.sigma:.3f} m from "
                f"those of {target}, and no correction improves on that."
            )
        if self.all_stable:
            text += " Only the stable area was used."
        if found.left_alone:
            text += f" Left alone, as the scene cannot fix them: {', '.join(found.left_alone)}."
        return text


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
