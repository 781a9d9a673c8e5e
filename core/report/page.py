"""A report as one HTML file: no scripts, nothing loaded from elsewhere, all text escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from .markup import Markup, join, show, tag

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body{margin:0;background:#f3f5f7;color:#1c2733;font:15px/1.5 "Segoe UI",Roboto,Helvetica,sans-serif}
main{display:block;max-width:880px;margin:24px auto;padding:28px 40px;background:#fff;
border-top:5px solid #0072b2;box-shadow:0 1px 4px #ccd3da;overflow-wrap:break-word}
h1{font-size:27px;margin:0}
h2{font-size:19px;margin:32px 0 10px;padding-bottom:4px;border-bottom:1px solid #dde3e9}
.subtitle,figcaption,footer,.tile span,.facts th{color:#5a6877}
.subtitle{margin:2px 0 18px}
.tiles{margin:14px -5px}
.tile{display:inline-block;vertical-align:top;min-width:104px;margin:5px;padding:10px 16px;
background:#eef4f9;border-radius:6px}
.tile b{display:block;font-size:24px;line-height:1.25}
.tile span,figcaption,footer,.legend{font-size:13px}
table{border-collapse:collapse;width:100%;margin:10px 0;font-size:14px}
th,td{padding:5px 10px;text-align:left;vertical-align:top;border-bottom:1px solid #e8ecf0}
thead th{border-bottom:2px solid #b9c4cf}
.number{text-align:right;font-variant-numeric:tabular-nums}
.facts th{font-weight:normal;width:34%}
.warnings{margin:14px 0;padding:8px 16px;background:#fff6e5;border-left:4px solid #e69f00}
.warnings ul{margin:4px 0;padding-left:20px}
figure{margin:16px 0;page-break-inside:avoid}
figure>svg{display:block;max-width:100%;margin:auto;overflow:hidden;font-size:12px}
@supports(display:grid){figure>svg{height:auto}}
figcaption,.legend{margin-top:6px;text-align:center}
.legend span{display:inline-block;margin:0 9px}
.swatch{margin-right:6px;vertical-align:-1px}
footer{margin-top:32px}
@media print{body{background:#fff}main{box-shadow:none;margin:0}}
"""
#: A cell such as "12", "-0.5 m" or "97.1%", which is set flush right.
_NUMBER = re.compile(r"–|[-+−]?[\d,.]+(e[-+]?\d+)?\s?\S{0,4}")


class Page:
    """A report, built from the top down. Every method but the last two returns the page.

    Values may be text, numbers or None; `markup.show` says how they are written.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._blocks = [tag("h1", title), tag("p", subtitle, class_="subtitle")]

    def heading(self, text: str) -> Page:
        return self._add(tag("h2", text))

    def text(self, text: str) -> Page:
        return self._add(tag("p", text))

    def highlights(self, values: Mapping[str, object]) -> Page:
        """A row of large figures, each above its label."""
        tiles = (tag("div", tag("b", v), tag("span", k), class_="tile") for k, v in values.items())
        return self._add(tag("div", *tiles, class_="tiles"))

    def facts(self, values: Mapping[str, object]) -> Page:
        """Labels and their values, one pair a line."""
        rows = (tag("tr", tag("th", label), tag("td", value)) for label, value in values.items())
        return self._add(tag("table", *rows, class_="facts"))

    def table(
        self, columns: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "None."
    ) -> Page:
        """A table, or the sentence `empty` if it has no rows."""
        body = list(rows)
        if not body:
            return self.text(empty)
        styles = [
            "number" if all(_NUMBER.fullmatch(show(cell)) for cell in column) else None
            for column in zip(*body)
        ]

        def line(name: str, cells: Sequence[object]) -> Markup:
            return tag("tr", *(tag(name, c, class_=style) for c, style in zip(cells, styles)))

        head = tag("thead", line("th", columns))
        return self._add(tag("table", head, tag("tbody", *(line("td", row) for row in body))))

    def warnings(self, texts: Iterable[str]) -> Page:
        """A box of warnings; nothing if there are none."""
        items = [tag("li", text) for text in texts]
        box = tag("div", tag("b", "Warnings"), tag("ul", *items), class_="warnings")
        return self._add(box) if items else self

    def figure(self, drawing: Markup, caption: str = "") -> Page:
        """A drawing from `charts` or `maps`."""
        return self._add(tag("figure", drawing, tag("figcaption", caption)))

    def extend(self, other: Page) -> Page:
        """All that is under the title of another page."""
        self._blocks += other._blocks[2:]
        return self

    def html(self) -> str:
        body = tag("main", *self._blocks, tag("footer", "Made by Lidar Change."))
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"{tag('title', self._title)}\n<style>{_STYLE}</style></head>\n"
            f"<body>{body}</body></html>\n"
        )

    def write(self, path: str | Path) -> None:
        Path(path).write_text(self.html(), encoding="utf-8")

    def _add(self, block: Markup) -> Page:
        self._blocks.append(join([block, "\n"]))
        return self
