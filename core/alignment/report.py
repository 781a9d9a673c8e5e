"""The reports of `align` and `calibratestrips`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import shapely

from ..arrays import Array
from ..io.crs.frame import Frame
from ..report.charts import Axis, Series, line_chart
from ..report.maps import Map
from ..report.page import Page
from .calibrate import Calibration
from .result import Alignment, Gaps, Stability

#: The map marks gaps beyond this many metres.
NOTABLE_GAP = 0.05
_GAP_STYLES = {
    0: (f"Within {NOTABLE_GAP * 100:.0f} cm", "#009e73"),
    1: ("Higher", "#d55e00"),
    2: ("Lower", "#0072b2"),
}
_STABILITY_STYLES = {
    0: ("Taken as stable", "#009e73"),
    1: ("Left out: higher", "#d55e00"),
    -1: ("Left out: lower", "#0072b2"),
}


def alignment_report(
    alignment: Alignment, title: str, xyz: Array, frame: Frame, warnings: Iterable[str]
) -> Page:
    """`xyz` is the moved survey, for the map's backdrop."""
    x, y, z = alignment.transform.shift_at(alignment.centre)
    page = Page("Alignment", title).highlights(
        {
            "horizontal shift": f"{np.hypot(x, y):.2f} m",
            "height shift": f"{z:+.2f} m",
            **_gap_highlights(alignment.before, alignment.after),
        }
    )
    page.warnings(warnings).text(alignment.summary).heading("Transform")
    east, north, height = frame.to_world(alignment.centre[None])[0]
    turns = np.degrees(alignment.transform.turn)
    page.text("The survey is turned about the centre, then shifted.").facts(
        {
            "Centre": f"{east:.10g}, {north:.10g}, {height:.2f}",
            "Shift in x, y and height": f"{x:+.3f} m, {y:+.3f} m, {z:+.3f} m",
            "Turn about x, y and the vertical": ", ".join(f"{turn:+.4f}°" for turn in turns),
            "Left alone": ", ".join(alignment.left_alone) or "nothing",
        }
    )
    add_stable_map(page, alignment.stability, xyz)
    return _add_gaps(page, alignment.before, alignment.after, xyz)


def add_stable_map(page: Page, stability: Stability | None, xyz: Array) -> Page:
    """Map what the alignment took as stable, over the points `xyz`. Nothing if it did not run."""
    if stability is None or not len(stability.state):
        return page
    drawing, half = Map.around(xyz).relief(xyz), 0.45 * stability.side
    for state, (label, colour) in _STABILITY_STYLES.items():
        xy = stability.xy[stability.state == state]
        drawing.polygons(shapely.box(*(xy - half).T, *(xy + half).T), colour, label, fill=0.35)
    caption = (
        f"Ground and roofs were sampled in these squares, and {np.mean(stability.state == 0):.0%} "
        "of them were taken as stable. If those did move, run again with polygons of what did not "
        "as the stable area (STABLE_AREA)."
    )
    return page.heading("What the alignment took as stable").figure(drawing.figure(), caption)


def calibration_report(calibration: Calibration, title: str, warnings: Iterable[str]) -> Page:
    page = Page("Strip calibration", title).highlights(
        {
            "strips": len(calibration.strips),
            **_gap_highlights(calibration.before, calibration.after),
        }
    )
    page.warnings(warnings)
    if not calibration.applied:
        page.text("No correction improves the fit, so the points were not moved.")
    if calibration.boresight:
        page.heading("Boresight").text(
            "The scanner's angles against the inertial unit, with axes forward, right and down. "
            "They come on top of those that the survey was processed with."
        )
        angles = calibration.boresight.items()
        rows = [(name, f"{value:+.4f}", f"{error:.4f}") for name, (value, error) in angles]
        page.table(["Angle", "Degrees", "Standard error"], rows)
    page.heading("Offsets added to the strips").table(
        ["Strip", "Points", "Matched planes", "x (m)", "y (m)", "Height (m)"],
        [
            (str(strip.number), strip.points, strip.ties, *(f"{v:+.3f}" for v in strip.offset))
            for strip in calibration.strips
        ],
    )
    return _add_gaps(page, calibration.before, calibration.after, calibration.xyz)


def _gap_highlights(before: Gaps, after: Gaps) -> dict[str, str]:
    return {"gap before": f"{before.sigma:.3f} m", "gap after": f"{after.sigma:.3f} m"}


def _add_gaps(page: Page, before: Gaps, after: Gaps, xyz: Array) -> Page:
    if not len(after.metres):
        return page
    page.heading("Residuals").text(
        "Gaps between matching planes, along their normals, as a standard deviation that ignores "
        "outliers. Level planes show height and tilt; steep ones show horizontal position."
    )
    rows = []
    for label, steep in (("Level: ground, flat roofs", False), ("Steep: roofs, walls", True)):
        if count := int((after.steep == steep).sum()):
            rows.append((label, count, *(f"{g.sigma_of(steep):.3f}" for g in (before, after))))
    page.table(["Planes", "Matched", "Before (m)", "After (m)"], rows)
    shares = np.linspace(0, 1, 101)
    curves = [
        Series(label, np.maximum(np.quantile(np.abs(gaps.metres), shares), 0.001), shares)
        for label, gaps in (("Before", before), ("After", after))
    ]
    chart = line_chart(curves, Axis("Gap (m)", log=True), Axis("Planes", (0, 1), percent=True))
    page.figure(chart, "The share of matched planes within each gap.")
    codes = (after.metres > NOTABLE_GAP) + 2 * (after.metres < -NOTABLE_GAP)
    drawing = Map.around(xyz).relief(xyz).classes(after.xyz, codes, _GAP_STYLES, size=3)
    caption = "The planes that were matched, and their gaps afterwards. One colour in one area "
    return page.figure(drawing.figure(), caption + "is a bend that this correction cannot remove.")
