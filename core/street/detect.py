"""The street job on arrays: two scans from the ground in, verdicts and objects out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from .. import parallel
from ..alignment.register import register
from ..alignment.result import Alignment
from ..alignment.rigid import Rigid
from ..change.verdicts import Changes, Judged, Verdicts
from ..progress import Progress
from ..survey import Survey
from . import published, recommended
from .kinds import seen_from_the_side
from .misfit import Misfit, measure_misfit
from .pattern import Patterns
from .scan import Scan, prepare, thinned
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
    step = progress.part(0.05, 0.5, "Measuring the scans")
    sides = (before, None), (after, alignment.transform)
    earlier, later = parallel.run(lambda s: prepare(s[0], step.still(), s[1]), sides, step)
    misfit = measure_misfit(earlier, later)
    warn_if_apart([before.points.name, after.points.name], misfit.worst, settings, progress)

    def decide(side: tuple[Scan, Scan, str]) -> Verdicts:
        judged = judge(*side, misfit, settings.method, step.still())
        return judged.verdicts(side[2], step.still(), seen_from_the_side)

    step = progress.part(0.5, 1, "Finding what disappeared and what appeared")
    gone, new = parallel.run(
        decide, [(earlier, later, "disappeared"), (later, earlier, "appeared")], step
    )
    facts = facts_of(settings, alignment, [earlier.patterns, later.patterns], misfit)
    return replace(Changes.of(gone, new, facts), stability=alignment.stability)


def align(before: Survey, after: Survey, settings: Settings, progress: Progress) -> Alignment:
    """What takes `after` onto `before`, if the settings ask for it."""
    if not settings.align:
        return Alignment(Rigid(), False, 0.0, "Not asked for.")
    target, moving = parallel.run(lambda s: thinned(s).points, (before, after), progress.still())
    return register(moving, target, progress, stable=settings.stable_area)


def judge(
    own: Scan, other: Scan, change: str, misfit: Misfit, method: Method, progress: Progress
) -> Judged:
    if method is Method.RECOMMENDED:
        return recommended.judge(own, other, misfit, progress)
    return published.judge(own, other, change, misfit.uncertainty, method, progress)


def warn_if_apart(
    names: Sequence[str], metres: float, settings: Settings, progress: Progress
) -> None:
    if metres > LARGE_ERROR:
        remedy = "Compare shorter stretches" if settings.align else "Switch alignment on"
        progress.warn(
            f"In places {names[0]} and {names[1]} are {metres:.2f} m apart, so small changes may "
            f"be missed. {remedy}."
        )


def facts_of(
    settings: Settings, alignment: Alignment, patterns: Sequence[Patterns], misfit: Misfit
) -> dict[str, str]:
    """How the comparison was made, for the log and the report."""
    return {
        "Method": METHOD_NAMES[settings.method],
        "Alignment": alignment.summary,
        "Earlier scan": _listed(patterns[0]),
        "Later scan": _listed(patterns[1]),
        "Ranging noise": f"{misfit.uncertainty.ranging:.3f} m",
        "Registration error": f"{misfit.uncertainty.registration:.3f} m",
    }


def _listed(patterns: Patterns) -> str:
    counts = Counter(map(str, patterns.values()))
    listed = [text + (f" ({n} times)" if n > 1 else "") for text, n in counts.items()]
    return "; ".join(listed[:LISTED_PATTERNS]) + ("; and more" * (len(listed) > LISTED_PATTERNS))
