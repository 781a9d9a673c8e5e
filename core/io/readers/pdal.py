"""Formats that we do not read ourselves, converted by the `pdal` program."""

from __future__ import annotations

import glob
import json
import os
import shutil
import subprocess  # nosec B404
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...arrays import Array
from ...errors import InputError
from ...parallel import POLL_SECONDS
from ...progress import Progress
from ..las.convert import convert, grid_for, may_be_degrees
from ..outputs import write_errors
from .las import LasReader

#: The grid that PDAL writes on, which reaches 200 km from the first point. Its automatic one
#: fails on a flat cloud, and rounds to whole metres when it streams.
_STEP, _STEP_IN_DEGREES = 1e-4, 1e-9


def find_pdal() -> str | None:
    """The program that QGIS ships (on Windows and macOS), or else the one on PATH."""
    own = Path(sys.executable or ".").parent
    roots = [os.environ.get(name) for name in ("OSGEO4W_ROOT", "QGIS_PREFIX_PATH")]
    folders = [own, own / "bin", *(Path(root) / "bin" for root in roots if root)]
    folders += map(Path, os.get_exec_path())
    name = "pdal.exe" if sys.platform == "win32" else "pdal"
    found = (shutil.which(str(folder / name)) for folder in folders if folder.is_absolute())
    return next(filter(None, found), None)


class PdalReader:
    """A cloud that PDAL has written to `folder` as LAS, with every attribute that it found."""

    def __init__(self, path: Path, name: str, folder: Path, progress: Progress) -> None:
        converted = folder / "converted.las"
        for step in (_STEP, _STEP_IN_DEGREES):
            _translate(_pipeline(path, converted, step), name, converted, progress)
            self._file = LasReader(converted, name, progress)
            if not may_be_degrees(self._file.header.bounds):
                break
        self.count, self.bounds = self._file.count, self._file.header.bounds
        self.georeference = self._file.georeference
        scales, offsets = grid_for(self.bounds, self.georeference)
        self.layout = replace(self._file.layout, scales=scales, offsets=offsets, header=b"")

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        for index, records in enumerate(self._file.batches(size)):
            out = None if into is None else into[index * size :][: len(records)]
            yield convert(records, self._file.layout, self.layout, out)


def _translate(stages: object, name: str, target: Path, progress: Progress) -> None:
    program = find_pdal()
    if program is None:
        raise InputError(
            f"{name} is read through PDAL, and the 'pdal' program was not found. QGIS 3.32 and "
            "later ship it on Windows and macOS; elsewhere install it (conda install -c "
            "conda-forge pdal) and put it on PATH, or convert the file to LAZ."
        )
    progress.info(f"Converting {name} with PDAL.")
    with write_errors(target), tempfile.TemporaryFile(dir=target.parent) as log:
        pipeline = target.with_name("pipeline.json")
        pipeline.write_text(json.dumps(stages), encoding="utf-8")
        try:
            process = subprocess.Popen(  # nosec B603
                [program, "pipeline", str(pipeline)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise InputError(f"{program} cannot be run: {error}. Install PDAL again.") from error
        if _wait(process, progress) or not target.exists():
            log.seek(0)
            said = " ".join(log.read(600).decode(errors="replace").split()) or "it stopped"
            raise InputError(
                f"PDAL cannot read {name}: {said.rstrip('.')}. Check the file, or export it as LAZ."
            )


def _pipeline(path: Path, target: Path, step: float) -> list[dict[str, str]]:
    # PDAL expands wildcards in names.
    source = str(path.absolute()) if sys.platform == "win32" else glob.escape(str(path.absolute()))
    writer = {"minor_version": "4", "dataformat_id": "7", "extra_dims": "all"}
    for axis, scale in zip("xyz", (step, step, _STEP)):
        writer.update({f"scale_{axis}": str(scale), f"offset_{axis}": "auto"})
    return [
        {"type": f"readers.{path.suffix.lower()[1:]}", "filename": source},
        {"type": "writers.las", "filename": str(target), **writer},
    ]


def _wait(process: subprocess.Popen[bytes], progress: Progress) -> int:
    try:
        while True:
            try:
                return process.wait(POLL_SECONDS)
            except subprocess.TimeoutExpired:
                progress.check()
    finally:
        process.kill()
        process.wait()
