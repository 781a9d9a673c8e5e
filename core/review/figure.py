"""A scene as one figure of a report: before, after, and a section."""

from __future__ import annotations

import numpy as np
import shapely

from ..arrays import Array
from ..codes import CHANGE_LEGEND
from ..report.charts import canvas
from ..report.maps import image
from ..report.markup import Markup, join, legend, round_step, tag
from .scene import Scene
from .section import EPOCH_COLOURS, Cut, draw_section
from .shading import shaded

#: Pixels: the side of a plan, the width of the section, the gap between them and their titles.
SIDE, SECTION_WIDTH, GAP, TITLE = 220, 400, 10, 20
_INK, _FRAME = "#1c2733", "#b9c4cf"


def scene_figure(scene: Scene) -> Markup:
    """Both plans share one height scale. The section runs along the dashed line, left to right."""
    cut = Cut.through(scene)
    parts = []
    for k, (title, surface) in enumerate(zip(("Before", "After"), scene.surfaces)):
        drawn = [] if surface is None else _plan(scene, surface, cut)
        parts.append(_panel(title, k * (SIDE + GAP), SIDE, drawn))

    section = draw_section(scene, cut, SECTION_WIDTH, SIDE)
    low, high = section.heights
    step = round_step((high - low) / 3)
    drawn = [_picture(section.picture, SECTION_WIDTH)]
    for height in np.arange(np.ceil(low / step), high / step) * step:
        y = float(SIDE * (high - height) / (high - low))
        drawn.append(tag("path", d=f"M0,{y:.1f}h5", stroke=_INK))
        if 8 < y < SIDE - 8:
            drawn.append(tag("text", f"{height + 0:g} m", x=8, y=y + 4, fill=_INK))
    stretch = f", heights × {section.exaggeration}" if section.exaggeration > 1 else ""
    parts.append(_panel(f"Section{stretch}", 2 * (SIDE + GAP), SECTION_WIDTH, drawn))

    entries = [*zip(("Earlier", "Later"), EPOCH_COLOURS)]
    entries += [CHANGE_LEGEND[code] for code in section.changes]
    width = 2 * (SIDE + GAP) + SECTION_WIDTH
    return join([canvas(parts, width, SIDE + TITLE, "Before, after and section"), legend(entries)])


def _plan(scene: Scene, surface: Array, cut: Cut) -> list[Markup]:
    scale = SIDE / (2 * scene.half)

    def path(xy: Array) -> str:
        pixels = xy[:, :2] * (scale, -scale) + SIDE / 2
        return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in pixels.tolist())

    rings = shapely.get_rings(shapely.get_parts(shapely.simplify(scene.outline, 0.5 / scale)))
    outline = "".join(path(shapely.get_coordinates(ring)) for ring in rings)
    metres = round_step(scene.half / 2)
    pen = {"fill": "none", "stroke": _INK}
    return [
        _picture(shaded(surface, scene.half, *scene.height_range), SIDE),
        tag("path", d=outline, stroke_width=1.3, **pen),
        tag("path", d=path(cut.ends(scene.half)), stroke_dasharray="4 4", **pen),
        tag("rect", x=3, y=SIDE - 21, width=metres * scale + 52, height=18, fill="#fff"),
        tag("path", d=f"M8,{SIDE - 15}v7h{metres * scale:.1f}v-7", **pen),
        tag("text", f"{metres:g} m", x=metres * scale + 13, y=SIDE - 8, fill=_INK),
    ]


def _picture(rgba: Array, width: int) -> Markup:
    """On white. Fewer shades make a smaller file."""
    return image(np.where(rgba[..., 3:] > 0, rgba[..., :3] | 7, np.uint8(255)), width, SIDE)


def _panel(title: str, left: int, width: int, drawn: list[Markup]) -> Markup:
    frame = tag("rect", width=width, height=SIDE, fill="none", stroke=_FRAME)
    heading = tag("text", title, y=-6, fill=_INK, font_weight="bold")
    return tag("g", heading, *drawn, frame, transform=f"translate({left},{TITLE})")
