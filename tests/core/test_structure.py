"""Imports among core's packages point one way."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

CORE = Path(__file__).resolve().parents[2] / "core"
#: From the top down. A package may import its own layer and those below it, but never in a circle.
LAYERS = [
    {"api", "cli", "precompile"},
    {"jobs"},
    {"blocks"},
    {"change", "street", "streaming", "footprints", "heights", "vehicles", "distances", "review"},
    {"evidence", "alignment", "surfaces", "rays", "checks"},
    {"io"},
    {"spatial"},
    {"simulation", "assessment", "report"},
    {"aliases", "arrays", "codes", "errors", "kernels", "memory", "parallel", "points"}
    | {"dates", "numba_import", "progress", "survey", "trajectory", "__init__"},
]
#: The same within core/io.
IO_LAYERS = [
    {"reference", "follow", "spill"},
    {"writers", "trajectory", "shapes", "vector", "database"},
    {"cloud"},
    {"readers", "decode"},
    {"las", "text", "outputs", "raster_grid", "clip"},
    {"crs", "tiles"},
    {"source"},
    {"remote"},
]
DEPTH = {package: depth for depth, layer in enumerate(LAYERS) for package in layer}


def imported_by(source, package):
    """The dotted names that `source`, a module of `package`, imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, *module, alias.name) for alias in node.names)


def imports():
    """(file, its top package or module in core, an imported name)."""
    for path in sorted(CORE.rglob("*.py")):
        parts = path.relative_to(CORE).with_suffix("").parts
        package = ("lidarchange", "core", *parts[:-1])
        for name in imported_by(path.read_text("utf-8"), package):
            yield "/".join(parts), parts[0], name


def arrows():
    return {
        (file, source, name[2])
        for file, source, name in imports()
        if name[:2] == ("lidarchange", "core") and name[2] != source
    }


def arrows_within(parent):
    """(file, its subpackage or module in `parent`, another one that it imports)."""
    return {
        (file, file.split("/")[1], name[3])
        for file, source, name in imports()
        if source == parent and "/" in file and name[:3] == ("lidarchange", "core", parent)
        if name[3] != file.split("/")[1]
    }


def test_imports_inside_functions_are_seen():
    source = "def f():\n    from ..jobs import detect"
    found = imported_by(source, ("lidarchange", "core", "io"))
    assert list(found) == [("lidarchange", "core", "jobs", "detect")]


def test_no_import_points_up():
    upward = [f"{file} imports {to}" for file, source, to in arrows() if DEPTH[to] < DEPTH[source]]
    assert not upward


@pytest.mark.parametrize("parent", ["", *sorted({p.parts[-3] for p in CORE.glob("*/*/*.py")})])
def test_packages_import_in_no_circle(parent):
    order = TopologicalSorter()
    for _, source, target in arrows_within(parent) if parent else arrows():
        order.add(source, target)
    try:
        order.prepare()
    except CycleError as circle:
        pytest.fail(" <- ".join(circle.args[1]))


def test_no_import_within_io_points_up():
    depth = {part: depth for depth, layer in enumerate(IO_LAYERS) for part in layer}
    arrows = arrows_within("io")
    assert not [f"{file} imports {to}" for file, source, to in arrows if depth[to] < depth[source]]


def test_core_imports_neither_qgis_nor_the_plugin():
    outside = [
        (file, name)
        for file, _, name in imports()
        if name[0] in ("qgis", "PyQt5", "PyQt6", "processing")
        or name[:2] in (("lidarchange", "algorithms"), ("lidarchange", "provider"))
    ]
    assert not outside
