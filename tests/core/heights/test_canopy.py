from dataclasses import replace

import numpy as np
import pytest
import shapely

import lidarchange
from lidarchange.benchmarks import bench_heights
from lidarchange.core.heights.difference import height_changes
from lidarchange.core.heights.settings import HeightModel, HeightSettings
from lidarchange.core.io.writers.geotiff import Raster, write_geotiff
from lidarchange.core.points import Points
from lidarchange.core.progress import Progress
from lidarchange.core.rays.find import nominal_rays
from lidarchange.core.survey import Survey


def forest(growth, felled):
    def scene(x, y, rng):
        crowns = 18 + 2 * np.sin(x) * np.sin(y) + growth * (1 + (x > 0))
        leaf = (rng.random(len(x)) < 0.9) & (np.hypot(x - 15, y) > felled)
        return 0.2 * x + leaf * crowns, np.where(leaf, 5, 2)

    return scene


def test_growth_and_a_gap_on_a_slope_whatever_the_densities(scan):
    zones = shapely.box([-28, 2], -28, [-2, 28], 28)
    settings = HeightSettings(align=False, surface=HeightModel.CANOPY)
    pair = scan(1, forest(0, 0), density=6), scan(2, forest(0.8, 6), density=20)

    changes = height_changes(*pair, settings, Progress(), zones=zones)

    (gap,) = changes.regions
    assert (gap.change, gap.kind) == ("lower", "vegetation")
    assert gap.area == pytest.approx(36 * np.pi, rel=0.2)
    for row, growth, opened in zip(
        changes.zone_rows(shapely.area(zones)), (0.8, 1.6), (0, gap.area)
    ):
        assert row["growth_m"] == pytest.approx(growth, abs=0.3)
        assert abs(row["growth_m"] - growth) < row["growth_error_m"] < 1
        assert row["gap_m2"] == pytest.approx(opened, abs=0.01)


def house_and_tree(roof_class, has_tree):
    def scene(x, y, rng):
        house, tree = (abs(x + 12) < 8) & (abs(y) < 6), has_tree & (np.hypot(x - 12, y) < 5)
        leaf = tree & (rng.random(len(x)) < 0.9)
        return house * (9 - abs(y) / 2) + leaf * 9, np.select([house, leaf], [roof_class, 5], 2)

    return scene


@pytest.mark.parametrize("classes", [(1, 6), (6, 1), (5, 6), (6, 6)])
def test_a_house_that_one_survey_does_not_class_is_no_canopy(scan, classes):
    settings, progress = HeightSettings(align=False, surface=HeightModel.CANOPY), Progress()
    pair = scan(1, house_and_tree(classes[0], True)), scan(2, house_and_tree(classes[1], False))

    (gap,) = height_changes(*pair, settings, progress).regions

    assert gap.area == pytest.approx(25 * np.pi, rel=0.2)
    assert any("no building class" in each for each in progress.warnings) == (classes != (6, 6))


def test_trees_that_gave_way_to_a_house_as_high_are_a_gap(scan):
    def scene(later_class):
        def made(x, y, rng):
            old, new = ((abs(x - at) < 8) & (abs(y) < 6) for at in (-12, 12))
            return 8.0 * (old | new), np.select([old, new], [6, later_class], 2)

        return made

    settings = HeightSettings(align=False, surface=HeightModel.CANOPY)

    (gap,) = height_changes(scan(1, scene(5)), scan(2, scene(6)), settings, Progress()).regions

    assert gap.change == "lower" and gap.area == pytest.approx(16 * 12, rel=0.1)


def test_a_surface_raster_under_closed_canopy_takes_the_clouds_ground(scan):
    cloud, progress = scan(2, forest(0, 6)), Progress()
    x, y = np.indices((60, 60)).reshape(2, -1) - 29.5
    z = 68 + 0.2 * x + 2 * np.sin(x) * np.sin(y)
    points = replace(Points.from_xyz(np.column_stack([x, y, z]), "dsm.tif"), raster_cell=1.0)
    raster = Survey(points, nominal_rays(points, Progress()))
    settings = HeightSettings(align=False, surface=HeightModel.CANOPY, cell=1)

    (gap,) = height_changes(raster, cloud, settings, progress).regions

    assert gap.change == "lower" and gap.area == pytest.approx(36 * np.pi, rel=0.3)
    assert any("counts as growth" in each for each in progress.warnings)
    height_changes(raster, raster, settings, progress)
    assert any("far too low" in each for each in progress.warnings)


@pytest.mark.parametrize("surface", ["top", "canopy"])
def test_real_gaps_from_two_rasters(data, surface):
    pytest.importorskip("osgeo.gdal")
    found, gaps, _ = bench_heights.canopy_gaps(surface)

    assert gaps == 46 and found >= 42


def test_even_growth_between_canopy_rasters_is_not_taken_for_an_offset(tmp_path):
    pytest.importorskip("osgeo.gdal")
    rng, (y, x) = np.random.default_rng(0), np.indices((120, 120))
    crowns = (np.hypot(x - 60, y - 60) > 6) * (18 + 3 * np.sin(x / 5) * np.sin(y / 7))
    files = [tmp_path / "a.tif", tmp_path / "b.tif"]
    for path, growth in zip(files, (0, 0.8)):
        z = crowns + (crowns > 0) * rng.normal(growth, 0.02, x.shape)
        place = 500_000, 1, 0, 5_300_000, 0, -1
        write_geotiff(path, Raster(z.astype(np.float32), place, "EPSG:32632", -9999))

    heights = lidarchange.height_difference(*files)

    assert np.median(heights.difference.values) == pytest.approx(0.8, abs=0.01)
    assert any("would remove the growth" in each for each in heights.warnings)


def test_unchanged_conifers_have_no_gap(data):
    files = (data / "repeat/conifers" / f"{name}.laz" for name in ("before", "after"))
    assert not lidarchange.height_difference(*files, surface="canopy").regions


def test_two_rasters_stay_on_their_grid_with_their_holes(tmp_path):
    pytest.importorskip("osgeo.gdal")
    rng, place = np.random.default_rng(0), (500_000.13, 0.6, 0, 5_300_000.29, 0, -0.6)
    before, after = rng.normal(100, 0.03, (2, 50, 70)).astype(np.float32)
    after[10:20, 10:30] += 2
    after[30, 40] = -9999
    for name, values in (("a", before), ("b", after)):
        write_geotiff(tmp_path / f"{name}.tif", Raster(values, place, "EPSG:32632", -9999))

    found = lidarchange.height_difference(tmp_path / "a.tif", tmp_path / "b.tif", align=False)

    assert found.difference.transform == pytest.approx(place, abs=1e-4)
    expected = np.where(after < 0, -9999, after - before)
    assert found.difference.values == pytest.approx(expected, abs=1.1e-3)
    assert found.volume_gained == pytest.approx(2 * 200 * 0.36, rel=0.01)
