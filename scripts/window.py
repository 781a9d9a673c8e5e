"""The real QGIS application, driven by a function: for tests, benchmarks and screenshots."""

from __future__ import annotations

import faulthandler
import importlib
import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

#: The folder in which this checkout is called `lidarchange`.
_PLUGINS = Path(__file__).parents[2]
_REQUEST = "LIDARCHANGE_WINDOW"
#: Seconds: far more than any step takes, even on a busy machine.
PATIENCE = 240


def in_window(script: Path | str, function: str, seconds: float = 900, **arguments: Any) -> Any:
    """Start QGIS in a new profile, and return what `function(Window, **arguments)` returns there.

    `script` is a Python file or a module's name. Arguments and result are what JSON can hold.
    """
    with tempfile.TemporaryDirectory(prefix="lidarchange-window-") as name, _screen() as display:
        home = Path(name)
        profile = home / "profiles" / "default" / "QGIS"
        profile.mkdir(parents=True)
        offline = Path(__file__).with_name("offline.ini").read_text()
        plugins = "[PythonPlugins]\nlidarchange=true\nprocessing=true\n"
        others = "".join(
            f"{each}=false\n" for each in ("db_manager", "MetaSearch", "grassprovider")
        )
        (profile / "QGIS3.ini").write_text(offline + plugins + others)
        (home / "start.py").write_text("from lidarchange.scripts.window import serve\nserve()\n")
        request = [str(script), function, arguments, str(home / "answer.json")]
        environment = {
            **os.environ,
            "DISPLAY": display,
            "QT_QPA_PLATFORM": "xcb",
            "TMPDIR": name,
            "QGIS_PLUGINPATH": str(_PLUGINS),
            "XDG_RUNTIME_DIR": name,
            _REQUEST: json.dumps(request, default=str),
        }
        environment.pop("QGIS_CUSTOM_CONFIG_PATH", None)
        options = ["--nologo", "--noversioncheck", "--profiles-path", name]
        done = subprocess.run(
            [shutil.which("qgis") or "qgis", *options, "--code", str(home / "start.py")],
            env=environment,
            capture_output=True,
            text=True,
            timeout=seconds,
            check=False,
        )
        if not (home / "answer.json").exists():
            raise RuntimeError(f"QGIS ended with code {done.returncode}:\n{done.stderr[-6000:]}")
        answer = json.loads((home / "answer.json").read_text())
    if answer["errors"]:
        raise RuntimeError("\n".join(answer["errors"]))
    return answer["result"]


@contextmanager
def _screen() -> Iterator[str]:
    """An X server of its own. On Qt's offscreen platform, QGIS's clipboard crashes it at once."""
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1600x1000x24", "-dpi", "96"]
    with subprocess.Popen(
        [*command, "-nolisten", "tcp"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            number = server.stdout.readline().strip() if server.stdout else ""
            if not number:
                raise RuntimeError("Xvfb did not start.")
            yield f":{number}"
        finally:
            server.terminate()


def serve() -> None:
    """Inside QGIS: do what `in_window` asked, once the window is up, and end the process."""
    from qgis.PyQt.QtCore import QTimer

    script, function, arguments, answer = json.loads(os.environ[_REQUEST])
    errors: list[str] = []
    faulthandler.enable(2)  # a crash then says where it was

    def work() -> None:
        result = None
        sys.excepthook = lambda *error: errors.append("".join(traceback.format_exception(*error)))
        try:
            is_file = script.endswith(".py")
            names = runpy.run_path(script) if is_file else vars(importlib.import_module(script))
            result = names[function](Window(), **arguments)
        except BaseException:
            errors.append(traceback.format_exc())
        Path(answer).write_text(json.dumps({"result": result, "errors": errors}, default=str))
        os._exit(0)

    QTimer.singleShot(0, work)


class Window:
    """What an operator can do to the application."""

    def __init__(self) -> None:
        from qgis import utils
        from qgis.PyQt.QtCore import QTimer

        self.iface, self.plugin = utils.iface, utils.plugins["lidarchange"]
        self.main = self.iface.mainWindow()
        #: The titles of the modal dialogs that QGIS has opened. Each was dismissed.
        self.questions: list[str] = []
        self._watch = QTimer(interval=200, timeout=self._dismiss_questions)
        self._watch.start()
        self.main.showNormal()
        self.main.resize(1400, 860)
        self.main.activateWindow()
        self.iface.messageBar().clearWidgets()
        self.wait(self.main.isActiveWindow)

    def wait(self, until: Callable[[], object]) -> None:
        """Run the event loop until `until()` is true."""
        from qgis.PyQt.QtCore import QEventLoop, QTimer

        loop, deadline = QEventLoop(), time.monotonic() + PATIENCE
        timer = QTimer(interval=5, timeout=loop.quit)
        timer.start()
        while not until():
            if time.monotonic() > deadline:
                raise TimeoutError(f"QGIS did not get there in {PATIENCE} s")
            loop.exec()

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() >= end)

    def settle(self, seconds: float = 0.6) -> None:
        """Wait until the map has not been drawing for so long."""
        quiet = [time.monotonic()]

        def is_settled() -> bool:
            if self.iface.mapCanvas().isDrawing():
                quiet[0] = time.monotonic()
            return time.monotonic() - quiet[0] > seconds

        self.wait(is_settled)

    def press(self, *keys: str) -> None:
        """Keys such as "C" or "Ctrl+Z", which pass QGIS's shortcuts on their way to the focus."""
        from qgis.PyQt.QtGui import QKeySequence
        from qgis.PyQt.QtTest import QTest
        from qgis.PyQt.QtWidgets import QApplication

        for key in keys:
            QTest.keySequence(QApplication.focusWindow(), QKeySequence(key))

    def type(self, text: str) -> None:
        from qgis.PyQt.QtTest import QTest
        from qgis.PyQt.QtWidgets import QApplication

        QTest.keyClicks(QApplication.focusWidget(), text)

    def choose(self, entry: str) -> None:
        """From Plugins > Lidar Change."""
        menus = (each.menu() for each in self.iface.pluginMenu().actions() if each.menu())
        next(a for menu in menus for a in menu.actions() if a.text() == entry).trigger()

    def dialog(self, tool: str, **values: Any) -> Any:
        """A tool's dialog, open and filled in. Outputs that are given are loaded afterwards."""
        from processing import createAlgorithmDialog
        from qgis.core import QgsApplication, QgsProcessingOutputLayerDefinition, QgsProject

        algorithm = QgsApplication.processingRegistry().algorithmById(f"lidarchange:{tool}")
        for output in algorithm.destinationParameterDefinitions():
            if output.name() in values and output.type() not in (
                "fileDestination",
                "folderDestination",
            ):
                sink = str(values[output.name()])
                values[output.name()] = QgsProcessingOutputLayerDefinition(
                    sink, QgsProject.instance()
                )
        plain = {
            key: str(value) if isinstance(value, Path) else value for key, value in values.items()
        }
        dialog = createAlgorithmDialog(algorithm.id(), plain)
        dialog.show()
        return dialog

    def run(self, dialog: Any) -> None:
        """Press Run, wait for the end, and close the dialog."""
        ended: list[bool] = []
        dialog.algorithmFinished.connect(lambda ok, _: ended.append(ok))
        dialog.runButton().click()
        self.wait(lambda: ended or dialog.messageBar().items())
        if ended != [True]:
            from qgis.PyQt.QtWidgets import QTextEdit

            complaints = [item.text() for item in dialog.messageBar().items()]
            raise RuntimeError(complaints or dialog.findChild(QTextEdit, "txtLog").toPlainText())
        self.wait(dialog.runButton().isEnabled)
        dialog.close()
        self.main.activateWindow()
        self.wait(self.main.isActiveWindow)

    def _dismiss_questions(self) -> None:
        from qgis.PyQt.QtWidgets import QApplication

        if (dialog := QApplication.activeModalWidget()) is not None:
            self.questions.append(dialog.windowTitle())
            dialog.close()
