"""The manual that comes with the plugin, as pages that a browser shows with no connection."""

from __future__ import annotations

import html
import os
import shutil
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication

from .markdown import to_html

ROOT = Path(__file__).parents[2]
#: Each tool's page. One that is not listed opens its entry in the parameter reference.
PAGES = {
    "align": "alignment",
    "assess": "assess",
    "buildreference": "streaming",
    "calibratestrips": "alignment",
    "classify": "classify",
    "comparefootprints": "footprints",
    "compareonthefly": "streaming",
    "detectchanges": "detect",
    "detecttiles": "tiles",
    "heightdifference": "heights",
    "movingvehicles": "vehicles",
    "recovertrajectory": "rays",
    "simulate": "simulation",
    "streetchanges": "street",
    "updatemap": "footprints",
    "surfacedistance": "distances",
    "worklist": "review",
}
_TEMPLATE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>{title} - Lidar Change</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; max-width: 58em; margin: 1em auto; padding: 0 1em }}
table {{ border-collapse: collapse; margin: 1rem 0 }}
th, td {{ border: 1px solid #ccc; padding: .25rem .6rem; text-align: left; vertical-align: top }}
th, pre, code {{ background: #f3f3f3 }} pre {{ padding: .6rem; overflow: auto }}
img {{ max-width: 100% }}
</style>
<nav><a href="{up}README.html">Lidar Change</a> · <a href="{up}docs/tutorial.html">Tutorial</a> ·
<a href="{up}docs/tools.html">Tools</a> · <a href="{up}docs/parameters.html">Parameters</a></nav>
{body}
</html>
"""


def url(page: str, anchor: str = "") -> str:
    """The address of docs/`page`.md; "" if the pages cannot be written."""
    try:
        return (_built() / "docs" / f"{page}.html").as_uri() + (anchor and f"#{anchor}")
    except OSError:
        return ""


def tool_url(tool: str) -> str:
    return url(PAGES[tool]) if tool in PAGES else url("parameters", tool)


@cache
def _built() -> Path:
    """In the QGIS profile. A page is made again when the plugin's is not the one it came from."""
    folder = Path(QgsApplication.qgisSettingsDirPath()).resolve() / "lidarchange" / "manual"
    for source in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("docs/images/*")):
        name = source.relative_to(ROOT)
        copy = folder / (name.with_suffix(".html") if name.suffix == ".md" else name)
        if copy.exists() and copy.stat().st_mtime == source.stat().st_mtime:
            continue
        copy.parent.mkdir(parents=True, exist_ok=True)
        if name.suffix == ".md":
            text = source.read_text(encoding="utf-8")
            title, up = html.escape(text.split("\n")[0].lstrip("# ")), "../" * (len(name.parts) - 1)
            copy.write_text(_TEMPLATE.format(title=title, up=up, body=to_html(text)), "utf-8")
        else:
            shutil.copyfile(source, copy)
        os.utime(copy, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))
    return folder
