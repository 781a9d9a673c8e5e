"""The comparison's report: counts, the worklist, a map, and the field of shifts (figure 5)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array
from ..io.crs.frame import Frame
from ..report.maps import Map
from ..report.markup import round_step
from ..report.page import Page
from ..spatial.polygons import centres
from .legends import KIND_LEGEND, STATUS_LEGEND
from .model import BuildingMap, Comparison, Difference, Settings, Status

#: The worklist's entries that are listed, and numbered on the map.
MOST_LISTED = 40
#: Arrows along the longer side of the shift field, at most.
ARROWS_ACROSS = 24
#: More footprints than this are specks on the page, and only make it large.
MOST_DRAWN = 5000


@dataclass(frozen=True)
class Backdrop:
    """What the report shows of the survey."""

    name: str
    count: int
    xyz: Array  #: its points, or a sample of them


def report(
    result: Comparison,
    survey: Backdrop,
    plan: BuildingMap,
    settings: Settings,
    frame: Frame,
    warnings: Sequence[str],
) -> Page:
    work = [each for each in result.differences if each.to_map]
    kinds = Counter(each.kind.value for each in work)
    counts = {KIND_LEGEND[kind][0]: kinds[kind] for kind in KIND_LEGEND if kind != "excluded"}
    page = Page("Footprint comparison", f"{plan.name} against {survey.name}. {frame.described}")
    page.highlights({"To look at": len(work), **counts}).warnings(warnings)

    near = [(f, v) for f, v in zip(plan.footprints, result.verdicts) if v.shift is not None]
    shapes = np.array([shape for shape, _ in near], object)
    extent = shapely.total_bounds([*shapes, *(each.shape for each in result.differences)])
    page.heading("Worklist").figure(
        _overview(Map(extent).relief(survey.xyz), shapes, work, result).figure(),
        "Changes are drawn in the survey's position and numbered by rank.",
    )
    _add_worklist(page, work, frame)
    _add_counts(page, result)
    standing = np.array([v.status in (Status.UNCHANGED, Status.CHANGED) for _, v in near])
    shifts = np.array([verdict.shift for _, verdict in near])
    _add_shifts(page, shapes[standing], shifts[standing])
    return page.heading("How it was compared").facts(_method(result, survey.count, plan, settings))


def _overview(drawing: Map, shapes: Array, work: Sequence[Difference], result: Comparison) -> Map:
    if len(shapes) <= MOST_DRAWN:
        drawing.polygons(shapes, "#4d5863", "Footprint, as mapped", fill=0)
    for kind, (label, colour) in reversed(KIND_LEGEND.items()):
        chosen = [d for d in result.differences if (d.kind if d.to_map else "excluded") == kind]
        drawing.polygons([each.shape for each in chosen[:MOST_DRAWN]], colour, label, fill=0.75)
    return drawing.labels(_places(work), range(1, MOST_LISTED + 1))


def _places(work: Sequence[Difference]) -> Array:
    return shapely.get_coordinates([each.shape.point_on_surface() for each in work[:MOST_LISTED]])


def _add_worklist(page: Page, work: Sequence[Difference], frame: Frame) -> None:
    digits = 6 if frame.georeference.is_geographic else 0
    rows = [
        [
            rank,
            KIND_LEGEND[each.kind.value][0]
            + (f", joins {len(each.footprints)} buildings" if len(each.footprints) > 1 else ""),
            round(each.shape.area),
            f"{each.height:.1f}",
            f"{each.confidence:.2f}",
            *(f"{coordinate:.{digits}f}" for coordinate in place),
        ]
        for rank, (each, place) in enumerate(zip(work, frame.to_world(_places(work))), 1)
    ]
    columns = ["Rank", "Change", "Area (m²)", "Height (m)", "Confidence", "x", "y"]
    page.table(columns, rows, "Nothing in the map needs attention.")
    if len(work) > MOST_LISTED:
        page.text(f"The layer of changes holds the other {len(work) - MOST_LISTED:,}.")


def _add_counts(page: Page, result: Comparison) -> None:
    statuses = Counter(verdict.status.value for verdict in result.verdicts)
    rules = Counter(each.rule.value for each in result.differences if each.rule)
    page.heading("Footprints")
    page.highlights({label: statuses[status] for status, (label, _) in STATUS_LEGEND.items()})
    page.heading("Excluded by mapping rules")
    page.table(["Rule", "Buildings or parts"], rules.most_common(), "Nothing was excluded.")


def _add_shifts(page: Page, shapes: Array, shifts: Array) -> None:
    page.heading("Shifts from the map to the survey")
    if not len(shapes):
        page.text("No footprint matched a roof, so no shift was measured.")
        return
    at, lengths = centres(shapes), np.hypot(*shifts.T)
    extent = shapely.total_bounds(shapes)
    gap = max(np.max(extent[2:] - extent[:2]) / ARROWS_ACROSS, 10.0)
    chosen = np.unique(at // gap, axis=0, return_index=True)[1]
    scale = round_step(max(1.2 * gap / max(np.percentile(lengths, 90), 0.5), 1.0))
    drawing = Map(extent + gap * np.array([-1, -1, 1, 1]))
    drawing.polygons(shapes[:: -(-len(shapes) // MOST_DRAWN)], "#b9c4cf", fill=0.4)
    drawing.arrows(at[chosen], shifts[chosen] * scale, "#d55e00")
    page.figure(drawing.figure(), f"Each arrow is a shift, drawn {scale:g} times its length.")
    east, north = np.median(shifts, axis=0)
    page.facts(
        {
            "Median shift": f"{east:+.2f} m in x, {north:+.2f} m in y",
            "Length": f"median {np.median(lengths):.2f} m, largest {lengths.max():.2f} m",
        }
    )


def _method(
    result: Comparison, count: int, plan: BuildingMap, settings: Settings
) -> dict[str, object]:
    size, street = settings.min_size, f"visible from {settings.street_rule.value}"
    return {
        "Points": count,
        "Pulse spacing": f"{result.spacing:.2f} m",
        "Roofs": "classified here" if result.own_classes else "the survey's building class",
        "Tolerance": f"{settings.tolerance:g} m; {result.tolerance:.2f} m at this spacing",
        "Largest shift allowed": f"{settings.max_shift:g} m",
        "Smallest building": f"{size:g} × {size:g} m, {settings.min_height:g} m high",
        "Outbuildings": street if len(plan.roads) else "no street rule, as there are no roads",
        "New buildings sought in": "the whole survey" if plan.area is None else "the mapped area",
    }
