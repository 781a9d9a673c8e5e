"""The main job on arrays: two airborne surveys in, verdicts and objects out."""

from __future__ import annotations

from ..evidence.beams import Beams
from ..evidence.dempster import MassModel, weigh
from ..evidence.hebel import SurfaceModel
from ..progress import Progress
from ..surfaces.analyse import analyse
from ..survey import Survey
from .calibration import Calibration, beam_model, calibrate
from .findings import Findings, Scales
from .grouping import group_seeds
from .published import flag_points, in_company
from .seeds import doubtful_rows, find_seeds
from .settings import Method, Settings
from .verdicts import Changes, Verdicts

_STAGES = {"disappeared": "Finding what disappeared", "appeared": "Finding what appeared"}


def detect_changes(
    before: Survey,
    after: Survey,
    settings: Settings,
    progress: Progress,
    calibration: Calibration | None = None,
) -> Changes:
    """Label each point of both surveys by what the other survey's rays say about it.

    Outlines are in the earlier survey's position. Parts of a larger job pass its `calibration`.
    """
    measured = calibration or calibrate(before, after, settings, progress.part(0, 0.05))
    if measured.transform is not None:
        after = measured.transform.move(after)
    middle = 0.05 + 0.95 * len(before) / max(len(before) + len(after), 1)
    first, second = progress.part(0.05, middle), progress.part(middle, 1)
    gone = judge(before, after, "disappeared", measured.before_scales, settings, first)
    new = judge(after, before, "appeared", measured.after_scales, settings, second)
    return Changes.of(gone, new, measured.facts(settings))


def judge(
    own: Survey, other: Survey, change: str, scales: Scales, settings: Settings, progress: Progress
) -> Verdicts:
    """What the rays of `other` say about `own`. What they passed through gets `change`."""
    progress = progress.part(0, 1, _STAGES[change])
    beams = Beams.of(other, scales.other)
    model = _mass_model(other, scales, settings, progress.still())
    findings = examine(own, beams, model, scales, progress.part(0, 0.75))

    if settings.method is Method.RECOMMENDED:
        doubtful = doubtful_rows(findings, scales, settings.threshold)
        seeds = find_seeds(findings, doubtful, beams, scales, progress.part(0.75, 0.85))
        found = group_seeds(findings, seeds, progress.part(0.85, 0.9))
        return Verdicts.of(findings, found, change, progress.part(0.9, 1))

    flagged = findings.conflict >= settings.threshold
    if settings.method is Method.HEBEL_SURFACES:
        flagged = in_company(findings.xyz, flagged, scales.own)
    return flag_points(findings, flagged, scales.own, change, progress.part(0.75, 1))


def examine(
    own: Survey, beams: Beams, model: MassModel, scales: Scales, progress: Progress
) -> Findings:
    """What each point of `own` lies on, and the evidence of `beams` at it."""
    points = own.points
    surfaces = analyse(points, progress.part(0, 0.35), spacing=scales.own)
    evidence = weigh(points.xyz, beams, model, progress.part(0.35, 1), among=points.usable)
    return Findings.of(points, surfaces, evidence)


def _mass_model(other: Survey, scales: Scales, settings: Settings, progress: Progress) -> MassModel:
    model = beam_model(scales, settings)
    if settings.method is not Method.HEBEL_SURFACES:
        return model
    surfaces = analyse(other.points, progress, spacing=scales.other)
    return SurfaceModel(model, surfaces.surface, surfaces.normal)
