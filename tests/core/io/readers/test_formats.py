"""EPT, tile sets, text and the formats that go through PDAL."""

import json
import os
import struct
import subprocess
import zipfile

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.errors import Cancelled, InputError, OutputError
from lidarchange.core.io.cloud import describe_cloud, read_chunks, read_cloud
from lidarchange.core.io.readers import pdal
from lidarchange.core.io.tiles import list_tiles
from lidarchange.core.io.writers import octree
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.ept import write_ept
from lidarchange.core.io.writers.vpc import write_vpc
from lidarchange.tests.core.io.support import cancelling, field, make_las, ordered, random_las

JUNK = st.recursive(
    st.none()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([-1, 0, "../x"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)


def with_one_change(text, data):
    """The JSON `text` with one value, at any depth, replaced or removed."""
    root = [json.loads(text)]
    places, queue = [], [root]
    for parent in queue:
        for key in parent if isinstance(parent, dict) else range(min(len(parent), 5)):
            places.append((parent, key))
            queue += [parent[key]] if isinstance(parent[key], (dict, list)) else []
    parent, key = places[data.draw(st.integers(0, len(places) - 1))]
    parent[key] = data.draw(JUNK)
    if data.draw(st.booleans()) and parent is not root:
        del parent[key]
    return json.dumps(root[0])


def test_a_real_ept_with_no_root_tile(data):
    cloud = read_cloud(data / "formats/ept/ept.json")
    assert len(cloud) == len(read_cloud(data / "formats/ept")) == 73_403
    assert cloud.georeference.crs.to_epsg() == 2949
    same = read_cloud(data / "formats/lidr_Topography.laz")
    assert np.allclose(
        np.sort(cloud.xyz(), axis=0), np.sort(same.xyz(), axis=0), rtol=0, atol=0.006
    )


def test_ept_round_trip_with_a_split_hierarchy(tmp_path, monkeypatch):
    monkeypatch.setattr(octree, "LEAF_POINTS", 100)
    plain = read_cloud(random_las(tmp_path / "a.las", 8, 20_000))
    write_cloud(plain, tmp_path / "b.las", {"row": np.arange(20_000)})
    cloud = read_cloud(tmp_path / "b.las")
    (tmp_path / "ept/ept-data").mkdir(parents=True)
    with pytest.raises(OutputError, match="other files"):
        write_ept(cloud, tmp_path / "ept")
    (tmp_path / "ept/ept.json").write_text("an earlier one")
    path = write_ept(cloud, tmp_path / "ept")

    root = tmp_path / "ept/ept-hierarchy/0-0-0-0.json"
    counts = json.loads(root.read_text())
    rest = {key: count for key, count in counts.items() if key != "0-0-0-0"}
    root.write_text(json.dumps({"0-0-0-0": counts["0-0-0-0"], "1-0-0-0": -1}))
    root.with_name("1-0-0-0.json").write_text(json.dumps(rest))

    again = read_cloud(path)
    assert again.georeference == cloud.georeference
    order = np.argsort(again.attribute("row"))
    for name in laspy.PointFormat(8).dimension_names:
        assert np.array_equal(again.attribute(name)[order], cloud.attribute(name), equal_nan=True)
    (tmp_path / "ept/ept-data/1-0-0-0.bin").unlink()
    with pytest.raises(InputError, match=r"1-0-0-0\.bin"):
        read_cloud(path)


@pytest.mark.parametrize("name", ["ept.json", "ept-hierarchy/0-0-0-0.json"])
def test_any_ept_gives_all_its_points_or_a_message(tmp_path, name):
    path = write_ept(read_cloud(make_las(tmp_path / "a.las")), tmp_path / "ept")
    text = (path.parent / name).read_text()

    @given(st.data())
    def check(data):
        (path.parent / name).write_text(with_one_change(text, data))
        try:
            cloud = read_cloud(path)
        except InputError as error:
            assert "ept" in str(error)
        else:
            assert len(cloud) == 500 and np.isfinite(cloud.xyz()).all()

    check()


@pytest.fixture
def tiles(tmp_path):
    """Two tiles that share nothing but their CRS."""
    folder = tmp_path / "dalles é"
    folder.mkdir()
    first = make_las(folder / "a 1.las", field(), 3, red=np.full(500, 9), w=np.full(500, 2, "u1"))
    east = field(seed=1) + np.array([100, 0, 0])
    grid = {"scales": (0.01,) * 3, "offsets": (500_100.0005, 54e5, 0)}
    return [first, make_las(folder / "B.LAZ", east, 6, **grid, w=np.full(500, 0.5, "f4"))]


def test_a_folder_or_a_vpc_is_one_cloud(tmp_path, tiles):
    write_cloud(read_cloud(tiles[0]), tiles[0].with_suffix(".copc.laz"))
    (tiles[0].parent / "._a 1.las").write_text("left by macOS")
    write_vpc(tmp_path / "all.vpc", tiles)
    with zipfile.ZipFile(tmp_path / "all.vpz", "w") as archive:
        archive.write(tmp_path / "all.vpc", "all.vpc")
    xyz = ordered(np.concatenate([laspy.read(tile).xyz for tile in tiles]))
    for source in (tiles[0].parent, tmp_path / "all.vpc", tmp_path / "all.vpz"):
        assert sorted(list_tiles(source)) == sorted(tiles)
        cloud = read_cloud(source)
        assert np.allclose(ordered(cloud.xyz()), xyz, rtol=0, atol=1e-7)
        assert set(zip(cloud.attribute("red"), cloud.attribute("w"))) == {(9, 2), (0, 0.5)}
        assert np.allclose(describe_cloud(source).bounds, cloud.bounds, rtol=0, atol=1e-6)
        chunks = [chunk.records.tobytes() for chunk in read_chunks(source, 300)]
        assert b"".join(chunks) == cloud.records.tobytes()


def test_tile_sets_that_are_not_one_cloud_are_refused(tmp_path, tiles):
    write_vpc(tmp_path / "all.vpc", tiles)
    make_las(tiles[1], crs="EPSG:32633")
    with pytest.raises(InputError, match="mixes CRSs"):
        read_cloud(tmp_path / "all.vpc")
    tiles[1].unlink()
    with pytest.raises(InputError, match=r"B\.LAZ does not exist"):
        read_cloud(tmp_path / "all.vpc")
    remote = {"features": [{"assets": {"data": {"href": "/vsizip/tiles.zip/a.laz"}}}]}
    (tmp_path / "all.vpc").write_text(json.dumps(remote), encoding="utf-16")
    with pytest.raises(InputError, match="not a local file"):
        read_cloud(tmp_path / "all.vpc")
    tiles[0].unlink()
    with pytest.raises(InputError, match="no point cloud tiles"):
        read_cloud(tiles[0].parent)


def test_any_vpc_gives_whole_tiles_or_a_message(tmp_path, tiles):
    path = tmp_path / "all.vpc"
    write_vpc(path, tiles)
    features = [{"assets": item["assets"]} for item in json.loads(path.read_text())["features"]]

    @given(st.data())
    def check(data):
        path.write_text(with_one_change(json.dumps({"features": features}), data))
        try:
            assert len(read_cloud(path)) == 500 * len(list_tiles(path))
        except InputError as error:
            assert str(error).endswith(".")

    check()


@pytest.mark.parametrize(
    "heading, row",
    [
        ("", "{0:.3f} {1:.3f} {2:.3f} 0.25"),
        ("//X,Y,Z,Intensity\n500\n", "{0:.3f},{1:.3f},{2:.3f},0.25"),
        ("Intensity;Height;Northing;Easting\n", "0.25;{2:.3f};{1:.3f};{0:.3f}"),
    ],
)
def test_text_clouds_need_no_pdal(tmp_path, heading, row):
    text = heading + "\n".join(row.format(*xyz) for xyz in field())
    (tmp_path / "a.xyz").write_text(text.replace(".", ",") if ";" in row else text, "utf-16")
    cloud = read_cloud(tmp_path / "a.xyz")
    assert np.allclose(cloud.xyz(), field(), rtol=0, atol=6e-4)
    assert (cloud.attribute("Intensity_value" if heading else "column4") == 0.25).all()


def test_without_pdal_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setattr(pdal, "find_pdal", lambda: None)
    (tmp_path / "a.e57").write_bytes(b"ASTM-E57")
    with pytest.raises(InputError, match=r"a\.e57.*'pdal' program was not found.*install"):
        read_cloud(tmp_path / "a.e57")


def test_cancel_ends_a_conversion(tmp_path, monkeypatch):
    slow = tmp_path / "pdal"
    slow.write_text(f"#!/bin/sh\necho $$ > '{tmp_path}/pid'\nexec sleep 100\n")
    slow.chmod(0o755)
    monkeypatch.setattr(pdal, "find_pdal", lambda: str(slow))
    (tmp_path / "a.ply").write_text("ply")
    with pytest.raises(Cancelled):
        read_cloud(tmp_path / "a.ply", cancelling(8))
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def needs_pdal(test):
    skip = pytest.mark.skipif(not pdal.find_pdal(), reason="needs the pdal program")
    return pytest.mark.pdal(skip(test))


@needs_pdal
@pytest.mark.parametrize("ending", ["e57", "ply", "pcd", "bpf", "pts"])
def test_pdal_formats(tmp_path, ending):
    xyz = np.round(field() - (5e5, 54e5, 0), 3)
    path = tmp_path / f"relevé [1] $HOME; 'a'.{ending}"
    if ending == "pts":
        path.write_text("500\n" + "".join(f"{x} {y} {z} 0 1 2 3\n" for x, y, z in xyz))
    else:
        source = make_las(tmp_path / "a.las", xyz, 3, None)
        written = tmp_path / f"a.{ending}"
        options = [f"--writers.{ending}.precision=4"] if ending in ("ply", "pcd") else []
        subprocess.run([pdal.find_pdal(), "translate", source, written, *options], check=True)
        written.rename(path)
    write_cloud(read_cloud(path), tmp_path / "b.copc.laz")
    assert np.allclose(laspy.read(tmp_path / "b.copc.laz").xyz, xyz, rtol=0, atol=0.0011)


@needs_pdal
@pytest.mark.parametrize("unit", [1, 1e5], ids=["metres", "degrees"])
def test_pdal_keeps_attributes_and_precision_of_a_flat_cloud(tmp_path, unit):
    names = ["double x", "double y", "double z", "uchar red", "float confidence"]
    header = "ply\nformat binary_little_endian 1.0\nelement vertex 500\n"
    header += "".join(f"property {name}\n" for name in names) + "end_header\n"
    rows = b"".join(struct.pack("<3dBf", x, y, 7.0, 200, 0.5) for x, y, _ in field() / unit)
    (tmp_path / "a.ply").write_bytes(header.encode() + rows)
    cloud = read_cloud(tmp_path / "a.ply")
    assert np.allclose(
        cloud.xyz() * (unit, unit, 1), field() * (1, 1, 0) + (0, 0, 7), rtol=0, atol=7e-4
    )
    assert (cloud.attribute("red") == 200).all() and (cloud.attribute("confidence") == 0.5).all()


@needs_pdal
def test_pdals_complaint_is_passed_on(tmp_path):
    (tmp_path / "a.ply").write_text("not a cloud")
    with pytest.raises(InputError, match=r"PDAL cannot read a\.ply: .*ply"):
        read_cloud(tmp_path / "a.ply")


@needs_pdal
@pytest.mark.parametrize("name", ["b.las", "b.laz"])
def test_pdal_reads_what_we_write(tmp_path, name):
    cloud = read_cloud(make_las(tmp_path / "a.las", point_format=6))
    write_cloud(cloud, tmp_path / name, {"change": np.full(500, 3, np.uint16)})
    subprocess.run([pdal.find_pdal(), "translate", tmp_path / name, tmp_path / "b.csv"], check=True)
    again = read_cloud(tmp_path / "b.csv")
    assert np.allclose(again.xyz(), cloud.xyz(), rtol=0, atol=1e-6)
    assert (again.attribute("change") == 3).all()
