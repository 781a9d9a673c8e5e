"""The main job on arrays: two airborne surveys in, verdicts and objects out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import parallel
from ..arrays import Array
from ..evidence.beams import Beams
from ..evidence.dempster import MassModel, weigh
from ..evidence.hebel import SurfaceModel
from ..evidence.surround import Surround
from ..evidence.thinning import thinned
from ..points import Points
from ..progress import Progress
from ..surfaces.analyse import analyse
from ..surfaces.terrain import Terrain
from ..survey import Survey
from .grouping import group_seeds
from .members import Members
from .pair_statistics import beam_model, measure_pair, slant_of
from .point_evidence import PointEvidence
from .published import conflict_with_neighbours, group_flagged
from .scales import Scales
from .seeds import candidate_rows, seeds_from, surround_of
from .settings import Method, Settings
from .verdicts import Changes, Verdicts

#: Raise this whenever verdicts change, so that stored blocks are not mixed with new ones.
REVISION = 5


@dataclass(frozen=True)
class Examined:
    """One survey's evidence, before it is clustered into objects."""

    evidence: PointEvidence
    scales: Scales
    candidates: tuple[Array, Surround] | None = None  #: their rows, and the pulses around them
    lone: Array | None = None  #: for the published methods: a mask of the points to flag

    def members(self, progress: Progress) -> Members:
        if self.candidates is None:
            return group_flagged(self.evidence, np.asarray(self.lone), self.scales.own)
        seeds = seeds_from(self.evidence, *self.candidates, self.scales)
        return group_seeds(self.evidence, seeds, self.scales, progress)

    def verdicts(self, change: str, progress: Progress) -> Verdicts:
        found = self.members(progress.part(0, 0.7))
        return Verdicts.of(self.evidence, found, change, progress.part(0.7, 1), self.lone)


def detect_changes(
    before: Survey, after: Survey, settings: Settings, progress: Progress
) -> Changes:
    """Label each point of both surveys by what the other survey's rays say about it.

    Outlines are in the earlier survey's position.
    """
    slants = slant_of(before.rays.strips.values()), slant_of(after.rays.strips.values())
    step = progress.part(0, 0.05, "Measuring spacing and alignment")
    measured = measure_pair(before.points, after.points, slants, settings, step)
    after = measured.aligned(after)

    step = progress.part(0.05, 1, "Finding what disappeared and what appeared")
    slower = "disappeared" if len(before) >= len(after) else "appeared"

    def judge(own: Survey, other: Survey, scales: Scales, change: str) -> Verdicts:
        share = step if change == slower else step.still()  # one of them moves the bar
        examined = examine(own.points, other, scales, settings, share.part(0, 0.7))
        return examined.verdicts(change, share.part(0.7, 1))

    earlier, later = parallel.both(
        partial(judge, before, after, measured.before_scales, "disappeared"),
        partial(judge, after, before, measured.after_scales, "appeared"),
        step.still(),
    )
    step.update(1)
    changes = Changes.of(earlier, later, measured.facts(settings))
    return replace(changes, stability=measured.stability)


def examine(
    points: Points,
    other: Survey,
    scales: Scales,
    settings: Settings,
    progress: Progress,
    terrain: Terrain | None = None,
) -> Examined:
    """What the rays of `other` say about `points`, whose `terrain` may be known."""
    beams = thinned(Beams.of(other, scales.other), scales.other)
    model = _mass_model(other, scales, settings, progress.still())
    surfaces = analyse(points, progress.part(0, 0.3), spacing=scales.own, terrain=terrain)
    surfaces = replace(surfaces, normal=surfaces.normal[:0].copy())  # large, and not needed here
    step = progress.part(0.3, 0.9)
    evidence = PointEvidence.of(
        points, surfaces, weigh(points.xyz, beams, model, step, among=points.usable)
    )
    if settings.method is Method.RECOMMENDED:
        rows = candidate_rows(evidence, scales, settings.threshold)
        surround = surround_of(evidence.xyz[rows], beams, scales, progress.part(0.9, 1))
        return Examined(evidence, scales, (rows, surround))

    flagged = evidence.conflict >= settings.threshold
    if settings.method is Method.HEBEL_SURFACES:
        flagged = conflict_with_neighbours(evidence.xyz, flagged.astype(np.float32), scales.own) > 0
    return Examined(evidence, scales, lone=flagged)


def _mass_model(other: Survey, scales: Scales, settings: Settings, progress: Progress) -> MassModel:
    model = beam_model(scales, settings)
    if settings.method is not Method.HEBEL_SURFACES:
        return model
    surfaces = analyse(other.points, progress, spacing=scales.other)
    return SurfaceModel(model, surfaces.surface, surfaces.normal)
