"""Every comparison gives, inside an extent, what it gives there without one."""

import numpy as np
import pytest
import shapely

import lidarchange
from lidarchange.core.cli import main
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.vector import FeatureLayer, read_layer
from lidarchange.core.io.writers.cloud import write_cloud


@pytest.fixture(scope="module")
def whole(town):
    return lidarchange.compare(town.before, town.after)


@pytest.fixture(scope="module")
def box(town):
    """The town's western third. Its margin leaves out the east."""
    (west, south, _), (_, north, _) = read_cloud(town.after).bounds
    return round(west) - 0.0005, south - 1, round(west) + 27.9995, north + 1


def west_of(path, box):
    return read_cloud(path).xyz()[:, 0] < box[2]


def assert_same_objects(found, whole, box):
    expected = [o for o in whole if o.geometry.intersects(shapely.box(*box)) and o.area_m2 > 4]
    assert 0 < len(expected) < len(whole)
    assert all(each.geometry.intersects(shapely.box(*box)) for each in found)
    for each in expected:
        shared = max((each.geometry & o.geometry).area for o in found if o.change == each.change)
        assert shared > 0.9 * each.geometry.area


def test_detect_changes(town, whole, box):
    part = lidarchange.compare(town.before, town.after, extent=box)
    for side in ("before", "after"):
        expected = getattr(whole, side).change[west_of(getattr(town, side), box)]
        assert np.mean(getattr(part, side).change == expected) > 0.99
    assert_same_objects(part.objects, whole.objects, box)
    assert all(each.geometry.bounds[2] <= box[2] + 1e-3 for each in part.coverage)


def test_tiles_beyond_the_extent_give_no_result_and_the_job_resumes(town, whole, box, tmp_path):
    for side in ("before", "after"):
        cloud = read_cloud(getattr(town, side))
        strip = np.digitize(cloud.xyz()[:, 0], [box[2] + 5, box[2] + 35])
        for k in range(3):
            write_cloud(cloud.take(strip == k), tmp_path / side / f"{k}.laz")
    folders = [tmp_path / name for name in ("before", "after", "out")]
    part = lidarchange.compare_tiles(*folders, extent=box)
    assert_same_objects(part.objects, whole.objects, box)
    (tile,) = (tmp_path / "out" / "after").iterdir()
    assert len(read_cloud(tmp_path / "out" / "after.vpc")) == west_of(town.after, box).sum()
    written = tile.stat().st_mtime_ns
    lidarchange.compare_tiles(*folders, extent=box)
    assert tile.stat().st_mtime_ns == written
    assert len(lidarchange.compare_tiles(*folders).objects) > len(part.objects)
    assert len(read_cloud(tmp_path / "out" / "after.vpc")) == len(read_cloud(town.after))


@pytest.mark.parametrize("compare", ["compare", "compare_on_the_fly"])
def test_against_a_reference(town, whole, box, tmp_path, compare):
    reference = lidarchange.build_reference(town.before).reference
    part = getattr(lidarchange, compare)(reference, town.after, extent=box)
    assert_same_objects(part.objects, whole.objects, box)
    assert len(part.before.change) == west_of(town.before, box).sum()
    assert len(part.after.change) == west_of(town.after, box).sum()


def test_in_blocks(town, whole, box, monkeypatch):
    monkeypatch.setattr("lidarchange.core.jobs.runner.opening.MOST_BYTES", 1)
    part = lidarchange.compare(town.before, town.after, extent=box)
    assert_same_objects(part.objects, whole.objects, box)
    assert len(part.after.change) == west_of(town.after, box).sum()


def test_following(town, box, tmp_path):
    write_cloud(read_cloud(town.after), tmp_path / "after.las")
    reference = lidarchange.build_reference(town.before).reference
    how = {"follow": True, "idle": 0.2, "extent": box}
    part = lidarchange.compare_on_the_fly(reference, tmp_path / "after.las", **how)
    assert part.objects and len(part.after.change) == west_of(town.after, box).sum()


def test_volumes_are_those_of_the_extent(town, box):
    fixed = {"cell_size": 1, "threshold": 0.5, "align": False}
    whole = lidarchange.height_difference(town.before, town.after, **fixed)
    part = lidarchange.height_difference(town.before, town.after, extent=box, **fixed)
    area = shapely.box(*box).buffer(0.01)
    assert part.regions and all(area.covers(each.geometry) for each in part.regions)
    expected = sum((each.geometry & area).area for each in whole.regions)
    assert sum(each.geometry.area for each in part.regions) == pytest.approx(expected, rel=0.03)
    assert part.volume_gained + part.volume_lost < whole.volume_gained + whole.volume_lost


def test_surface_distance(town, box):
    fixed = {"normal_radius": 1, "cylinder_radius": 0.7, "max_depth": 15, "align": False}
    whole = lidarchange.surface_distance(town.before, town.after, **fixed)
    part = lidarchange.surface_distance(town.before, town.after, extent=box, **fixed)
    expected = whole.points.m3c2_distance[west_of(town.before, box)]
    assert np.isclose(part.points.m3c2_distance, expected, atol=0.01, equal_nan=True).mean() > 0.99


def test_footprints_outside_are_unobserved(town, box):
    nowhere = shapely.box(box[0] + 1, box[1] + 3, box[0] + 6, box[1] + 8)
    beyond = shapely.box(box[2] + 5, box[1] + 30, box[2] + 15, box[1] + 40)
    plan = FeatureLayer([(nowhere, {}), (beyond, {})], town.frame.crs_wkt)
    whole = lidarchange.compare_footprints(town.after, plan)
    part = lidarchange.compare_footprints(town.after, plan, extent=box)
    assert whole.footprints[1].status != "unobserved"
    assert [each.status for each in part.footprints] == [whole.footprints[0].status, "unobserved"]
    near = [each for each in whole.buildings if each.geometry.intersects(shapely.box(*box))]
    assert 0 < len(part.buildings) == len(near) < len(whole.buildings)


def test_the_command(town, whole, box, tmp_path):
    files = [str(each) for each in (town.before, town.after, tmp_path)]
    extent = ["--extent", *map(str, box), "--extent-crs", "EPSG:32632"]
    assert main(["detectchanges", *extent, *files]) == 0
    assert_same_objects(read_layer(tmp_path / "objects.geojson"), whole.objects, box)
    assert "Extent" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("crs", ["", " [EPSG:32632]"])
def test_in_qgis_whatever_the_projects_crs(project, run, refusal, town, box, tmp_path, crs):
    from qgis.core import QgsCoordinateReferenceSystem

    project.setCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    given = {"BEFORE": town.before, "AFTER": town.after, "OUTPUT_AFTER": tmp_path / "after.laz"}
    given = {name: str(path) for name, path in given.items()}
    run("detectchanges", EXTENT="{0},{2},{1},{3}".format(*box) + crs, **given)
    assert len(read_cloud(tmp_path / "after.laz")) == west_of(town.after, box).sum()
    assert "no points in the extent" in refusal("detectchanges", EXTENT=f"0,9,0,9{crs}", **given)
