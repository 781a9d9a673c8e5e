"""The one place where text becomes HTML or SVG, and is escaped on the way."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable
from numbers import Integral, Real

#: Okabe and Ito's colour-blind safe palette, for series that name no colour.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c8c")


class Markup(str):
    """Finished HTML or SVG. Any other string is text, and is escaped."""


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """An element. `stroke_width` becomes stroke-width, `class_` class; None is left out."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(_attribute(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{join(children)}</{name}>")


def join(children: Iterable[object]) -> Markup:
    return Markup("".join(c if isinstance(c, Markup) else html.escape(show(c)) for c in children))


def show(value: object) -> str:
    """`value` for a reader: 12,345 and 0.0123 and 45.7, with a dash for None and NaN."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        number = float(value)
        return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
    # A file name that is not valid Unicode must not stop the page from being saved.
    return str(value).encode("utf-8", "replace").decode()


def percent(share: float, digits: int = 1) -> str:
    return "–" if math.isnan(share) else f"{share:.{digits}%}"


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """A row of colour swatches, from (label, colour) pairs. Those with no label are left out."""
    items = [tag("span", swatch(colour), label) for label, colour in entries if label]
    return tag("div", *items, class_="legend") if items else Markup()


def swatch(colour: str) -> Markup:
    square = tag("rect", width=12, height=12, rx=2, fill=colour)
    return tag("svg", square, width=12, height=12, class_="swatch")


def round_step(span: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that does not exceed `span`."""
    power = 10.0 ** math.floor(math.log10(span))
    return max((k * power for k in (2, 5) if k * power <= span), default=power)


def _attribute(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
