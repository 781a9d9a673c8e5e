"""The street job on arrays: two scans from the ground in, verdicts and objects out."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from .. import parallel
from ..alignment.register import register
from ..alignment.result import Alignment
from ..alignment.rigid import Rigid
from ..change.verdicts import Changes, Verdicts
from ..progress import Progress
from ..survey import Survey
from . import published, recommended
from .kinds import seen_from_the_side
from .misfit import Misfit, measure_misfit
from .scan import Scan, prepare
from .settings import METHOD_NAMES, Method, Settings

#: From this registration error, in metres, a person is no wider than the tolerances.
LARGE_ERROR = 0.2
#: The patterns of no more strips, stations and channels than this are listed.
LISTED_PATTERNS = 3


def detect_street_changes(
    before: Survey,
    after: Survey,
    settings: Settings,
    progress: Progress,
    alignment: Alignment | None = None,
) -> Changes:
    """Label each point of both scans by what the other scan's rays say about it.

    Outlines are in the earlier scan's position. Pass the `alignment` if it is known already.
    """
    alignment = alignment or align(before, after, settings, progress.part(0, 0.05))
    surveys = before, alignment.transform.move(after)
    step = progress.part(0.05, 0.5, "Measuring the scans")
    earlier, later = parallel.run(lambda survey: prepare(survey, step.still()), surveys, step)
    misfit = measure_misfit(earlier, later)
    _warn_if_apart(earlier, later, misfit, settings, progress)

    def judge(side: tuple[Scan, Scan, str]) -> Verdicts:
        if settings.method is Method.RECOMMENDED:
            verdicts = recommended.judge(*side, misfit, step.still())
        else:
            verdicts = published.judge(*side, misfit.uncertainty, settings.method, step.still())
        return seen_from_the_side(verdicts)

    step = progress.part(0.5, 1, "Finding what disappeared and what appeared")
    sides = (earlier, later, "disappeared"), (later, earlier, "appeared")
    gone, new = parallel.run(judge, sides, step)
    facts = {
        "Method": METHOD_NAMES[settings.method],
        "Alignment": alignment.summary,
        "Earlier scan": _patterns(earlier),
        "Later scan": _patterns(later),
        "Ranging noise": f"{misfit.uncertainty.ranging:.3f} m",
        "Registration error": f"{misfit.uncertainty.registration:.3f} m",
    }
    return replace(Changes.of(gone, new, facts), stability=alignment.stability)


def align(before: Survey, after: Survey, settings: Settings, progress: Progress) -> Alignment:
    """What takes `after` onto `before`, if the settings ask for it."""
    if settings.align:
        return register(after.points, before.points, progress, stable=settings.stable_area)
    return Alignment(Rigid(), False, 0.0, "Not asked for.")


def _warn_if_apart(
    earlier: Scan, later: Scan, misfit: Misfit, settings: Settings, progress: Progress
) -> None:
    if misfit.worst > LARGE_ERROR:
        remedy = "Compare shorter stretches" if settings.align else "Switch alignment on"
        progress.warn(
            f"In places {earlier.whole.points.name} and {later.whole.points.name} are "
            f"{misfit.worst:.2f} m apart, so small changes may be missed. {remedy}."
        )


def _patterns(scan: Scan) -> str:
    counts = Counter(map(str, scan.patterns))
    listed = [text + (f" ({n} times)" if n > 1 else "") for text, n in counts.items()]
    return "; ".join(listed[:LISTED_PATTERNS]) + ("; and more" * (len(listed) > LISTED_PATTERNS))
