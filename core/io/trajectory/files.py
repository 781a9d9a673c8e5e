"""Trajectory files of any kind, told apart by their content."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...progress import Progress
from ..source import opened
from ..text.parse import is_text, read_text
from ..text.table import TrajectoryTable

#: In a folder, only files with these endings are read.
ENDINGS = (".csv", ".txt", ".tsv", ".asc", ".pos", ".traj", ".trj", ".sbet", ".out")
#: The doubles of an SBET record that we use, by position. It has 17.
_SBET_COLUMNS = {
    "time": 0,
    "latitude (rad)": 1,
    "longitude (rad)": 2,
    "ellipsoid height (m)": 3,
    "roll (rad)": 7,
    "pitch (rad)": 8,
    "heading (rad)": 9,
    "wander (rad)": 10,
}
_SBET_RECORD = 17 * 8
#: TerraScan: signature, version, header size, record count, record size; the line is at byte 124.
_TRJ_HEADER = struct.Struct("<8s4i100xi")
_TRJ_COLUMNS = ("time", "x", "y", "z", "heading (deg)", "roll (deg)", "pitch (deg)")
_BATCH_BYTES = 16 << 20


def files_in(folder: Path) -> list[Path]:
    found = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in ENDINGS and p.is_file()]
    found = [path for path in found if not path.name.startswith(".")]
    if not found:
        raise InputError(
            f"{folder} holds no trajectory files ({', '.join(ENDINGS)}). Choose another folder."
        )
    return found


def read_table(path: Path, progress: Progress) -> TrajectoryTable:
    with opened(path) as file:
        start = file.read(4096)
    if not start:
        raise InputError(f"{path.name} is empty (0 bytes). Export the trajectory again.")
    if start.startswith(b"TSCANTRJ"):
        return _read_trj(path, start, progress)
    if is_text(start):
        return read_text(path, progress, "a trajectory has rows of time, x, y and z")
    if _starts_like_sbet(start) or path.suffix.lower() in (".sbet", ".out"):
        return _read_sbet(path, progress)
    raise InputError(
        f"{path.name} is not a trajectory that can be read. Give an SBET, a TerraScan .trj, a "
        "point layer, or text with time, x, y and z (from a spreadsheet, saved as CSV)."
    )


def _starts_like_sbet(start: bytes) -> bool:
    if len(start) < _SBET_RECORD:
        return False
    time, latitude, longitude, height = struct.unpack_from("<4d", start)
    on_earth = 1e-6 < abs(latitude) < 1.6 and abs(longitude) < 6.3 and abs(height) < 1e5
    return on_earth and abs(time) < 1e10


def _read_sbet(path: Path, progress: Progress) -> TrajectoryTable:
    count, rest = divmod(path.stat().st_size, _SBET_RECORD)
    if rest:
        raise InputError(
            f"{path.name} is not a whole number of SBET records: {rest} bytes are left after "
            f"{count:,} records of {_SBET_RECORD}. It was cut short; copy or export it again."
        )
    return _read_doubles(path, 0, count, _SBET_RECORD, _SBET_COLUMNS, progress)


def _read_trj(path: Path, start: bytes, progress: Progress) -> TrajectoryTable:
    _, _, offset, count, size, line = _TRJ_HEADER.unpack_from(start.ljust(_TRJ_HEADER.size))
    fits = offset >= _TRJ_HEADER.size and size >= 8 * len(_TRJ_COLUMNS) and count > 0
    if not fits or offset + count * size > path.stat().st_size:
        raise InputError(
            f"{path.name} does not hold the {count:,} positions that its header claims. "
            "It is damaged or cut short; copy or export it again."
        )
    places = {name: place for place, name in enumerate(_TRJ_COLUMNS)}
    table = _read_doubles(path, offset, count, size, places, progress)
    return TrajectoryTable(table.name, {**table.columns, "strip": np.full(count, line)})


def _read_doubles(
    path: Path, offset: int, count: int, size: int, places: dict[str, int], progress: Progress
) -> TrajectoryTable:
    columns = {name: np.empty(count) for name in places}
    step = max(_BATCH_BYTES // size, 1)
    with opened(path) as file:
        file.seek(offset)
        for start in range(0, count, step):
            rows = min(step, count - start)
            data = file.read(rows * size).ljust(rows * size, b"\xff")
            for name, place in places.items():
                columns[name][start : start + rows] = np.ndarray(rows, "<f8", data, 8 * place, size)
            progress.check()
    return TrajectoryTable(path.name, columns)
