"""Zones and their intervals, on the top and on the ground."""

from dataclasses import replace

import laspy
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

import lidarchange
from lidarchange.benchmarks import bench_heights, volume_cases
from lidarchange.core.heights.difference import height_changes
from lidarchange.core.heights.grid import Grid
from lidarchange.core.heights.mask import Reason
from lidarchange.core.heights.settings import HeightModel, HeightSettings, Statistic
from lidarchange.core.heights.zones import covered_cells
from lidarchange.core.progress import Progress
from lidarchange.core.survey import Rays, Survey

TOP, GROUND = HeightModel.TOP, HeightModel.GROUND


def compare(before, after, zones=(), progress=None, stable=None, **settings):
    chosen = HeightSettings(**{"align": False, **settings})
    changes = height_changes(
        before, after, chosen, progress or Progress(), zones=zones, stable_area=stable
    )
    return changes, changes.zone_rows(shapely.area(np.array(zones, object)))


def hills(x, y, rng=None):
    return 3 * np.sin(x / 14) * np.cos(y / 11)


def mound(x, y, volume=40, width=2.0):
    return volume / (2 * np.pi * width**2) * np.exp(-(x**2 + y**2) / (2 * width**2))


@given(st.integers(0, 10_000))
def test_a_zone_covers_each_cell_by_the_area_they_share(seed):
    rng, grid = np.random.default_rng(seed), Grid(-3.2, 4.1, 0.7, (9, 11))
    corners = np.round(rng.uniform(-6, 6, (7, 2)), rng.integers(0, 3))
    zone = shapely.multipoints(corners).convex_hull.buffer(0) - shapely.Point(0, 1).buffer(1.1, 2)
    x, y = grid.centres(np.arange(99)).T
    cells = shapely.box(x - 0.35, y - 0.35, x + 0.35, y + 0.35)

    found = np.zeros(grid.shape)
    for _, rows, columns, share in covered_cells(shapely.STRtree([zone]), grid):
        found[rows, columns] = share

    expected = shapely.area(shapely.intersection(cells, zone)) / 0.49
    assert found.ravel() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("surface", [TOP, GROUND])
def test_intervals_hold_on_real_strips(data, surface):
    """One site has too few zones to tell 98% from 99%, so the upper bound is on all three."""
    settings = HeightSettings(surface=surface)
    sites = [volume_cases.real_coverage(s, settings) for s in ("ign-tiles", "delft", "st-barth")]

    for found in sites:
        assert found.zones > 40 and found.held >= 0.9 and found.half_width <= 0.03
    assert sum(each.held * each.zones for each in sites) <= 0.99 * sum(each.zones for each in sites)


def test_intervals_hold_where_errors_are_correlated():
    small, large = volume_cases.simulated_coverage(8, 0.05, (10, 60), range(4), size=500)

    assert 0.9 <= small.held <= 0.99 and 0.9 <= large.held <= 0.99
    assert large.uncorrelated < 0.5


@pytest.mark.parametrize("site", volume_cases.STRIPS)
def test_heaps_and_pits_in_real_strips(data, site):
    heaps = volume_cases.planted_heaps(site, 40, GROUND)

    assert sum(heap.under_trees for heap in heaps) >= 4
    assert max(abs(heap.zone_error) for heap in heaps) <= 0.1


@pytest.mark.parametrize("classes", ["ground", "none", "all but the heap"])
def test_a_heap_and_a_pit_under_trees(scan, classes):
    def wood(earthworks):
        def scene(x, y, rng):
            change = earthworks * (mound(x - 10, y) - mound(x + 10, y))
            leaf = rng.random(len(x)) < 0.6
            bare = {"ground": 2, "none": 0}.get(classes, np.where(change > 0.2, 1, 2))
            z = 0.1 * y + change + leaf * rng.uniform(5, 15, len(x))
            return z, np.where(leaf, 5 * (classes != "none"), bare)

        return scene

    zones = [shapely.Point(x, 0).buffer(8) for x in (10, -10)]
    changes, (heap, pit) = compare(scan(1, wood(0)), scan(2, wood(1)), zones, surface=GROUND)

    assert (heap["net_m3"], pit["net_m3"]) == pytest.approx((40, -40), rel=0.1)
    assert [each.volume for each in changes.regions] == pytest.approx([40, 40], rel=0.1)
    assert heap["lost_m3"] < 1 and pit["gained_m3"] < 1 and heap["observed"] == 1
    assert heap["gained_m3"] - heap["lost_m3"] == pytest.approx(heap["net_m3"], abs=0.01)


@pytest.mark.parametrize("site", volume_cases.STRIPS)
def test_the_interval_holds_a_heap_that_plants_conceal(data, site):
    heaps = volume_cases.planted_heaps(site, 40, GROUND, "unclassed")

    assert all(heap.held or abs(heap.zone_error) <= 0.1 for heap in heaps)


@pytest.mark.parametrize("order", [1, -1])
def test_a_heap_under_shrubs_is_warned_of_but_cars_are_not(tmp_path, order):
    rng, files = np.random.default_rng(0), [tmp_path / "bare.las", tmp_path / "heaped.las"]
    for present, path in enumerate(files):
        x, y = rng.uniform(-20, 20, (2, 32_000))
        heap = np.clip(2.8 - np.maximum(abs(x), abs(y)), 0, 2) * 0.8
        shrubs = (heap > 0) * (rng.random(len(x)) < 0.5) * rng.uniform(0.2, 1, len(x))
        raised = present * (heap + shrubs + 1.4 * ((abs(x - 12) < 2.2) & (abs(y) < 6)))
        las = laspy.create(point_format=6)
        las.header.add_crs(CRS(32632))
        las.x, las.y = x + 500_000, y + 5_000_000
        las.z = 50 + raised + rng.normal(0, 0.02, len(x))
        las.classification = np.where(raised > 0, 1, 2)
        las.write(path)

    found = lidarchange.height_difference(*files[::order], surface="ground", align=False)

    (warning,) = [each for each in found.warnings if "heaps under plants" in each]
    assert warning.endswith("m³ at 500000, 5000000.") and warning.count("m³ at") == 1


def test_a_new_house_and_a_car_are_not_ground(scan):
    def built(x, y, rng):
        return 5.0 * ((abs(x) < 8) & (abs(y) < 6)) + 1.4 * ((abs(x - 20) < 2.2) & (abs(y) < 0.9))

    changes, (house,) = compare(
        scan(1), scan(2, built), [shapely.box(-7, -5, 7, 5)], surface=GROUND
    )

    assert not changes.regions
    assert house["observed"] == 0 and house["net_m3"] is None


def test_ground_that_only_one_producer_classed_has_not_changed(scan):
    def terrace(kind):
        def scene(x, y, rng):
            raised = (abs(x) < 2.5) & (abs(y) < 10)
            return 1.0 * raised, np.where(raised, kind, 2)

        return scene

    assert not compare(scan(1, terrace(2)), scan(2, terrace(6)), surface=GROUND)[0].regions


@pytest.mark.parametrize("surface", [TOP, GROUND])
def test_a_layer_too_thin_for_a_region_is_in_the_net_volume(scan, surface):
    zone, half_out = shapely.box(-5.1, -5.1, 4.9, 4.9), shapely.box(20, 10, 40, 20)
    later = scan(2, lambda x, y, rng: 0.08 * shapely.contains_xy(zone, x, y))

    changes, (raised, outer, empty) = compare(
        scan(1), later, [zone, half_out, shapely.Polygon()], surface=surface
    )

    assert not changes.regions
    assert raised["net_m3"] == pytest.approx(8, rel=0.08) and raised["net_error_m3"] < 4
    assert outer["observed"] == pytest.approx(0.5, abs=0.03)
    assert (empty["observed"], empty["net_m3"]) == (0, None)


def test_the_level_of_detection_follows_the_noise(scan):
    def grassy(x, y, rng):
        return (x > 0) * rng.normal(0, 0.08, len(x))

    changes, _ = compare(scan(1, grassy), scan(2, grassy), surface=GROUND)

    difference, level = (np.asarray(changes.raster(n)) for n in ("difference", "detectable"))
    assert np.nanmean(level[:, -40:]) > 2 * np.nanmean(level[:, :40])
    assert 0.02 < np.mean(np.abs(difference) > level) < 0.07


@pytest.mark.parametrize("surface", [TOP, GROUND])
@pytest.mark.parametrize(("share", "depth"), [(0.45, 0.5), (0.7, 1.0), (0.8, 2.0), (1.0, 1.0)])
def test_a_fill_over_most_of_the_area(scan, surface, share, depth):
    progress = Progress()
    later = scan(2, lambda x, y, rng: hills(x, y) + depth * (abs(x) <= 30 * share))

    changes, _ = compare(scan(1, hills), later, progress=progress, surface=surface)

    assert changes.statistics.threshold < 0.2 + 0.4 * depth
    assert changes.volume("higher") == pytest.approx(3600 * share * depth, rel=0.05)
    assert any("Too little of the area" in each for each in progress.warnings) == (share == 1)


def test_a_wide_thin_layer_is_an_error_until_the_stable_area_says_otherwise(scan):
    pair = scan(1), scan(2, lambda x, y, rng: 0.2 * (x < 20))
    zone, progress = [shapely.box(-20, -20, 0, 0)], Progress()

    _, (unsure,) = compare(*pair, zone, progress)
    _, (sure,) = compare(*pair, zone, stable=shapely.box(21, -30, 30, 30))

    assert unsure["net_error_m3"] > 40 and "stable area" in progress.warnings[0]
    assert sure["net_m3"] == pytest.approx(80, rel=0.03) and sure["net_error_m3"] < 8


@pytest.mark.parametrize("set_apart", [True, False])
@pytest.mark.parametrize("water", [9, 41])
def test_the_tide_is_no_change_but_new_land_is(scan, water, set_apart):
    def shore(level, coast):
        return lambda x, y, rng: (np.where(x < coast, level, 0), np.where(x < coast, water, 2))

    changes, _ = compare(scan(1, shore(-2, 0)), scan(2, shore(-1.1, -5)), set_apart=set_apart)

    (land,) = changes.regions
    assert land.volume == pytest.approx(5 * 60 * 2, rel=0.06)
    assert changes.count("reason", Reason.WATER) * changes.grid.cell**2 > 1400


@pytest.mark.parametrize("surface", [TOP, GROUND])
def test_the_bottom_under_water_is_terrain(scan, surface):
    def lake(level, dredged):
        def scene(x, y, rng):
            wet = rng.random(len(x)) < 0.5
            return np.where(wet, level, -5 - dredged * mound(x, y, 100, 3)), np.where(wet, 41, 40)

        return scene

    (pit,) = compare(scan(1, lake(0, 0)), scan(2, lake(1, 1)), surface=surface)[0].regions

    assert pit.change == "lower" and pit.volume == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("how", [{}, {"surface": GROUND}, {"statistic": Statistic.CONTEXT}])
def test_patches_leave_no_seams(scan, monkeypatch, how):
    def works(x, y, rng):
        return 1.0 * (np.abs(np.hypot(x, y) - 33) < 5) - mound(x, y), 2

    pair = scan(1, lambda x, y, rng: (0 * x, 2), 90, 6), scan(2, works, 90, 6)
    zones = [shapely.Point(30, 5).buffer(9)]
    whole, expected = compare(*pair, zones, **how)
    monkeypatch.setattr("lidarchange.core.heights.layout.PATCH_CELLS", 1)
    monkeypatch.setattr("lidarchange.core.heights.layout.MARGIN_METRES", 1)
    monkeypatch.setattr("lidarchange.core.heights.layout.MARGIN_CELLS", 20)
    parts, rows = compare(*pair, zones, **how)

    assert (len(whole.patches), len(parts.patches)) == (1, 9)
    assert np.mean(np.asarray(whole.raster("mask")) != np.asarray(parts.raster("mask"))) < 0.003
    assert len(parts.regions) == len(whole.regions) > 0
    for one, other in zip(parts.regions, whole.regions):
        assert one.outline.is_valid and one.outline.area == pytest.approx(one.area)
        assert one.volume == pytest.approx(other.volume, rel=0.01)
    assert rows[0]["net_m3"] == pytest.approx(expected[0]["net_m3"], rel=0.001)
    assert rows[0]["net_error_m3"] == pytest.approx(expected[0]["net_error_m3"], rel=0.5)


def test_two_sites_far_apart_keep_their_cells_and_give_twice_the_volume(scan):
    def twice(survey):
        far = replace(survey.points, xyz=survey.points.xyz + np.float32([35355, 35355, 0]))
        return Survey(far.concatenate([survey.points, far]), Rays.joined([survey.rays] * 2))

    pair = scan(1), scan(2, lambda x, y, rng: mound(x, y))
    one, two = compare(*pair)[0], compare(*map(twice, pair))[0]

    assert two.grid.cell == one.grid.cell and len(two.regions) == 2
    assert two.volume("higher") == pytest.approx(2 * one.volume("higher"), rel=0.01)
    assert sum(each.mask.size for each in two.patches) < 3 * one.patches[0].mask.size


@pytest.mark.parametrize("site", ["delft", "ign-77050"])
def test_a_zone_around_a_house_holds_its_volume_despite_its_shadow(data, site):
    pair, planted = bench_heights.load(site)
    houses = [(h, bench_heights.true_volume(pair, h)) for h in planted if h.shape == "house"]
    houses = [(house, volume) for house, volume in houses if volume]

    _, rows = compare(*pair.surveys, [house.outline.buffer(2) for house, _ in houses], align=True)

    true = np.array([volume for _, volume in houses])
    net, error = np.abs([(row["net_m3"], row["net_error_m3"]) for row in rows]).T
    assert len(rows) >= 3 and net == pytest.approx(true, rel=0.07)
    assert np.sum(np.abs(net - true) > error) <= 1 and (error < 0.1 * true).all()
