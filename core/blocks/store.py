"""The files in which a job keeps its work. Each is named after all that it depends on, and is
written whole or not at all, so a file that exists is a step that need not be done again."""

from __future__ import annotations

import hashlib
import json
import shutil
import uuid
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from ..io.outputs import write_errors

#: The layout of a job's folder. Later releases must open every earlier one.
FORMAT = 1
_STAMP_BYTES = 4096


@dataclass(frozen=True)
class Store:
    folder: Path
    keeps_records: bool = False  #: spend disk space to save decoding each tile a second time

    def index(self, tile: str) -> Path:
        """Where a tile's points lie."""
        return self.folder / "tiles" / f"{tile}.json"

    def pieces(self, tile: str) -> Path:
        """A tile's points sorted by place. Removed when the job is done."""
        return self.folder / "pieces" / tile

    def rays(self, key: str) -> Path:
        return self.folder / "rays" / f"{key}.json"

    def block(self, key: str) -> Path:
        return self.folder / "blocks" / f"{key}.npz"

    def receipt(self, output: str) -> Path:
        """What the result tile `output`, such as "after/a.copc.laz", was written from."""
        return self.folder / "written" / f"{output}.json"

    def receipts(self) -> list[str]:
        return [f"{path.parent.name}/{path.stem}" for path in self.folder.glob("written/*/*.json")]

    def load(self) -> dict[str, Any]:
        """What the last run recorded; nothing if there was none or its record is damaged."""
        record = read_json(self.folder / "job.json")
        if not isinstance(record, dict) or not isinstance(record.get("format"), int):
            return {}
        if record["format"] > FORMAT:
            raise InputError(
                f"{self.folder.parent} holds a job of a newer Lidar Change. Update the plugin, "
                "or choose another output folder."
            )
        return record

    def save(self, record: dict[str, Any]) -> None:
        write_json(self.folder / "job.json", {**record, "format": FORMAT})

    def tidy(self, keys: Collection[str]) -> None:
        """Remove the pieces, and the files that are not named after one of `keys`."""
        shutil.rmtree(self.folder / "pieces", ignore_errors=True)
        for kind in ("tiles", "rays", "blocks"):
            for path in self.folder.glob(f"{kind}/*"):
                if path.stem not in keys:
                    path.unlink()


def required(found: Any, store: Store) -> Any:
    """`found`, which was read from a file that a task should have written."""
    if found is None:
        raise InputError(
            f"What a task wrote to {store.folder.parent} is not there. Every worker must see that "
            "folder at the same path, and nothing else may remove its files. Run again to resume."
        )
    return found


def key_of(*values: object) -> str:
    """A name that changes whenever one of these JSON values does."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:20]


def stamp(path: Path) -> list[int]:
    """What changes when a file, or a file in a folder, is rewritten: size, time and last bytes."""
    size = modified = checksum = 0
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        with suppress(OSError), file.open("rb") as content:
            stat = file.stat()
            size, modified = size + stat.st_size, max(modified, stat.st_mtime_ns)
            content.seek(max(stat.st_size - _STAMP_BYTES, 0))
            checksum = zlib.crc32(content.read(), checksum)
    return [size, modified, checksum]


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of `path` once it is whole. Two workers may race to it."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    with write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: Path, value: object) -> None:
    with replacing(path) as file:
        file.write(json.dumps(value).encode())


def read_json(path: Path) -> Any:
    """None if the file is missing or damaged: what it held is then worked out again."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
