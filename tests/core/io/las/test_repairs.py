"""LAS and LAZ files whose headers are stale or of LAS 1.5, or whose points are damaged."""

import json
import struct

import laspy
import numpy as np
import pytest

from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import describe_cloud, read_chunks, read_cloud
from lidarchange.core.io.follow import Follower
from lidarchange.core.io.source import CloudSource
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs.inputs import refuse_ground_based, require_points
from lidarchange.core.parallel import threads
from lidarchange.core.progress import Progress
from lidarchange.tests.core.io.support import field, load, make_las, patch

KINDS = [("a.las", 1), ("a.las", 6), ("a.laz", 1), ("a.laz", 6)]


def counting(path, count):
    is_extended = path.read_bytes()[25] >= 4
    return patch(path, *((247, "<Q") if is_extended else (107, "<I")), count)


def points_start(path):
    return struct.unpack_from("<I", path.read_bytes(), 96)[0]


@pytest.mark.parametrize("name, point_format", KINDS)
def test_points_that_the_header_does_not_count_are_read(tmp_path, name, point_format):
    path = make_las(tmp_path / name, field(50_700), point_format)
    whole = read_cloud(path)
    for count in (0, 20_000, 50_000, 50_300, 50_699):
        cloud, _, _, warnings = load(counting(path, count))
        assert cloud.records.tobytes() == whole.records.tobytes()
        assert f"counts {count:,} points, but the file holds 50,700" in warnings
    patch(counting(path, 0), 179, "<6d", *[0.0] * 6)
    info = describe_cloud(path)
    assert info.count == 50_700 and np.allclose(info.bounds, whole.bounds)
    with pytest.raises(InputError, match=r"ends after 50,700|garbled or missing"):
        read_cloud(counting(path, 50_701))


@pytest.mark.parametrize(
    "tail, is_padding",
    [
        (bytes(999), True),
        (b"\xff" * 999, True),
        (b"Made by a scanner. " * 50, False),
        (np.random.default_rng(0).bytes(999), False),
    ],
    ids=["zeros", "ones", "text", "noise"],
)
@pytest.mark.parametrize("count", [500, 200])
def test_what_follows_the_points_is_no_point(tmp_path, tail, is_padding, count):
    path = counting(make_las(tmp_path / "a.las"), count)
    path.write_bytes(path.read_bytes() + tail)
    cloud, _, _, warnings = load(path)
    assert len(cloud) == 500 and ("not points" in warnings) != is_padding


def test_an_extended_record_is_no_point(tmp_path):
    las = laspy.read(make_las(tmp_path / "a.las", point_format=6))
    las.evlrs.append(laspy.VLR("Producer", 1, "", las.points.array.tobytes()))
    las.write(tmp_path / "a.las")
    assert load(tmp_path / "a.las")[3] == ""
    assert len(read_cloud(counting(tmp_path / "a.las", 0))) == 500


def test_a_stale_place_of_waveforms_does_not_end_the_points(tmp_path):
    path = make_las(tmp_path / "a.las", point_format=6)
    las = laspy.read(path)
    las.evlrs.append(laspy.VLR("Producer", 1, "", b"notes"))
    las.write(path)
    assert len(read_cloud(patch(path, 227, "<Q", points_start(path) + 3000))) == 500


@pytest.mark.parametrize("point_format", [1, 6])
def test_a_laz_that_was_never_closed_is_refused_as_that(tmp_path, point_format):
    path = counting(make_las(tmp_path / "a.laz", point_format=point_format), 0)
    path.write_bytes(patch(path, points_start(path), "<q", -1).read_bytes()[:-100])
    with pytest.raises(InputError, match="never finished"):
        read_cloud(path)


@pytest.mark.parametrize("name, point_format", KINDS)
def test_a_stretch_of_zeros_is_damage(tmp_path, name, point_format):
    xyz = field(60_000)
    xyz = xyz[np.lexsort((xyz[:, 0], xyz[:, 1] // 1))]
    path = make_las(tmp_path / name, xyz, point_format, gps_time=np.cumsum(xyz[:, 2]) / 1e4)
    whole = path.read_bytes()
    for index, share in enumerate((0.1, 0.3, 0.5, 0.7, 0.9, 0.97)):
        at = int(len(whole) * share)
        path.write_bytes(whole[:at] + bytes(4096) + whole[at + 4096 :])
        with threads(index % 2), pytest.raises(InputError, match=f"{name} is damaged"):
            list(read_chunks(path, 25_000))


@pytest.mark.parametrize("point_format", [0, 6])
def test_points_so_regular_that_they_compress_to_zeros_are_no_damage(tmp_path, point_format):
    xyz = field(1) + np.arange(49_000)[:, None] * (0.001, 0, 0)
    assert load(make_las(tmp_path / "a.laz", xyz, point_format))[3] == ""


def test_layers_outside_chunks_are_refused_before_their_sizes_are_believed(tmp_path):
    path = make_las(tmp_path / "a.laz", point_format=6)
    with pytest.raises(InputError, match="compression record"):
        read_cloud(patch(path, path.read_bytes().index(b"laszip encoded") + 52, "<H", 1))


def test_records_that_start_elsewhere_than_stated_are_damage(tmp_path):
    path = make_las(tmp_path / "a.las")
    with pytest.raises(InputError, match="noise, not points"):
        read_cloud(patch(path, 96, "<I", points_start(path) - 2))


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_repeated_record_counts_once(tmp_path, shuffled):
    xyz = np.concatenate([field(20_000), np.repeat(field(1, seed=1), 200_000, axis=0)])
    xyz = np.random.default_rng(0).permutation(xyz) if shuffled else xyz
    _, _, points, warnings = load(make_las(tmp_path / "a.las", xyz))
    assert points.usable.sum() == 20_001 and "199,999 points that only repeat" in warnings
    refuse_ground_based(points)
    points = load(make_las(tmp_path / "a.las", np.repeat(field(1), 200_000, axis=0)))[2]
    with pytest.raises(InputError, match=r"1 that are not .* repeats of one position"):
        require_points(points)


def las_1_5(path, adjusted, millions):
    """A LAS 1.5 file of the instants `adjusted`, stored from its own time offset."""
    make_las(path, point_format=6, gps_time=adjusted + 1e9 - millions * 1e6)
    data = bytearray(path.read_bytes())
    data[375:375] = struct.pack("<2dH", 0, 0, millions)
    data[6], data[25] = data[6] | 0b100_0001, 5
    struct.pack_into("<HI", data, 94, 393, points_start(path) + 18)
    path.write_bytes(data)
    return path


def test_las_1_5_times_name_the_same_instants_everywhere(tmp_path):
    times = 4.4e8 + np.arange(500) / 1024
    (tmp_path / "tiles").mkdir()
    path = las_1_5(tmp_path / "tiles/a.las", times, 1500)
    cloud, _, points, _ = load(path)
    assert np.array_equal(points.time, times) and points.date == pytest.approx(2025.65, abs=0.01)
    write_cloud(cloud, tmp_path / "b.copc.laz")
    result = laspy.read(tmp_path / "b.copc.laz")
    assert np.array_equal(result.gps_time, times) and result.header.global_encoding.value == 17
    followed = next(Follower(CloudSource(path), Progress()).clouds(1))
    assert np.array_equal(followed.attribute("gps_time"), times)
    las_1_5(tmp_path / "tiles/b.las", times, 1250)
    assert np.array_equal(read_cloud(path.parent).attribute("gps_time"), np.tile(times, 2))
    if hasattr(result.header, "gps_time_offset"):  # laspy reads LAS 1.5 from 2.7
        data = laspy.read(path)
        assert np.array_equal(read_cloud(data).attribute("gps_time"), times)
        assert np.array_equal(data.gps_time, times - 5e8)


def test_the_overlap_class_gets_the_overlap_flag(tmp_path):
    classes = np.resize([2, 12], 500)
    cloud = read_cloud(make_las(tmp_path / "a.las", classification=classes))
    write_cloud(cloud, tmp_path / "b.copc.laz")
    result = laspy.read(tmp_path / "b.copc.laz")
    assert np.array_equal(result.classification, classes)
    assert np.array_equal(result.overlap, classes == 12)


@pytest.mark.parametrize("link", ["./", "..", "all.vpc"])
def test_a_vpc_entry_that_is_no_tile_is_named(tmp_path, link):
    (tmp_path / "all.vpc").write_text(
        json.dumps({"features": [{"assets": {"data": {"href": link}}}]})
    )
    with pytest.raises(InputError, match=f'all.vpc lists "{link}", which is .* not a tile'):
        read_cloud(tmp_path / "all.vpc")


def test_a_vpc_entry_that_the_system_refuses_gets_a_message(tmp_path):
    features = [{"assets": {"data": {"href": "x" * 400}}}]
    (tmp_path / "all.vpc").write_text(json.dumps({"features": features}))
    with pytest.raises(InputError, match="xxx"):
        read_cloud(tmp_path / "all.vpc")
