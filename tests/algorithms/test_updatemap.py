import json

import numpy as np
import pytest
import shapely
from qgis.core import QgsFeature, QgsGeometry, QgsVectorLayer
from shapely import affinity, box

import lidarchange
from lidarchange.algorithms.shared.compat import plain
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.vector import FeatureLayer, read_layer
from lidarchange.core.io.writers.geojson import write_geojson

UTM = Georeference.of("EPSG:32632").crs_wkt
#: A terrace of three, and a house by itself.
HOUSES = [box(0, 0, 6, 10), box(6, 0, 12, 10), box(12, 0, 18, 10), box(40, 0, 50, 10)]
#: As surveyed: none quite meets the map's walls.
CHANGES = [
    ("extension", box(6.2, 10.3, 12.4, 14)),
    ("new", box(18.3, 0, 24, 10)),
    ("reduction", box(45, 0.2, 49.7, 9.9)),
    ("demolished", HOUSES[0]),
    ("new", box(70, 0, 80, 10)),
]
SHIFT = 2.5, -1.0


def world(shape):
    return affinity.translate(affinity.rotate(shape, 27, (0, 0)), 500_000, 5_400_000)


def changes(verdict="confirmed"):
    values = {"to_map": True, "shift_x": SHIFT[0], "shift_y": SHIFT[1], "area_m2": 9.0}
    rows = [
        (affinity.translate(world(shape), *SHIFT), {"id": k, "change": kind, **values})
        for k, (kind, shape) in enumerate(CHANGES, 1)
    ]
    verdicts = [*[verdict] * 4, "rejected"]
    return FeatureLayer(((s, {**v, "review": r}) for (s, v), r in zip(rows, verdicts)), UTM)


def plan(shapes=HOUSES):
    return FeatureLayer(((world(s), {"name": f"h{k}"}) for k, s in enumerate(shapes)), UTM)


def test_each_kind_is_made_where_the_map_lies_and_walls_stay_shared():
    result = lidarchange.update_map(plan(), changes())

    extended, untouched, reduced, new = result.updated.geometries
    assert result.updated.column("name") == ["h1", "h2", "h3", None]
    assert (result.applied_count, result.skipped_count) == (4, 0)
    assert untouched.equals_exact(world(HOUSES[2]), 0)
    assert all(each.is_valid and each.geom_type == "Polygon" for each in (extended, reduced, new))
    assert extended.area == pytest.approx(60 + 6.2 * 4, abs=0.2) and not extended.interiors
    assert reduced.hausdorff_distance(world(box(40, 0, 45, 10))) < 0.01
    assert new.hausdorff_distance(world(box(18, 0, 24, 10))) < 0.01
    for other in (extended, new):
        assert other.intersection(untouched).area < 1e-6
        assert other.boundary.intersection(untouched.buffer(1e-6)).length >= 9.99
    corners = [set(map(tuple, shapely.get_coordinates(s))) for s in (extended, world(HOUSES[1]))]
    assert len(corners[0] & corners[1]) >= 3


def test_changes_that_are_made_already_are_named_and_left():
    updated = lidarchange.update_map(plan(), changes()).updated
    again = lidarchange.update_map(updated, changes())
    assert list(again.updated) == list(updated)
    assert again.skipped_count == 4 and "(id 4, 3, 1, 2)" in again.warnings[0]


def test_a_footprint_entered_twice_is_edited_twice():
    updated = lidarchange.update_map(plan(HOUSES * 2), changes()).updated
    assert updated.column("name") == ["h1", "h2", "h3", "h5", "h6", "h7", None]
    assert updated.geometries[:3] == updated.geometries[3:6]


def test_with_nothing_confirmed_the_copy_is_the_map():
    result = lidarchange.update_map(plan(), changes("unsure"))
    assert list(result.updated) == list(plan()) and "is confirmed" in result.warnings[0]


def test_a_map_in_degrees_with_heights_and_keys_keeps_them(run, project, tmp_path):
    from pyproj import Transformer

    route = Transformer.from_crs(32632, 4326, always_xy=True)
    layer = QgsVectorLayer(
        "MultiPolygonZ?crs=EPSG:4326&field=fid:long&field=id:string", "m", "memory"
    )
    for k, house in enumerate(HOUSES):
        shape = shapely.transform(world(house), lambda xy: np.column_stack(route.transform(*xy.T)))
        feature, geometry = QgsFeature(layer.fields()), QgsGeometry()
        geometry.fromWkb(shapely.force_3d(shapely.MultiPolygon([shape]), 30 + k).wkb)
        feature.setGeometry(geometry)
        feature.setAttributes([10 + k, f"h{k}"])
        layer.dataProvider().addFeature(feature)
    write_geojson(tmp_path / "changes.geojson", changes(), UTM)
    values = {"FOOTPRINTS": project.addMapLayer(layer), "CHANGES": tmp_path / "changes.geojson"}

    outcome = run("updatemap", show=True, OUTPUT=tmp_path / "new.gpkg", **values)

    copy = outcome.layers["OUTPUT"]
    rows = list(copy.getFeatures())
    assert (copy.crs().authid(), copy.wkbType()) == ("EPSG:4326", layer.wkbType())
    assert [list(map(plain, each.attributes())) for each in rows] == [
        [11, "h1"], [12, "h2"], [13, "h3"], [14, None],
    ]  # fmt: skip
    assert [{v.z() for v in each.geometry().vertices()} for each in rows] == [
        {31},
        {32},
        {33},
        {32},
    ]
    untouched = (each.geometry().vertices() for each in (rows[1], layer.getFeature(3)))
    assert all((a.x(), a.y()) == (b.x(), b.y()) for a, b in zip(*untouched))
    assert outcome.results["APPLIED_COUNT"] == 4


def test_other_layers_are_refused_as_changes():
    with pytest.raises(lidarchange.LidarChangeError, match="not a layer of map changes"):
        lidarchange.update_map(plan(), plan())


def test_changes_of_the_first_release_are_made_where_they_were_surveyed(run, tmp_path):
    values = {"to_map": True, "area_m2": 9.0, "review": "confirmed"}
    rows = [(world(shape), {"change": kind, **values}) for kind, shape in CHANGES[:4]]
    files = {"FOOTPRINTS": tmp_path / "map.geojson", "CHANGES": tmp_path / "changes.geojson"}
    write_geojson(files["FOOTPRINTS"], plan(), UTM)
    write_geojson(files["CHANGES"], FeatureLayer(rows, UTM), UTM)

    result = lidarchange.update_map(*files.values())
    outcome = run("updatemap", OUTPUT=tmp_path / "new.gpkg", **files)

    expected = lidarchange.update_map(plan(), changes()).updated.geometries
    assert (shapely.hausdorff_distance(result.updated.geometries, expected) < 0.01).all()
    assert "where they were surveyed" in result.warnings[0]
    assert outcome.results["APPLIED_COUNT"] == 4


@pytest.mark.parametrize(("name", "least"), [("footprints", 17), ("footprints_displaced", 16)])
def test_delft_is_up_to_date_after_its_edits_are_confirmed(run, data, tmp_path, name, least):
    site = data / "map" / "delft"
    edits = np.array(read_layer(site / "edits.geojson").geometries)

    def edits_listed(footprints, path):
        """The edits that each entry of the worklist is mostly in, or covers a third of."""
        inputs = {"INPUT": site / "cloud.laz", "MAPPED_AREA": site / "mapped_area.geojson"}
        run("comparefootprints", FOOTPRINTS=footprints, OUTPUT_CHANGES=path, **inputs)
        found = read_layer(path)
        shared = shapely.area(shapely.intersection(np.array(found.geometries)[:, None], edits))
        sizes = np.minimum(shapely.area(found.geometries)[:, None] / 2, shapely.area(edits) / 3)
        return (shared > sizes) & np.array(found.column("to_map"))[:, None]

    first, path = tmp_path / "first.geojson", site / f"{name}.geojson"
    listed = edits_listed(path, first)
    assert listed.any(axis=0).sum() >= least
    reviewed = json.loads(first.read_text("utf-8"))
    for feature, is_edit in zip(reviewed["features"], listed.any(axis=1)):
        feature["properties"]["review"] = "confirmed" if is_edit else None
    first.write_text(json.dumps(reviewed))

    outcome = run("updatemap", FOOTPRINTS=path, CHANGES=first, OUTPUT=tmp_path / "new.gpkg")

    assert outcome.results["SKIPPED_COUNT"] == 0
    again = edits_listed(tmp_path / "new.gpkg", tmp_path / "second.geojson")
    assert not again.any()
    assert len(again) <= len(listed) - listed.any(axis=1).sum() + 1

    def overlap(layer):
        shapes = shapely.make_valid(layer.geometries)
        return shapely.area(shapes).sum() - shapely.union_all(shapes).area

    assert overlap(read_layer(tmp_path / "new.gpkg")) <= overlap(read_layer(path)) + 1e-4
