"""`heightdifference` gives the same in blocks as in memory, resumes, and runs on a cluster."""

import re
import shutil
from dataclasses import replace

import laspy
import numpy as np
import pytest
import shapely

from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.core.errors import InputError
from lidarchange.core.heights.settings import HeightModel, HeightSettings, Statistic
from lidarchange.core.io.cloud import describe_cloud
from lidarchange.core.io.source import CloudSource, Extent
from lidarchange.core.io.vector import FeatureLayer
from lidarchange.core.io.writers.geotiff import Raster, write_geotiff
from lidarchange.core.jobs.heights.job import RASTERS, HeightLayers, run_height_difference
from lidarchange.core.jobs.inputs import SurveyFiles
from lidarchange.core.jobs.runner.tool import AUTOMATIC, BlockOptions
from lidarchange.core.progress import Progress

SMALL = BlockOptions(block_metres=48)


def compare(surveys, options=AUTOMATIC, zones=None, stable=None, page=None, **settings):
    events = []
    progress, layers = Progress(events.append), HeightLayers(zones, stable)
    how = HeightSettings(**settings), progress, True, layers, page, options
    found = run_height_difference(*map(SurveyFiles, surveys), *how)
    return {**found, "log": [event.text for event in events], "warnings": progress.warnings}


def circles(cloud, *radii):
    info = describe_cloud(cloud)
    shapes = [shapely.Point(info.centre[:2] + radius / 3).buffer(radius) for radius in radii]
    return FeatureLayer([(each, {}) for each in shapes], info.georeference.crs_wkt, {})


def assert_close(fields, others, rel):
    for name, value in others.items():
        is_number = isinstance(value, float)
        assert fields[name] == (pytest.approx(value, rel, 0.011) if is_number else value), name


def assert_same(one, other, surface=HeightModel.TOP):
    """The ground is interpolated from afar, so in wide holes it may differ by centimetres."""
    metres, rel = (1e-4, 1e-5) if surface is HeightModel.TOP else (0.05, 2e-3)
    for name in RASTERS if surface is HeightModel.TOP else set(RASTERS) - {"context"}:
        assert one[name].transform == pytest.approx(other[name].transform, abs=1e-6)
        np.testing.assert_allclose(one[name].values, other[name].values, 1e-4, metres, err_msg=name)
    assert len(one["regions"]) == len(other["regions"])
    for (shape, fields), (twin, its) in zip(one["regions"], other["regions"]):
        assert shape.symmetric_difference(twin).area <= 1e-6
        assert_close(fields, its, rel)
    for name in ("threshold_used", "volume_gained", "volume_lost"):
        assert one[name] == pytest.approx(other[name], rel=rel)
    for row, twin in zip(*(each["zones"].rows for each in (one, other))) if "zones" in one else ():
        assert_close(row, twin, rel)
    assert set(one["warnings"]) == set(other["warnings"])


@pytest.fixture(scope="module")
def pair(town):
    return town.before, town.after


@pytest.fixture(scope="module")
def tiles(pair, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiles")
    return [cut_into_tiles(path, folder / path.stem, side) for path, side in zip(pair, (50, 37))]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cell": 0.3},
        {"cell": 5},
        {"set_apart": False, "statistic": Statistic.CONTEXT},
        {"surface": HeightModel.CANOPY},
    ],
    ids=str,
)
def test_tiles_in_blocks_give_the_results_of_one_piece(pair, tiles, settings):
    zones = circles(pair[0], 9, 40)
    both = compare(tiles, SMALL, zones, **settings), compare(pair, zones=zones, **settings)
    assert len(both[0]["regions"]) > 0
    assert_same(*both, settings.get("surface", HeightModel.TOP))


@pytest.mark.parametrize("surface", HeightModel)
def test_real_surveys_in_blocks_give_the_results_of_one_piece(data, tmp_path, surface):
    pair = [data / "planted" / "ign-77050" / f"{name}.laz" for name in ("before", "after")]
    zones, pages = circles(pair[0], 9, 40), (tmp_path / "a.html", tmp_path / "b.html")
    one, other = (
        compare(pair, options, zones, page=page, surface=surface)
        for options, page in zip((SMALL, AUTOMATIC), pages)
    )
    assert_same(one, other, surface)
    assert one["zones"].rows[1]["observed"] > 0.4
    budgets = [page.read_text("utf-8").split("Budget")[1].split("</table>")[0] for page in pages]
    assert budgets[0] == budgets[1] or surface is not HeightModel.TOP
    for text in (page.read_text("utf-8") for page in pages):
        assert "Coordinates are in RGF93" in text
        assert re.search(r"Date\D+20\d\d-\d\d", text.split("The surveys<")[1])


def test_an_extent_and_a_stable_area_hold_in_blocks(pair):
    x, y = describe_cloud(pair[0]).centre[:2]
    limited = [CloudSource.of(p).within(Extent.of((x - 40, y - 30, x + 30, y + 40))) for p in pair]
    stable = circles(pair[0], 45)
    assert_same(compare(limited, SMALL, stable=stable), compare(limited, stable=stable))


def test_rasters_stay_on_their_grid_in_blocks(pair, tmp_path):
    pytest.importorskip("osgeo.gdal")
    difference = compare(pair)["difference"]
    left, *rest = difference.transform
    rasters = tmp_path / "a.tif", tmp_path / "b.tif"
    for path, share in zip(rasters, (0, 1)):
        values = np.where(difference.values == -9999, -9999, 20 + share * difference.values)
        write_geotiff(path, difference._replace(values=values, transform=(left + 0.2, *rest)))
    found = compare(rasters, SMALL, align=False)
    assert_same(found, compare(rasters, align=False))
    assert found["difference"].transform[0] == pytest.approx(left + 0.2, abs=1e-4)


def test_coarse_rasters_are_aligned_on_a_sample(tmp_path, monkeypatch):
    pytest.importorskip("osgeo.gdal")
    rng, (y, x) = np.random.default_rng(0), 10.0 * np.mgrid[:500, :500]
    hills = 200 + 30 * np.sin(x / 310) * np.cos(y / 230) + 5 * np.sin(x / 47 + y / 61)
    pit, paths = np.hypot(x - 4100, y - 900) < 200, (tmp_path / "a.tif", tmp_path / "b.tif")
    for path, z in zip(paths, (hills, hills + 0.8 - 6 * pit)):
        values = (z + rng.normal(0, 0.05, z.shape)).astype(np.float32)
        write_geotiff(
            path, Raster(values, (500_000, 10, 0, 5_400_000, 0, -10), "EPSG:32632", -9999)
        )
    monkeypatch.setattr("lidarchange.core.jobs.runner.opening.MOST_BYTES", 0)
    monkeypatch.setattr("lidarchange.core.blocks.sampler.WHOLE_POINTS", 0)
    monkeypatch.setattr("lidarchange.core.blocks.sampler.SAMPLE_POINTS", 1000)
    monkeypatch.setattr("lidarchange.core.blocks.census.SQUARE_POINTS", 100_000)
    monkeypatch.setattr("lidarchange.core.blocks.census.MOST_ENTRIES", 20_000)
    found = compare(paths, surface=HeightModel.TOP, set_apart=False)
    assert found["difference"].values.shape == (500, 500) and len(found["regions"]) == 1
    assert found["volume_lost"] == pytest.approx(600 * pit.sum(), rel=0.01)


def test_a_diagonal_corridor_keeps_its_cells(tmp_path, monkeypatch):
    """Its patches have far more cells than it has points, so it goes into blocks."""
    rng, paths = np.random.default_rng(0), (tmp_path / "a.las", tmp_path / "b.las")
    for path, height in zip(paths, (0, 2)):
        along, aside = rng.uniform((0, -4), (1000, 4), (88_000, 2)).T
        cloud = laspy.create(point_format=0)
        cloud.x, cloud.y = along + aside / 2, along - aside / 2
        is_built = (np.abs(along % 100 - 50) < 5) & (np.abs(aside) < 2)
        cloud.z = height * is_built + rng.normal(0, 0.02, len(along))
        cloud.write(path)
    whole = compare(paths, align=False, set_apart=False)
    monkeypatch.setattr("lidarchange.core.heights.layout.MOST_CELLS", 1)
    found = compare(paths, align=False, set_apart=False)
    assert_same(found, whole)
    assert "The surveys are compared in blocks." in found["log"]
    assert found["difference"].transform[1] < 1 and len(found["regions"]) == 10
    assert found["volume_gained"] == pytest.approx(10 * 40 * 2, rel=0.05)


def test_cells_far_finer_than_the_pulses_are_refused_in_blocks(pair, monkeypatch):
    monkeypatch.setattr("lidarchange.core.heights.layout.MOST_CELLS", 1)
    with pytest.raises(InputError, match=r"too large for cells of 0\.05 m"):
        compare(pair, SMALL, cell=0.05)


def test_a_second_run_does_only_what_has_changed(tiles, tmp_path):
    def waiting(found):
        return [int(text.split()[2]) for text in found["log"] if text.startswith("Working on")]

    tiles = [shutil.copytree(each, tmp_path / each.name) for each in tiles]
    options = replace(SMALL, folder=tmp_path / "work")
    first, again = compare(tiles, options), compare(tiles, options)
    assert min(waiting(first)) > 3 and not any(waiting(again))
    assert_same(again, first)

    zones = circles(tiles[0], 5)
    zoned = compare(tiles, options, zones)
    assert not any(waiting(zoned)[:-1]) and 0 < waiting(zoned)[-1] <= 4
    assert_same(zoned, compare(tiles, SMALL, zones))

    bad = min(tiles[1].glob("*.laz"))
    bad.write_bytes(bad.read_bytes()[:100])
    without = compare(tiles, options)
    assert any(bad.name in each for each in without["warnings"])
    observed = [np.count_nonzero(each["mask"].values != -9999) for each in (without, first)]
    assert 0.5 * observed[1] < observed[0] < observed[1]


def test_a_second_run_sees_that_a_source_of_a_vrt_has_changed(pair, tmp_path):
    gdal = pytest.importorskip("osgeo.gdal")
    grid, flat = compare(pair)["difference"], np.full((60, 60), 20, np.float32)
    rasters, options = (tmp_path / "a.tif", tmp_path / "b.vrt"), BlockOptions(tmp_path / "work")
    write_geotiff(rasters[0], grid._replace(values=flat))
    volumes = []
    for side in (10, 5):
        raised = flat.copy()
        raised[20 : 20 + side, 20 : 20 + side] += 3
        write_geotiff(tmp_path / "b.tif", grid._replace(values=raised))
        if not rasters[1].exists():
            gdal.BuildVRT(str(rasters[1]), [str(tmp_path / "b.tif")]).FlushCache()
        volumes.append(compare(rasters, options, align=False)["volume_gained"])
    assert volumes[0] > 0 and volumes[1] == pytest.approx(volumes[0] / 4, rel=0.1)


def test_a_cluster_gives_the_local_results(tiles, tmp_path):
    pytest.importorskip("distributed")
    from lidarchange.tests.core.blocks.dask_cluster import local_cluster

    zones = circles(tiles[0], 40)
    with local_cluster(tmp_path, workers=1) as cluster:
        found = compare(tiles, replace(SMALL, folder=tmp_path, scheduler=cluster.address), zones)
    assert_same(found, compare(tiles, SMALL, zones))


@pytest.mark.parametrize("options", [AUTOMATIC, SMALL], ids=["memory", "blocks"])
def test_a_zones_gaps_are_the_regions_of_the_least_area(tmp_path, options):
    pytest.importorskip("osgeo.gdal")
    before = np.random.default_rng(0).normal(20, 0.1, (100, 100)).astype(np.float32)
    before[:5] = 0.1
    after, paths = before.copy(), (tmp_path / "a.tif", tmp_path / "b.tif")
    after[20:40, 40:60] = after[60:64, 10:14] = after[60:64, 70:74] = 0.1
    for path, z in zip(paths, (before, after)):
        write_geotiff(path, Raster(z, (500_000, 1, 0, 5_300_000, 0, -1), "EPSG:32632", -9999))
    halves = shapely.box([500_000, 500_045], 5_299_900, [500_045, 500_100], 5_300_000)
    zones = FeatureLayer([(each, {}) for each in halves], "EPSG:32632", {})

    for least, gaps in ((1, [116, 316]), (25, [100, 300])):
        found = compare(paths, options, zones, surface=HeightModel.CANOPY, least_area=least)
        assert [row["gap_m2"] for row in found["zones"].rows] == pytest.approx(gaps)
        assert sum(fields["area_m2"] for _, fields in found["regions"]) == sum(gaps)


@pytest.mark.parametrize("options", [AUTOMATIC, SMALL], ids=["memory", "blocks"])
def test_a_ground_only_survey_is_aligned_with_the_others_ground(data, tmp_path, options):
    cloud = laspy.read(data / "repeat/conifers/before.laz")
    cloud.points = cloud.points[np.asarray(cloud.classification) == 2]
    cloud.write(tmp_path / "ground.las")
    surveys = tmp_path / "ground.las", data / "repeat/conifers/after.laz"

    values = compare(surveys, options, surface=HeightModel.GROUND)["difference"].values

    assert abs(np.median(values[values != -9999])) < 0.01


def level_model(path, z):
    pytest.importorskip("osgeo.gdal")
    z = np.random.default_rng(path.name.encode()[0]).normal(z, 0.02, (100, 100)).astype(np.float32)
    write_geotiff(path, Raster(z, (500_000, 1, 0, 5_300_000, 0, -1), "EPSG:32632", -9999))
    return path


@pytest.mark.parametrize("options", [AUTOMATIC, SMALL], ids=["memory", "blocks"])
def test_an_unclassed_stockpile_is_measured_against_a_terrain_model(tmp_path, options):
    rng, cloud = np.random.default_rng(0), laspy.create(point_format=6)
    x, y = rng.uniform(0, 100, (2, 60_000))
    heap = np.maximum(3.5 - 0.6 * np.hypot(x - 50, y - 50), 0)
    leaf = (np.hypot(x % 25 - 12, np.abs(y - 50) - 35) < 7) & (rng.random(len(x)) < 0.7)
    cloud.header.offsets = 500_000, 5_300_000, 0
    cloud.x, cloud.y = 500_000 + x, 5_300_000 - y
    cloud.z = rng.normal(100 + heap, 0.02) + leaf * rng.uniform(6, 14, len(x))
    cloud.classification = np.where(leaf, 5, np.where(heap > 0.15, 1, 2)).astype(np.uint8)
    cloud.write(tmp_path / "b.las")
    surveys = level_model(tmp_path / "a.tif", 100), tmp_path / "b.las"

    found = compare(surveys, options, surface=HeightModel.GROUND)

    assert found["volume_gained"] == pytest.approx(np.pi * 3.5**3 / 0.6**2 / 3, rel=0.05)
    assert any("holds only the ground" in each for each in found["warnings"])


@pytest.mark.parametrize("options", [AUTOMATIC, SMALL], ids=["memory", "blocks"])
def test_houses_on_a_bare_site_are_measured_from_two_rasters(tmp_path, options):
    y, x = np.indices((100, 100))
    houses = 6 * ((x % 25 // 12 == 1) & (y % 35 // 11 == 1))
    surveys = level_model(tmp_path / "a.tif", 100), level_model(tmp_path / "b.tif", 100 + houses)

    found = compare(surveys, options)

    assert found["volume_gained"] == pytest.approx(houses.sum(), rel=0.01)
    assert any("shows bare ground" in each for each in found["warnings"])
