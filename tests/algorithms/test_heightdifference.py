import laspy
import numpy as np
import pytest
import shapely
from osgeo import gdal
from pyproj import CRS, Transformer
from qgis.core import QgsApplication

import lidarchange
from lidarchange.core.io.writers.geojson import write_geojson

NAMES = ("DIFFERENCE", "MASK", "REGIONS", "SET_APART", "CONTEXT")


def test_every_output_is_styled_and_in_its_place(run, town, draw):
    outputs = {f"OUTPUT_{name}": "TEMPORARY_OUTPUT" for name in NAMES}
    done = run("heightdifference", show=True, BEFORE=town.before, AFTER=town.after, **outputs)

    assert {layer.crs().authid() for layer in done.layers.values()} == {"EPSG:32632"}
    for change, colour in (("appeared", "#0072b2"), ("disappeared", "#d55e00")):
        known = [each.outline for each in town.simulation.changes if each.change == change]
        real = town.frame.geometry_to_world(shapely.union_all(known)).buffer(1.5)
        for name, least in (("MASK", 0.95), ("REGIONS", 0.95), ("DIFFERENCE", 0.4)):
            done.layers["OUTPUT_DIFFERENCE"].renderer().setOpacity(1)
            drawn = draw([done.layers[f"OUTPUT_{name}"]]).where(colour)
            assert len(drawn) > 50 and shapely.contains_xy(real, *drawn.T).mean() > least
    regions = list(done.layers["OUTPUT_REGIONS"].getFeatures())
    assert [each["id"] for each in regions] == list(range(1, len(regions) + 1))
    gained = sum(each["volume_m3"] for each in regions if each["change"] == "higher")
    assert done.results["VOLUME_GAINED"] == pytest.approx(gained, rel=0.01)


@pytest.mark.parametrize(("epsg", "place"), [(2263, (-73.9, 40.7)), (4326, (9.0, 48.0))])
def test_metres_whatever_the_unit(run, tmp_path, epsg, place):
    """A box of 10 x 8 x 4 m, in US feet and in degrees; the later survey is a folder of tiles."""
    local = CRS(f"+proj=tmerc +lon_0={place[0]} +lat_0={place[1]} +datum=WGS84")
    to_world = Transformer.from_crs(local, epsg, always_xy=True).transform
    rng = np.random.default_rng(0)
    (tmp_path / "after").mkdir()
    for name, west, east in (("before", -20, 20), ("after/w", -20, 0), ("after/e", 0, 20)):
        x, y = rng.uniform((west, -20), (east, 20), (400 * (east - west), 2)).T
        header = laspy.LasHeader(version="1.4", point_format=6)
        header.add_crs(CRS(epsg))
        header.offsets = [*to_world(0, 0), 0]
        header.scales = [1e-8, 1e-8, 0.001] if epsg == 4326 else [0.01] * 3
        las = laspy.LasData(header)
        las.x, las.y = to_world(x, y)
        z = 4.0 * ((abs(x - 3) < 5) & (abs(y - 6) < 4) & (name != "before"))
        las.z = z if epsg == 4326 else z / 0.3048
        las.write(tmp_path / f"{name}.laz")

    layer = run(
        "heightdifference",
        show=True,
        BEFORE=tmp_path / "before.laz",
        AFTER=tmp_path / "after",
        CELL_SIZE=0.5,
        OUTPUT_DIFFERENCE=tmp_path / "d.tif",
        OUTPUT_REGIONS=tmp_path / "r.gpkg",
    ).layers["OUTPUT_REGIONS"]

    (region,) = layer.getFeatures()
    assert region["volume_m3"] == pytest.approx(320, rel=0.08)
    assert shapely.contains_xy(shapely.from_wkt(region.geometry().asWkt()), *to_world(3, 6))
    raster = gdal.Open(str(tmp_path / "d.tif"))
    west, step, _, north, _, _ = raster.GetGeoTransform()
    rows, columns = np.nonzero(np.abs(raster.ReadAsArray() - 4) < 0.05)
    centre = west + (columns.mean() + 0.5) * step, north - (rows.mean() + 0.5) * step
    back = Transformer.from_crs(raster.GetProjection(), local, always_xy=True)
    assert back.transform(*centre) == pytest.approx((3, 6), abs=0.2)


def test_a_cell_size_that_cannot_work_is_refused(refusal, town, tmp_path):
    output = tmp_path / "d.tif"
    message = refusal(
        "heightdifference",
        BEFORE=town.before,
        AFTER=town.after,
        CELL_SIZE=0,
        OUTPUT_DIFFERENCE=output,
    )
    assert "CELL_SIZE" in message or "Cell size" in message
    assert not output.exists()


def write_site(folder, copies=(0,)):
    """Classed ground at each of `copies` metres east and north, with a later heap of 60 m³."""
    rng = np.random.default_rng(0)
    for name, volume in (("before", 0), ("after", 60)):
        header = laspy.LasHeader(version="1.4", point_format=6)
        header.add_crs(CRS(32632))
        header.offsets, header.scales = [500_000, 5_300_000, 0], [0.001] * 3
        las = laspy.LasData(header)
        x, y = rng.uniform(-20, 20, (2, len(copies), 16_000))
        z = volume / (8 * np.pi) * np.exp(-(x**2 + y**2) / 8) + rng.normal(90, 0.02, x.shape)
        away = np.array(copies)[:, None]
        las.x, las.y, las.z = (v.ravel() for v in (x + away + 500_000, y + away + 5_300_000, z))
        las.classification[:] = 2
        las.write(folder / f"{name}.laz")
    return {"BEFORE": folder / "before.laz", "AFTER": folder / "after.laz"}


def write_zones(path, **boxes):
    """In degrees, from metres around the heap."""
    to_degrees = Transformer.from_crs(32632, 4326, always_xy=True).transform
    rows = []
    for name, box in boxes.items():
        xy = shapely.get_coordinates(shapely.box(*box)) + np.array([500_000, 5_300_000])
        rows.append((shapely.Polygon(np.column_stack(to_degrees(*xy.T))), {"name": name}))
    write_geojson(path, rows, CRS(4326).to_wkt())
    return path


def test_zones_in_another_crs_keep_their_fields_and_get_volumes(run, tmp_path, draw):
    zones = write_zones(tmp_path / "z.geojson", heap=(-9, -9, 9, 9), outside=(50, 0, 60, 9))
    done = run(
        "heightdifference",
        show=True,
        **write_site(tmp_path),
        SURFACE=1,
        ZONES=zones,
        OUTPUT_ZONES=tmp_path / "zones.gpkg",
        OUTPUT_UNCERTAINTY=tmp_path / "lod.tif",
        OUTPUT_REPORT=tmp_path / "report.html",
    )

    heap, outside = done.layers["OUTPUT_ZONES"].getFeatures()
    assert (heap["name"], heap["observed"], outside["observed"]) == ("heap", 1, 0)
    assert abs(heap["net_m3"] - 60) < heap["net_error_m3"] < 6
    assert not outside["net_m3"]
    assert len(draw([done.layers["OUTPUT_ZONES"]]).where("#0072b2")) > 50
    level = done.layers["OUTPUT_UNCERTAINTY"]
    assert 0.02 < np.median(gdal.Open(level.source()).ReadAsArray()) < 0.08
    assert level.renderer().shader().rasterShaderFunction().legendSettings().suffix() == " m"
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count('role="img"') >= 2 and "Budget" in page and "In 1 of the 2 zones" in page


def test_zones_elsewhere_are_refused(refusal, tmp_path):
    zones = write_zones(tmp_path / "z.geojson", far=(900, 0, 910, 9))
    message = refusal("heightdifference", **write_site(tmp_path), ZONES=zones)
    assert "lies where both surveys have points" in message


def test_sites_far_apart_make_a_small_raster(run, tmp_path):
    inputs = write_site(tmp_path, (0, 8000))
    done = run("heightdifference", **inputs, ALIGN=False, OUTPUT_MASK=tmp_path / "mask.tif")
    lidarchange.height_difference(*inputs.values(), align=False).write(tmp_path / "api")

    assert done.results["VOLUME_GAINED"] == pytest.approx(120, rel=0.05)
    for path in (tmp_path / "mask.tif", tmp_path / "api" / "mask.tif"):
        raster = gdal.Open(str(path))
        assert raster.GetGeoTransform()[1] == 0.5 and path.stat().st_size < 200_000
        cells = [(16_040, 40), (40, 16_040), (8000, 8000), (16_010, 40)]
        assert [raster.ReadAsArray(*at, 1, 1).item() for at in cells] == [1, 1, -9999, 0]


@pytest.mark.parametrize("with_zones", [True, False])
def test_the_earthworks_model(run, project, tmp_path, with_zones):
    model = QgsApplication.processingRegistry().algorithmById("lidarchange:Earthworks")
    given = {each.name(): "TEMPORARY_OUTPUT" for each in model.destinationParameterDefinitions()}
    if with_zones:
        given["ZONES"] = write_zones(tmp_path / "z.geojson", heap=(-9, -9, 9, 9))

    run(model, show=True, **write_site(tmp_path), **given)

    layers = {layer.name(): layer for layer in project.layerTreeRoot().layerOrder()}
    assert set(layers) == {"Cut and fill", "Ground difference", *["Volumes by zone"] * with_zones}
    (region,) = layers["Cut and fill"].getFeatures()
    assert region["volume_m3"] == pytest.approx(60, rel=0.05) and region["volume_error_m3"] > 0
    if with_zones:
        (zone,) = layers["Volumes by zone"].getFeatures()
        assert zone["net_m3"] == pytest.approx(60, rel=0.05)
