import json
from importlib.metadata import version

import laspy
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from lidarchange.core.errors import Cancelled, OutputError
from lidarchange.core.io.cloud import read_chunks, read_cloud
from lidarchange.core.io.writers import disk_octree, octree
from lidarchange.core.io.writers.cloud import write_cloud, write_parts
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.core.parallel import threads
from lidarchange.core.progress import Progress
from lidarchange.tests.core.io.support import UTM, cancelling, field, make_las, random_las

NAMES = ["b.las", "b.laz", "b.copc.laz"]


def assert_same_points(source, result):
    """`result` has the attribute `row`, and all of the source's."""
    before, after = laspy.read(source), laspy.read(result)
    order = np.argsort(after.row)
    assert np.array_equal(before.xyz, after.xyz[order])
    for name in before.point_format.dimension_names:
        if name == "scan_angle_rank" and after.point_format.id >= 6:
            assert np.array_equal(np.rint(after.scan_angle[order] * 0.006), before[name])
        elif np.ndim(before[name]) == 2 and "copc" in result.name:
            columns = [after[f"{name}_{i + 1}"] for i in range(before[name].shape[1])]
            assert np.array_equal(before[name], np.column_stack(columns)[order]), name
        else:
            assert np.array_equal(before[name], np.array(after[name])[order], equal_nan=True), name
    assert np.allclose(
        [after.header.mins, after.header.maxs], [before.xyz.min(0), before.xyz.max(0)]
    )
    returns = np.bincount(before.return_number, minlength=6)[1:6]
    assert np.array_equal(after.header.number_of_points_by_return[:5], returns)


def rewrite(source, result):
    cloud = read_cloud(source)
    write_cloud(cloud, result, {"row": np.arange(len(cloud), dtype=np.uint32)})
    return result


def nodes_of(path):
    """The points of each node as laspy's COPC reader finds them, checked against its box."""
    with laspy.CopcReader.open(path) as copc:
        nodes = laspy.copc.load_octree_for_query(copc.source, copc.copc_info, copc.root_page)
        (fetch,) = (name for name in dir(copc) if name.endswith("_points_of_nodes"))  # renamed
        found = {}
        for node in nodes:
            points = getattr(copc, fetch)([node])
            xyz = np.column_stack([points.x, points.y, points.z])
            assert (xyz >= node.bounds.mins - 1e-6).all() and (xyz <= node.bounds.maxs + 1e-6).all()
            found[node.key.level, node.key.x, node.key.y, node.key.z] = xyz
    assert all(not d or (d - 1, x // 2, y // 2, z // 2) in found for d, x, y, z in found)
    return found


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("point_format", range(11))
def test_every_bit_of_every_format_is_kept(tmp_path, point_format, name):
    source = random_las(tmp_path / "a.las", point_format)
    assert_same_points(source, rewrite(source, tmp_path / name))
    assert laspy.read(tmp_path / name).header.parse_crs().to_epsg() == 32632


@pytest.mark.parametrize("point_format", [9, 10])
def test_waveform_formats_of_one_channel_stay_as_they_are(tmp_path, point_format):
    las = laspy.read(random_las(tmp_path / "a.las", point_format))
    las.scanner_channel[:] = 1
    las.write(tmp_path / "a.las")
    assert_same_points(tmp_path / "a.las", rewrite(tmp_path / "a.las", tmp_path / "b.laz"))
    assert laspy.read(tmp_path / "b.laz").point_format.id == point_format


def test_real_files_are_kept(data, tmp_path):
    # laspy misreads these: no points, an old stream, and a second record of extra attributes.
    misread = ["no-points", "1.2r0", "append-bug"]
    if [int(number) for number in version("lazrs").split(".")[:3]] < [0, 8, 2]:
        misread.append("rlas_example.copc")  # and then a chunk size of zero
    for source in sorted((data / "formats").glob("*.la?")):
        if not any(word in source.name for word in misread):
            for name in NAMES[1:]:
                assert_same_points(source, rewrite(source, tmp_path / name))


@pytest.mark.parametrize("name", NAMES)
def test_a_result_works_as_input(tmp_path, name):
    own = [laspy.VLR("Producer", 7, "notes", b"keep me")]
    source = make_las(tmp_path / "a.las", vlrs=own, change=np.ones(500, np.uint8), x2=np.ones(500))
    change = np.full(500, 300, np.uint16)
    write_cloud(read_cloud(source), tmp_path / "first.copc.laz", {"change": change})
    cloud = read_cloud(tmp_path / "first.copc.laz")
    far = cloud.xyz() + 3e6
    write_cloud(
        cloud, tmp_path / name, {"change": change + 1}, xyz=far, classification=change // 50
    )
    las = laspy.read(tmp_path / name)
    assert list(las.point_format.extra_dimension_names) == ["x2", "change"]
    assert (las.change == 301).all() and (las.classification == 6).all()
    assert np.allclose(las.xyz, far, rtol=0, atol=1e-6)
    assert [vlr.record_data for vlr in las.vlrs if vlr.user_id == "Producer"] == [b"keep me"]
    assert sum(vlr.user_id == "copc" for vlr in las.vlrs) == ("copc" in name)


def test_the_octree_gives_levels_of_detail(tmp_path):
    source = make_las(tmp_path / "a.las", field(300_000) * (1, 1, 0.01))
    with threads(1):
        alone = rewrite(source, tmp_path / "alone.copc.laz")
    nodes = nodes_of(rewrite(source, tmp_path / "b.copc.laz"))
    assert alone.read_bytes() == (tmp_path / "b.copc.laz").read_bytes()
    assert len(nodes) == 5 and sum(map(len, nodes.values())) == 300_000
    root = nodes[0, 0, 0, 0]
    assert len(root) == pytest.approx(octree.SPAN**2, rel=0.01)
    assert np.histogram2d(root[:, 0], root[:, 1], 16)[0].min() > 50


def test_the_split_kernel_equals_its_plain_twin(tmp_path):
    cloud = read_cloud(make_las(tmp_path / "a.las", field(20_000, 500), offsets=(500_250, 54e5, 0)))
    cube, rows = octree.Cube.around(cloud.bounds, cloud.layout), np.arange(20_000, dtype=np.uint32)
    expected, seen = [[] for _ in range(9)], set()
    for row, (x, y, z) in enumerate(
        ((cloud.xyz() - cube.low) / cube.side * 128).astype(int).tolist()
    ):
        expected[x // 64 + y // 64 * 2 + z // 64 * 4 if (x, y, z) in seen else 8].append(row)
        seen.add((x, y, z))
    groups = cube.split(octree.ROOT, cloud.records, rows, octree.empty_grid())
    assert [group.tolist() for group in groups] == expected


def test_any_cloud_survives_copc(tmp_path, monkeypatch):
    monkeypatch.setattr(octree, "LEAF_POINTS", 8)
    stored = st.integers(-(2**31) + 1, 2**31 - 2) | st.integers(-2, 2)

    @given(
        st.lists(st.tuples(stored, stored, stored), min_size=1, max_size=12),
        st.integers(1, 4),
        st.tuples(*[st.sampled_from([1e-7, 0.00025, 0.01, 1.0])] * 3),
        st.sampled_from([0, 3, 6, 8]),
    )
    def check(places, copies, scales, point_format):
        xyz = np.array(places * copies) * scales
        source = make_las(tmp_path / "a.las", xyz, point_format, None, scales, offsets=(0, 0, 0))
        result = rewrite(source, tmp_path / "b.copc.laz")
        assert_same_points(source, result)
        assert sum(map(len, nodes_of(result).values())) == len(read_cloud(result)) == len(xyz)

    check()


def test_strays_and_identical_points_do_not_wreck_the_octree(tmp_path, monkeypatch):
    monkeypatch.setattr(octree, "LEAF_POINTS", 2000)
    xyz = np.concatenate([field(30_000), field(1) + 1e5, np.repeat(field(1), 3000, axis=0)])
    nodes = nodes_of(rewrite(make_las(tmp_path / "a.las", xyz), tmp_path / "b.copc.laz"))
    assert sum(map(len, nodes.values())) == len(xyz) and len(nodes) < 60


@pytest.mark.parametrize("name", NAMES)
def test_parts_give_the_same_points_and_nodes_as_the_whole(tmp_path, monkeypatch, name):
    monkeypatch.setattr(octree, "LEAF_POINTS", 5000)
    monkeypatch.setattr(disk_octree, "MEMORY_BYTES", 300_000)
    monkeypatch.setattr(disk_octree, "_BATCH_BYTES", 100_000)
    source = make_las(tmp_path / "a.laz", field(120_000) * (1, 1, 0.01), intensity=np.ones(120_000))
    parts = (
        (part, {"row": np.arange(len(part), dtype=np.uint32) + 7000 * index})
        for index, part in enumerate(read_chunks(source, 7000))
    )
    write_parts(parts, tmp_path / name, Progress(), 120_000)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.laz", name]
    assert_same_points(source, tmp_path / name)
    if "copc" in name:
        ours, whole = nodes_of(tmp_path / name), nodes_of(rewrite(source, tmp_path / "c.copc.laz"))
        assert len(ours) > 5 and ours.keys() == whole.keys()
        assert all(np.array_equal(ours[key], whole[key]) for key in ours)


@pytest.mark.parametrize("name", NAMES)
def test_a_cloud_with_no_points_can_be_written(tmp_path, name):
    cloud = read_cloud(make_las(tmp_path / "a.las")).take(slice(0))
    write_cloud(cloud, tmp_path / name, {"change": np.zeros(0, np.uint16)})
    assert laspy.open(tmp_path / name).header.point_count == 0


@pytest.mark.parametrize("name", NAMES)
def test_cancel_leaves_the_earlier_output(tmp_path, name):
    cloud = read_cloud(make_las(tmp_path / "a.las"))
    (tmp_path / name).write_text("earlier")
    with pytest.raises(Cancelled):
        write_cloud(cloud, tmp_path / name, {}, cancelling(1))
    assert (tmp_path / name).read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(OutputError, match=r"b\.ply.*\.copc\.laz"):
        write_cloud(read_cloud(make_las(tmp_path / "a.las")), tmp_path / "b.ply")


@pytest.mark.parametrize("crs", [UTM, "+proj=tmerc +lon_0=8.5 +ellps=GRS80 +type=crs", ""])
def test_gdal_reads_geojson_in_its_crs(tmp_path, crs):
    from pyproj import CRS

    ogr = pytest.importorskip("osgeo.ogr")
    fields = {"id": np.uint32(1), "kind": 'é"', "height_m": np.float32("nan")}
    path = tmp_path / "objects.geojson"
    write_geojson(path, [(shapely.box(5e5, 0, 5e5 + 2, 3), fields)], crs and CRS(crs).to_wkt())
    feature = json.loads(path.read_text())["features"][0]
    assert feature["properties"] == {"id": 1, "kind": 'é"', "height_m": None}
    source = ogr.Open(str(path))
    found = CRS(source.GetLayer().GetSpatialRef().ExportToWkt())
    assert found.equals(crs) if crs else found.is_engineering
