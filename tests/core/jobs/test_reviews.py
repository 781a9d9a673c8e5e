import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from lidarchange.core.codes import REVIEW_FIELDS
from lidarchange.core.heights.regions import FIELDS as REGION_FIELDS
from lidarchange.core.io.crs.georeference import Georeference
from lidarchange.core.io.outputs import staged
from lidarchange.core.io.vector import FeatureLayer
from lidarchange.core.io.writers.geojson import write_geojson
from lidarchange.core.jobs.reviews import inherit, read_reviewed, write_findings
from lidarchange.core.progress import Progress
from lidarchange.core.review.carry import carry_over

UTM = Georeference.of("EPSG:32632").crs_wkt
FIELDS = {"id": int, "change": str, "kind": str, "area_m2": float}
NONE = FeatureLayer((), "")


def square(x, side=10, change="appeared", kind="building", **values):
    shape = shapely.box(5e5 + x, 54e5, 5e5 + x + side, 54e5 + 10)
    return shape, {"id": 1, "change": change, "kind": kind, "area_m2": shape.area, **values}


def layer(*rows):
    return FeatureLayer(rows, UTM, {**FIELDS, **REVIEW_FIELDS})


def verdicts(new, old, retired=NONE):
    return [each.get("review") for each in carry_over(new, old, retired, FIELDS).values]


def test_a_verdict_stays_with_its_change():
    old = layer(square(0, review="confirmed"), square(0, change="disappeared", review="rejected"))
    new = layer(square(1, change="disappeared"), square(1))
    assert verdicts(new, old) == ["rejected", "confirmed"]


def test_a_verdict_on_a_part_does_not_pass_to_the_whole():
    old = layer(square(0, review="confirmed"), square(10, review="rejected"))
    carried = carry_over(layer(square(0, 20)), old, NONE, FIELDS)
    assert carried.values == [{}] and len(carried.retired) == 2


def test_a_crown_does_not_take_the_verdict_of_the_shed_beneath():
    crown, shed = square(0, kind="vegetation"), square(1, review="confirmed")
    assert verdicts(layer(square(1, kind="vegetation"), square(0)), layer(crown, shed)) == [
        None,
        "confirmed",
    ]
    assert verdicts(layer(crown), layer(crown, shed)) == [None]
    assert verdicts(layer(crown), layer(crown), retired=layer(shed)) == [None]


def test_an_object_that_the_operator_drew_is_retired_without_a_verdict():
    carried = carry_over(layer(), layer(square(0), square(20, id=None)), NONE, FIELDS)
    assert [each.id for each in carried.retired] == [None]


def test_a_redrawn_outline_is_kept_and_its_verdict_goes_on():
    redrawn = square(0, 12, review="confirmed", area_m2=100.0)
    new = layer(square(0), square(30))
    first = carry_over(new, layer(redrawn, square(30)), NONE, FIELDS)
    assert first.values == [{"review": "confirmed"}, {}]
    assert "No longer found: 0, and redrawn outlines: 1, kept in x" in first.summary("x")

    old = layer(square(0, review="confirmed"), square(30))
    second = carry_over(new, old, layer(*first.retired), FIELDS)
    assert [each.geometry for each in second.retired] == [redrawn[0]]


def test_a_file_in_another_crs_is_matched():
    shape, values = square(0, review="unsure")
    route = Transformer.from_crs(32632, 4326, always_xy=True).transform
    degrees = shapely.Polygon(zip(*route(*shape.exterior.xy)))
    wgs84 = Georeference.of("EPSG:4326").crs_wkt
    assert verdicts(layer(square(0)), FeatureLayer([(degrees, values)], wgs84)) == ["unsure"]
    assert verdicts(layer(square(0)), FeatureLayer([(shape, values)], wgs84)) == ["unsure"]


def test_an_own_field_of_released_regions_gets_a_name_that_is_free(tmp_path):
    path, measures = tmp_path / "regions.geojson", {"volume_m3": 9.0, "height_m": 1.0}
    old = square(0, **measures, volume_error_m3="ask", my_volume_error_m3="Ann")
    write_geojson(path, [old], UTM)
    new = square(0, **measures, volume_error_m3=0.5)
    with staged(path) as (file,):
        fields = {**REGION_FIELDS, **REVIEW_FIELDS}
        (found,) = write_findings(FeatureLayer([new], UTM, fields), file, path, Progress())
    values = [found.properties[f"{'my_' * n}volume_error_m3"] for n in range(3)]
    assert values == [0.5, "Ann", "ask"]


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 40), st.integers(4, 14)), max_size=5), max_size=5)
)
def test_every_note_is_there_once_after_any_series_of_runs(tmp_path_factory, runs):
    path, written = tmp_path_factory.mktemp("runs") / "objects.geojson", []
    for places in runs:
        with staged(path) as (new,):
            found = write_findings(layer(*(square(*p) for p in places)), new, path, Progress())
        notes = [note for each in read_reviewed(path) for note in each.column("note") if note]
        assert sorted(notes) == sorted(written)
        for each in found[::2]:
            if not each.note:
                each.properties["note"] = f"note {len(written)}"
                written.append(each.note)
        write_geojson(path, found, UTM)


def test_an_outline_that_was_only_moved_is_kept():
    new, old = (layer(square(x, height_m=6.0, review=v)) for x, v in ((0, None), (2, "confirmed")))
    carried = carry_over(new, old, NONE, [*FIELDS, "height_m"])
    assert carried.values == [{"review": "confirmed"}]
    assert [each.geometry for each in carried.retired] == list(old.geometries)
    assert not carry_over(new, new, NONE, [*FIELDS, "height_m"]).retired


def test_a_field_named_like_one_of_kmls_is_the_operators():
    def carried(**values):
        return inherit(layer(square(0)), layer(square(0, **values)), NONE, "", Progress()).values

    assert carried(visibility="poor") == [{"visibility": "poor"}]
    assert carried(visibility=-1, extrude=0, tessellate=-1) == [{}]
