"""Atomic outputs: a job's files appear complete and together, or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Union

from ..errors import InputError, OutputError
from .remote.url import is_url
from .source import CloudSource, file_and_layer
from .tiles import is_cloud_name, is_collection, local_tiles

PathLike = Union[str, "os.PathLike[str]"]

_PREFIX = ".lidarchange-"
#: A work folder is named by so many random bytes. A job's state has its tool's name, and stays.
_TOKEN_BYTES = 6
#: Seconds before a work folder that nobody holds counts as left behind by a killed job.
_GRACE_SECONDS = 60
#: Windows's errors for a file that is open: access denied, and sharing violation.
_IN_USE = (5, 32)
#: How long such a file may take to close. QGIS keeps an idle database connection for a minute.
_CLOSING_SECONDS = 70
#: Indexes and statistics that other programs keep beside a file, and that would describe the
#: old one: endings added to its name, and endings that replace its own.
_STALE_ADDED = (".aux.xml", ".ovr")
_STALE_INSTEAD = {".shp": (".qix", ".sbn", ".sbx", ".prj"), ".las": (".lax",), ".laz": (".lax",)}

#: How SQLite and the systems say that a disk is full, and the free bytes at which it is.
_FULL_WORDS, _FULL_BYTES = ("disk is full", "no space left", "not enough space"), 1 << 20


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[Any] = ()) -> None:
    """Refuse, before the work, files that cannot be written or that the job reads.

    `inputs` are paths and `CloudSource`s. Anything else, and outputs that are None, are skipped.
    """
    read = _paths_read(inputs)
    seen: list[Path] = []
    for path in (Path(output) for output in outputs if output):
        with write_errors(path):
            if any(_is_same(path, other) or _would_be_tile(path, other) for other in read):
                raise OutputError(
                    f"{path} is also an input, or would become part of one, and inputs are never "
                    "changed. Choose another name or folder for the output."
                )
            if any(_is_same(path, other) for other in seen):
                raise OutputError(f"{path} is given for two outputs. Give each its own name.")
            if path.exists() and not path.is_file():
                raise OutputError(f"{path} is a folder or a device. Give a file name.")
            if path.exists() and not os.access(path, os.W_OK):
                raise OutputError(f"{path} is read-only. Choose another name.")
            nearest = next(folder for folder in path.resolve().parents if folder.exists())
            with work_folder(nearest) as trial:
                (trial / path.name).write_bytes(b"trial")
        seen.append(path)


@contextmanager
def staged(*outputs: PathLike | None) -> Iterator[list[Any]]:
    """A path to write in place of each output (None for None), with the same file name.

    When the block ends well, all that was written at or beside those paths, be it files or
    folders, replaces the outputs. When it does not, nothing has changed.
    """
    finals = [Path(output).resolve() if output else None for output in outputs]
    with ExitStack() as stack:
        folders: dict[Path, Path] = {}
        for final in filter(None, finals):
            with write_errors(final):
                if final.parent not in folders:
                    final.parent.mkdir(parents=True, exist_ok=True)
                    folders[final.parent] = stack.enter_context(work_folder(final.parent))
        with write_errors(*filter(None, finals)):
            yield [final and folders[final.parent] / final.name for final in finals]
        moves = [
            (new, home / new.name)
            for home, folder in folders.items()
            for new in sorted(folder.iterdir())
            if not new.name.startswith(_PREFIX)
        ]
        _move_into_place(moves)


@contextmanager
def work_folder(parent: Path, *, private: bool = False) -> Iterator[Path]:
    """A hidden folder in `parent` that is removed afterwards, or by a later job after a kill."""
    _remove_abandoned(parent)
    # Not mkdtemp: on Windows, results would inherit its rights and be closed to colleagues.
    folder = parent / f"{_PREFIX}{secrets.token_hex(_TOKEN_BYTES)}"
    folder.mkdir(0o700 if private else 0o777)
    try:
        with (folder / f"{_PREFIX}lock").open("wb") as lock:
            _try_lock(lock)
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def exclusive(folder: PathLike) -> Iterator[None]:
    """Keep other jobs out of `folder`, which is made if need be. A killed job lets go of it.

    Where the file system cannot lock, nobody is kept out.
    """
    path = Path(folder) / f"{_PREFIX}lock"
    with write_errors(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.open("ab")
    with lock:
        if _try_lock(lock) is False:
            raise OutputError(
                f"Another job is writing to {folder}. Wait for it to end, or choose another folder."
            )
        # The file stays: were it removed, two jobs could each hold a lock of that name.
        yield


@contextmanager
def write_errors(*paths: Path) -> Iterator[None]:
    """Turn the system's failures to write `paths` into a message."""
    try:
        yield
    except OSError as error:
        failed = Path(str(error.filename or "")).name
        named = [path for path in paths if path.name == failed] or paths
        shown = (Path(*(p for p in path.parts if not p.startswith(_PREFIX))) for path in named)
        if error.errno in (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC)):
            cause = "the disk is full. Free some space, or choose another disk"
        elif error.errno == errno.EFBIG:
            cause = (
                "the file is larger than this disk or system allows, such as 4 GB on FAT32. "
                "Choose another disk"
            )
        else:
            cause = (
                f"{error.strerror or error}. Choose a folder that you can write to, and close "
                "programs that have the file open"
            )
        raise OutputError(f"{', '.join(map(str, shown))} cannot be written: {cause}.") from error


def write_failure(path: Path, cause: str) -> OutputError:
    """The error for a file that a library could not write, with its `cause` if it gave one."""
    is_full = any(words in cause.lower() for words in _FULL_WORDS)
    with suppress(OSError):
        is_full = is_full or shutil.disk_usage(path.parent).free < _FULL_BYTES
    if is_full:
        cause = "The disk is full. Free some space, or choose another disk."
    return OutputError(f"{path.name} could not be written. {cause}".strip())


def _move_into_place(moves: list[tuple[Path, Path]]) -> None:
    """Rename each new file or folder to its final name, and undo it all if one fails."""
    done: list[tuple[Path, Path, Path]] = []
    try:
        for index, (new, final) in enumerate(moves):
            old = new.with_name(f"{_PREFIX}old{index}")
            with write_errors(final):
                if final.is_dir() != new.is_dir() and final.exists():
                    raise OSError(errno.EEXIST, "a folder or file of that name is in the way")
                done.append((new, final, old))
                _back_up(final, old)
                _rename(new, final)
    except BaseException:
        for new, final, old in reversed(done):
            with suppress(OSError):
                if not new.exists():
                    final.replace(new)
                old.replace(final)
        raise
    written = {final for _, final in moves}
    for stale in {path for final in written for path in _stale_beside(final)} - written:
        with suppress(OSError):
            stale.unlink()


def _back_up(final: Path, old: Path) -> None:
    """Save the earlier output: by a link where possible, so that its name is never vacant."""
    if final.exists():
        try:
            os.link(final, old)
        except OSError:
            _rename(final, old)


def _rename(source: Path, target: Path) -> None:
    """On Windows, wait for a file that is still open, as a GeoPackage is after its layer closed."""
    deadline = time.monotonic() + _CLOSING_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", 0) not in _IN_USE or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def _stale_beside(path: Path) -> list[Path]:
    instead = _STALE_INSTEAD.get(path.suffix.lower(), ())
    return [
        *(path.with_name(path.name + end) for end in _STALE_ADDED),
        *map(path.with_suffix, instead),
    ]


def _try_lock(lock: IO[bytes]) -> bool | None:
    """Lock an open file until it is closed or its process ends.

    False if another holds it, and None where there are no locks.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES, errno.EDEADLK) else None
    return True


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(_PREFIX + "[0-9a-f]" * 2 * _TOKEN_BYTES):
        with suppress(OSError):
            path = folder / f"{_PREFIX}lock"
            if time.time() - path.stat().st_mtime > _GRACE_SECONDS:
                with path.open("r+b") as lock:
                    abandoned = _try_lock(lock)
                if abandoned:
                    shutil.rmtree(folder)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private folder among the system's temporary files, for copies of inputs."""
    temporary = Path(tempfile.gettempdir())
    with ExitStack() as stack:
        with write_errors(temporary):
            folder = stack.enter_context(work_folder(temporary, private=True))
        yield folder


def _paths_read(inputs: Iterable[Any]) -> list[Path]:
    paths = []
    for item in inputs:
        if isinstance(item, CloudSource) and item.data is not None:
            continue
        given = item.path if isinstance(item, CloudSource) else item
        if isinstance(given, (list, tuple)):
            paths += _paths_read(given)
        elif given and isinstance(given, (str, os.PathLike)) and not is_url(given):
            path = file_and_layer(given)[0]
            paths.append(path)
            if path.name == "ept.json":
                paths += [path.with_name("ept-data"), path.with_name("ept-hierarchy")]
            elif path.is_dir():
                paths += path.iterdir()
            if is_collection(path):
                with suppress(InputError):  # which reading it will report
                    paths += local_tiles(path)
    return paths


def _is_same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return os.path.normcase(path.resolve()) == os.path.normcase(other.resolve())


def _would_be_tile(output: Path, source: Path) -> bool:
    """True if `output` would be read as one of the tiles in the folder `source`."""
    return is_cloud_name(output) and source.is_dir() and _is_same(output.parent, source)
