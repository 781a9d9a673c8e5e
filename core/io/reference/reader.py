"""Read a reference file. It is memory-mapped, and each section is checked when it is first used."""

from __future__ import annotations

import io
import json
import mmap
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, Union

import lazrs
import numpy as np

from ...arrays import Array
from ...codes import Surface
from ...errors import InputError
from ...parallel import run, thread_count
from ...progress import Progress
from ...spatial.extents import enclosing
from ..cloud import Cloud
from ..las.chunks import ChunkTable
from ..las.header import read_header
from ..source import opened
from .format import (
    BLOCK,
    CLASSES,
    COLUMNS,
    MAGIC,
    MOST_POINTS,
    PREAMBLE,
    VERSION,
    Description,
    Returns,
    Section,
    column_places,
    whole,
)

#: The numbers of some blocks.
Blocks = Union[Sequence[int], Array]

#: Bytes that are read before the file's pages are given back.
_MOST_RESIDENT = 32 << 20
_REBUILD = "Copy it again, or build it anew from its survey."


class Reference:
    """An earlier survey, prepared for comparisons. Close it, or use it in a `with` statement.

    Arrays are handed out as copies, and the file's pages are given back as it goes, so a
    reference of any size takes only the memory of what its user holds.
    """

    def __init__(self, path: str | os.PathLike[str], progress: Progress | None = None) -> None:
        self.path = Path(path)
        self.name, self._touched = self.path.name, 0
        with opened(self.path) as file:
            directory = self._find_directory(file.read(PREAMBLE.size), file.seek(0, os.SEEK_END))
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        try:
            with self._parse_errors("its directory"):
                self._read_directory(directory, progress or Progress())
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Reference:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._map.close()

    def __len__(self) -> int:
        """The points of the source, noise included."""
        return sum(count for _, count in self._parts)

    @property
    def extent(self) -> Array:
        """(2, 2): the south-west and north-east corners of the usable points."""
        return enclosing(self.blocks["bounds"][:, :, :2])

    def returns(self, blocks: Blocks) -> Returns:
        """The points of `blocks`, one block after the other."""
        return Returns(*self.columns(blocks, *(field.name for field in fields(Returns))))

    def columns(self, blocks: Blocks, *names: str) -> list[Array]:
        """Some of the `COLUMNS`, each joined over `blocks`."""
        for block in blocks:
            if not self._checked[block]:
                self._check_block(block)
        joined = self._join(blocks, names)
        self._release(sum(column.nbytes for column in joined))
        return joined

    def classes(self, blocks: Blocks) -> Array:
        """The producer's class of each point of `blocks`; 0 where the file does not say."""
        counts = self.blocks["points"][np.asarray(blocks, np.intp)].tolist()
        if self._classes is None:
            return np.zeros(sum(counts), np.uint8)
        places = (self._classes[block].item() for block in blocks)
        sections = (Section(at, count, crc32) for (at, crc32), count in zip(places, counts))
        data = bytearray().join(self._bytes(each, "a block's classes") for each in sections)
        return np.frombuffer(data, np.uint8)

    def source(self, size: int = MOST_POINTS) -> Iterator[Cloud]:
        """The records that it was built from, in order: a part, or `size` of them, at a time."""
        first, georef = None, self.about.frame.georeference
        for section, count in self._parts:
            laz = io.BytesIO(self._bytes(section, "its copy of the survey"))
            with self._parse_errors("its copy of the survey"):
                header = read_header(laz, section.size, self.name)
                first = first or header.layout
                if header.layout != first or header.count != count or header.laszip is None:
                    raise ValueError("a part is not the one that the directory lists")
                ChunkTable(laz, section.size, header, self.name)  # refuses what lazrs cannot take
                laz.seek(header.points_start)
                shared = thread_count() > 1
                kind = lazrs.ParLasZipDecompressor if shared else lazrs.LasZipDecompressor
                decoder = kind(laz, header.laszip)
            for start in range(0, count, size):
                records = np.empty(min(size, count - start), first.dtype)
                with self._parse_errors("its copy of the survey"):
                    decoder.decompress_many(records.view(np.uint8))
                yield Cloud(self.name, self.path, georef, first, records, is_part=True)

    def verify(self, progress: Progress) -> None:
        """Check the whole file now, and not each section when it is needed."""
        for section, _ in self._parts:
            self._bytes(section, "its copy of the survey")
            progress.check()

        def check(block: int) -> None:
            self.columns([block])
            self.classes([block])

        run(check, range(len(self.blocks)), progress)

    def _find_directory(self, start: bytes, size: int) -> Section:
        if not start.startswith(MAGIC):
            hint = "is a point cloud, not" if start.startswith(b"LASF") else "is not"
            raise InputError(
                f"{self.name} {hint} a Lidar Change reference. Choose a .lcref file made by "
                "'Build a reference' (buildreference)."
            )
        _, version, crc32, offset, length = PREAMBLE.unpack(start.ljust(PREAMBLE.size, b"\0"))
        if version > VERSION:
            raise InputError(
                f"{self.name} is a reference of format version {version}, and this release reads "
                f"up to version {VERSION}. Update Lidar Change, or build the reference anew."
            )
        if size < max(offset + length, PREAMBLE.size):
            raise InputError(f"{self.name} is cut short: it ends after {size:,} bytes. {_REBUILD}")
        if not version or size > offset + length:
            raise self._damaged("its preamble does not describe it")
        return Section(offset, length, crc32)

    def _read_directory(self, section: Section, progress: Progress) -> None:
        saved = json.loads(self._bytes(section, "its directory"))
        self.about = Description.from_json(saved, progress)
        self._parts = [(Section.from_json(part), whole(part["points"])) for part in saved["source"]]
        table = self._bytes(Section.from_json(saved["blocks"]), "its table of blocks")
        #: A `BLOCK` for each square of ground.
        self.blocks = np.frombuffer(table, BLOCK)
        self._classes: Array | None = None
        if "classes" in saved:
            table = self._bytes(Section.from_json(saved["classes"]), "its table of classes")
            self._classes = np.frombuffer(table, CLASSES).reshape(len(self.blocks))
        self._checked = np.zeros(len(self.blocks), bool)
        self._count = len(self)
        if not 0 < self.blocks["points"].sum() <= self._count:
            raise ValueError("its blocks and its source do not hold the same points")
        if not np.isfinite(self.blocks["bounds"]).all():
            raise ValueError("a block has no bounds")

    def _check_block(self, block: int) -> None:
        """Besides the checksum, test what the compiled code would take on trust."""
        offset, crc32, *counts, _ = self.blocks[block].item()
        self._bytes(Section(offset, column_places(*counts)[1], crc32), "a block of points")
        names = "bundle_size", "row", "strip", "surface", "xyz"
        sizes, rows, strips, surface, xyz = self._join([block], names)
        if not (
            0 < sizes.sum() == len(rows)
            and rows.max() < self._count
            and strips.max() < len(self.about.strips)
            and surface.max() <= max(Surface)
            and np.isfinite(xyz).all()
        ):
            raise self._damaged("a block of points contradicts the directory")
        self._checked[block] = True

    def _join(self, blocks: Blocks, names: Sequence[str]) -> list[Array]:
        entries = self.blocks[np.asarray(blocks, np.intp)].tolist()
        places = [(offset, column_places(*counts)[0]) for offset, _, *counts, _ in entries]
        joined = []
        for name in names:
            kind, shape, _ = COLUMNS[name]
            views = [
                np.frombuffer(self._map, kind, at[name][1], o + at[name][0]) for o, at in places
            ]
            joined.append(np.concatenate([np.empty(0, kind[-2:]), *views]).reshape(-1, *shape))
        return joined

    def _bytes(self, section: Section, what: str) -> bytes:
        data = self._map[section.offset : section.offset + section.size]
        self._release(len(data))
        if Section(section.offset, len(data), zlib.crc32(data)) != section:
            raise self._damaged(f"the checksum of {what} is wrong")
        return data

    def _release(self, touched: int) -> None:
        """Give the pages back now and then. Windows has no such call, and takes them itself."""
        self._touched += touched
        if self._touched > _MOST_RESIDENT and hasattr(mmap, "MADV_DONTNEED"):
            self._touched = 0
            self._map.madvise(mmap.MADV_DONTNEED)

    @contextmanager
    def _parse_errors(self, what: str) -> Iterator[None]:
        faults: Any = (KeyError, TypeError, ValueError, OverflowError, RuntimeError)
        try:
            yield
        except faults as error:  # lazrs's errors and too deep a JSON are RuntimeErrors
            raise self._damaged(f"{what} cannot be understood ({error})") from error

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.name} is damaged: {cause}. {_REBUILD}")
