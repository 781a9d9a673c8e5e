"""Some of the nodes of a COPC file, found through its octree. No other bytes are read."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import lazrs
import numpy as np

from ...arrays import Array
from ...progress import Progress
from ..clip import touches
from ..las.chunks import VARIABLE, decoding_errors, with_chunk_size
from ..las.crs_records import georeference_of
from ..las.header import HEADER, damaged, header_fields, read_header
from ..outputs import scratch_folder, write_errors
from ..remote.url import Location, Url
from ..source import opened, read_spans
from .las import LasReader
from .remote_las import RemoteLasReader

#: COPC 1.0 puts its info record first, straight after the LAS 1.4 header: the record's user and
#: number, then the cube's centre and half side, the root's spacing and the root hierarchy page.
INFO_START = 375
INFO = struct.Struct("<2x16sH34x5d2Q")
ENTRY = np.dtype([("key", "<i4", 4), ("offset", "<u8"), ("size", "<i4"), ("count", "<i4")])
#: The count of an entry that points to a further page of the hierarchy.
PAGE_MARK = -1
#: Compressed bytes that are copied to a scratch file at a time.
_PART_BYTES = 64 << 20


def starts_as_copc(start: bytes) -> bool:
    return start.startswith(b"LASF") and start[INFO_START + 2 :].startswith(b"copc\0")


def node_boxes(keys: Array, corner: Array, side: float | Array) -> Array:
    """(n, 2, 2) corners in x and y of the nodes of a cube, from their (depth, x, y, z) `keys`."""
    size = side * 0.5 ** keys[:, :1].clip(0, 64)
    low = corner + keys[:, 1:3] * size
    return np.stack([low, low + size], axis=1)


def cube_holds(bounds: Array, x: float, y: float, half: float) -> bool:
    """A program that shifts a file's offsets, and not its octree, leaves that useless."""
    return bool((np.abs(bounds[:, :2] - (x, y)) <= 1.01 * half).all())


class CopcReader:
    """All nodes, or after `narrow` some of them, in file order.

    If the hierarchy counts more points than the header, neither is believed: the whole file is
    read as plain LAZ, whose chunks settle the count.
    """

    def __init__(self, path: Location, name: str, progress: Progress, cleanup: ExitStack) -> None:
        self._path, self._name, self._progress, self._cleanup = path, name, progress, cleanup
        self._box: Array | None = None
        self._whole: LasReader | RemoteLasReader | None = None
        with opened(path, progress) as file:
            self.size = file.seek(0, 2)
            file.seek(0)
            self._header = read_header(file, self.size, name)
            file.seek(0)
            self._head = file.read(self._header.points_start)
        if self._header.laszip is None or len(self._head) < INFO_START + INFO.size:
            raise damaged(name, "it is marked as COPC but lacks its records")
        self.layout, self.bounds = self._header.layout, self._header.bounds
        self.count = self._header.count
        self._recount_if_stale(self._entries([self._root], set()))
        self.georeference = georeference_of(self.layout, self.bounds)

    def narrow(self, box: Array) -> None:
        """Keep to the nodes that touch `box`."""
        self._box = box
        if not self._whole:
            self._recount_if_stale(self._listed[0])
        if not self._whole:
            self.count = int(self._nodes["count"].sum(dtype=np.int64))

    def batches(self, size: int, into: Array | None = None) -> Iterator[Array]:
        """Each part is made a LAZ file of its own, so that it is checked like any other."""
        if self._whole:
            yield from self._whole.batches(size, into)
            return
        ends = np.cumsum(self._nodes["size"], dtype=np.int64) // _PART_BYTES
        parts, done = np.split(self._nodes, np.flatnonzero(np.diff(ends)) + 1), 0
        with scratch_folder() as folder:
            for nodes in filter(len, parts):
                self._copy(nodes, folder / "part.laz")
                part = LasReader(folder / "part.laz", self._name, self._progress)
                for batch in part.batches(size, None if into is None else into[done:]):
                    done += len(batch)
                    yield batch.view(self.layout.dtype)

    def _recount_if_stale(self, entries: Array) -> None:
        if entries["count"].clip(0).sum(dtype=np.int64) > self._header.count:
            path, name, progress = self._path, self._name, self._progress
            self._whole = (
                RemoteLasReader(path, name, progress, self._cleanup, is_stale=True)
                if isinstance(path, Url)
                else LasReader(path, name, progress)
            )
            self.count, self.bounds = self._whole.count, self._whole.bounds

    @property
    def _root(self) -> tuple[int, int]:
        offset, size = INFO.unpack_from(self._head, INFO_START)[-2:]
        return offset, size

    def _entries(self, pages: Sequence[tuple[int, int]], seen: set[int]) -> Array:
        for offset, size in pages:
            if offset in seen or not 0 <= size <= self.size - offset or size % ENTRY.itemsize:
                raise damaged(self._name, "its COPC hierarchy cannot be followed")
            seen.add(offset)
        return np.frombuffer(b"".join(read_spans(self._path, pages, self._progress)), ENTRY)

    def _are_near(self, entries: Array) -> Array:
        _, _, x, y, _, half, *_ = INFO.unpack_from(self._head, INFO_START)
        if self._box is None or not cube_holds(self.bounds, x, y, half):
            return np.ones(len(entries), bool)
        corner = np.array([x - half, y - half])
        return touches(node_boxes(entries["key"], corner, 2 * half), self._box)

    @cached_property
    def _listed(self) -> tuple[Array, bool]:
        """The nodes on the pages that touch the box, and whether those are all the pages."""
        pages, nodes, is_all = [self._root], [], True
        seen: set[int] = set()
        while pages:
            entries = self._entries(pages, seen)
            near, is_page = self._are_near(entries), entries["count"] == PAGE_MARK
            is_all = is_all and not (is_page & ~near).any()
            nodes.append(entries[entries["count"] > 0])
            pages = entries[near & is_page][["offset", "size"]].tolist()
        found = np.concatenate(nodes)
        return found[np.argsort(found["offset"], kind="stable")], is_all

    @cached_property
    def _nodes(self) -> Array:
        nodes, is_all = self._listed
        self._check(nodes, is_all)
        return np.asarray(nodes[self._are_near(nodes)])

    def _check(self, nodes: Array, is_all: bool) -> None:
        starts = nodes["offset"].clip(0, self.size).astype(np.int64)
        edges = np.column_stack([starts, starts + nodes["size"]]).ravel()
        in_order = (np.diff(np.r_[self._header.points_start, edges, self.size]) >= 0).all()
        missing = self._header.count - int(nodes["count"].sum(dtype=np.int64))
        if not in_order or (nodes["size"] <= 0).any() or missing < 0 or (missing and is_all):
            raise damaged(self._name, "its COPC hierarchy does not match its points")

    def _copy(self, nodes: Array, target: Path) -> None:
        fields, laszip = header_fields(self._head), self._header.laszip or b""
        fields["count"], fields["legacy_count"] = nodes["count"].sum(dtype=np.int64), 0
        fields["evlr_start"] = fields["evlr_count"] = fields["waveform_start"] = 0
        variable = with_chunk_size(laszip, VARIABLE)
        head = fields.tobytes() + self._head[HEADER.itemsize :].replace(laszip, variable)
        spans: Sequence[tuple[int, int]] = nodes[["offset", "size"]].tolist()
        with write_errors(target.parent), target.open("wb") as file:
            file.write(head + struct.pack("<q", len(head) + 8 + sum(size for _, size in spans)))
            file.writelines(read_spans(self._path, spans, self._progress))
            with decoding_errors(self._name):
                table = nodes[["count", "size"]].tolist()
                lazrs.write_chunk_table(file, table, lazrs.LazVlr(variable))
