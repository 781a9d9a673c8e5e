"""The intact files, how each is read, and what else a damaged copy may rightly give."""

from __future__ import annotations

import io
import json
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

import laspy
import lazrs
import numpy as np
from pyproj import CRS

from ...core.arrays import Array
from ...core.io.cloud import read_cloud
from ...core.io.crs.frame import Frame
from ...core.io.crs.georeference import Georeference
from ...core.io.las.header import header_fields
from ...core.io.reference import format as lcref
from ...core.io.reference.reader import Reference
from ...core.io.reference.writer import ReferenceWriter
from ...core.io.trajectory.read import read_trajectory
from ...core.io.writers.ept import write_ept
from ...core.io.writers.las import LasWriter
from ...core.io.writers.octree import Cube, Key
from ...core.io.writers.vpc import write_vpc
from ...core.progress import Progress
from ...core.review.copc import CopcIndex, NodeCache
from ...core.survey import RaySource, StripRays
from .mutations import Mutation, mutate_bytes, mutate_json, mutate_text

_POINTS, _CHUNK_POINTS = 50, 20
_XYZ = np.round(np.random.default_rng(0).random((_POINTS, 3)) * (90, 90, 9) + (5e5, 54e5, 100), 3)
_FRAME = Frame((5e5, 54e5, 0.0), Georeference.of("EPSG:32632"))
#: Short, as PROJ takes ten times as long over a damaged WKT as we do over the rest of a file.
_WKT = b'LOCAL_CS["Site",LOCAL_DATUM["Peg",0],UNIT["metre",1]]\0'
#: The bytes of a LAS header's scales and offsets.
_GRID = range(131, 179)
_SBET_RECORD = 136


@dataclass(frozen=True)
class Sample:
    path: Path  #: the file to damage
    read: Callable[[Progress], Array]  #: gives a row for each point
    #: Whether rows that differ from the intact ones are what the damaged bytes say. Without a
    #: checksum, a changed coordinate makes another valid file.
    excuses: Callable[[Mutation, Array, Array], bool] = lambda *_: False
    mutate: Callable[[bytes, int, Random], Mutation] = mutate_bytes
    structure: Sequence[int] = ()  #: the bytes at which most damage is aimed


def las(folder: Path) -> Iterator[Sample]:
    for point_format in (1, 7):
        path = _make_las(folder / f"{point_format}.las", point_format)
        fields = header_fields(path.read_bytes())
        start, size = int(fields["points_start"]), int(fields["record_size"])

        def is_stored(
            change: Mutation, _: Array, found: Array, at: int = start, step: int = size
        ) -> bool:
            stated = header_fields(change.data)
            stored: Array = np.ndarray(
                (_POINTS, 3), "<i4", change.data.ljust(at + _POINTS * step), at, (step, 4)
            )
            with np.errstate(all="ignore"):
                return np.array_equal(found, stored * stated["scales"] + stated["offsets"])

        yield Sample(
            path, _cloud(path), is_stored, structure=range(int(fields["header_size"]) + 54)
        )


def laz(folder: Path) -> Iterator[Sample]:
    for point_format in (1, 6):
        path = _in_small_chunks(_make_las(folder / f"{point_format}.laz", point_format))
        yield _compressed(path, _cloud(path))


def copc(folder: Path) -> Iterator[Sample]:
    cloud, path = read_cloud(_make_las(folder / "a.las", 6)), folder / "a.copc.laz"
    cube = Cube.around(cloud.bounds, cloud.layout)
    is_east = cloud.xyz()[:, 0] >= cube.low[0] + cube.side / 2
    is_root = (cloud.xyz()[:, 1] >= cube.low[1] + cube.side / 2) | (np.arange(_POINTS) < 5)
    masks = {
        Key(): is_root,
        Key(1, 0, 0, 0): ~is_root & ~is_east,
        Key(1, 1, 0, 0): ~is_root & is_east,
    }
    with path.open("w+b") as file:
        writer = LasWriter(file, cloud.layout, cloud.georeference, True, cube)
        writer.write_nodes([(key, cloud.records[mask]) for key, mask in masks.items()])
        writer.finish()

    def by_octree(progress: Progress) -> Array:
        index = CopcIndex(path, NodeCache())
        everywhere = np.array([(-np.inf, -np.inf), (np.inf, np.inf)])
        parts = [index.layout.xyz(part) for part in index.parts(everywhere, 10**6, progress)]
        xyz = np.concatenate([np.empty((0, 3)), *parts])
        return xyz[np.lexsort(xyz.T)]

    yield _compressed(path, _cloud(path))
    yield _compressed(path, by_octree, may_hide=True)


def ept(folder: Path) -> Iterator[Sample]:
    path = write_ept(read_cloud(_make_las(folder / "a.las", 0)), folder / "binary")
    described = json.loads(path.read_text())
    described["srs"] = {"authority": "EPSG", "horizontal": "32632"}
    described["schema"] = described["schema"][:4]
    tile = path.parent / "ept-data/0-0-0-0.bin"
    tile.write_bytes(np.frombuffer(tile.read_bytes(), "u1").reshape(_POINTS, -1)[:, :14].tobytes())
    path.write_text(json.dumps(described))

    def has_other_schema(change: Mutation, intact: Array, found: Array) -> bool:
        return (
            len(found) == len(intact) and json.loads(change.data)["schema"] != described["schema"]
        )

    yield Sample(path, _cloud(path), has_other_schema, mutate_json)
    yield Sample(tile, _cloud(path), lambda _, intact, found: len(found) == len(intact))

    path = folder / "laszip/ept.json"
    for name in ("ept-data", "ept-hierarchy"):
        (path.parent / name).mkdir(parents=True)
    for key, rows in (("0-0-0-0", slice(30)), ("1-0-0-0", slice(30, None))):
        _make_las(path.parent / f"ept-data/{key}.laz", 1, rows)
    path.write_text(json.dumps({**described, "dataType": "laszip"}))
    pages = [path.parent / f"ept-hierarchy/{key}.json" for key in ("0-0-0-0", "1-0-0-0")]
    pages[0].write_text(json.dumps({"0-0-0-0": 30, "1-0-0-0": -1}))
    pages[1].write_text(json.dumps({"1-0-0-0": 20}))
    yield from (Sample(each, _cloud(path), mutate=mutate_json) for each in (path, *pages))


def vpc(folder: Path) -> Iterator[Sample]:
    path = folder / "all.vpc"
    write_vpc(path, [_make_las(folder / f"{n}.las", 1, slice(n, None, 2)) for n in (0, 1)])
    index = json.loads(path.read_text())
    for item in index["features"]:  # what is never read would take nearly all the damage
        item.update(properties={"pc:count": _POINTS // 2}, geometry=None, stac_extensions=[])
    path.write_text(json.dumps(index))

    def is_listed(change: Mutation, intact: Array, found: Array) -> bool:
        assets = json.dumps([item["assets"] for item in json.loads(change.data)["features"]])
        tiles = [intact[n * 25 :][:25] for n in (0, 1) if f"{n}.las" in assets]
        return np.array_equal(np.sort(found, axis=0), np.sort(np.concatenate(tiles), axis=0))

    yield Sample(path, _cloud(path), is_listed, mutate_json)


def sbet(folder: Path) -> Iterator[Sample]:
    path, records = folder / "a.sbet", np.zeros((20, 17))
    steps = np.arange(20.0)
    records[:, :4] = np.c_[4e5 + steps, np.radians([48.75, 9]) + steps[:, None] * 1e-6, 900 + steps]
    records[:, 4:] = 0.01
    path.write_bytes(records.tobytes())
    starts = range(0, records.nbytes, _SBET_RECORD)
    used = [start + byte for start in starts for byte in range(32)]
    yield Sample(path, _trajectory(path), _keeps_other_rows(starts), structure=used)


def text(folder: Path) -> Iterator[Sample]:
    rows = list(enumerate(_XYZ[:15].tolist(), 1))
    tables = {
        "a.csv": ("OBJECTID,POINT_X,POINT_Y,POINT_Z\n", "{0},{1},{2},{3}\n"),
        "b.txt": ("", "{1} {2} {3} road edge\n"),
        "c.txt": ("Ost;Nord;Höhe\r\n", "{1};{2};{3}\r\n"),
        "path.txt": ("% Flight 2\ntime x y z\ns m m m\n", "4000{0:02}.5 {1} {2} {3}\n"),
    }
    for name, (heading, row) in tables.items():
        lines = [heading, *(row.format(number, *xyz) for number, xyz in rows)]
        data = [(line.replace(".", ",") if ";" in row else line).encode() for line in lines]
        (path := folder / name).write_bytes(b"".join(data))
        starts = np.cumsum([len(line) for line in data], dtype=np.int64)[:-1].tolist()
        read = _trajectory(path) if name == "path.txt" else _cloud(path)
        yield Sample(path, read, _keeps_other_rows(starts), mutate_text, range(starts[2]))


def reference(folder: Path) -> Iterator[Sample]:
    path, counts = folder / "a.lcref", {"points": _POINTS, "bundles": 1, "planes": 1}
    columns: dict[str, Array] = {
        name: np.zeros((counts[counted], *shape))
        for name, (_, shape, counted) in lcref.COLUMNS.items()
    }
    columns.update(
        bundle_size=np.array([_POINTS]), row=np.arange(_POINTS), xyz=_FRAME.to_local(_XYZ)
    )
    strips = {1: StripRays(RaySource.VERTICAL, _POINTS, 1.0)}
    with path.open("w+b") as file:
        writer = ReferenceWriter(file)
        writer.add_source(read_cloud(_make_las(folder / "a.las", 1)))
        writer.add_block({**columns, "classification": np.full(_POINTS, 2)})
        writer.finish(lcref.Description("a.las", _FRAME, 1.0, 2.0, 128.0, strips))

    def read(progress: Progress) -> Array:
        with Reference(path, progress) as opened:
            opened.verify(progress)
            source = np.concatenate([part.xyz() for part in opened.source()])
            return np.concatenate([source, opened.returns(range(len(opened.blocks))).xyz])

    def under_a_new_checksum(data: bytes, at: int, random: Random) -> Mutation:
        *_, start, size = lcref.PREAMBLE.unpack_from(data)
        new = mutate_json(data[start:], at % size, random).data
        preamble = lcref.PREAMBLE.pack(lcref.MAGIC, lcref.VERSION, zlib.crc32(new), start, len(new))
        return Mutation(preamble + data[len(preamble) : start] + new, start, len(data))

    yield Sample(path, read, structure=range(lcref.PREAMBLE.size))
    yield Sample(path, read, mutate=under_a_new_checksum)


FORMATS = {each.__name__: each for each in (las, laz, copc, ept, vpc, sbet, text, reference)}


def _make_las(path: Path, point_format: int, rows: slice = slice(None)) -> Path:
    header = laspy.LasHeader(point_format=point_format)
    header.scales, header.offsets = np.full(3, 0.001), np.array([5e5, 54e5, 0])
    if point_format == 1:
        header.add_crs(CRS(32632))
    if point_format == 7:
        header.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", _WKT))
        header.global_encoding.wkt = True
        header.add_extra_dim(laspy.ExtraBytesParams("width", "u2"))
    data = laspy.LasData(header)
    data.x, data.y, data.z = _XYZ[rows].T
    data.intensity = np.arange(len(data)) * 7
    data.return_number[:] = data.number_of_returns[:] = 1
    if point_format:
        data.gps_time = 4e8 + np.arange(len(data)) / 7
    if point_format == 7:
        data.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("Producer", 1, "", bytes(range(60)))])
    data.write(path)
    return path


def _in_small_chunks(path: Path) -> Path:
    records, data = laspy.read(path).points.array, bytearray(path.read_bytes())
    record, start = (
        data.index(b"laszip encoded") + 52,
        int(header_fields(bytes(data))["points_start"]),
    )
    struct.pack_into("<I", data, record + 12, _CHUNK_POINTS)
    file = io.BytesIO()
    file.write(data[:start])
    encoder = lazrs.LasZipCompressor(file, lazrs.LazVlr(bytes(data[record:start])))
    encoder.compress_many(records.view(np.uint8))
    encoder.done()
    path.write_bytes(file.getvalue())
    return path


def _compressed(path: Path, read: Callable[[Progress], Array], may_hide: bool = False) -> Sample:
    """Other coordinates are excused by damage to the scales and offsets, or within the chunks.

    A reader that leaves out noise and withheld points `may_hide` some for that.
    """
    data = path.read_bytes()
    start = int(header_fields(data)["points_start"])
    (table,) = struct.unpack_from("<q", data, start)

    def has_other_values(change: Mutation, intact: Array, found: Array) -> bool:
        spans = (_GRID, range(start + 8, table))
        is_hit = any(change.start < span.stop and change.stop >= span.start for span in spans)
        return is_hit and (len(found) == len(intact) or (may_hide and len(found) < len(intact)))

    structure = [*range(94, 131), *range(start - 50, start + 80), *range(table, len(data))]
    structure += range(375, 500) if b"copc" in data else ()
    return Sample(path, read, has_other_values, structure=structure)


def _keeps_other_rows(starts: Sequence[int]) -> Callable[[Mutation, Array, Array], bool]:
    """Each row that the damage did not touch, nor the line break before it, must be there."""

    def keeps(change: Mutation, intact: Array, found: Array) -> bool:
        ends = np.r_[starts[1:], np.inf]
        untouched = intact[(ends <= change.start) | (np.array(starts) > change.stop)]
        return bool((np.abs(untouched[:, None] - found).max(axis=2) < 1e-3).any(axis=1).all())

    return keeps


def _cloud(path: Path) -> Callable[[Progress], Array]:
    decoded: dict[object, list[str]] = {}

    def read(progress: Progress) -> Array:
        """Records that damage has left as they were are decoded only once."""
        cloud = read_cloud(path, progress)
        key = cloud.layout, cloud.georeference, cloud.georeference.doubts, cloud.records.tobytes()
        if key not in decoded:
            own = Progress()
            if not np.isfinite(cloud.points(Frame.around(cloud, own)).xyz).all():
                raise ValueError("a point has no position")
            decoded[key] = own.warnings
        progress.warnings.extend(decoded[key])
        return cloud.xyz()

    return read


def _trajectory(path: Path) -> Callable[[Progress], Array]:
    def read(progress: Progress) -> Array:
        found = read_trajectory(path, _FRAME, None, progress)
        return np.c_[np.zeros(len(found)) if found.time is None else found.time, found.xyz]

    return read
