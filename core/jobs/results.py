"""The outputs of an airborne comparison, however it was run: clouds, log and report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import shapely

from ..alignment.result import Stability
from ..change import coverage
from ..change.objects import FIELDS, ChangedObject
from ..change.report import Overview, change_report
from ..change.verdicts import Changes
from ..codes import REVIEW_FIELDS
from ..io.clip import OutsideExtent
from ..io.crs.frame import Frame
from ..io.outputs import check_outputs, staged
from ..io.source import Extent
from ..io.vector import FeatureLayer
from ..io.writers.cloud import cloud_format, write_cloud
from ..io.writers.geojson import Feature
from ..progress import Progress
from ..review.windows import Window
from ..spatial.polygons import polygons_of
from .extent import area_of, touching
from .inputs import Pair, SurveyFiles
from .pictures import pictures

#: With more than this share of both surveys unobserved, they were hardly compared at all.
MOSTLY_UNOBSERVED = 0.95


@dataclass(frozen=True)
class Outputs:
    """Where to write. None skips an output."""

    before: Path | None = None
    after: Path | None = None
    report: Path | None = None
    #: Any other file that the caller will write. Scratch files go beside the first of all these.
    other: Path | None = None

    @property
    def paths(self) -> tuple[Path | None, ...]:
        return self.before, self.after, self.report

    def check(self, *inputs: SurveyFiles) -> None:
        """Refuse, before the work, what could not be written."""
        for cloud in filter(None, (self.before, self.after)):
            cloud_format(cloud)
        check_outputs(self.paths, [[files.cloud, *files.trajectory] for files in inputs])


@dataclass(frozen=True)
class Outcome:
    """The changed objects, most important first. The caller writes them in its own format."""

    objects: Sequence[ChangedObject]
    frame: Frame
    overviews: Sequence[Overview] = ()  #: of the earlier and the later survey
    stability: Stability | None = None  #: what the alignment took as stable
    extent: Extent | None = None

    @property
    def features(self) -> list[Feature]:
        """Outlines in `frame.crs_wkt`, with the values of `objects.FIELDS`."""
        outlines = self.frame.geometry_to_world([each.outline for each in self.objects])
        return [(outline, each.properties()) for outline, each in zip(outlines, self.objects)]

    @property
    def coverage(self) -> FeatureLayer:
        """A feature for each value of `seen_by` that has any area."""
        areas = coverage.coverage(self.overviews) if self.overviews else {}
        if (area := area_of(self.extent, self.frame)) is not None:
            inner = {name: polygons_of(shape & area) for name, shape in areas.items()}
            areas = {name: shapely.multipolygons(own) for name, own in inner.items() if len(own)}
        rows = (
            (self.frame.geometry_to_world(shape), {"seen_by": name, "area_m2": shape.area})
            for name, shape in areas.items()
        )
        return FeatureLayer(rows, self.frame.crs_wkt, coverage.FIELDS)

    @property
    def layer(self) -> FeatureLayer:
        """The `features`, ready for review."""
        return FeatureLayer(self.features, self.frame.crs_wkt, {**FIELDS, **REVIEW_FIELDS})

    def at_least(self, area: float, progress: Progress) -> Outcome:
        """Without the objects under `area` m². The others keep their ids, as their points do."""
        kept = {each.id: each for each in self.objects if round(each.area_m2, 2) >= area}
        if len(kept) == len(self.objects):
            return self
        progress.info(
            f"Objects under {area:g} m² are left out: {len(self.objects) - len(kept)}. "
            "The points and the report still have them."
        )
        return self._with(kept)

    def within(self, extent: Extent | None, progress: Progress) -> Outcome:
        """With only the objects that reach into `extent`, whole and with their ids."""
        if extent is None:
            return self
        near = touching([each.outline for each in self.objects], extent, self.frame, progress)
        kept = {each.id: each for each, is_near in zip(self.objects, near) if is_near}
        return replace(self._with(kept), extent=extent)

    def _with(self, kept: dict[int, ChangedObject]) -> Outcome:
        objects = [
            each if each.related_id in kept else replace(each, relation=None, related_id=None)
            for each in kept.values()
        ]
        return replace(self, objects=objects)


def write_results(pair: Pair, changes: Changes, outputs: Outputs, progress: Progress) -> Outcome:
    progress = progress.part(0, 1, "Writing the results")
    sides = changes.before, changes.after
    overviews, extent = [], pair.clouds[1].extent
    for cloud, own, side, facts in zip(pair.clouds, pair.surveys, sides, pair.checked.facts):
        rows = cloud.in_extent() if cloud.extent else slice(None)
        if cloud.extent and not len(side.change[rows]):
            raise OutsideExtent.of(cloud.name, cloud.extent)
        overview = Overview.of(cloud.name, own.points.xyz[rows], side.change[rows], own.rays.strips)
        overviews.append(replace(overview, facts=facts))
    outcome = Outcome(changes.objects, pair.frame, overviews, changes.stability)
    outcome = outcome.within(extent, progress)
    with staged(*outputs.paths) as (*paths, report):
        for k, (cloud, side, path) in enumerate(zip(pair.clouds, sides, paths)):
            if path:
                write_cloud(cloud, path, side.attributes(), progress.part(k / 2, (k + 1) / 2))
        points = [
            Window(cloud.name, survey.points.xyz, side.change)
            for cloud, survey, side in zip(pair.clouds, pair.surveys, sides)
        ]
        conclude(outcome, overviews, changes.facts, report, progress, points)
    return outcome


def conclude(
    outcome: Outcome,
    overviews: Sequence[Overview],
    facts: dict[str, str],
    report: Path | None,
    progress: Progress,
    points: Sequence[Window | Path | None] = (),
) -> None:
    """Tell the log what was found, and write the report to its staged path.

    `points` are those of the two surveys, for its `pictures`.
    """
    if outcome.extent:
        facts = {**facts, "Extent": f"{outcome.extent}, read with {outcome.extent.margin:g} m more"}
    for label, value in facts.items():
        if label != "Alignment":  # which was logged when it was measured
            progress.info(f"{label}: {value}")
    shares = (f"{overview.unobserved:.0%}" for overview in overviews)
    progress.info(
        "Unobserved, so not known to have changed or stayed: {} of the earlier survey's points "
        "and {} of the later's.".format(*shares)
    )
    if min(overview.unobserved for overview in overviews) > MOSTLY_UNOBSERVED:
        progress.warn(
            f"{overviews[0].name} and {overviews[1].name} have hardly any ground in common, so "
            "nearly every point is unobserved. Check that they show the same place."
        )
    kinds = Counter(each.kind for each in outcome.objects)
    listed = ", ".join(f"{kind} {count}" for kind, count in kinds.most_common())
    progress.info(f"Changed objects: {listed or 'none'}.")
    if report:
        objects, frame = outcome.objects, outcome.frame
        figures = pictures([each.outline for each in objects], frame, overviews, points)
        rest = progress.warnings, figures, outcome.stability
        change_report(overviews, objects, facts, frame, *rest).write(report)
    progress.update(1)
