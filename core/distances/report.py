"""The figures of a surface distance, and its page: a map, a histogram and the settings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..alignment.report import add_stable_map
from ..arrays import Array
from ..codes import CHANGE_LEGEND, Change
from ..io.crs.frame import Frame
from ..report.charts import signed_histogram
from ..report.maps import Map
from ..report.markup import percent
from ..report.page import Page
from .compare import Method
from .settings import DistanceSettings
from .tally import Tally

_GAINED, _LOST = (CHANGE_LEGEND[code][1] for code in (Change.APPEARED, Change.DISAPPEARED))
#: By the sign of a significant distance.
_SHADES = {
    0: ("Not significant", "#bdbdbd"),
    1: ("Gained: the surface moved out or up", _GAINED),
    -1: ("Lost: the surface moved in or down", _LOST),
}


def figures(method: Method, tally: Tally) -> dict[str, float]:
    """In metres, or as shares. At least one point must have an answer."""
    (compared, answered, significant), sample, scales = (
        tally.counts.tolist(),
        tally.sample,
        method.scales,
    )
    sizes = np.abs(sample.distance[sample.significant])
    level = float(np.median(sample.uncertainty)) if len(sample.distance) else 0.0
    return {
        "answered_share": answered / compared,
        "significant_share": significant / answered,
        "level_of_detection": level,
        "large_distance": float(np.quantile(sizes, 0.9)) if len(sizes) else level,
        "cylinder_radius_used": scales.cylinder_radius,
        "normal_radius_used": scales.normal_radius or 0.0,
        "registration_error_used": scales.registration_error,
    }


def method_facts(method: Method, settings: DistanceSettings) -> dict[str, str]:
    scales = method.scales
    widest = f", and up to {scales.widest_radius:.2g} m where points are sparse"
    depth = f"{scales.max_depth:g} m"

    def length(metres: float, given: float | None) -> str:
        return f"{metres:g} m" + ("" if given else ", from the data")

    return {
        "Points": "The bare ground" if settings.ground else "All",
        "Direction": "Vertical" if settings.vertical else "Along the earlier surface's normal",
        **(
            {"Normal radius": length(scales.normal_radius, settings.normal_radius)}
            if scales.normal_radius
            else {}
        ),
        "Cylinder radius": length(scales.cylinder_radius, settings.cylinder_radius)
        + (widest if scales.widenings else ""),
        "Depth each way": f"{scales.first_depth:g} m, and up to {depth} to meet the later surface"
        if scales.first_depth
        else depth,
        "Registration error": f"{scales.registration_error:.3f} m, {method.error_source}",
    }


def distance_report(
    method: Method,
    tally: Tally,
    settings: DistanceSettings,
    names: Sequence[str],
    frame: Frame,
    warnings: Sequence[str],
) -> Page:
    """`names` are those of the earlier and the later survey."""
    numbers, sample, xyz = figures(method, tally), tally.sample, tally.xyz
    sign = np.sign(sample.distance) * sample.significant
    page = Page("Surface distance", f"M3C2 from {names[0]} to {names[1]}. {frame.described}")
    page.highlights(
        {
            "of the points have a distance": percent(numbers["answered_share"]),
            "of those are significant": percent(numbers["significant_share"]),
            "m, the median level of detection": f"{numbers['level_of_detection']:.3f}",
        }
    ).warnings(warnings)
    drawing = Map.around(xyz)
    size = drawing.pixels_across(method.scales.cylinder_radius / 2)
    caption = "Seen from above, with changes on top. White has no answer."
    page.figure(drawing.classes(xyz, sign, _SHADES, size).figure(), caption)
    page.heading("Distances").table(
        ["Points", "Share", "Median (m)", "5th percentile (m)", "95th percentile (m)"],
        (
            [label, percent(np.mean(sign == code)), *_quantiles(sample.distance[sign == code])]
            for code, (label, _) in _SHADES.items()
            if (sign == code).any()
        ),
    )
    page.text(
        "The level of detection is at 95%, so up to one point in twenty is significant by chance. "
        "A real change is a patch of such points. Foliage differs between any two surveys."
    )
    if len(xyz):
        chart = signed_histogram(sample.distance, sign, _SHADES, "Distance (m)", "the points")
        page.figure(chart, "The outermost bins hold all beyond them.")
    if method.alignment:
        add_stable_map(page, method.alignment.stability, xyz)
    alignment = method.alignment.summary if method.alignment else "None."
    return page.heading("Method").facts({**method_facts(method, settings), "Alignment": alignment})


def _quantiles(metres: Array) -> list[str]:
    return [f"{each:+.3f}" for each in np.quantile(metres, (0.5, 0.05, 0.95))]
