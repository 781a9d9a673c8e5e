"""Scoring result files against the truth, a chunk of points at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..assessment.scores import Roc, Score, roc
from ..assessment.truth import ChangedArea
from ..codes import FIRST_FLAGGED, Asprs, Change, Surface, Truth
from ..errors import InputError
from ..io.cloud import Cloud, describe_cloud, open_source, read_chunks
from ..io.crs.frame import Frame
from ..io.shapes import Layer, local_polygons
from ..io.source import CloudSource
from ..progress import Progress

CHUNK_POINTS = 1_000_000


@dataclass(frozen=True)
class TruthSource:
    """Polygons around the real changes if they are given, and otherwise an attribute."""

    attribute: str = "truth"
    polygons: Layer | None = None
    margin: float = 0.0  #: metres either side of a polygon's edge that are not scored
    skip_ground: bool = False  #: leave the ground inside the polygons unscored


@dataclass(frozen=True)
class Assessment:
    names: Sequence[str]
    counts: Array  #: points by [result, `Change`, `Truth`]
    curve: Roc | None  #: of `conflict`; None if a result lacks it

    def score(self, result: int | None = None) -> Score:
        """Of one result, or of all together."""
        counts = self.counts.sum(axis=0) if result is None else self.counts[result]
        quiet, flagged = (part.sum(axis=0).tolist() for part in np.split(counts, [FIRST_FLAGGED]))
        changed, unchanged = Truth.CHANGED, Truth.UNCHANGED
        return Score(flagged[changed], quiet[changed], flagged[unchanged], quiet[unchanged])


def assess(results: Sequence[CloudSource], truth: TruthSource, progress: Progress) -> Assessment:
    """Count every point's verdict against its truth, and trace the ROC curve of its conflict."""
    counts = np.zeros((len(results), len(Change), len(Truth)), np.int64)
    conflicts, truths, drawn = [], [], truth.polygons
    for number, source in enumerate(results):
        share = progress.part(0.9 * number / len(results), 0.9 * (number + 1) / len(results))
        with open_source(source, share) as opened:
            area = None if drawn is None else _ChangedPlaces(opened, truth, drawn, share)
            for chunk in read_chunks(opened, CHUNK_POINTS, share):
                change = _verdicts(chunk)
                codes = (
                    area.truth(chunk) if area else _recorded_truth(chunk, truth.attribute, share)
                )
                cells = np.bincount(change * len(Truth) + codes, minlength=counts[number].size)
                counts[number] += cells.reshape(counts.shape[1:])
                if (conflict := chunk.attribute("conflict")) is not None and conflict.ndim == 1:
                    conflicts.append(conflict)
                truths.append(codes)
    names = [source.name for source in results]
    curve = None
    if len(conflicts) == len(truths):
        curve = roc(np.concatenate(conflicts), np.concatenate(truths))
    assessment = Assessment(names, counts, curve)
    _check(assessment, truth, progress)
    return assessment


def _verdicts(chunk: Cloud) -> Array:
    change = chunk.attribute("change")
    if change is None or change.ndim > 1 or not np.isin(change, list(Change)).all():
        raise InputError(
            f"{chunk.name} is not a change detection result: it has no `change` attribute with "
            f"the codes 0 to {max(Change):d}. Choose a point cloud made by one of those tools."
        )
    return change.astype(np.intp)


def _recorded_truth(chunk: Cloud, attribute: str, progress: Progress) -> Array:
    values = chunk.attribute(attribute)
    if values is None or values.ndim > 1:
        raise InputError(
            f'{chunk.name} has no attribute "{attribute}" with one value a point. '
            "Name the attribute that holds the truth, or give polygons around the real changes."
        )
    known = np.isin(values, list(Truth))
    if not known.all():
        progress.warn(
            f'"{attribute}" in {chunk.name} has values other than 0 (unchanged), 1 (changed) '
            "and 2. Those points are not scored."
        )
    return np.where(known, values, Truth.NOT_SCORED).astype(np.uint8)


class _ChangedPlaces:
    """The truth polygons in one result's frame."""

    def __init__(
        self, source: CloudSource, truth: TruthSource, polygons: Layer, progress: Progress
    ) -> None:
        self._frame = Frame.around(describe_cloud(source), progress)
        self._area = ChangedArea(local_polygons(polygons, self._frame, progress), truth.margin)
        self._skip_ground, self._progress = truth.skip_ground, progress.still()

    def truth(self, chunk: Cloud) -> Array:
        codes = self._area.truth(self._frame.to_local64(chunk.xyz()), self._progress)
        if self._skip_ground:
            codes[(codes == Truth.CHANGED) & _is_ground(chunk)] = Truth.NOT_SCORED
        return codes


def _is_ground(chunk: Cloud) -> Array:
    surface = chunk.attribute("surface")
    if surface is None:
        return np.asarray(chunk.attribute("classification")) == Asprs.GROUND
    return surface == Surface.GROUND


def _check(assessment: Assessment, truth: TruthSource, progress: Progress) -> None:
    total, names = assessment.score(), " and ".join(assessment.names)
    changed = total.hits + total.misses
    if not total.scored:
        raise InputError(f"No point of {names} has a truth of 0 or 1. Check the truth given.")
    if not changed:
        where = f" lies in {truth.polygons.name}" if truth.polygons else " is truly changed"
        progress.warn(f"No point of {names}{where}, so only false alarms can be measured.")
    if assessment.curve is None:
        progress.warn("A result has no `conflict` attribute, so there is no ROC curve.")
    unobserved = assessment.counts[:, Change.UNOBSERVED, Truth.CHANGED].sum()
    if truth.polygons and not truth.skip_ground and unobserved > changed / 10:
        progress.warn(
            f"{unobserved / changed:.0%} of the points in the polygons are unobserved and count as "
            "missed. If they are the ground under new or demolished buildings, choose to leave "
            "the ground inside the polygons unscored."
        )
