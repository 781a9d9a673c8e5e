"""Writes docs/parameters.md from the algorithms. A test fails when the two differ."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..algorithms.shared import Algorithm, Group
from ..algorithms.shared.destinations import CloudDestination
from ..provider.provider import algorithm_classes
from .headless import start

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"

_INTRODUCTION = """# Parameter reference

Made from the code by `make parameters`. The names are those for models, scripts and
`qgis_process run lidarchange:TOOL -- NAME=VALUE`.

Only the inputs marked **required** need a value. Lengths are in metres, whatever the unit of the
CRS. Any output can be skipped, and a script gets only the outputs that it names.
"""
_KINDS = {
    "pointcloud": "point cloud",
    "layer": "point cloud or raster",
    "multilayer": "files, folder or point layer",
    "source": "vector layer",
    "boolean": "yes or no",
    "enum": "choice",
    "string": "text",
    "sink": "vector layer",
    "rasterDestination": "raster",
    "fileDestination": "file",
    "folderDestination": "folder",
}


def page() -> str:
    start()
    tools = sorted((kind() for kind in algorithm_classes()), key=_place)
    for tool in tools:
        tool.initAlgorithm()
    index = [(f"[`{t.ID}`](#{t.ID})", t.TITLE, t.group()) for t in tools]
    parts = [_INTRODUCTION, _table(("Tool", "In the toolbox", "Group"), index)]
    return "\n".join(parts + [_section(tool) for tool in tools])


def _place(tool: Algorithm) -> tuple[int, str]:
    return list(Group).index(tool.GROUP), tool.ID


def _section(tool: Algorithm) -> str:
    inputs = [
        (f"`{each.name()}`", each.description(), _kind(each), _default(each), _meaning(each))
        for each in tool.parameterDefinitions()
        if not each.isDestination()
    ]
    files = {each.name(): each for each in tool.destinationParameterDefinitions()}
    outputs = [(f"`{name}`", f.description(), _kind(f), f.help()) for name, f in files.items()]
    outputs += [
        (f"`{each.name()}`", each.description(), "number", "")
        for each in tool.outputDefinitions()
        if each.name() not in files
    ]
    return "\n".join(
        [
            f"## {tool.ID}\n\n{tool.shortDescription()}\n",
            _table(("Input", "Label", "Type", "Default", "Meaning"), inputs),
            _table(("Output", "Label", "Type", "Meaning"), outputs),
        ]
    )


def _kind(parameter: Any) -> str:
    if isinstance(parameter, CloudDestination):
        return "point cloud"
    is_folder = parameter.type() == "file" and parameter.behavior() == parameter.Behavior.Folder
    kind = "folder" if is_folder else _KINDS.get(parameter.type(), parameter.type())
    return kind + (", advanced" if parameter.flags() & parameter.Flag.FlagAdvanced else "")


def _default(parameter: Any) -> str:
    value = parameter.defaultValue()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is not None:
        return f"{value:g}" if isinstance(value, float) else str(value)
    return "" if parameter.flags() & parameter.Flag.FlagOptional else "**required**"


def _meaning(parameter: Any) -> str:
    options = parameter.options() if parameter.type() == "enum" else []
    return "<br>".join([parameter.help(), *(f"{k}: {text}" for k, text in enumerate(options))])


def _table(columns: tuple[str, ...], rows: list[Any]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |\n" for row in lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
