"""Reading the points around a place, against reading them all."""

import os
import struct

import laspy
import numpy as np
import pytest
import shapely
from pyproj import CRS, Transformer

from lidarchange.core.errors import Cancelled
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.readers.copc import INFO_START
from lidarchange.core.io.source import CloudSource, RasterOptions
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.progress import Progress
from lidarchange.core.review import windows
from lidarchange.core.review.links import SurveyLinks, links_beside, sidecar
from lidarchange.core.review.reader import SceneReader

UTM, FOOT = CRS("EPSG:32610"), 0.3048
ORIGIN = np.array([500_000.0, 4_900_000.0, 100.0])


def write(path, xyz, crs=UTM, **columns):
    header = laspy.LasHeader(point_format=6, version="1.4")
    header.scales, header.offsets = [0.001] * 3, np.floor(xyz.min(axis=0))
    if crs:
        header.add_crs(crs)
    header.add_extra_dim(laspy.ExtraBytesParams("change", "u1"))
    las = laspy.LasData(header)
    las.x, las.y, las.z = xyz.T
    for name, values in columns.items():
        las[name] = values
    las.write(path)
    return path


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """300,000 points on 200 m by 200 m, enough for an octree, in every kind of file."""
    random, folder = np.random.default_rng(1), tmp_path_factory.mktemp("field")
    xyz = np.round(random.random((300_000, 3)) * (200, 200, 5), 3) + ORIGIN
    change = random.integers(1, 7, len(xyz)).astype(np.uint8)
    classes = np.where(random.random(len(xyz)) < 0.01, 7, 1).astype(np.uint8)
    write(folder / "a.laz", xyz, change=change, classification=classes)
    write_cloud(read_cloud(folder / "a.laz"), folder / "b.copc.laz")
    (folder / "tiles").mkdir()
    for name, rows in (("w.las", xyz[:, 0] < 500_100), ("e.las", xyz[:, 0] >= 500_100)):
        write(folder / "tiles" / name, xyz[rows], change=change[rows], classification=classes[rows])
    return folder, xyz[classes != 7], change[classes != 7]


def reader_of(*paths):
    return SceneReader(SurveyLinks(later=tuple(map(CloudSource, paths))), UTM.to_wkt())


def square(x, y, half=4.0):
    x, y = ORIGIN[:2] + (x, y) + 0.0004  # no point lies on the edge
    return shapely.box(x - half, y - half, x + half, y + half)


def assert_is_all_there(scene, frame, xyz, change):
    local = frame.to_local64(xyz)
    inside = (np.abs(local[:, :2]) <= scene.half).all(axis=1)
    expected = np.column_stack([local[inside], change[inside]]).astype(np.float32)
    found = np.column_stack([scene.later.xyz, scene.later.change])
    assert len(found) == len(expected)
    np.testing.assert_allclose(np.sort(found, axis=0), np.sort(expected, axis=0), atol=1e-4)


@pytest.mark.parametrize("name", ["a.laz", "b.copc.laz", "tiles"])
def test_a_window_holds_exactly_the_points_there_but_for_noise(field, name):
    folder, xyz, change = field
    reader = reader_of(folder / name)

    for x, y in ((100, 100), (3, 197), (64, 128), (900, 900)):
        scene, frame = reader.read(square(x, y), Progress())

        assert_is_all_there(scene, frame, xyz, change)
        assert not scene.notices and (len(scene.later.xyz) > 500) == (x < 900)
    reader.close()


@pytest.mark.parametrize("name", ["a.laz", "b.copc.laz"])
def test_reading_goes_on_after_an_interruption(field, name):
    folder, xyz, change = field
    reader, polls = reader_of(folder / name), iter(range(10**6))

    with pytest.raises(Cancelled):
        reader.read(square(100, 100), Progress(lambda _: next(polls) > 5))

    assert_is_all_there(*reader.read(square(100, 100), Progress()), xyz, change)


@pytest.mark.parametrize("name", ["a.laz", "b.copc.laz"])
def test_a_huge_finding_is_thinned_evenly(field, name, monkeypatch):
    monkeypatch.setattr(windows, "MOST_POINTS", 10_000)

    scene, _ = reader_of(field[0] / name).read(square(100, 100, 100), Progress())

    counts = np.histogram2d(*scene.later.xyz[:, :2].T, 4, [(-100, 100)] * 2)[0]
    assert 10_000 <= counts.sum() < 80_000 and counts.min() > 0.8 * counts.mean()


def test_points_are_found_though_the_octree_lies_elsewhere(field, tmp_path):
    folder, xyz, change = field
    data = bytearray((folder / "b.copc.laz").read_bytes())
    struct.pack_into("<2d", data, INFO_START + 54, 0, 0)  # the cube's centre
    (tmp_path / "b.copc.laz").write_bytes(data)

    found = reader_of(tmp_path / "b.copc.laz").read(square(100, 100), Progress())

    assert_is_all_there(*found, xyz, change)


def test_a_survey_in_another_crs_and_in_feet_lands_in_the_same_place(field, tmp_path):
    _, xyz, change = field
    xyz, change = xyz[:20_000], change[:20_000]
    x, y = Transformer.from_crs(UTM, "EPSG:2992", always_xy=True).transform(*xyz[:, :2].T)
    feet = np.column_stack([x, y, xyz[:, 2] / FOOT])
    write(tmp_path / "a.las", feet, CRS("EPSG:2992"), change=change)

    scene, frame = reader_of(tmp_path / "a.las").read(square(100, 100), Progress())

    local = frame.to_local64(xyz)
    expected = local[(np.abs(local[:, :2]) <= scene.half).all(axis=1)]
    np.testing.assert_allclose(np.sort(scene.later.xyz, 0), np.sort(expected, 0), atol=0.002)


@pytest.mark.parametrize("claimed", ["", CRS("EPSG:4326").to_wkt()])
def test_outlines_are_in_the_coordinates_of_a_survey_with_no_crs(field, tmp_path, claimed):
    xyz, change = field[1][:20_000] - ORIGIN, field[2][:20_000]
    links = SurveyLinks(later=(CloudSource(write(tmp_path / "a.las", xyz, None, change=change)),))

    scene, frame = SceneReader(links, claimed).read(
        shapely.box(20.0004, 20.0004, 28, 28), Progress()
    )

    assert scene.half == pytest.approx(11, abs=0.01)
    assert_is_all_there(scene, frame, xyz, change)


def test_a_missing_or_damaged_result_is_named_and_the_survey_shown(field, tmp_path):
    folder, xyz, change = field
    whole = (folder / "b.copc.laz").read_bytes()
    (tmp_path / "cut.copc.laz").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "bad.copc.laz").write_bytes(whole[:-40] + b"\x7f" * 40)
    names = "gone.copc.laz", "cut.copc.laz", "bad.copc.laz"

    reader = reader_of(*(tmp_path / name for name in names), folder / "tiles")
    scene, frame = reader.read(square(50, 50), Progress())

    assert [notice.split()[0] for notice in scene.notices] == list(names)
    assert_is_all_there(scene, frame, xyz, change)


def test_a_damaged_tile_is_named_and_the_others_shown(field, tmp_path):
    write(tmp_path / "good.las", field[1][:5000])
    (tmp_path / "bad.las").write_bytes(b"LASF")

    scene, _ = reader_of(tmp_path).read(square(50, 50), Progress())

    assert len(scene.later.xyz) > 20 and scene.notices[0].startswith("bad.las")


def test_a_file_that_is_written_again_is_read_again(field, tmp_path):
    path, xyz = tmp_path / "a.las", field[1][:5000]
    reader = reader_of(write(path, xyz))
    first = reader.read(square(50, 50), Progress())[0].later.xyz

    os.utime(write(path, xyz + np.array([0, 0, 7])), (1, 1))

    second = reader.read(square(50, 50), Progress())[0].later.xyz
    assert second[:, 2] == pytest.approx(first[:, 2] + 7, abs=0.002)


def test_links_prefer_the_copy_beside_the_layer_and_fall_back_on_the_original(tmp_path):
    for name in ("old/a.laz", "old/b.laz", "new/a.laz"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    old, new = tmp_path / "old", tmp_path / "new"
    later = CloudSource(old / "b.laz", "EPSG:2992", "Z < 9")
    text = SurveyLinks((CloudSource(old / "a.laz"),), (later,)).to_json(old)
    sidecar(new / "x.shp").write_text(text)

    assert links_beside(new / "x.shp") == SurveyLinks((CloudSource(new / "a.laz"),), (later,))


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"earlier": [1], "later": []}', "null"])
def test_unusable_links_are_none(text):
    assert not SurveyLinks.from_json(text)


def test_links_keep_a_rasters_band_and_no_data_but_no_web_address(tmp_path):
    raster = CloudSource(tmp_path / "a.tif", raster=RasterOptions("", 2, ((-np.inf, -99.0),)))
    text = SurveyLinks((raster,), (CloudSource("http://127.0.0.1/b.laz?key=1"),)).to_json()
    assert SurveyLinks.from_json(text) == SurveyLinks((raster,), ())
