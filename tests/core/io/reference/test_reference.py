import json
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import laspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lidarchange.core.errors import InputError
from lidarchange.core.io.reference.format import COLUMNS
from lidarchange.core.io.reference.reader import Reference
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.streaming.comparator import Comparator
from lidarchange.core.streaming.results import Update
from lidarchange.core.survey import RaySource

#: Written by the first release, from `scene(with_shed=True)`. Never write it again.
PINNED = Path(__file__).with_name("version1.lcref")
DATA = PINNED.read_bytes()


def scene(with_shed):
    """A level field of 24 by 12 m, sampled every 0.5 m, and a shed of 4 by 4 by 3 m on it."""
    x, y = np.mgrid[-12:12:0.5, -6:6:0.5].reshape(2, -1) + 0.25
    return np.column_stack([x, y, 100 + 3 * (with_shed & (abs(x - 4) < 2) & (abs(y) < 2))])


def everything(path):
    with Reference(path) as reference:
        columns = reference.columns(range(len(reference.blocks)), *COLUMNS)
        records = b"".join(part.records.tobytes() for part in reference.source())
        return reference.about, [column.tobytes() for column in columns], records


def directory_of(data):
    offset, size = struct.unpack_from("<QQ", data, 16)
    return offset, json.loads(data[offset : offset + size])


def with_directory(directory):
    """The pinned file with another directory, under a checksum that fits."""
    offset, text = directory_of(DATA)[0], json.dumps(directory).encode()
    return (
        DATA[:12]
        + struct.pack("<IQQ", zlib.crc32(text), offset, len(text))
        + DATA[32:offset]
        + text
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("references") / "my town.lcref"

    def write(data):
        path.write_bytes(data)
        return path

    return write


def test_version_1_still_opens():
    with Reference(PINNED) as reference:
        about, returns = reference.about, reference.returns(range(len(reference.blocks)))
        (source,) = reference.source()

    assert (about.name, len(source), about.frame.origin) == ("shed.laz", 1153, (500000, 5400000, 0))
    assert about.frame.georeference.crs.to_epsg() == 32632
    assert about.spacing == 0.5 and about.warnings == ("A doubt from the day it was built.",)
    assert {k: (s.source, s.points) for k, s in about.strips.items()} == {
        7: (RaySource.ORIGINS, 1153)
    }
    assert sorted(returns.row) == list(range(1152))  # the last point is noise
    assert np.array_equal(returns.xyz, scene(True)[returns.row])
    sensor = returns.xyz - returns.length[:, None] * returns.direction
    assert np.allclose(sensor, [0, 0, 400], atol=1e-3)
    roof = returns.xyz[:, 2] == 103
    assert np.allclose(returns.height, 3 * roof, atol=0.01)
    assert (returns.surface == 1 + roof).all() and (returns.normal == [0, 0, 127]).all()
    assert np.allclose(source.xyz()[:-1], scene(True) + about.frame.origin)
    assert np.array_equal(source.attribute("amplitude"), np.arange(1153))


def test_version_1_still_compares():
    later = Points.from_xyz(scene(False) + np.array([0.1, 0.1, 0]))
    later = replace(later, origin=np.tile(np.float32([0, 0, 400]), (len(later), 1)))
    with Reference(PINNED) as reference, Comparator(reference) as comparator:
        (shed,) = Update.joined([comparator.feed(later), comparator.flush()]).objects

    assert (shed.change, shed.kind, shed.points) == ("disappeared", "building", 64)
    assert shed.height_m == pytest.approx(3, abs=0.05)


def test_the_documented_layout_is_enough_to_read_it(tmp_path):
    assert DATA[:12] == b"\x89LCREF\r\n\x01\0\0\0"
    directory = directory_of(DATA)[1]
    part, table = directory["source"][0], directory["blocks"]
    (tmp_path / "part.laz").write_bytes(DATA[part["offset"] :][: part["size"]])
    source = laspy.read(tmp_path / "part.laz")

    rows = []
    for at in range(table["offset"], table["offset"] + table["size"], 80):
        offset, crc32, points, bundles, planes = struct.unpack_from("<Q4I", DATA, at)
        block = DATA[offset:][: 60 * bundles + 40 * planes + 42 * points]
        assert zlib.crc32(block) == crc32
        row = np.frombuffer(block, "<u4", points, 60 * bundles + 40 * planes)
        xyz = np.frombuffer(block, "<f4", 3 * points, 60 * bundles + 40 * planes + 4 * points)
        assert np.allclose(xyz.reshape(-1, 3) + directory["origin"], source.xyz[row], rtol=0)
        rows += row.tolist()
    assert len(set(rows)) == 1152 and table["size"] > 80


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is not a Lidar Change reference"),
        (b"x,y,z\n1,2,3\n", "is not a Lidar Change reference"),
        (b"LASF" + bytes(400), "is a point cloud, not"),
        (DATA.replace(b"\r\n", b"\n"), "is not a Lidar Change reference"),
        (DATA[:8] + b"\x02" + DATA[9:], "format version 2.*Update Lidar Change"),
        (DATA[:20], "is cut short"),
        (DATA[:-1], "is cut short"),
        (DATA + b"\0", "is damaged"),
        (DATA[:-9] + b"?" + DATA[-8:], "is damaged: the checksum of its directory"),
        (DATA[:2000] + b"????" + DATA[2004:], "is damaged: the checksum of its copy"),
        (DATA[:30000] + b"????" + DATA[30004:], "is damaged: the checksum of a block"),
    ],
    ids=range(11),
)
def test_a_foreign_newer_or_damaged_file_is_named_with_its_fault(written, data, message):
    with (
        pytest.raises(InputError, match=f"my town.lcref.*{message}"),
        Reference(written(data)) as r,
    ):
        r.verify(Progress())


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path, message in ((tmp_path / "no.lcref", "does not exist"), (tmp_path, "cannot be read")):
        with pytest.raises(InputError, match=message):
            Reference(path)


def test_only_the_part_in_use_is_read(written):
    with Reference(PINNED) as reference:
        last = int(reference.blocks["offset"][-1])
    with Reference(written(DATA[:last] + b"????" + DATA[last + 4 :])) as reference:
        assert len(reference.returns([0])) == reference.blocks["points"][0]
        with pytest.raises(InputError, match="damaged"):
            reference.returns([len(reference.blocks) - 1])


def test_a_later_release_may_add_to_the_directory(written):
    more = {**directory_of(DATA)[1], "something new": [1, 2]}
    assert everything(written(with_directory(more))) == everything(PINNED)


PLACES = st.integers(0, 40) | st.integers(0, len(DATA)) | st.integers(len(DATA) - 4000, len(DATA))


@given(PLACES, st.integers(0, 9) | st.just(len(DATA)), st.binary(max_size=9))
def test_any_bytes_give_the_right_contents_or_our_error(written, start, length, inserted):
    for data in (
        DATA[:start] + inserted + DATA[start + length :],
        (DATA[:start] + inserted + DATA[start + len(inserted) :])[: len(DATA)],
    ):
        try:
            found = everything(written(data))
        except InputError as error:
            assert "my town.lcref" in str(error)
        else:
            assert found == everything(PINNED)


def places_in(value, path=()):
    yield path
    if isinstance(value, (dict, list)):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places_in(value[key], (*path, key))


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 2**70) | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=15)
@given(VALUES)
def test_any_directory_gives_the_right_points_or_our_error(written, value):
    expected = everything(PINNED)[1:]
    for path in places_in([directory_of(DATA)[1]]):
        parent = holder = [directory_of(DATA)[1]]
        for key in path[:-1]:
            parent = parent[key]
        parent[path[-1] if path else 0] = value
        try:
            assert everything(written(with_directory(holder[0])))[1:] == expected
        except InputError as error:
            assert "my town.lcref is damaged" in str(error)
