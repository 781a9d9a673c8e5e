"""Compiling in the background, and on a system that forbids it."""

import os
import subprocess
import sys

import pytest
from qgis.core import QgsSettings
from qgis.PyQt.QtCore import QProcess

from lidarchange.algorithms.shared import interpreter, jit, libraries
from lidarchange.provider import precompiler
from lidarchange.provider.installer import Installer


@pytest.fixture
def python(project, tmp_path, monkeypatch):
    """`python(script)` puts a shell script in the place of QGIS's Python."""

    def replace(script):
        program = tmp_path / "python"
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
        monkeypatch.setattr(interpreter, "python_program", lambda: str(program))
        jit._is_refused.cache_clear()

    yield replace
    jit._is_refused.cache_clear()
    QgsSettings().remove("lidarchange/precompiled")


def test_the_trial_runs_compiled_code(python, tmp_path):
    python(f'"{interpreter.python_program()}" "$@" | tee "{tmp_path}/said"')

    assert not jit.is_forbidden()
    assert "answer 42" in (tmp_path / "said").read_text()


def test_a_system_that_kills_for_compiled_code_gets_a_message(python, refusal):
    python("echo trying; kill -9 $$")

    assert "forbids" in refusal("recovertrajectory", INPUT="a.laz")
    dialog = Installer()
    assert "forbids" in dialog.status.text() and dialog.button.isHidden()


def test_a_trial_that_cannot_be_made_forbids_nothing_and_is_made_again(python, tmp_path):
    installed = tmp_path / "llvmlite"
    python(f'test -e "{installed}" || exit 1; echo trying; kill -9 $$')

    assert not jit.is_forbidden()
    installed.touch()
    assert jit.is_forbidden()
    installed.unlink()
    assert jit.is_forbidden()


def test_linux_that_denies_executable_memory_gets_a_message():
    script = """
import ctypes, os
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, for this process and its children
    os._exit(77)
from lidarchange.scripts.headless import Job, start
start()
print(Job("recovertrajectory", {"INPUT": "a.laz"}).wait().error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)

    if done.returncode == 77:
        pytest.skip("needs Linux 6.3")
    assert done.returncode == 0 and "forbids" in done.stdout, done.stderr


def compiles(to_the_end=True):
    """Whether a QGIS that starts now sets about compiling."""
    compiler = precompiler.Precompiler()
    compiler.start()
    started = compiler.process.state() != QProcess.ProcessState.NotRunning
    if to_the_end:
        compiler.process.waitForFinished()
    compiler.shut_down()
    assert compiler.process.state() == QProcess.ProcessState.NotRunning
    return started


def test_compiles_once_and_again_after_an_upgrade(python, tmp_path, monkeypatch):
    python(f'echo "$@" > "{tmp_path}/asked"')
    (tmp_path / "kernels.py").touch()
    monkeypatch.setattr(precompiler, "_CORE", tmp_path)

    assert compiles() and not compiles()
    assert (tmp_path / "asked").read_text().split() == ["-m", "lidarchange.core.precompile"]
    os.utime(tmp_path / "kernels.py", (0, 0))
    assert compiles() and not compiles()


def test_goes_on_at_the_next_start_if_qgis_is_closed_meanwhile(python):
    python("exec sleep 60")

    assert compiles(to_the_end=False) and compiles(to_the_end=False)


def test_waits_for_the_libraries(python, monkeypatch):
    monkeypatch.setitem(libraries.MINIMUM, "lidarchange_sample", "2.0")

    assert not compiles()
