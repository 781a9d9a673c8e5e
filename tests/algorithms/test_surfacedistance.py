import laspy
import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsLayerTreeLayer, QgsRasterLayer
from scipy.spatial import cKDTree

from lidarchange.algorithms.shared.rasters import write_raster
from lidarchange.algorithms.styles import distances as styles
from lidarchange.core.codes import Asprs

FIELDS = ["distance", "uncertainty", "significant", "std_dev1", "std_dev2", "count1", "count2"]


def test_a_raised_square_is_measured_drawn_and_reported(run, draw, town, tmp_path):
    """The later survey is the earlier one's other half, less a strip, with a square raised."""
    whole = laspy.read(town.before)
    before, after = whole[np.arange(0, len(whole), 2)], whole[np.arange(1, len(whole), 2)]
    after = after[np.asarray(after.x) < 500_025]
    after.z = after.z + 0.5 * (np.abs(after.xyz[:, :2] - (500_000, 5_400_000)).max(axis=1) < 10)
    before.write(tmp_path / "before.laz")
    after.write(tmp_path / "after.laz")
    names = {"OUTPUT": "points.laz", "OUTPUT_RASTER": "map.tif", "OUTPUT_REPORT": "report.html"}

    outcome = run(
        "surfacedistance",
        show=True,
        BEFORE=tmp_path / "before.laz",
        AFTER=tmp_path / "after.laz",
        POINTS=1,
        **{key: tmp_path / name for key, name in names.items()},
    )

    found = laspy.read(tmp_path / "points.laz")
    assert np.array_equal(found.xyz, before.xyz)
    assert {f"m3c2_{name}" for name in FIELDS} <= set(found.point_format.extra_dimension_names)
    away = np.abs(found.xyz[:, :2] - (500_000, 5_400_000)).max(axis=1)
    assert np.nanmedian(found.m3c2_distance[away < 9]) == pytest.approx(0.5, abs=0.03)
    assert np.isnan(found.m3c2_distance[found.x > 500_030]).all()
    assert 0 < outcome.results["REGISTRATION_ERROR_USED"] < 0.05
    for name in ("OUTPUT", "OUTPUT_RASTER"):
        picture = draw([outcome.layers[name]])
        blue, grey = picture.where(styles.GAINED, 25), picture.where(styles.GREY)
        assert len(blue) > 500 and np.abs(blue - (500_000, 5_400_000)).max() < 13
        assert len(grey) > 3 * len(blue) and grey[:, 0].max() < 500_030
    layer = outcome.layers["OUTPUT"]
    legend = [node.data(0) for node in layer.renderer().createLegendNodes(QgsLayerTreeLayer(layer))]
    assert "Not significant" in legend and any(text.endswith(" m or more") for text in legend)
    assert "left by the alignment" in (tmp_path / "report.html").read_text("utf-8")


def test_the_ground_is_found_where_it_is_not_classified(run, town, tmp_path):
    paths = {}
    for name in ("before", "after"):
        cloud = laspy.read(getattr(town, name))
        cloud.classification[:] = 0
        cloud.write(paths.setdefault(name.upper(), tmp_path / f"{name}.las"))

    run("surfacedistance", **paths, POINTS=1, DIRECTION=1, OUTPUT=tmp_path / "ground.las")

    answered = ~np.isnan(laspy.read(tmp_path / "ground.las").m3c2_distance)
    is_ground = town.simulation.before.true_class == Asprs.GROUND
    assert answered[is_ground].mean() > 0.8 and answered[~is_ground].mean() < 0.05


def test_two_rasters_stay_on_their_grid(run, project, town, tmp_path):
    transform = (500_000.3, 0.4, 0, 5_400_000.1, 0, -0.4)
    heights = np.random.default_rng(0).normal(50, 0.01, (2, 60, 70)).astype("f4")
    heights[1, 20:40, 10:30] -= 1
    for name, values in zip("ab", heights):
        write_raster(tmp_path / f"{name}.tif", values, transform, town.frame.crs_wkt, -9999)
    layer = project.addMapLayer(QgsRasterLayer(str(tmp_path / "a.tif"), "Earlier"))

    run(
        "surfacedistance",
        BEFORE=layer.id(),
        AFTER=tmp_path / "b.tif",
        OUTPUT_RASTER=tmp_path / "d.tif",
    )

    result = gdal.Open(str(tmp_path / "d.tif"))
    assert result.GetGeoTransform() == pytest.approx(transform, abs=1e-6, rel=0)
    assert result.ReadAsArray().shape == (60, 70)
    assert result.ReadAsArray()[23:37, 13:27] == pytest.approx(-1, abs=0.03)


def test_radii_that_find_nothing_are_an_error(refusal, town):
    message = refusal("surfacedistance", BEFORE=town.before, AFTER=town.after, NORMAL_RADIUS=0.001)
    assert "No point of before.laz has a distance" in message


def test_the_street_tool_points_here_if_it_has_no_scanner_positions(refusal, town, tmp_path):
    np.savetxt(tmp_path / "scan.xyz", laspy.read(town.before).xyz[::20], "%.3f")
    scans = {"BEFORE": tmp_path / "scan.xyz", "AFTER": tmp_path / "scan.xyz"}
    assert "surfacedistance" in refusal("streetchanges", **scans)


def test_pdals_settings_give_pdals_answers(run, data, tmp_path):
    """PDAL took the heights, which are in feet, as they stand. So does a file with no CRS."""
    folder = data / "repeat" / "earthworks"
    for name in ("before", "after"):
        np.savetxt(tmp_path / f"{name}.xyz", laspy.read(folder / f"{name}.laz").xyz, "%.2f")
    pdal = np.genfromtxt(folder / "m3c2-pdal.csv", delimiter=",", names=True)

    run(
        "surfacedistance",
        BEFORE=tmp_path / "before.xyz",
        AFTER=tmp_path / "after.xyz",
        NORMAL_RADIUS=1.390432,
        CYLINDER_RADIUS=2.890432,
        MAX_DEPTH=5.5,
        REGISTRATION_ERROR=0,
        ALIGN=False,
        OUTPUT=tmp_path / "found.las",
    )

    found = laspy.read(tmp_path / "found.las")
    rows = cKDTree(found.xyz).query(np.column_stack([pdal[axis] for axis in "XYZ"]))[1]
    for name in ("m3c2_distance", "m3c2_uncertainty"):
        assert np.mean(abs(np.nan_to_num(found[name][rows]) - pdal[name]) <= 0.01) > 0.98
