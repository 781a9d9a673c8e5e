"""What holds for a whole job, measured once on a sample of it: the threshold and the errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from .. import parallel
from ..alignment.result import Alignment
from ..arrays import Array
from ..progress import Progress
from ..spatial.polygons import polygons_of, shape_tree
from .cells import broad_change, error_terms, without_shadows
from .context import context_statistic
from .layout import Window
from .settings import HeightModel, HeightSettings, Statistic
from .surfaces import SurfacePair
from .threshold import LOWER_QUARTILE, bayes_threshold, raster_threshold
from .uncertainty import ASSUMED_OFFSET, ErrorModel, StableSample, fit_errors
from .zones import cells_inside

#: The least threshold that is chosen, in metres. Grass, kerbs and strip offsets reach this much.
LEAST_THRESHOLD = 0.3
#: Canopy begins this many metres above the ground, as in Brokaw's definition of a gap. A gap lowers
#: it by that much, and by this share of the stand's height: more than sway or a lost branch.
CANOPY_HEIGHT, GAP_SHARE = 2.0, 0.25
#: Ground is not stable where it differs broadly by this many deviations of the quietest ground, and
#: by this many metres, which strips of one survey seldom reach. Nor within so many metres of that.
STABLE_DEVIATIONS, STABLE_METRES, UNSTABLE_REACH = 5.0, 0.15, 2.0
#: On a rough surface the difference must also be this many times the roughness.
ROUGH_DEVIATIONS = 2.0
#: Patches that are sampled, evenly spread.
SAMPLED_PATCHES = 16
#: A larger error of a hectare's mean height, in metres, is more than surveys usually have.
LARGE_ERROR = 0.1


@dataclass(frozen=True)
class HeightStatistics:
    threshold: float  #: metres
    context_threshold: float | None  #: of the spatial-context statistic, if that is used
    errors: ErrorModel  #: of the differences as they are
    shadow_threshold: float | None  #: metres; None unless zones leave shadows and crowns out
    zone_errors: ErrorModel  #: of what zones add up

    def to_json(self) -> dict[str, Any]:
        models = {name: getattr(self, name).to_json() for name in ("errors", "zone_errors")}
        return {**vars(self), **models}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> HeightStatistics:
        models = {name: ErrorModel.from_json(saved[name]) for name in ("errors", "zone_errors")}
        return HeightStatistics(**{**saved, **models})


def sampled(windows: Sequence[Window], stable_area: shapely.Geometry | None) -> list[int]:
    """The positions of the patches that `measure` looks at."""
    chosen = list(range(len(windows)))
    if stable_area is not None:
        known = shape_tree(polygons_of(stable_area))
        chosen = [k for k in chosen if cells_inside(known, windows[k].own_grid).any()] or chosen
    return chosen[:: -(-len(chosen) // SAMPLED_PATCHES)]


def measure(
    pairs: Sequence[SurfacePair],
    settings: HeightSettings,
    stable_area: shapely.Geometry | None,
    alignment: Alignment | None,
    progress: Progress,
) -> HeightStatistics:
    """`stable_area` is known not to have moved; without it, stable ground is found."""
    known = None if stable_area is None else shape_tree(polygons_of(stable_area))
    pairs = [pairs[k] for k in sampled([each.window for each in pairs], stable_area)]
    broad = parallel.run(broad_change, pairs, progress.part(0, 0.3))
    if settings.surface is HeightModel.CANOPY:
        stand, growth = _stand(pairs)
        threshold = limit = max(GAP_SHARE * stand, CANOPY_HEIGHT)
    else:
        # The ground's noise varies with its cover, so there each cell's own error decides.
        threshold, growth = LEAST_THRESHOLD, 0.0
        if settings.surface is HeightModel.TOP:
            differences = [_typical(pair, pair.difference) for pair in pairs]
            threshold = max(raster_threshold(differences), threshold)
        sizes = np.concatenate([size[np.isfinite(size)] for size, _ in broad])
        quiet = float(np.quantile(sizes, 0.25)) / LOWER_QUARTILE if len(sizes) else 0.0
        limit = min(max(STABLE_DEVIATIONS * quiet, STABLE_METRES), LEAST_THRESHOLD)

    shadows = threshold if settings.surface is HeightModel.TOP and settings.set_apart else None

    def sample(number: int) -> list[StableSample]:
        pair, (size, rough) = pairs[number], broad[number]
        grid, (rows, columns) = pair.window.grid, _compared(pair)
        if known is None:
            changed = size > np.maximum(limit, ROUGH_DEVIATIONS * rough)
            stable = ~ndimage.maximum_filter(changed, 2 * round(UNSTABLE_REACH / grid.cell) + 1)
        else:
            stable = cells_inside(known, grid)
        views = [(pair.depth - np.float32(growth) * is_canopy(pair), error_terms(pair))]
        if shadows:
            none = np.zeros_like(stable)
            views.append(without_shadows(pair, views[0][1], shadows, none, none)[:2])
        stable = (stable & ~np.isnan(size))[rows, columns]
        return [StableSample.of(d[rows, columns], t[:, rows, columns], stable) for d, t in views]

    # Canopy heights are the same whatever the correction in height.
    aligned = None if settings.surface is HeightModel.CANOPY else alignment
    samples = parallel.run(sample, range(len(pairs)), progress.part(0.3, 1))
    models = [replace(fit_errors(each), alignment=aligned) for each in zip(*samples)]
    errors, zone_errors = models[0], models[-1]
    if settings.surface is not HeightModel.CANOPY or not errors.stable_cells:
        _warn_of_errors(zone_errors, pairs[0].window.grid.cell, progress)
    context = None
    if settings.statistic is Statistic.CONTEXT:
        slopes = (_typical(p, context_statistic(p.difference, p.window.grid.cell)) for p in pairs)
        context = bayes_threshold(np.concatenate([each.ravel() for each in slopes]))
    return HeightStatistics(settings.threshold or threshold, context, errors, shadows, zone_errors)


def is_canopy(pair: SurfacePair) -> Array:
    """In either survey: choosing by one would take its noise for growth."""
    return np.maximum(pair.old.surface.top, pair.new.surface.top) >= CANOPY_HEIGHT


def _compared(pair: SurfacePair) -> tuple[slice, slice]:
    """The least window with all of the patch's own cells that both surveys show."""
    own = pair.window.own
    known = ~np.isnan(pair.difference[own])
    rows, columns = (own[k].start + np.flatnonzero(known.any(axis=1 - k)) for k in (0, 1))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _typical(pair: SurfacePair, values: Array) -> Array:
    """The patch's own cells, NaN on water and on crowns that are to be set apart."""
    left_out = pair.old.foliage | pair.new.foliage | pair.flooded
    return np.where(left_out, np.float32(np.nan), values)[pair.window.own]


def _stand(pairs: Sequence[SurfacePair]) -> tuple[float, float]:
    """The canopy's median height, and its median growth, which is no error."""
    heights, growths = [], []
    for pair in pairs:
        depth = pair.depth
        canopy = is_canopy(pair) & ~np.isnan(depth)
        heights.append(np.maximum(pair.old.surface.top, pair.new.surface.top)[canopy])
        growths.append(depth[canopy])
    height, growth = np.concatenate(heights), np.concatenate(growths)
    return (float(np.median(height)), float(np.median(growth))) if len(height) else (0.0, 0.0)


def _warn_of_errors(errors: ErrorModel, cell: float, progress: Progress) -> None:
    if not errors.stable_cells:
        progress.warn(
            "Too little of the area stayed as it was to measure the surveys' errors. The intervals "
            f"assume an offset of {ASSUMED_OFFSET:g} m. Include some ground that did not change."
        )
    elif (error := errors.mean_error(10_000 / cell**2)) > LARGE_ERROR:
        progress.warn(
            f"Ground that was taken as stable differs by about {error:.2f} m over wide areas, so "
            "the volumes' intervals are wide. Align the surveys or, if that ground really moved, "
            "give polygons of ground that did not as the stable area."
        )
