import laspy
import numpy as np
import pytest
import shapely
from osgeo import gdal
from pyproj import CRS, Transformer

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
