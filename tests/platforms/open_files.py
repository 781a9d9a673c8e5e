"""A pytest plugin that refuses, as Windows does, to rename or remove a file that is open.

    scripts/python -m pytest -p lidarchange.tests.platforms.open_files tests/core

It sees the files that this process has open or mapped, whether by Python, GDAL or QGIS.
"""

import errno
import os
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

SHARING_VIOLATION = 32
refusing = []


def open_paths():
    paths = {
        line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()
    }
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            paths.add(str(descriptor.readlink()))
    return paths


def refuse_open_files(event, arguments):
    if not refusing or event not in ("os.rename", "os.remove"):
        return
    if "lidarchange/core/" not in next_own_caller():  # a test may pull a file from under a job
        return
    half, held = len(arguments) // 2, open_paths()
    for name, folder in zip(arguments[:half], arguments[half:]):
        base = "" if folder in (None, -1) else f"/proc/self/fd/{folder}"
        path = os.path.realpath(Path(base, os.fsdecode(name)))
        if any(each == path or each.startswith(f"{path}/") for each in held):
            error = PermissionError(errno.EACCES, "The file is being used by a process", path)
            error.winerror = SHARING_VIOLATION
            raise error


def next_own_caller():
    """The innermost file of this project on the stack, apart from this one."""
    frame = sys._getframe(2)
    while frame and not any(f"/{top}/" in frame.f_code.co_filename for top in ("core", "tests")):
        frame = frame.f_back
    return frame.f_code.co_filename if frame else ""


@contextmanager
def as_on_windows():
    refusing.append(True)
    try:
        yield
    finally:
        refusing.pop()


def pytest_configure():
    refusing.append(True)


sys.addaudithook(refuse_open_files)
