from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsVectorLayer,
)
from shapely import affinity, box

from lidarchange.benchmarks.footprint_scenes import survey
from lidarchange.core.io.cloud import Cloud
from lidarchange.core.io.crs.frame import Frame
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.writers.cloud import write_cloud
from lidarchange.core.io.writers.vpc import write_vpc
from lidarchange.core.progress import Progress

X, Y, UTM = 500_000, 5_400_000, "EPSG:32632"
FRAME = Frame(origin=(X, Y, 0), georeference=Georeference.of(UTM))
HOUSES = [box(x, 0, x + 10, 8) for x in (-40, -22, -4, 14)]
NEW, GONE = box(-20, -30, -8, -20), box(10, -30, 20, -22)
WING, SHED = box(14, 8, 20, 13), box(-19, 14, -15, 18)
ROUND, COURT = shapely.Point(-30, 32).buffer(6), box(0, 24, 18, 42) - box(5, 29, 13, 37)
#: The map: it lacks the wing, the new house and the shed, and lies 2 m too far west.
MAP = [affinity.translate(shape, -2, 0) for shape in (*HOUSES, GONE, ROUND, COURT)]
STATUSES = ["unchanged"] * 3 + ["changed", "demolished"] + ["unchanged"] * 2
LAYERS = dict.fromkeys(("OUTPUT_FOOTPRINTS", "OUTPUT_CHANGES"), "TEMPORARY_OUTPUT")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    points = survey([*HOUSES, (WING, 3), NEW, (SHED, 2.6), ROUND, COURT], spacing=0.7)

    def save(name, points=points, frame=FRAME):
        (folder / name).parent.mkdir(exist_ok=True)
        write_cloud(Cloud.from_points(points, frame), folder / name, {}, Progress())
        return folder / name

    return SimpleNamespace(points=points, cloud=save("survey.laz"), save=save, folder=folder)


def world(shape):
    return affinity.translate(shape, X, Y)


def layer_of(shapes, kind="Polygon", crs=UTM, fields="", name="map"):
    """A layer in the project, from local shapes or from WKT in UTM. Fields hold "theirs"."""
    layer = QgsVectorLayer(f"{kind}?crs={crs or UTM}{fields}", name, "memory")
    project = QgsProject.instance()
    route = QgsCoordinateTransform(QgsCoordinateReferenceSystem(UTM), layer.crs(), project)
    for shape in shapes:
        geometry = QgsGeometry.fromWkt(shape if isinstance(shape, str) else world(shape).wkt)
        geometry.transform(route)
        feature = QgsFeature(layer.fields())
        feature.setGeometry(geometry)
        feature.setAttributes(["theirs"] * len(layer.fields()))
        assert layer.dataProvider().addFeature(feature)
    if not crs:
        layer.setCrs(QgsCoordinateReferenceSystem())
    return project.addMapLayer(layer)


def column(layer, name):
    return [feature[name] for feature in layer.getFeatures()]


@pytest.fixture
def compare(run, site):
    def with_map(footprints, **more):
        values = {"INPUT": site.cloud, "FOOTPRINTS": footprints, **LAYERS, **more}
        outcome = run("comparefootprints", show=True, **values)
        outcome.footprints = outcome.layers["OUTPUT_FOOTPRINTS"]
        outcome.changes = outcome.layers["OUTPUT_CHANGES"]
        outcome.warned = " ".join(outcome.log.warnings)
        return outcome

    return with_map


def test_layers_styles_and_report(compare, draw, tmp_path):
    outcome = compare(
        layer_of(MAP, name="<b>map"),
        ROADS=layer_of([shapely.LineString([(-45, -8), (45, -8)])], "LineString", "EPSG:4326"),
        OUTPUT_CHANGES=tmp_path / "changes.gpkg",
        OUTPUT_BUILDINGS=tmp_path / "buildings.shp",
        OUTPUT_REPORT=tmp_path / "report.html",
    )

    assert column(outcome.footprints, "status") == STATUSES
    assert column(outcome.footprints, "shift_x") == pytest.approx([2] * 7, abs=0.4)
    assert column(outcome.changes, "change") == ["new", "demolished", "extension", "new"]
    assert column(outcome.changes, "to_map") == [True, True, True, False]
    assert column(outcome.changes, "rank")[:3] == [1, 2, 3]
    assert column(outcome.changes, "rule")[3] == "not visible from the street"
    assert column(outcome.changes, "area_m2") == pytest.approx([120, 80, 30, 16], rel=0.2)
    assert sorted(column(outcome.layers["OUTPUT_BUILDINGS"], "footprints")) == [0] * 2 + [1] * 6
    assert outcome.results["CHANGE_COUNT"] == 3
    assert not outcome.log.warnings

    picture = draw([outcome.changes], world(box(-45, -45, 45, 45)).bounds)
    for colour, shape in (("#0072b2", NEW), ("#d55e00", GONE), ("#56b4e9", WING)):
        drawn = shapely.multipoints(picture.where(colour)).convex_hull
        assert drawn.hausdorff_distance(world(shape)) < 1.5
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;map" in page and "Each arrow is a shift" in page


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_a_map_in_another_crs_keeps_it(compare, crs):
    footprints = layer_of(MAP, crs=crs)
    outcome = compare(footprints)
    assert column(outcome.footprints, "status") == STATUSES
    assert column(outcome.footprints, "shift_x") == pytest.approx([2] * 7, abs=0.4)
    assert (outcome.footprints.crs().authid(), outcome.changes.crs().authid()) == (crs, UTM)
    assert outcome.footprints.extent() == footprints.extent()


def test_a_survey_in_feet_is_measured_in_metres(compare, site):
    feet = Georeference.of("+proj=utm +zone=32 +datum=WGS84 +units=ft +type=crs")
    cloud = site.save("feet.laz", frame=replace(FRAME, georeference=feet))
    outcome = compare(layer_of(MAP), INPUT=cloud)
    assert column(outcome.footprints, "status") == STATUSES
    assert column(outcome.changes, "area_m2")[0] == pytest.approx(120, rel=0.1)
    assert column(outcome.changes, "height_m")[0] == pytest.approx(6, abs=0.2)


def test_curved_multipart_3d_invalid_and_empty_features_with_clashing_fields(compare):
    def ring(corners):
        return ", ".join(f"{X + x} {Y + y} 7" for x, y in corners)

    circle = ring([(-38, 32), (-26, 32), (-38, 32)])
    twisted = ring([(-6, 0), (4, 0), (4, 8), (-6.5, 8), (-6, 8.5), (-6, 0)])
    shapes = [
        shapely.force_3d(shapely.MultiPolygon(MAP[:2]), 7),
        f"MultiSurfaceZ (CurvePolygonZ (CircularStringZ ({circle})))",
        f"MultiPolygonZ ((({twisted})))",
        shapely.force_3d(shapely.MultiPolygon([MAP[6], box(-2, 24, 2, 42)]), 7),
        "",
        shapely.force_3d(shapely.MultiPolygon([MAP[4]]), 7),
    ]
    fields = "&field=Status:string&field=covered:string"
    footprints = layer_of(shapes, "MultiSurfaceZ", fields=fields)
    outcome = compare(footprints)

    assert column(outcome.footprints, "status") == ["unchanged"] * 4 + ["unobserved", "demolished"]
    assert outcome.footprints.fields().names()[:3] == ["map_Status", "map_covered", "status"]
    assert column(outcome.footprints, "map_Status") == ["theirs"] * 6
    drawn = [
        [f.geometry().asWkt() for f in each.getFeatures()]
        for each in (footprints, outcome.footprints)
    ]
    assert drawn[0] == drawn[1]
    assert "repaired for the comparison: 2" in outcome.warned
    assert "no usable polygon" in outcome.warned


def test_selected_features_only(compare):
    footprints = layer_of(MAP)
    footprints.selectByIds([feature.id() for feature in footprints.getFeatures()][::4])
    outcome = compare(QgsProcessingFeatureSourceDefinition(footprints.id(), True))
    assert sorted(column(outcome.footprints, "status")) == ["demolished", "unchanged"]
    assert column(outcome.changes, "change") == ["new", "demolished", "new"]


def test_a_survey_with_no_crs_is_in_the_maps(compare, site):
    cloud = site.save("nowhere.laz", frame=Frame(origin=(X, Y, 0)))
    outcome = compare(layer_of(MAP), INPUT=cloud)
    assert column(outcome.footprints, "status") == STATUSES
    assert outcome.changes.crs().authid() == UTM
    assert "nowhere.laz has no CRS. It is taken to be in the map's" in outcome.warned


def test_a_map_with_no_crs_and_a_mapped_area(compare):
    outcome = compare(layer_of(MAP, crs=""), MAPPED_AREA=layer_of([box(-45, -10, 45, 45)]))
    assert column(outcome.changes, "change") == ["demolished", "extension", "new"]
    assert "map has no CRS" in outcome.warned


@pytest.mark.parametrize("form", ["folder", "vpc"])
def test_tiles_are_one_survey(compare, site, form):
    west = site.points.xyz[:, 0] < -14  # through two houses
    tiles = [site.save(f"tiles/{i}.laz", site.points.take(m)) for i, m in enumerate((west, ~west))]
    write_vpc(site.folder / "tiles.vpc", tiles)
    outcome = compare(
        layer_of(MAP), INPUT=site.folder / {"folder": "tiles", "vpc": "tiles.vpc"}[form]
    )
    assert column(outcome.footprints, "status") == STATUSES
    assert outcome.changes.featureCount() == 4


def test_the_surveys_classes_can_be_ignored(compare, site):
    classes = site.points.classification.copy()
    classes[site.points.xyz[:, 1] < -15] = 1  # the new house is not classified
    cloud = site.save("partly.laz", replace(site.points, classification=classes))
    for trusted, first in ((True, "demolished"), (False, "new")):
        outcome = compare(layer_of(MAP), INPUT=cloud, USE_CLASSES=trusted)
        assert column(outcome.changes, "change")[0] == first


def test_an_up_to_date_map_gives_an_empty_worklist(compare, site, tmp_path):
    cloud = site.save("one.laz", survey([NEW], spacing=0.7))
    outcome = compare(layer_of([NEW]), INPUT=cloud, OUTPUT_REPORT=tmp_path / "r.html")
    assert outcome.changes.featureCount() == 0
    assert "Nothing in the map needs attention" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("shapes", "kind", "words"),
    [
        ([box(5000, 0, 5010, 8)], "Polygon", "map and survey.laz do not overlap"),
        ([], "Polygon", "map has no features"),
        ([NEW.centroid], "Point", "map has no polygons"),
    ],
)
def test_unusable_maps_are_refused(refusal, site, tmp_path, shapes, kind, words):
    values = {"FOOTPRINTS": layer_of(shapes, kind), "OUTPUT_CHANGES": tmp_path / "c.gpkg"}
    assert words in refusal("comparefootprints", INPUT=site.cloud, **values)
    assert not list(tmp_path.iterdir())


def named(layer, field="osm_id"):
    index = layer.fields().lookupField(field)
    ids = {each.id(): {index: f"w{k}"} for k, each in enumerate(layer.getFeatures())}
    assert layer.dataProvider().changeAttributeValues(ids)
    return layer


def test_changes_name_their_footprint_and_its_shift(compare):
    footprints = named(layer_of(MAP, fields="&field=grid:string&field=osm_id:string"))
    outcome = compare(footprints)
    assert column(outcome.changes, "id") == [1, 2, 3, 4]
    assert column(outcome.changes, "footprint_id")[1:3] == ["w4", "w3"]
    assert column(outcome.changes, "shift_x") == pytest.approx([2] * 4, abs=0.4)
    assert not any(column(outcome.changes, "review") + column(outcome.changes, "note"))
    assert "No mapped area was given" in outcome.log.textLog()
    assert column(compare(footprints, ID_FIELD="grid").changes, "footprint_id")[1] == "theirs"


def test_a_map_with_every_footprint_twice_lists_each_change_once(compare):
    outcome = compare(layer_of([*MAP, *(affinity.translate(s, 0.02, 0) for s in MAP)]))
    assert column(outcome.changes, "change") == ["new", "demolished", "extension", "new"]
    assert column(outcome.footprints, "status") == STATUSES * 2
    assert "repeat another: feature 8, " in outcome.warned


def test_a_slipped_vertex_is_named_and_left_out(compare):
    slipped = shapely.Polygon([(30, 10), (38, 10), (70_038, 70_018), (30, 18)])
    outcome = compare(named(layer_of([*MAP, slipped], fields="&field=osm_id:string")))
    assert column(outcome.footprints, "status") == [*STATUSES, "unobserved"]
    assert "has slipped: w7 (feature 8)" in outcome.warned


def test_a_traced_outline_is_compared_like_a_drawn_one(compare):
    angle = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    ring = (6 + 0.02 * np.random.default_rng(0).normal(size=len(angle))) * np.exp(1j * angle)
    traced = shapely.Polygon(np.column_stack([ring.real - 32, ring.imag + 32]))
    outcome = compare(layer_of([*MAP[:5], traced, MAP[6]]))
    assert column(outcome.footprints, "status") == STATUSES
    assert list(outcome.footprints.getFeatures())[5].geometry().constGet().nCoordinates() == 20_001
