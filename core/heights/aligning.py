"""Whether two surveys are aligned before their surfaces are compared."""

from __future__ import annotations

from collections.abc import Sequence

import shapely

from ..alignment.register import register
from ..alignment.result import Alignment
from ..checks.correction import Correction
from ..points import Points
from ..progress import Progress
from .normalised import are_canopy_models, is_normalised
from .settings import HeightModel, HeightSettings


def find_alignment(
    before: Points,
    after: Points,
    stable: shapely.Geometry | None,
    progress: Progress,
    *,
    canopy: bool = False,
) -> Alignment | None:
    """From the surveys or samples of them. None if their heights have no datum.

    `canopy` is for a job that measures heights above the ground.
    """
    if canopy and any(map(is_normalised, (before, after))):
        progress.info("The surveys are not aligned, as heights above the ground have no datum.")
        return None
    if stable is None and are_canopy_models(before, after, progress):
        return None
    return register(after, before, progress.part(0, 1, "Aligning the surveys"), stable=stable)


def height_alignment(
    surveys: Sequence[Points],
    corrections: Sequence[Correction],
    settings: HeightSettings,
    stable: shapely.Geometry | None,
    progress: Progress,
) -> Alignment | None:
    """`find_alignment` as a height difference's `settings` and survey checks ask for it."""
    if not settings.align:
        return None
    before, after = (c.for_alignment(s, progress.still()) for c, s in zip(corrections, surveys))
    is_canopy = settings.surface is HeightModel.CANOPY
    return find_alignment(before, after, stable, progress, canopy=is_canopy)
