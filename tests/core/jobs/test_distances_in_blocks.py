"""`surfacedistance` gives the same in blocks as in memory, resumes, and runs on a cluster."""

from dataclasses import replace

import laspy
import numpy as np
import pytest

from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.core.distances.settings import DistanceSettings
from lidarchange.core.io.cloud import describe_cloud, read_cloud
from lidarchange.core.io.source import CloudSource, Extent
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.jobs.distances.job import run_surface_distance
from lidarchange.core.jobs.runner.tool import AUTOMATIC, BlockOptions
from lidarchange.core.progress import Progress
from lidarchange.tests.core.jobs.test_heights_in_blocks import circles

SMALL = BlockOptions(block_metres=48)


@pytest.fixture
def compare(tmp_path):
    def run(surveys, options=AUTOMATIC, stable=None, **settings):
        events, paths = [], (tmp_path / "points.las", tmp_path / "report.html")
        progress, how = Progress(events.append), DistanceSettings(**settings)
        found = run_surface_distance(*surveys, how, *paths, progress, True, stable, options)
        log, page = [event.text for event in events], paths[1].read_text("utf-8")
        assert "Coordinates are" in page and "Date" in page.split("The surveys<")[1]
        return {**found, "points": read_cloud(paths[0]), "log": log, "warnings": progress.warnings}

    return run


def assert_same(one, other, in_order=True):
    """Sums in single precision move a few points across the rim of a cylinder."""
    clouds = [each["points"] for each in (one, other)]
    if not in_order:
        clouds = [cloud.take(np.lexsort(cloud.xyz().T)) for cloud in clouds]
    assert np.array_equal(clouds[0].xyz(), clouds[1].xyz())
    for name in ("distance", "uncertainty", "significant", "count1", "count2"):
        values = (cloud.attribute(f"m3c2_{name}").astype(float) for cloud in clouds)
        assert np.isclose(*values, atol=1e-3, equal_nan=True).mean() > 0.999, name
    assert one["raster"].transform == other["raster"].transform
    assert np.isclose(one["raster"].values, other["raster"].values, atol=1e-3).mean() > 0.999
    for name, value in other.items():
        if isinstance(value, float):
            assert one[name] == pytest.approx(value, rel=2e-3), name
    assert one["answered_share"] > 0.5 and set(one["warnings"]) == set(other["warnings"])


@pytest.fixture(scope="module")
def tiles(town, tmp_path_factory):
    folder, pair = tmp_path_factory.mktemp("tiles"), (town.before, town.after)
    return [cut_into_tiles(path, folder / path.stem, side) for path, side in zip(pair, (50, 37))]


@pytest.mark.parametrize("settings", [{}, {"vertical": True, "ground": True}], ids=str)
def test_tiles_in_blocks_give_the_results_of_one_piece(town, tiles, compare, settings):
    whole = compare((town.before, town.after), **settings)
    assert_same(compare(tiles, SMALL, **settings), whole, in_order=False)


def test_real_surveys_in_blocks_give_the_results_of_one_piece(data, compare):
    pair = [data / "planted" / "ign-77050" / f"{name}.laz" for name in ("before", "after")]
    assert_same(compare(pair, SMALL), compare(pair))


def test_unclassed_ground_an_extent_and_a_stable_area_hold_in_blocks(town, tmp_path, compare):
    (x, y), pair = describe_cloud(town.before).centre[:2], []
    for path in (town.before, town.after):
        cloud = read_cloud(path)
        write_cloud(cloud, tmp_path / path.name, classification=np.ones(len(cloud), np.uint8))
        within = Extent.of((x - 30, y - 20, x + 20, y + 30))
        pair.append(CloudSource.of(tmp_path / path.name).within(within))
    how = {"stable": circles(town.before, 45), "ground": True}
    assert_same(compare(pair, SMALL, **how), compare(pair, **how))


def test_a_cliff_with_no_ground_has_one_outside_in_all_blocks(tmp_path, compare):
    """It faces south, and overhangs for 80 m. A block falls out of it every 30 m."""
    rng, paths = np.random.default_rng(0), (tmp_path / "a.las", tmp_path / "b.las")
    for path, depth in zip(paths, (0, 0.5)):
        x, z = rng.uniform((0, 0), (300, 15), (90_000, 2)).T
        y = z * (0.08 + 0.15 * np.sin(x / 40)) + np.sin(x / 9) + rng.normal(0, 0.01, len(x))
        cloud = laspy.create(point_format=0)
        cloud.x, cloud.y, cloud.z = x, y + depth * ((abs(x % 30 - 15) < 3) & (abs(z - 7) < 3)), z
        cloud.write(path)
    options = BlockOptions(tmp_path / "work", block_metres=32)
    first, again = (compare(paths, options, align=False) for _ in range(2))
    x, _, z = first["points"].xyz().T
    scars = first["points"].attribute("m3c2_distance")[(abs(x % 30 - 15) < 2) & (abs(z - 7) < 2)]
    assert np.mean(np.abs(scars + 0.5) < 0.1) > 0.99
    assert_same(first, compare(paths, align=False))
    assert_same(again, first)
    assert {each for each in again["log"] if "Working on" in each} == {"Working on 0 blocks"}


def test_a_diagonal_corridor_keeps_its_cells(tmp_path, compare):
    rng, paths = np.random.default_rng(0), (tmp_path / "a.las", tmp_path / "b.las")
    for path, height in zip(paths, (0, 0.5)):
        along, aside = rng.uniform((0, -1.5), (5000, 1.5), (150_000, 2)).T
        cloud = laspy.create(point_format=0)
        cloud.x, cloud.y = along + aside / 2, along - aside / 2
        cloud.z = height + rng.normal(0, 0.01, len(along))
        cloud.write(path)
    for options in (AUTOMATIC, BlockOptions(block_metres=2000)):
        raster = compare(paths, options, align=False, cylinder_radius=0.5)["raster"]
        assert raster.transform[1] == 0.5 and min(raster.values.shape) > 10_000
        middle = raster.values[4500:5500, 4500:5500]
        assert np.median(middle[middle != raster.nodata]) == pytest.approx(0.5, abs=0.01)


def test_a_cluster_gives_the_local_results_and_its_work_is_resumed(tiles, tmp_path, compare):
    pytest.importorskip("distributed")
    from lidarchange.tests.core.blocks.dask_cluster import local_cluster

    options = replace(SMALL, folder=tmp_path / "work")
    with local_cluster(tmp_path, workers=1) as cluster:
        found = compare(tiles, replace(options, scheduler=cluster.address))
    again = compare(tiles, options)
    assert "Working on 0 blocks" in again["log"]
    assert_same(found, again)
    assert_same(found, compare(tiles, SMALL))
