import json
import os
import re
import shutil
import socket
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from qgis.PyQt.QtCore import QEventLoop, QProcess

from lidarchange.algorithms.shared import interpreter, libraries
from lidarchange.benchmarks.data import CHECKOUT
from lidarchange.provider import installation
from lidarchange.provider.installer import Installer
from lidarchange.provider.pip_failures import explain
from lidarchange.scripts import package


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    with zipfile.ZipFile(package.build_zip(folder)) as archive:
        archive.extractall(folder)
    return folder


def test_the_zip_is_one_folder_of_source_with_its_licence(tmp_path):
    path = package.build_zip(tmp_path)

    names = zipfile.ZipFile(path).namelist()
    assert path.stat().st_size < 25e6
    assert {name.split("/")[0] for name in names} == {"lidarchange"}
    for needed in ("metadata.txt", "LICENSE", "__init__.py", package.metadata()["icon"]):
        assert f"lidarchange/{needed}" in names
    endings = (".py", ".svg", ".model3", ".md", ".png", ".txt", "LICENSE")
    assert [name for name in names if not name.endswith(endings) or "/." in name] == []


def test_the_plugin_and_the_wheel_state_the_same_versions():
    project = (CHECKOUT / "pyproject.toml").read_text()

    assert f'version = "{package.metadata()["version"]}"' in project
    assert dict(re.findall(r'^  "(?!numpy)(\w+)>=([\d.]+)",', project, re.M)) == libraries.MINIMUM


def test_without_the_libraries_the_tools_are_listed_and_say_what_is_missing(unpacked):
    script = """
import json, os, sys
sys.path = [entry for entry in sys.path if "venv" not in entry]
from qgis.core import *
application = QgsApplication([], False)
application.initQgis()
before = set(sys.modules)
import lidarchange
plugin = lidarchange.classFactory(None)
plugin.initProcessing()
heavy = {"numpy", "numba", "scipy", "shapely", "pyproj", "laspy"} & set(sys.modules) - before
provider = application.processingRegistry().providerById("lidarchange")
feedback = QgsProcessingFeedback()
provider.algorithm("recovertrajectory").run({"INPUT": "a.laz"}, QgsProcessingContext(), feedback)
names = [each.name() for each in provider.algorithms()]
plugin.unload()
left = [name for name in sys.modules if name.startswith("lidarchange.")]
print(json.dumps([names, sorted(heavy), feedback.textLog(), left]), flush=True)
os._exit(0)
"""
    home = {"PYTHONPATH": str(unpacked), "QGIS_CUSTOM_CONFIG_PATH": str(unpacked / "home")}

    done = subprocess.run(
        [sys.executable, "-c", script], env={**os.environ, **home}, capture_output=True, check=True
    )

    names, heavy, log, left_after_unloading = json.loads(done.stdout)
    assert {path.stem for path in (CHECKOUT / "algorithms").glob("[a-z]*.py")} <= set(names)
    assert heavy == left_after_unloading == []
    assert "numba" in log and "Install libraries" in log and "Traceback" not in log


@pytest.mark.parametrize(
    ("executable", "prefix", "python"),
    [
        (
            "OSGeo4W/bin/qgis-ltr-bin.exe",
            "OSGeo4W/apps/Python312",
            "OSGeo4W/apps/Python312/python.exe",
        ),
        ("QGIS.app/Contents/MacOS/QGIS", "built/elsewhere", "QGIS.app/Contents/MacOS/bin/python3"),
        (
            "QGIS.app/Contents/MacOS/QGIS",
            "QGIS.app/Contents/Frameworks",
            "QGIS.app/Contents/MacOS/python",
        ),
        ("home/pyenv/shims/python", "usr", "usr/bin/python3.12"),
    ],
)
def test_finds_the_python_that_qgis_runs_on(tmp_path, executable, prefix, python):
    for name in (executable, python):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()

    found = interpreter.find_python(tmp_path / executable, tmp_path / prefix, (3, 12))

    assert found == tmp_path / python


def make_wheel(folder, name, version, code="", needs=""):
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        info = f"{name}-{version}.dist-info"
        wheel.writestr(f"{name}/__init__.py", code)
        wheel.writestr(
            f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{needs}"
        )
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.fixture
def shelf(project, tmp_path, monkeypatch):
    """The only place where pip looks, for a plugin that needs one package more."""
    monkeypatch.setitem(libraries.MINIMUM, "lidarchange_sample", "2.0")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("lidarchange_sample", None)
    shutil.rmtree(installation.folder(), ignore_errors=True)


def press_install(dialog):
    loop = QEventLoop()
    dialog.pip.finished.connect(loop.quit)
    dialog.button.click()
    loop.exec()


def test_installs_on_consent_and_leaves_numpy_alone(shelf):
    make_wheel(shelf, "lidarchange_sample", "2.1", needs="Requires-Dist: numpy\n")
    make_wheel(shelf, "numpy", np.__version__, "raise ImportError")
    dialog = Installer()
    assert "lidarchange_sample" in dialog.status.text()
    assert str(installation.folder()) in dialog.log.toPlainText()
    assert dialog.pip.state() == QProcess.ProcessState.NotRunning
    assert not installation.folder().exists()

    press_install(dialog)

    assert "ready" in dialog.status.text(), dialog.log.toPlainText()
    assert libraries.faults() == {}
    assert {path.name.split("-")[0] for path in installation.folder().iterdir()} == {
        "lidarchange_sample"
    }


def test_a_failed_installation_says_so_and_can_be_tried_again(shelf):
    dialog = Installer()

    press_install(dialog)

    assert "failed" in dialog.status.text() and dialog.button.isEnabled()
    assert "No matching distribution" in dialog.log.toPlainText()
    assert "lidarchange_sample" in dialog.status.text() and "internet" not in dialog.status.text()


def test_a_library_that_does_not_fit_numpy_is_not_blamed_on_the_connection(shelf, monkeypatch):
    make_wheel(shelf, "lidarchange_sample", "2.1", needs="Requires-Dist: numpy>=99\n")
    make_wheel(shelf, "numpy", np.__version__)
    dialog = Installer()
    with socket.socket() as closed, monkeypatch.context() as offline:
        closed.bind(("127.0.0.1", 0))
        offline.setenv("PIP_FIND_LINKS", f"http://127.0.0.1:{closed.getsockname()[1]}/")
        offline.setenv("PIP_RETRIES", "1")
        offline.setenv("no_proxy", "127.0.0.1")
        press_install(dialog)
    assert "internet connection" in dialog.status.text()

    press_install(dialog)

    assert f"numpy {np.__version__}" in dialog.status.text()
    assert "internet" not in dialog.status.text()


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("ERROR: Could not install packages: [Errno 28] No space left on device", "disk is full"),
        ("PermissionError: [WinError 5] Zugriff verweigert: 'llvmlite.dll'", "Close every QGIS"),
        ("WARNING: [SSL: CERTIFICATE_VERIFY_FAILED]\nERROR: No matching distribution", "PIP_CERT"),
        ("WARNING: ProxyError('Cannot connect', NewConnectionError())", "proxy refused"),
        ("Collecting numba\nERROR: Wheel {numba} is invalid.\n[notice] A new pip", "{numba} is"),
        ("Retrying (Retry(total=4)) ReadTimeoutError\nERROR: ResolutionImpossible", "no release"),
        ("Retrying (Retry(total=0)) ReadTimeoutError\nERROR: ResolutionImpossible", "internet"),
        ("", "failed"),
    ],
)
def test_says_why_pip_failed(output, expected):
    assert expected in explain(output, installation.System.running())


def test_asks_for_a_numba_that_loads_beside_the_numpy_of_qgis():
    def asked(name, machine, numpy):
        system = installation.System(name, machine, "3.12", numpy)
        return installation.requirements(["numba"], system)

    assert asked("Darwin", "x86_64", "2.4.2") == ["numba==0.62.1", "numpy==2.3.*"]
    assert asked("Linux", "x86_64", "1.21.5") == ["numba>=0.56.4,<0.58", "numpy==1.21.5"]
    assert asked("Darwin", "x86_64", "2.3.5")[1] == "numpy==2.3.5"
    assert asked("Darwin", "arm64", "2.4.2")[1] == "numpy==2.4.2"
    assert asked("Linux", "x86_64", "2.4.2")[1] == "numpy==2.4.2"


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("raise SystemError('built for numpy 3')", "does not load: built for numpy 3"),
        ("__version__ = '1.9'", "1.9 is too old"),
    ],
)
def test_a_broken_library_is_named_with_its_fault(shelf, refusal, code, fault):
    (shelf / "lidarchange_sample.py").write_text(code)
    sys.path.append(str(shelf))

    assert f"lidarchange_sample ({fault})" in refusal("recovertrajectory", INPUT="a.laz")
