"""The report of a comparison, and the little it needs to know of each survey."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from .. import parallel
from ..alignment.report import add_stable_map
from ..alignment.result import Stability
from ..arrays import Array
from ..checks.pair import Checked
from ..codes import CHANGE_LEGEND, Change
from ..io.crs.frame import Frame
from ..progress import Progress
from ..report.maps import Map
from ..report.markup import Markup, percent
from ..report.page import Page
from ..survey import StripRays
from .kinds import KINDS
from .objects import ChangedObject
from .verdicts import CODES

#: Points of each survey that are kept for the map: about one for each of its pixels.
MAP_POINTS = 400_000
LISTED_OBJECTS = 15
#: The map reaches this share of the compared area's size into what only one survey covers.
SURROUNDINGS = 0.5


@dataclass(frozen=True)
class Overview:
    """One survey's result in brief."""

    name: str
    counts: Array  #: points by `Change`
    xyz: Array  #: a sample of the compared points
    change: Array  #: of that sample
    strips: Mapping[int, StripRays]
    facts: Mapping[str, str] = field(default_factory=dict)  #: from the survey checks

    @staticmethod
    def of(
        name: str,
        xyz: Array,
        change: Array,
        strips: Mapping[int, StripRays],
        most: int = MAP_POINTS,
    ) -> Overview:
        """A job in parts makes one for each, with its share of `MAP_POINTS`, and joins them."""
        rows = np.arange(0, len(change), len(change) // max(most, 1) + 1)
        rows = rows[change[rows] != Change.NOT_COMPARED]
        counts = np.array([np.count_nonzero(change == code) for code in Change], np.int64)
        return Overview(name, counts, xyz[rows], change[rows], strips)

    @staticmethod
    def joined(parts: Sequence[Overview]) -> Overview:
        return Overview(
            parts[0].name,
            np.sum([part.counts for part in parts], axis=0),
            np.concatenate([part.xyz for part in parts]),
            np.concatenate([part.change for part in parts]),
            {number: strip for part in parts for number, strip in part.strips.items()},
        )

    @property
    def unobserved(self) -> float:
        """The share of the compared points that the other survey did not see."""
        compared = self.counts.sum() - self.counts[Change.NOT_COMPARED]
        return float(self.counts[Change.UNOBSERVED] / max(compared, 1))


def change_report(
    surveys: Sequence[Overview],
    objects: Sequence[ChangedObject],
    facts: Mapping[str, str],
    frame: Frame,
    warnings: Sequence[str],
    pictures: Sequence[Markup | None] = (),
    stability: Stability | None = None,
) -> Page:
    """`surveys` are the earlier and the later; `objects` come most important first.

    `pictures` are of the first objects; None where there could be none.
    """
    before, after = surveys
    if before.name == after.name:  # as the tiles of two years are
        surveys = before, after = (
            replace(before, name=f"{before.name} (earlier)"),
            replace(after, name=f"{after.name} (later)"),
        )
    page = Page("What changed", f"From {before.name} to {after.name}. {frame.described}")
    page.highlights(
        {
            **{f"objects {c}": sum(each.change == c for each in objects) for c in CODES},
            "of the earlier survey unobserved": percent(before.unobserved),
            "of the later survey unobserved": percent(after.unobserved),
        }
    )
    page.warnings(warnings)
    overview, stable = parallel.both(
        lambda: _map(surveys, objects),
        lambda: add_stable_map(Page(""), stability, before.xyz),
        Progress(),
    )
    page.figure(overview, "Numbers are the ids of the largest objects.")
    page.heading("Totals by kind")
    columns = ["Kind", "Change", "Objects", "Area (m²)", "Volume (m³)"]
    page.table(columns, _totals(objects), "Nothing changed.")
    page.heading("Largest objects")
    columns = ["Id", "Change", "Kind", "Area (m²)", "Height (m)", "Confidence", "Relation", "x, y"]
    page.table(columns, [_row(each, frame) for each in objects[:LISTED_OBJECTS]])
    _add_pictures(page, objects, pictures)
    page.heading("Points")
    rows = [[CHANGE_LEGEND[c][0], *(int(s.counts[c]) for s in surveys)] for c in Change]
    page.table(["Verdict", before.name, after.name], rows)
    page.text("Unobserved points lie where no pulse of the other survey came: nothing is known.")
    page.extend(stable)
    checked = Checked(facts=(before.facts, after.facts))
    checked.add_to(page, (before.name, after.name), (before.strips, after.strips))
    return page.heading("Parameters").facts(facts)


def _add_pictures(
    page: Page, objects: Sequence[ChangedObject], pictures: Sequence[Markup | None]
) -> None:
    if pictures:
        page.heading("The leading objects")
    for each, picture in zip(objects, pictures):
        size = f"{each.area_m2:,.0f} m², {each.height_m:.1f} m high"
        if picture is not None:
            page.figure(picture, f"{each.id}: {each.kind} {each.change}, {size}.")
    if None in pictures:
        page.text("In a survey this large, pictures need both results saved as COPC or as tiles.")


def _map(surveys: Sequence[Overview], objects: Sequence[ChangedObject]) -> Markup:
    xyz = np.concatenate([survey.xyz for survey in surveys])
    change = np.concatenate([survey.change for survey in surveys])
    drawing = Map(_shown(xyz, change != Change.UNOBSERVED, objects)).relief(xyz)
    drawing.classes(xyz, change, {Change.UNOBSERVED: CHANGE_LEGEND[Change.UNOBSERVED]})
    for direction, codes in CODES.items():
        for is_tree, code in enumerate(codes):
            chosen = [o for o in objects if o.change == direction and o.is_vegetation == is_tree]
            label, colour = CHANGE_LEGEND[code]
            drawing.polygons([each.outline for each in chosen], colour, label, fill=0.7)
    listed = objects[:LISTED_OBJECTS]
    centres = shapely.get_coordinates([each.outline.centroid for each in listed])
    return drawing.labels(centres, [each.id for each in listed]).figure()


def _shown(xyz: Array, observed: Array, objects: Sequence[ChangedObject]) -> list[float]:
    """The bounds of what was compared and its surroundings: one survey may be far the larger."""
    corners = shapely.bounds([each.outline for each in objects]).reshape(-1, 2).T
    xy = xyz[:, :2].T.astype(np.float64, order="C")
    whole, seen = (np.hstack([own, corners]) for own in (xy, xy.compress(observed, axis=1)))
    if not seen.size:
        seen = whole = whole if whole.size else np.zeros((2, 1))
    around = SURROUNDINGS * np.ptp(seen, axis=1).max()
    low = np.maximum(whole.min(axis=1), seen.min(axis=1) - around)
    return [*low, *np.minimum(whole.max(axis=1), seen.max(axis=1) + around)]


def _totals(objects: Sequence[ChangedObject]) -> list[list[object]]:
    rows: list[list[object]] = []
    for kind in KINDS:
        for change in CODES:
            if own := [each for each in objects if (each.kind, each.change) == (kind, change)]:
                area, volume = sum(o.area_m2 for o in own), sum(o.volume_m3 for o in own)
                rows.append([kind, change, len(own), round(area), round(volume)])
    return rows


def _row(each: ChangedObject, frame: Frame) -> list[object]:
    x, y = frame.to_world(shapely.get_coordinates(each.outline.centroid))[0]
    digits = 6 if frame.georeference.is_geographic else 0
    relation = f"{each.relation} ({each.related_id})" if each.relation else ""
    measures = round(each.area_m2, 1), round(each.height_m, 1), round(each.confidence, 2)
    return [each.id, each.change, each.kind, *measures, relation, f"{x:.{digits}f}, {y:.{digits}f}"]
