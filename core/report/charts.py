"""Line charts and histograms as inline SVG."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .markup import PALETTE, Markup, join, legend, round_step, tag

#: The size of a line chart and the edges of its plotting area, in pixels.
WIDTH, HEIGHT = 720, 380
LEFT, RIGHT, TOP, BOTTOM = 70, 696, 12, 332
#: Bins of a histogram on each side of zero, at least.
BINS = 30
_AXIS_COLOUR, _GRID_COLOUR = "#5a6877", "#e3e8ed"


@dataclass(frozen=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    colour: str = ""
    dots: bool = False  #: markers instead of a line


@dataclass(frozen=True)
class Axis:
    """Without `limits` an axis spans the data. Values beyond the limits are drawn on them."""

    label: str
    limits: tuple[float, float] | None = None
    log: bool = False
    percent: bool = False  #: write 0.25 as 25%


class _Scale:
    """An axis laid between two pixel positions."""

    def __init__(self, axis: Axis, data: Sequence[ArrayLike], start: int, end: int) -> None:
        values = np.concatenate([np.empty(0), *map(np.ravel, data)])
        values = values[np.isfinite(values) & ((values > 0) | (not axis.log))]
        low, high = axis.limits or ((values.min(), values.max()) if len(values) else (1, 1))
        if axis.log:
            low, high = math.log10(low), math.log10(high)
        if high <= low:
            low, high = low - 1, low + 1
        self.step = 1.0 if axis.log else round_step((high - low) / 4)
        if not axis.limits:
            low, high = (
                self.step * f(v / self.step) for f, v in ((np.floor, low), (np.ceil, high))
            )
        self.axis, self.span, self.pixels = axis, (low, high), (start, end)

    def __call__(self, values: ArrayLike) -> Array:
        at = np.ravel(values).astype(float)
        at = np.log10(np.maximum(at, 1e-300)) if self.axis.log else at
        return np.interp(at, self.span, self.pixels)

    def ticks(self) -> list[tuple[float, str]]:
        low, high = (limit / self.step for limit in self.span)
        steps = np.arange(math.ceil(low - 1e-9), math.floor(high + 1e-9) + 1) * self.step
        values = 10**steps if self.axis.log else steps
        texts = (f"{100 * v:g}%" if self.axis.percent else f"{v:,.10g}" for v in values)
        return list(zip(self(values).tolist(), texts))


def line_chart(series: Sequence[Series], x: Axis, y: Axis) -> Markup:
    """Curves or markers on one pair of axes. Curves of any length make a small figure."""
    across = _Scale(x, [each.x for each in series], LEFT, RIGHT)
    up = _Scale(y, [each.y for each in series], BOTTOM, TOP)
    parts = _axes(across, up)
    colours = [each.colour or default for each, default in zip(series, cycle(PALETTE))]
    for each, colour in zip(series, colours):
        at = np.column_stack([across(each.x), up(each.y)])
        at = np.round(at[np.isfinite(at).all(axis=1)] * 2) / 2
        at = at[np.diff(at, axis=0, prepend=np.nan).any(axis=1)]
        if each.dots:
            radius = 5 if len(at) < 20 else 2
            parts += [tag("circle", cx=a, cy=b, r=radius, fill=colour) for a, b in at.tolist()]
        else:
            path = " ".join(f"{a:g},{b:g}" for a, b in at)
            parts.append(tag("polyline", points=path, fill="none", stroke=colour, stroke_width=2))
    key = legend((each.label, colour) for each, colour in zip(series, colours))
    return join([canvas(parts, WIDTH, HEIGHT, f"{y.label} against {x.label}"), key])


def signed_histogram(
    metres: Array, kind: Array, kinds: Mapping[int, tuple[str, str]], label: str, whole: str
) -> Markup:
    """A curve for each of the `kinds`, a label and a colour, as shares of the `whole`.

    It is centred on zero, and the outermost bins hold the fiftieth that lies beyond them.
    """
    reach = max(float(np.quantile(np.abs(metres), 0.98)), 0.01)
    width = round_step(reach / BINS)
    edges = width * np.arange(-math.ceil(reach / width), math.ceil(reach / width) + 1)
    shown, series = np.clip(metres, edges[0] + width / 2, edges[-1] - width / 2), []
    for code, (name, colour) in kinds.items():
        share = np.histogram(shown[kind == code], edges)[0] / len(metres)
        series.append(Series(name, np.repeat(edges, 2), np.r_[0, np.repeat(share, 2), 0], colour))
    shares = Axis(f"Share of {whole} in each {width:g} m", (1e-4, 1), log=True, percent=True)
    return line_chart(series, Axis(label, (edges[0], edges[-1])), shares)


def canvas(parts: Sequence[Markup], width: int, height: int, description: str) -> Markup:
    box = f"0 0 {width} {height}"
    return tag(
        "svg", *parts, width=width, height=height, viewBox=box, role="img", aria_label=description
    )


def _axes(across: _Scale, up: _Scale) -> list[Markup]:
    def text(words: str, anchor: str = "middle", **place: object) -> Markup:
        return tag("text", words, text_anchor=anchor, fill=_AXIS_COLOUR, **place)

    parts = []
    for at, words in across.ticks():
        parts.append(tag("line", x1=at, x2=at, y1=TOP, y2=BOTTOM, stroke=_GRID_COLOUR))
        parts.append(text(words, x=at, y=BOTTOM + 18))
    for at, words in up.ticks():
        parts.append(tag("line", x1=LEFT, x2=RIGHT, y1=at, y2=at, stroke=_GRID_COLOUR))
        parts.append(text(words, "end", x=LEFT - 8, y=at + 4))
    return [
        *parts,
        tag("path", d=f"M{LEFT},{TOP}V{BOTTOM}H{RIGHT}", fill="none", stroke=_AXIS_COLOUR),
        text(across.axis.label, x=(LEFT + RIGHT) / 2, y=HEIGHT - 8),
        text(up.axis.label, transform=f"translate(14,{(TOP + BOTTOM) / 2}) rotate(-90)"),
    ]
