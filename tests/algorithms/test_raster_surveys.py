"""Rasters, as files and as layers, in the tools that take a survey."""

import laspy
import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelParameter,
    QgsProcessingParameterPointCloudLayer,
    QgsProcessingParameterRasterLayer,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
)

from lidarchange.algorithms.shared.inputs import cloud_input
from lidarchange.algorithms.shared.rasters import write_raster
from lidarchange.core.codes import Change
from lidarchange.core.errors import InputError
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.geojson import write_geojson


@pytest.fixture
def surface_model(project, town, tmp_path):
    """The earlier town as a GeoTIFF of its highest points."""
    x, y, z = laspy.read(town.before).xyz.T
    left, top = np.floor(x.min()), np.ceil(y.max())
    row, column = (2 * (top - y)).astype(np.int64), (2 * (x - left)).astype(np.int64)
    heights = np.full((row.max() + 1, column.max() + 1), -9999, "f4")
    np.maximum.at(heights, (row, column), z)
    path = tmp_path / "surface.tif"
    write_raster(path, heights, (left, 0.5, 0, top, 0, -0.5), town.frame.crs_wkt, -9999)
    return path


def test_a_raster_layer_is_the_earlier_survey(run, project, town, surface_model, tmp_path):
    layer = project.addMapLayer(QgsRasterLayer(str(surface_model), "Surface"))

    outcome = run(
        "detectchanges", BEFORE=layer.id(), AFTER=town.after, OUTPUT_AFTER=tmp_path / "after.las"
    )

    after = laspy.read(tmp_path / "after.las")
    appeared = after.change == Change.APPEARED
    assert appeared.sum() > 0.6 * np.sum(after.truth == 1)
    assert np.mean(after.truth[appeared] == 0) < 0.1
    assert any("surface.tif is a raster of 0.5 m cells" in each for each in outcome.log.warnings)


def test_a_raster_is_aligned_to(run, town, surface_model, tmp_path):
    moved = laspy.read(town.before)
    moved.x, moved.z = moved.x + 1.5, moved.z - 0.8
    moved.write(tmp_path / "moved.las")

    found = run("align", INPUT=tmp_path / "moved.las", TARGET=surface_model).results

    assert [found[f"SHIFT_{axis}"] for axis in "XYZ"] == pytest.approx([-1.5, 0, 0.8], abs=0.15)


def test_a_map_is_checked_against_a_raster(run, town, surface_model, tmp_path):
    houses = [town.frame.geometry_to_world(each) for each in town.simulation.footprints]
    write_geojson(tmp_path / "map.geojson", [(each, {}) for each in houses], town.frame.crs_wkt)

    checked = tmp_path / "checked.gpkg"
    run(
        "comparefootprints",
        INPUT=surface_model,
        FOOTPRINTS=tmp_path / "map.geojson",
        OUTPUT_FOOTPRINTS=checked,
    )

    verdicts = [each["status"] for each in QgsVectorLayer(str(checked)).getFeatures()]
    assert verdicts == ["unchanged"] * len(houses)


def test_a_layers_table_crs_and_no_data_count(project, surface_model, tmp_path):
    package, whole = str(tmp_path / "surveys.gpkg"), read_cloud(surface_model).xyz()
    for table, window in (("part", [0, 0, 9, 9]), ("whole", None)):
        options = [f"RASTER_TABLE={table}", "APPEND_SUBDATASET=YES"]
        gdal.Translate(package, str(surface_model), srcWin=window, creationOptions=options)
    layer = project.addMapLayer(QgsRasterLayer(f"GPKG:{package}:whole", "Whole"))
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:25832"))
    middle = np.median(whole[:, 2]) + 0.0005
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(np.nan, middle)])

    cloud = read_cloud(cloud_input(layer, QgsProcessingContext()))

    assert np.array_equal(cloud.xyz(), whole[whole[:, 2] > middle])
    assert cloud.georeference.crs.to_epsg() == 25832
    with pytest.raises(InputError, match="holds several rasters"):
        read_cloud(package)


def test_other_layers_and_images_are_refused(refusal, project, town, surface_model, tmp_path):
    shade = gdal.DEMProcessing(str(tmp_path / "shade.tif"), str(surface_model), "hillshade")
    del shade
    assert "8-bit image" in refusal("align", INPUT=town.after, TARGET=tmp_path / "shade.tif")
    roads = project.addMapLayer(QgsVectorLayer("LineString", "Roads", "memory"))
    assert "Roads is neither" in refusal("align", INPUT=town.after, TARGET=roads.id())


@pytest.mark.parametrize(
    "kind", [QgsProcessingParameterPointCloudLayer, QgsProcessingParameterRasterLayer]
)
def test_the_model_designer_offers_clouds_and_rasters_to_a_survey(project, kind):
    from qgis.gui import QgsGui

    model, context = QgsProcessingModelAlgorithm(), QgsProcessingContext()
    model.addModelParameter(kind("SURVEY"), QgsProcessingModelParameter("SURVEY"))
    tool = QgsApplication.processingRegistry().algorithmById("lidarchange:detectchanges")
    widget = QgsGui.processingGuiRegistry().createModelerParameterWidget(
        model, "step", tool.parameterDefinition("AFTER"), context
    )

    widget.setWidgetValue(QgsProcessingModelChildParameterSource.fromModelParameter("SURVEY"))

    assert widget.value().parameterName() == "SURVEY"
