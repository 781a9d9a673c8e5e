from qgis.core import QgsVectorLayer

from lidarchange.benchmarks.bench_tiles import cut_into_tiles
from lidarchange.core.io.cloud import read_cloud
from lidarchange.core.io.writers.vpc import write_vpc


def test_a_folder_and_a_vpc_give_tiles_objects_and_a_report(run, town, tmp_path):
    before = cut_into_tiles(town.before, tmp_path / "earlier é", 40)
    after = cut_into_tiles(town.after, tmp_path / "later", 55)
    write_vpc(tmp_path / "later.vpc", sorted(after.iterdir()))
    (before / "broken.laz").write_text("not a point cloud")

    done = run(
        "detecttiles",
        BEFORE_FOLDER=before,
        AFTER_FOLDER=tmp_path / "later.vpc",
        OUTPUT_FOLDER=tmp_path / "out",
        OUTPUT_OBJECTS=tmp_path / "objects.gpkg",
        OUTPUT_REPORT=tmp_path / "report.html",
    )
    objects = QgsVectorLayer(done.results["OUTPUT_OBJECTS"])
    assert objects.featureCount() == done.results["OBJECT_COUNT"] > 0
    assert objects.crs().authid() == "EPSG:32632"
    assert "building" in {feature["kind"] for feature in objects.getFeatures()}
    assert len(read_cloud(tmp_path / "out" / "before.vpc")) == len(read_cloud(town.before))
    assert any("broken.laz" in warning for warning in done.log.warnings)
    assert "broken.laz" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_folder_without_tiles_is_refused(refusal, town, tmp_path):
    message = refusal("detecttiles", BEFORE_FOLDER=tmp_path, AFTER_FOLDER=town.after)
    assert "holds no point cloud tiles" in message
