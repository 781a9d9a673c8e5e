"""Write a reference file, a part of the source or a block at a time."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cloud import Cloud
from ..las.convert import convert, modernised
from ..writers.las import LasWriter
from .format import (
    ALIGNMENT,
    BLOCK,
    CLASSES,
    COLUMNS,
    MAGIC,
    MOST_POINTS,
    PREAMBLE,
    VERSION,
    Description,
    Section,
)

#: Points in one part of the source: ten LAZ chunks to share among threads, and little memory.
PART_POINTS = 500_000
#: lazrs can lose the waveform fields of formats 9 and 10, so they are kept as extra attributes.
_FIRST_GARBLED_FORMAT = 9


class ReferenceWriter:
    """An open file that is a reference once `finish` has written its preamble."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._parts: list[dict[str, int]] = []
        self._blocks: list[tuple[Any, ...]] = []
        self._classes: list[tuple[int, int]] = []
        #: The points of the source so far.
        self.count = 0
        file.write(bytes(PREAMBLE.size))

    def add_source(self, cloud: Cloud) -> None:
        """Keep the next records of the source. All must have one layout."""
        if self.count + len(cloud) > MOST_POINTS:
            raise InputError(
                f"{cloud.name} has more than the {MOST_POINTS:,} points that one reference can "
                "hold. Build a reference for each part of the area."
            )
        if cloud.layout.point_format >= _FIRST_GARBLED_FORMAT:
            plain = modernised([cloud.layout])
            cloud = replace(
                cloud, layout=plain, records=convert(cloud.records, cloud.layout, plain)
            )
        for start in range(0, len(cloud), PART_POINTS):
            records, laz = cloud.records[start : start + PART_POINTS], io.BytesIO()
            layout = replace(cloud.layout, vlrs=()) if self._parts else cloud.layout
            las = LasWriter(laz, layout, cloud.georeference, compressed=True)
            las.write(records)
            las.finish()
            self._parts.append({**self._append(laz.getvalue())._asdict(), "points": len(records)})
        self.count += len(cloud)

    def add_block(self, columns: Mapping[str, Array]) -> None:
        """Store one block, given its `COLUMNS` and its points' `classification`."""
        arrays = (np.asarray(columns[name], kind) for name, (kind, _, _) in COLUMNS.items())
        section = self._append(b"".join(array.tobytes() for array in arrays))
        counts = (len(columns[name]) for name in ("row", "bundle_size", "plane"))
        bounds = columns["bundle_bounds"]
        whole = bounds[:, 0].min(axis=0), bounds[:, 1].max(axis=0)
        self._blocks.append((section.offset, section.crc32, *counts, whole))
        classes = self._append(np.asarray(columns["classification"], np.uint8).tobytes())
        self._classes.append((classes.offset, classes.crc32))

    def finish(self, description: Description) -> None:
        contents = {
            **description.to_json(),
            "source": self._parts,
            "blocks": self._append(np.array(self._blocks, BLOCK).tobytes())._asdict(),
            "classes": self._append(np.array(self._classes, CLASSES).tobytes())._asdict(),
        }
        directory = self._append(json.dumps(contents, allow_nan=False).encode())
        self._file.seek(0)
        self._file.write(
            PREAMBLE.pack(MAGIC, VERSION, directory.crc32, directory.offset, directory.size)
        )

    def _append(self, data: bytes) -> Section:
        self._file.write(bytes(-self._file.tell() % ALIGNMENT))
        section = Section.of(data, self._file.tell())
        self._file.write(data)
        return section
