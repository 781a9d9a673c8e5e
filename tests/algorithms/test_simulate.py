import laspy
import numpy as np
import pytest
import shapely

VECTORS = ("BEFORE_TRAJECTORY", "AFTER_TRAJECTORY", "FOOTPRINTS", "ROADS", "CHANGES")


def test_the_changed_points_are_drawn_on_the_true_changes(run, draw, tmp_path):
    outputs = {f"OUTPUT_{name}": tmp_path / f"{name}.gpkg" for name in VECTORS}
    outputs["OUTPUT_AFTER"] = tmp_path / "after.copc.laz"

    layers = run("simulate", show=True, SIZE=60, DENSITY=5, CHANGED=30, **outputs).layers

    assert layers.keys() == outputs.keys()
    assert {layer.crs().authid() for layer in layers.values()} == {"EPSG:32632"}
    changes = [
        shapely.from_wkt(f.geometry().asWkt()) for f in layers["OUTPUT_CHANGES"].getFeatures()
    ]
    changed = draw([layers["OUTPUT_AFTER"]]).where("#cc79a7")
    assert len(changed) > 500
    assert shapely.contains_xy(shapely.union_all(changes).buffer(1.5), *changed.T).all()
    assert layers["OUTPUT_FOOTPRINTS"].featureCount() > 0
    assert layers["OUTPUT_ROADS"].featureCount() == 2


@pytest.mark.parametrize("platform, strips, height", [(0, 2, 400), (1, 4, 305), (2, 1, 2.5)])
def test_each_platform_writes_a_survey_and_its_trajectory(run, tmp_path, platform, strips, height):
    track = run(
        "simulate",
        show=True,
        PLATFORM=platform,
        SIZE=48,
        OUTPUT_BEFORE_TRAJECTORY=tmp_path / "track.gpkg",
        OUTPUT_BEFORE=tmp_path / "before.las",
    ).layers["OUTPUT_BEFORE_TRAJECTORY"]

    las, rows = laspy.read(tmp_path / "before.las"), list(track.getFeatures())
    assert len(np.unique(las.point_source_id)) == len({row["strip"] for row in rows}) == strips
    assert rows[0]["time"] <= las.gps_time.min() and las.gps_time.max() <= rows[-1]["time"]
    assert rows[0].geometry().constGet().z() == pytest.approx(height, abs=1.5)
    assert {0, 1} <= set(np.unique(las["truth"]))


def test_no_change_means_no_changed_point(run, tmp_path):
    run("simulate", SIZE=60, DENSITY=2, CHANGED=0, SEASON=1, OUTPUT_AFTER=tmp_path / "a.las")

    assert not laspy.read(tmp_path / "a.las")["truth"].any()


def test_a_town_too_large_for_memory_is_refused(refusal, tmp_path):
    message = refusal("simulate", SIZE=3000, DENSITY=500, OUTPUT_AFTER=tmp_path / "a.laz")

    assert "memory" in message and "smaller town" in message
    assert not list(tmp_path.iterdir())
