"""The Markdown that the manual uses, as HTML. QGIS ships no converter that works in all of it."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from itertools import takewhile

_ITEM = re.compile(r"(-|\d+\.) +")
_HEADING = re.compile(r"(#{1,6}) +(.*)")
_INLINE = re.compile(
    r"`(?P<code>[^`]+)`"
    r"|(?P<image>!?)\[(?P<text>[^\]]*)\]\((?P<target>[^) ]+)\)"
    r"|\*\*(?P<bold>.+?)\*\*"
    r"|(?<![\w*])\*(?P<italic>\w[^*]*)\*(?!\w)"
    r"|(?P<break><br>)"
)


def to_html(text: str) -> str:
    """Headings, paragraphs, lists, tables and code. Links to .md pages lead to .html ones."""
    return "\n".join(_blocks(text.splitlines()))


def anchor(heading: str) -> str:
    """As GitHub makes it."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _blocks(lines: list[str]) -> Iterator[str]:
    while lines:
        first = lines[0]
        if first.startswith("```"):
            code = list(takewhile(lambda line: not line.startswith("```"), lines[1:]))
            yield "<pre>{}</pre>".format(html.escape("\n".join(code)))
            lines = lines[len(code) + 2 :]
            continue
        block = list(takewhile(lambda line: line.strip() and not line.startswith("```"), lines))
        if heading := _HEADING.match(first):
            level, block = len(heading[1]), block[:1]
            yield f'<h{level} id="{anchor(heading[2])}">{_inline(heading[2])}</h{level}>'
        elif first.startswith("|"):
            rows = [_row(block[0], "th"), *(_row(line, "td") for line in block[2:])]
            yield f"<table>{''.join(rows)}</table>"
        elif _ITEM.match(first):
            items = re.split(rf"^{_ITEM.pattern}", "\n".join(block), flags=re.MULTILINE)[2::2]
            tag = "ul" if first.startswith("-") else "ol"
            yield f"<{tag}>{''.join(f'<li>{_inline(item)}</li>' for item in items)}</{tag}>"
        elif block:
            yield f"<p>{_inline(' '.join(block))}</p>"
        lines = lines[max(len(block), 1) :]


def _row(line: str, tag: str) -> str:
    cells = (cell.strip().replace("\\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1])
    return f"<tr>{''.join(f'<{tag}>{_inline(cell)}</{tag}>' for cell in cells)}</tr>"


def _inline(text: str) -> str:
    text, parts, done = " ".join(text.split()), [], 0
    for match in _INLINE.finditer(text):
        parts += [html.escape(text[done : match.start()]), _element(match)]
        done = match.end()
    return "".join(parts) + html.escape(text[done:])


def _element(match: re.Match[str]) -> str:
    if match["code"]:
        return f"<code>{html.escape(match['code'])}</code>"
    if match["image"]:
        return f'<img src="{html.escape(match["target"])}" alt="{html.escape(match["text"])}">'
    if match["target"]:
        target = re.sub(r"^([^:#]*)\.md(?=#|$)", r"\1.html", match["target"])
        return f'<a href="{html.escape(target)}">{_inline(match["text"])}</a>'
    if match["break"]:
        return "<br>"
    return (
        f"<b>{_inline(match['bold'])}</b>"
        if match["bold"]
        else f"<i>{_inline(match['italic'])}</i>"
    )
