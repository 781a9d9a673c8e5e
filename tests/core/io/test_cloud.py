import csv

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.errors import Cancelled, InputError
from lidarchange.core.io.cloud import Cloud, describe_cloud, read_chunks, read_cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.source import CloudSource
from lidarchange.core.parallel import threads
from lidarchange.tests.core.io.support import cancelling, field, load, make_las, patch, random_las


def test_every_awkward_file_gives_its_points(data):
    rows = list(csv.DictReader((data / "formats/answers.csv").read_text().splitlines()))
    assert len(rows) == 28
    for row in rows:
        path, count = data / "formats" / row["file"], int(row["points"])
        assert describe_cloud(path).count == count
        if count:
            cloud, frame, points, _ = load(path)
            assert len(points) == count and not cloud.has_strays
            assert np.abs(frame.to_world(points.xyz) - cloud.xyz()).max() < 1e-3


def test_the_old_laszip_stream_equals_its_uncompressed_twin(data):
    old = read_cloud(data / "formats/pdal_simple-laszip-compressor-version-1.2r0.laz")
    assert old.records.tobytes() == read_cloud(data / "formats/pdal_simple.las").records.tobytes()


@pytest.mark.parametrize("point_format", range(11))
def test_attributes_agree_with_laspy(tmp_path, point_format):
    path = random_las(tmp_path / "a.las", point_format)
    las, cloud = laspy.read(path), read_cloud(path)
    assert np.array_equal(cloud.xyz(), las.xyz)
    for name in set(las.point_format.dimension_names) - {"X", "Y", "Z", "scan_angle"}:
        assert np.array_equal(cloud.attribute(name), las[name], equal_nan=True), name
    assert cloud.attribute("nothing") is None


def test_scaled_extras_are_scaled(data):
    path = data / "formats/rlas_extra_byte.laz"
    assert np.allclose(read_cloud(path).attribute("Pulse width"), laspy.read(path)["Pulse width"])


def test_points_mend_what_was_not_recorded(tmp_path):
    time = np.array([5.0, np.nan, 7.0, 8.0])
    path = make_las(
        tmp_path / "a.las",
        field(4),
        3,
        gps_time=time,
        return_number=np.array([0, 2, 1, 1]),
        number_of_returns=np.array([0, 1, 3, 1]),
        classification=np.array([2, 7, 18, 6]),
        withheld=np.array([0, 0, 0, 1]),
    )
    _, _, points, warnings = load(path)
    assert points.return_number.tolist() == [1, 2, 1, 1]
    assert points.return_count.tolist() == [1, 2, 3, 1]
    assert points.usable.tolist() == [True, False, False, False]
    assert points.time.tolist() == [5, 5, 7, 8] and "not numbers" in warnings
    assert points.scan_angle is None and points.colour is None


@pytest.mark.parametrize("name", ["BeamOrigin{}", "origin_{}", "sensor_{}", "{}_origin"])
def test_sensor_positions_are_found_by_name(tmp_path, name):
    xyz = field()
    origins = {name.format(axis): xyz[:, i] + (0, 0, 900)[i] for i, axis in enumerate("xyz")}
    points = load(make_las(tmp_path / "a.las", xyz, **origins))[2]
    assert np.allclose(points.origin - points.xyz, (0, 0, 900), atol=0.002)


def test_blank_sensor_positions_are_not_used(tmp_path):
    blank = {f"origin_{axis}": np.zeros(500) for axis in "xyz"}
    _, _, points, warnings = load(make_las(tmp_path / "a.las", **blank))
    assert points.origin is None and "sensor positions" in warnings


@pytest.mark.parametrize("stray", [(1e5, 0, 0), (0, -1e5, 0), (0, 0, 9e3), (-5e5, -5.4e6, -100)])
def test_a_stray_point_changes_nothing_for_the_rest(tmp_path, stray):
    xyz = field()
    _, clean_frame, clean, _ = load(make_las(tmp_path / "a.laz", xyz, scales=(0.01,) * 3))
    path = make_las(tmp_path / "b.laz", [*xyz, xyz[0] + stray], scales=(0.01,) * 3)
    cloud, frame, points, warnings = load(path)
    assert frame == clean_frame and np.array_equal(points.xyz[:-1], clean.xyz)
    assert points.usable.tolist() == [True] * 500 + [False] and "1 stray" in warnings
    assert np.array_equal(*(np.ptp(p.xyz[:, :2], axis=0) for p in (points, clean)))
    assert points.xyz[:, 2].max() < 111
    assert np.ptp(describe_cloud(path).bounds[:, :2], axis=0).max() < 101
    moved = cloud.moved(frame.to_world(points.xyz + 1)).xyz() - cloud.xyz()
    assert np.allclose(moved[:-1], 1) and not moved[-1].any()


def test_a_second_site_and_a_sparse_rim_are_no_strays(tmp_path):
    rim = field(10) + np.arange(1, 11)[:, None] * (300, 0, 0)
    xyz = np.concatenate([field(2000), rim, field(300) + np.array([0, 30_000, 0])])
    assert load(make_las(tmp_path / "a.las", xyz))[2].usable.all()


@pytest.mark.parametrize("claimed", [0.0, np.nan, 1e12])
def test_wrong_header_bounds_are_not_believed(tmp_path, claimed):
    path = patch(make_las(tmp_path / "a.laz"), 179, "<6d", *[claimed, 0.0] * 3)
    assert np.allclose(describe_cloud(path).bounds, [field().min(0), field().max(0)], atol=0.001)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("limit", [0, 1])
def test_chunks_join_up_to_the_whole(tmp_path, name, limit):
    path = make_las(tmp_path / name, field(120_001))
    with threads(limit):
        chunks = list(read_chunks(path, 33_333))
    assert [len(chunk) for chunk in chunks] == [33_333] * 3 + [20_002]
    assert b"".join(c.records.tobytes() for c in chunks) == laspy.read(path).points.array.tobytes()


@pytest.mark.parametrize("name, point_format", [("a.las", 1), ("a.laz", 1), ("a.laz", 6)])
def test_damage_gets_a_message(tmp_path, name, point_format):
    path = make_las(tmp_path / name, point_format=point_format)
    whole = path.read_bytes()
    for content, cause in [
        (b"", "is empty"),
        (b"<html>404</html>", "not a point cloud"),
        (whole[:100], "ends inside its header"),
        (whole[:-1000], "ends after"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            read_cloud(path)
    path.write_bytes(whole)
    patch(path, *((247, "<Q") if point_format == 6 else (107, "<I")), 4_000_000_000)
    with pytest.raises(InputError, match="4,000,000,000 points"):
        describe_cloud(path)
    with pytest.raises(InputError, match="does not exist"):
        read_cloud(tmp_path / "missing.laz")


def test_no_points_gets_a_message(tmp_path):
    laspy.create().write(tmp_path / "a.laz")
    with pytest.raises(InputError, match="holds no points"):
        read_cloud(tmp_path / "a.laz")


@pytest.mark.parametrize("name, point_format", [("a.las", 3), ("a.laz", 3), ("a.laz", 7)])
def test_any_damage_gives_points_or_a_message(tmp_path, name, point_format):
    path = make_las(tmp_path / name, field(40), point_format, extra=np.arange(40))
    whole = path.read_bytes()
    places = st.integers(0, 375) | st.integers(0, len(whole) - 1) | st.integers(-20, -1)

    @given(st.lists(st.tuples(places, st.integers(0, 255)), min_size=1, max_size=4))
    def check(changes):
        content = bytearray(whole)
        for place, value in changes:
            content[place] = value
        path.write_bytes(content)
        try:
            points = load(path)[2]
        except InputError as error:
            assert name in str(error)
        else:
            assert np.isfinite(points.xyz).all()

    check()


def test_reading_can_be_cancelled(tmp_path):
    with pytest.raises(Cancelled):
        read_cloud(make_las(tmp_path / "a.laz"), cancelling())


def test_points_survive_becoming_a_cloud(tmp_path):
    _, frame, points, _ = load(random_las(tmp_path / "a.las", 7))
    again = Cloud.from_points(points, frame).points(Frame.from_dict(frame.to_dict()))
    assert np.allclose(again.xyz, points.xyz, atol=1e-3)
    for name in ("return_number", "classification", "usable", "channel", "time", "colour"):
        assert np.array_equal(getattr(again, name), getattr(points, name)), name


FILTERS = {
    "Classification = 2": lambda las: las.classification == 2,
    '"Classification" NOT IN (1, 2, 3) and Z>=105.5': lambda las: (
        ~np.isin(las.classification, (1, 2, 3)) & (las.z >= 105.5)
    ),
    "NOT ReturnNumber <> NumberOfReturns OR -Intensity % 2 < -2^0 + 0.5": lambda las: (
        (np.array(las.return_number) == np.array(las.number_of_returns)) | (las.intensity % 2 == 1)
    ),
    "ScanAngleRank in (-07) or (Withheld = true)": lambda las: (
        (las.scan_angle_rank == -7) | (las.withheld == 1)
    ),
}


@pytest.mark.parametrize("text", FILTERS)
def test_a_filter_is_honoured(tmp_path, text):
    path = random_las(tmp_path / "a.las", 1)
    las, source = laspy.read(path), CloudSource(path, filter=text)
    expected = las.xyz[FILTERS[text](las)]
    assert np.array_equal(read_cloud(source).xyz(), expected)
    assert np.array_equal(np.concatenate([c.xyz() for c in read_chunks(source, 20)]), expected)


@pytest.mark.parametrize("text", ["Height > 2", "abs(Z) > 1", "Z >", "Z.real", "Z < 0", "'a' = 1"])
def test_any_other_filter_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="filter"):
        read_cloud(CloudSource(make_las(tmp_path / "a.las"), filter=text))
