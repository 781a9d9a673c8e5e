"""What the plugin adds to QGIS's start."""

import subprocess
import sys

from .harness import table

RUNS = 5

# In a process of its own, so that nothing is imported yet; Processing loads first, as in QGIS.
_LOAD = """
import os, sys, time
from qgis.core import QgsApplication
application = QgsApplication([], True)
application.initQgis()
sys.path.append(QgsApplication.pkgDataPath() + "/python/plugins")
start = time.perf_counter()
from processing.core.Processing import Processing
Processing.initialize()
middle = time.perf_counter()
import lidarchange
plugin = lidarchange.classFactory(None)
plugin.initProcessing()
print(middle - start, time.perf_counter() - middle, flush=True)
os._exit(0)
"""


def speed() -> None:
    runs = [
        subprocess.run([sys.executable, "-c", _LOAD], capture_output=True, check=True).stdout
        for _ in range(RUNS)
    ]
    theirs, ours = (min(map(float, times)) for times in zip(*map(bytes.split, runs)))
    rows = [("QGIS's Processing plugin", theirs, 1.0), ("Lidar Change", ours, ours / theirs)]
    table("Time added to QGIS's start", ("Plugin", "Seconds", "Ratio"), rows)
