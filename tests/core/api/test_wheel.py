"""The wheel, away from the checkout, where neither QGIS nor GDAL can be imported."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from lidarchange.core.api.tool import TOOLS
from lidarchange.scripts.package import CHECKOUT, build_wheel

PAGE = (CHECKOUT / "docs" / "python.md").read_text("utf-8")
COMMANDS = """
simulate town --size 60 --driving 2
simulate van --size 48 --platform van
detectchanges town/before.copc.laz town/after.copc.laz found
assess found/after.copc.laz assess --truth-polygons town/changes.geojson --skip-ground
worklist found/objects.geojson worklist --kinds all
detecttiles town/before.copc.laz town/after.copc.laz tiles
buildreference town/before.copc.laz built --trajectory town/before_trajectory.geojson
compareonthefly built/reference.lcref town/after.copc.laz fly --update-reference
comparefootprints town/after.copc.laz town/footprints.geojson map --roads town/roads.geojson
updatemap town/footprints.geojson map/changes.geojson updated
heightdifference town/before.copc.laz town/after.copc.laz raster --context \
    --zones town/changes.geojson
surfacedistance town/before.copc.laz town/after.copc.laz distances --points ground
movingvehicles town/after.copc.laz traffic --roads town/roads.geojson
classify town/after.copc.laz classes
align town/after.copc.laz town/before.copc.laz aligned
calibratestrips town/after.copc.laz strips --trajectory town/after_trajectory.geojson
recovertrajectory town/after.copc.laz lines
streetchanges van/before.copc.laz van/after.copc.laz street --clean \
    --before-trajectory van/before_trajectory.geojson \
    --after-trajectory van/after_trajectory.geojson
""".strip().splitlines()
PRELUDE = """
import sys
sys.modules.update(dict.fromkeys(["qgis", "PyQt5", "PyQt6", "osgeo"]))
import lidarchange
assert lidarchange.__file__.startswith(sys.argv[1])
from importlib.metadata import distribution
main = distribution("lidarchange").entry_points[{}].load()
""".format('"lidarchange"' if sys.version_info >= (3, 10) else 0)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with zipfile.ZipFile(build_wheel(tmp_path_factory.mktemp("wheel"))) as wheel:
        wheel.extractall(folder)
    for compiled in (CHECKOUT / "core").rglob("*.nb[ic]"):  # spares minutes of compiling
        copy = folder / "lidarchange" / compiled.relative_to(CHECKOUT)
        if copy.parents[1].is_dir():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(compiled, copy)
    return folder


def python(site, folder, script):
    others = [each for each in sys.path if each and not Path(each, "lidarchange").exists()]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), *others])}
    command = [sys.executable, "-c", PRELUDE + script, str(site)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def calls(lines):
    return "".join(f"assert main({shlex.split(line)}) == 0\n" for line in lines)


def test_the_wheel_is_typed_and_holds_no_plugin(site):
    names = {path.name for path in (site / "lidarchange").iterdir()} - {"__pycache__"}
    assert names == {"__init__.py", "py.typed", "core"}


def test_the_manuals_examples_run(site, town, tmp_path):
    shutil.copy(town.before, tmp_path / "2020.laz")
    shutil.copy(town.after, tmp_path / "2024.laz")
    script = "".join(re.findall(r"```python\n(.*?)```", PAGE, re.S))
    script += "assert len(appeared) and (survey.classification == 6).any()\n"
    python(site, tmp_path, script + calls(re.findall(r"^lidarchange (.*)", PAGE, re.M)))
    for folder in ("results", "to review", "review"):
        assert json.loads((tmp_path / folder / "objects.geojson").read_text())["features"]
    assert all(f"| `{name}` |" in PAGE for name in TOOLS)


def test_every_subcommand_runs_and_writes_its_files(site, tmp_path):
    (tmp_path / "map.gpkg").touch()
    without_gdal = 'assert main(["worklist", "map.gpkg", "none"]) == 1\n'
    done = python(site, tmp_path, calls(COMMANDS) + without_gdal)

    assert 'pip install "lidarchange[gdal]"' in done.stderr.splitlines()[-1]
    names = [line.split()[0] for line in COMMANDS]
    assert set(names) == set(TOOLS)
    folders = re.findall("The results are in (.*)", done.stdout)
    assert len(folders) == len(names)
    for name, folder in zip(names, folders):
        assert all((tmp_path / folder / file).stat().st_size for file in TOOLS[name].files)
